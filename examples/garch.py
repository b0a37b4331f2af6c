"""GARCH(1, 1) on daily DEM/GBP returns: the benchmark of Fiorentini, Calzolari and Panattoni (1996)."""

from pathlib import Path

import numpy as np

from cmlmt import PV, Control, cmlmt, compare, models
from cmlmt.math import lag, linear_recursion, norm_logpdf


def garch(p, returns):
    squares = (returns - p["mu"]) ** 2
    before = squares.mean()  # stands for both the squared error and the variance before the sample
    variance = linear_recursion(p["omega"] + p["arch"] * lag(squares, 1, before), p["garch"], before)
    return norm_logpdf(returns, p["mu"], np.sqrt(variance))


returns = np.loadtxt(Path(__file__).parent / "data" / "dem2gbp.csv", skiprows=1)
ctl = Control(constraints=["omega >= 1e-6", "arch >= 0", "garch >= 0", "arch + garch <= 0.999"])
by_hand = cmlmt(garch, PV(mu=0, omega=0.1, arch=0.1, garch=0.5), returns, ctl)
print(by_hand, end="\n\n")

ready = models.garch(returns)
print("Variance for the next five days:", ready.forecast(5).variance.round(4), end="\n\n")

# With t errors the free estimates would sum past 1, so stationarity binds.
heavy_tails = models.garch(returns, errors="t")
print(compare({"normal": ready, "t": heavy_tails}), heavy_tails.active_constraints, sep="\n")
