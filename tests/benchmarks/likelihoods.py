"""The likelihoods that cmlmt and its peers are all given. Workers import this, so it stays light."""

import numpy as np
from scipy import stats
from scipy.special import log_ndtr

from cmlmt.math import logsumexp


def probit(b, d):
    return log_ndtr((2 * d.y - 1) * (d.x @ b))


def tobit(p, d):
    """The last parameter is the variance."""
    mu, s = d.x @ p[:-1], np.sqrt(p[-1])
    return np.where(d.y > 0, -0.5 * ((d.y - mu) / s) ** 2 - np.log(s * np.sqrt(2 * np.pi)), log_ndtr(-mu / s))


def multinomial(p, d):
    utility = np.column_stack([np.zeros(len(d.y)), d.x @ p.reshape(-1, d.x.shape[1]).T])
    return utility[np.arange(len(d.y)), d.y] - logsumexp(utility, axis=1)


def probit_by_stats(b, d):
    return stats.norm.logcdf((2 * d.y - 1) * (d.x @ b))


def poisson_by_stats(b, d):
    return stats.poisson.logpmf(d.y, np.exp(d.x @ b))
