"""Fair's (1978) tobit model of extramarital affairs: free, under a nonlinear inequality, and ready-made."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cmlmt import DS, PV, Control, cmlmt, compare, models


def tobit(p, d):
    """One log-likelihood value for each person. Those who report no affair are censored at zero."""
    mu, s = p["constant"] + d.x @ p["b"], p["sigma"]
    return np.where(d.y > 0, stats.norm.logpdf(d.y, mu, s), stats.norm.logcdf(0, mu, s))


def moderate_effects(p, d):
    """Inequalities are >= 0: the product of two slopes, 3.85 in the free fit, may be 2 at most."""
    return 2 - p["b[religiousness]"] * p["b[rating]"]


fair = pd.read_csv(Path(__file__).parent / "data" / "fair.csv")
regressors = ["age", "yearsmarried", "religiousness", "occupation", "rating"]
data = DS(y=fair["affairs"], x=fair[regressors])
start = PV(constant=0.0, b=pd.Series(0.0, regressors), sigma=1.0)
bounds = {"sigma": (0.01, None)}

free = cmlmt(tobit, start, data, Control(bounds=bounds, title="Tobit, free"))
print(free, end="\n\n")

ctl = Control(bounds=bounds, ineq_proc=moderate_effects, title="Tobit, b[religiousness] * b[rating] <= 2")
constrained = cmlmt(tobit, free.par, data, ctl)
print(constrained, end="\n\n")

# The ready-made model, with the same constraint as text.
formula = "affairs ~ " + " + ".join(regressors)
ready = models.tobit(formula, fair, ctl=Control(constraints=["religiousness * rating <= 2"]))
print(compare({"free": models.tobit(formula, fair), "constrained": ready}))
