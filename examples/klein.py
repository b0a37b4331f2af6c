"""Klein's (1950) Model I of the US economy, equation by equation, by OLS and two-stage least squares."""

from pathlib import Path

import pandas as pd

from cmlmt import ols

data = pd.read_csv(Path(__file__).parent / "data" / "klein.csv")
data = data.assign(W=data.Wp + data.Wg, A=data.year - 1931, Plag=data.P.shift(), Xlag=data.X.shift())
equations = ["C ~ P + Plag + W", "I ~ P + Plag + Klag", "Wp ~ X + Xlag + A"]
predetermined = "G + T + A + Wg + Plag + Klag + Xlag"

# The first year has no lags.
ordinary = [ols(equation, data, missing="drop") for equation in equations]
two_stage = [ols(equation, data, instruments=predetermined, missing="drop") for equation in equations]
for pair in zip(ordinary, two_stage, strict=True):
    print(*pair, sep="\n\n", end="\n\n")
