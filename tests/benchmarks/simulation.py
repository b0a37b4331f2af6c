"""Coverage of limits near a bound, and the size of one-sided tests, in seeded samples.

python -m tests.benchmarks.simulation [samples a cell]
"""

import sys

import numpy as np
from scipy.stats import chi2

from cmlmt import DS, PV, Control, chibarsq, cmlmt, cmlmt_profile_limits
from tests.support.textbook import regression


def design(rows, count):
    """A constant, and regressors that are correlated 0.5 with each other."""
    rng = np.random.default_rng(count)
    return np.column_stack([np.ones(rows), rng.normal(size=(rows, count)) + rng.normal(size=(rows, 1))])


def samples(x, coefficients, count, seed):
    rng = np.random.default_rng(seed)
    return (DS(y=x @ coefficients + rng.normal(size=len(x)), x=x) for _ in range(count))


def coverage(distance, count):
    """Of b[1] >= 0, whose true value is `distance` standard errors from the bound."""
    x = design(250, 2)
    truth = distance * np.sqrt(np.linalg.inv(x.T @ x)[1, 1])
    ctl, hits = Control(bounds={"b[1]": (0, None), "sd": (0.01, None)}, select=["b[1]"]), np.zeros(3)
    for d in samples(x, [1, truth, 0.5], count, [1, int(10 * distance)]):
        out = cmlmt(regression, PV(b=[1, truth, 0.5], sd=1), d, ctl)
        # On the bound there is no standard error, and the Wald interval is that one point.
        wald = np.nan_to_num(out.wald_limits[1])
        limits = [cmlmt_profile_limits(out, boundary_correction=on).profile_limits[1] for on in (True, False)]
        hits += [lower <= truth <= upper for lower, upper in (*limits, wald)]
    return hits / count


def size(rows, q, count):
    """Of the test that q coefficients are zero, against their being positive."""
    x, tested = design(rows, q + 1), [f"b[{k}]" for k in range(2, q + 2)]
    truth, rejections = np.append([1, 0.5], np.zeros(q)), np.zeros(2)
    alternative = Control(bounds=dict.fromkeys(tested, (0, None)))
    for d in samples(x, truth, count, [2, q]):
        null = cmlmt(regression, PV(b=truth, sd=1), d, Control(fixed=tested))
        statistic, p_value = chibarsq(null, d, alternative, tested)
        rejections += [p_value < 0.05, chi2.sf(statistic, q) < 0.05]
    return rejections / count


def main(count=2000):
    print(
        f"Coverage of 95% limits, {count} "
        f"samples\n{'s.e. from bound':>16}{'profile':>10}{'uncorrected':>13}{'Wald':>8}"
    )
    for distance in (0, 0.5, 1, 3):
        print("{:16}{:10.2%}{:13.2%}{:8.2%}".format(distance, *coverage(distance, count)), flush=True)
    for rows in (1000, 250):
        print(
            f"\nRejections by a 5% test, {rows} rows\n{'restrictions':>16}{'chi-bar':>10}{'chi-square':>13}"
        )
        for q in (1, 3, 6):
            print("{:16}{:10.2%}{:13.2%}".format(q, *size(rows, q, count)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
