"""A user's own module, with its own spellings of the libraries."""

import math as m
from math import exp as e_to
from math import log

import numpy
from numpy import zeros as blank
from scipy.stats import norm as gauss

SCALE = {"value": 2.0}


def logistic(x):
    return 1 / (1 + e_to(-x))


def filled(p, n, make=blank):
    out = make(n)
    for k in range(n):
        out[k] = m.sqrt(1 + p[k] ** 2) * log(SCALE["value"] + logistic(p[0]))
    return out


class Base:
    def __init__(self, data):
        self.data = numpy.asarray(data)

    def density(self, mean, sd):
        return gauss(mean, sd).logpdf(self.data)
