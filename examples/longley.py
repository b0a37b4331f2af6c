"""Longley's (1967) collinear data under Hall's four algorithms: how many digits does each keep?"""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from cmlmt import ols


def exact_solution(x, y):
    """The normal equations, by elimination in rational numbers."""
    rows = np.vectorize(Fraction)(np.column_stack([np.ones(len(x)), x, y]))
    system = rows[:, :-1].T @ rows
    for k in range(len(system)):
        pivot = system[k] / system[k, k]
        system -= np.outer(system[:, k], pivot)
        system[k] = pivot
    return system[:, -1].astype(float)


data = pd.read_csv(Path(__file__).parent / "data" / "longley.csv")
y, x = data["TOTEMP"], data.drop(columns="TOTEMP")
exact, digits = exact_solution(x, y), {}
for method in ("direct", "one_step", "gram_schmidt", "two_pass", "qr", "auto"):
    error = np.abs(ols(y, x, method=method).estimates / exact - 1).max()
    digits[method] = -np.log10(max(error, 1e-16))
    print(f"{method:14}{digits[method]:5.1f} correct digits")
