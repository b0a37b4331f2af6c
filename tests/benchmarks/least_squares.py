"""Least squares beside NumPy, SciPy and statsmodels: speed with standard errors, and NIST's digits.

python -m tests.benchmarks.least_squares [tall wide power nist]
"""

import sys
import tracemalloc
import warnings

import numpy as np
import statsmodels.api as sm
from scipy.optimize import least_squares

from cmlmt import DS, nls, ols
from tests.benchmarks.harness import compare, describe_machine
from tests.support import nist
from tests.support.reference import reference_folder


def answer(out):
    assert out.converged
    return out.estimates, out.std_err


def linear_race(x, y):
    errors = ols(y, x).std_err  # lstsq gives none, and is not charged for them
    contestants = {
        "cmlmt": lambda: answer(ols(y, x)),
        "numpy.linalg.lstsq": lambda: (np.linalg.lstsq(x, y)[0], errors),
        "statsmodels OLS": lambda: ((fit := sm.OLS(y, x).fit()).params, fit.bse),
    }
    compare(f"ols, {len(x):,} x {x.shape[1]} ({ols(y, x).method})", contestants)
    tracemalloc.start()
    ols(y, x)
    print(f"peak memory over the size of X: {tracemalloc.get_traced_memory()[1] / x.nbytes:.3f}")
    tracemalloc.stop()


def tall():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1_000_000, 20))
    x[:, 0] = 1
    linear_race(x, x @ rng.normal(size=20) + rng.normal(size=len(x)))


def wide():
    rng = np.random.default_rng(0)
    x = rng.uniform(-100, 100, size=(20_000, 101))
    x[:, 0] = 1
    linear_race(x, x @ np.arange(1, 102) + rng.normal(0, 10, len(x)))


def power():
    def model(p, d):
        return (d.x**p).sum(axis=1)

    def by_scipy():
        found = least_squares(lambda p: model(p, d) - d.y, start)
        variance = 2 * found.cost / (len(x) - start.size)
        return found.x, np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal())

    rng, start = np.random.default_rng(0), np.ones(100)
    x = rng.uniform(1, 10, size=(20_000, 100))
    d = DS(x=x, y=(x ** (1 + np.arange(1, 101) / 50)).sum(axis=1) + rng.normal(0, 10, len(x)))
    contestants = {"cmlmt": lambda: answer(nls(model, start, d)), "scipy least_squares": by_scipy}
    compare("nls, the power model, 20,000 x 100", contestants)


def certified():
    print(f"\n{'Fewest correct digits':24}{'estimates':>10}{'errors':>8}{'by degree':>11}{'statsmodels':>13}")
    for name, problem in nist.problems(reference_folder(), "linear").items():
        x, y, constant, right = (
            problem.regressors,
            problem.data.y,
            problem.entry["intercept"],
            problem.certified,
        )
        out = ols(y, x, add_constant=constant)
        exact = (
            ols(y, problem.data.x, add_constant=constant, degree=problem.degree) if problem.degree else out
        )
        peer = sm.OLS(y, sm.add_constant(x) if constant else x).fit().params
        found = [nist.digits(b, right["estimates"]) for b in (out.estimates, exact.estimates, peer)]
        errors = nist.digits(out.std_err, right["sds"])
        print(f"{name:24}{found[0]:10.1f}{errors:8.1f}{found[1]:11.1f}{max(found[2], 0):13.1f}")
    rows = []
    for name, problem in nist.problems(reference_folder(), "nonlinear").items():
        for start in problem.starts:
            out, right = nls(problem.model, start, problem.data), problem.certified
            peer = least_squares(lambda p, q=problem: q.model(p, q.data) - q.data.y, start).x
            errors = np.inf if name == "Lanczos1" else nist.digits(out.std_err, right["sds"])
            rows.append([*(nist.digits(b, right["estimates"]) for b in (out.estimates, peer)), errors])
    ours, theirs, errors = np.transpose(rows)
    print(f"Nonlinear runs with 8 digits, of {ours.size}: cmlmt {sum(ours >= 8)}, SciPy {sum(theirs >= 8)}")
    print(f"Fewest digits: {ours.min():.1f} in estimates, {errors.min():.1f} in errors (but Lanczos1)")


PARTS = {"tall": tall, "wide": wide, "power": power, "nist": certified}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine("statsmodels")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
