"""A CES production function by nonlinear least squares: free, then with constant returns to scale."""

from pathlib import Path

import numpy as np
import pandas as pd

from cmlmt import DS, PV, Control, lr_test, nls


def log_output(p, d):
    inputs = p["delta"] * d.L ** -p["rho"] + (1 - p["delta"]) * d.K ** -p["rho"]
    return p["gamma"] - p["eta"] / p["rho"] * np.log(inputs)


table = pd.read_csv(Path(__file__).parent / "data" / "ces.csv")
data = DS(table, y=np.log(table.Q))

free = nls(log_output, PV(gamma=1, delta=0.5, rho=1, eta=1), data)
print(free, end="\n\n")

ctl = Control(constraints=["eta == 1", "0 <= delta <= 1"], title="Constant returns")
constant_returns = nls(log_output, free.par, data, ctl)
print(constant_returns, end="\n\n")
print(lr_test(constant_returns, free))
