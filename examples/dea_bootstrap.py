"""Two-stage data envelopment analysis (DEA) of simulated hospitals, with Xue and Harker's (1999) bootstrap.

The first stage scores each hospital's efficiency, and the second regresses the scores on its traits.
The scores depend on each other through the frontier, so each replicate repeats both stages.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from cmlmt import Control, ols

HOSPITALS, REPLICATES = 50, 99


def efficiency(inputs, outputs):
    """The least share of its inputs with which a mix of all hospitals could make each one's outputs.

    The linear programs, one a hospital, are solved as a single one.
    """
    count, mixes = len(inputs), np.vstack([inputs.T, -outputs.T])
    shares = np.hstack([-inputs, np.zeros_like(outputs)])
    rows = sparse.block_diag([np.column_stack([share, mixes]) for share in shares])
    limits = np.hstack([np.zeros_like(inputs), -outputs]).ravel()
    return linprog(np.tile(np.eye(count + 1)[0], count), A_ub=rows, b_ub=limits).x[:: count + 1]


def both_stages(sample, weights=None):
    scores = efficiency(sample[["staff", "costs"]].to_numpy(), sample[["days", "discharges"]].to_numpy())
    return ols(scores, sample[["beds", "for_profit"]], ctl=Control(weights=weights))


rng = np.random.default_rng(0)
beds, for_profit = rng.uniform(1, 8, HOSPITALS), rng.integers(2, size=HOSPITALS)
waste = np.exp(rng.exponential(0.15, HOSPITALS) + 0.2 * (1 - for_profit))
amounts = beds * rng.lognormal(0, 0.1, (4, HOSPITALS))
data = pd.DataFrame({"beds": beds, "for_profit": for_profit, "days": amounts[0], "discharges": amounts[1]})
data = data.assign(staff=amounts[2] * waste, costs=amounts[3] * waste)

out = both_stages(data)
counts = rng.multinomial(HOSPITALS, np.full(HOSPITALS, 1 / HOSPITALS), REPLICATES)
draws = np.array([both_stages(data[count > 0], count[count > 0]).estimates for count in counts])
print(out.to_frame()[["estimate", "std_err"]].assign(bootstrap_std_err=draws.std(axis=0, ddof=1)))
