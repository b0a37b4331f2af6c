"""The 76 Hock-Schittkowski problems with the default Control, beside SciPy's SLSQP.

python -m tests.benchmarks.constrained
"""

import sys
import warnings

import numpy as np
from scipy.optimize import minimize

from tests.benchmarks.harness import describe_machine
from tests.support.hock_schittkowski import load
from tests.support.reference import HINT, reference_folder


def by_cmlmt(problem, **settings):
    out = problem.fit(**settings)
    return out.estimates, out.converged, out.num_evaluations


def by_slsqp(problem):
    rows = [{"type": kind, "fun": f} for kind, f in (("eq", problem.eq), ("ineq", problem.ineq)) if f]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda x: problem.objective(x)[0],
            problem.start,
            method="SLSQP",
            bounds=np.column_stack([problem.lower, problem.upper]),
            constraints=rows,
            options={"maxiter": 1000},
        )
    return found.x, found.success, found.nfev


SOLVERS = {
    "cmlmt": by_cmlmt,
    "cmlmt, differences": lambda p: by_cmlmt(p, derivatives="numerical"),
    "SLSQP": by_slsqp,
}


def verdict(problem, x, converged):
    if not converged:
        return "failed"
    # Problem 13 has no multipliers at its solution, so its value alone is judged.
    stationary = problem.name == "hs013" or problem.stationarity(x) <= 1e-5
    if problem.violation(x) > 1e-6 or not (stationary or problem.solved(x, True)):
        return "FALSE"
    return "solved" if problem.solved(x, True) else "local"


def main():
    if not reference_folder().is_dir():
        sys.exit(HINT)
    describe_machine()
    print(
        "Each cell: the verdict, and calls of the objective. 'local' is a checked optimum that is not listed;"
    )
    print("'FALSE' is a claim of convergence at a point that is infeasible or not stationary.\n")
    print(f"{'':10}" + "".join(f"{name:>20}" for name in SOLVERS))
    table = []
    for problem in load(reference_folder()):
        runs = (solver(problem) for solver in SOLVERS.values())
        table.append([(verdict(problem, x, converged), calls) for x, converged, calls in runs])
        print(f"{problem.name:10}" + "".join(f"{word:>13}{calls:7}" for word, calls in table[-1]))
    columns = list(zip(*table, strict=True))
    for word in ("solved", "local", "failed", "FALSE"):
        print(f"{word:10}" + "".join(f"{sum(cell[0] == word for cell in column):20}" for column in columns))
    print(
        f"{'median':10}" + "".join(f"{np.median([cell[1] for cell in column]):20.0f}" for column in columns)
    )


if __name__ == "__main__":
    main()
