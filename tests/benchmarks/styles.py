"""The 35 likelihoods in the styles of public code, beside iminuit.

python -m tests.benchmarks.styles [names]

Each is fitted first, with whatever that has to compile, and then again in turns with iminuit. Every fit
records anew.
"""

import sys
import time
import warnings

import numpy as np
from iminuit import Minuit

from cmlmt import Control, cmlmt
from tests.benchmarks.harness import describe_machine
from tests.support.likelihoods import CASES

ROUNDS = 3
SLOW = 0.05  # seconds; among the fits on which iminuit needs longer, the worst ratio is reported


def by_cmlmt(case):
    return cmlmt(case["loglik"], case["start"], case["data"], Control(bounds=case["bounds"])).fct


def by_iminuit(case):
    fit = Minuit(lambda p: -np.sum(case["loglik"](p, case["data"])), case["start"])
    fit.errordef = Minuit.LIKELIHOOD
    if case["bounds"] is not None:
        fit.limits = case["bounds"]
    return -fit.migrad().hesse().fval


def seconds(fit, case):
    began = time.perf_counter()
    fit(case)
    return time.perf_counter() - began


def main(names):
    describe_machine("iminuit")
    warnings.simplefilter("ignore")
    print(f"{'Milliseconds':26}{'first':>8}{'later':>8}{'iminuit':>9}{'ratios':>9}")
    rows = {}
    for make in (make for make in CASES if not names or make.__name__ in names):
        case = make()
        first = seconds(by_cmlmt, case)
        theirs, later = np.median(
            [[seconds(fit, case) for fit in (by_iminuit, by_cmlmt)] for _ in range(ROUNDS)], axis=0
        )
        rows[make.__name__] = theirs, theirs / first, theirs / later
        times = f"{1e3 * first:8.1f}{1e3 * later:8.1f}{1e3 * theirs:9.1f}"
        print(f"{make.__name__:26}{times}{theirs / first:9.2f}{theirs / later:7.2f}", flush=True)
    table = np.array(list(rows.values()))
    print("Geometric mean: first {:.2f}, later {:.2f}".format(*np.exp(np.log(table[:, 1:]).mean(axis=0))))
    print(
        "Worst of the slow: first {:.2f}, later {:.2f}".format(
            *table[table[:, 0] > SLOW, 1:].min(axis=0, initial=np.inf)
        )
    )


if __name__ == "__main__":
    main(sys.argv[1:])
