"""1,000 bootstrap replicates of Fair's tobit, beside refits with iminuit, and on two workers.

python -m tests.benchmarks.resampling
"""

import time

import numpy as np
from iminuit import Minuit

from cmlmt import DS, Control, cmlmt, cmlmt_boot
from tests.benchmarks.harness import describe_machine, race
from tests.benchmarks.likelihoods import tobit
from tests.support.textbook import fair

BOUNDS = [(None, None)] * 6 + [(0.1, None)]


def weighted_cost(weights, d):
    return lambda p: -(weights @ tobit(p, d))


def by_iminuit(fit, d, count):
    """Under the same weights, from the same estimates, and with the standard errors as first steps."""
    draws = []
    for number in range(count):
        weights = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(number,))).poisson(1.0, d.y.size)
        refit = Minuit(weighted_cost(weights, d), fit.estimates)
        refit.errordef, refit.errors, refit.limits = Minuit.LIKELIHOOD, fit.std_err, BOUNDS
        draws.append(np.array(refit.migrad().values))
    return np.array(draws)


def main():
    describe_machine("iminuit")
    data = fair()
    d = DS(y=data.y, x=np.column_stack([np.ones(601), data.x]))
    fit = cmlmt(tobit, np.append(np.zeros(6), 1), d, Control(bounds=BOUNDS))
    found = race(
        {"cmlmt": lambda: cmlmt_boot(fit, progress=False).draws, "iminuit": lambda: by_iminuit(fit, d, 1000)}
    )
    (ours, draws), (theirs, their_draws) = found.values()
    assert (np.abs(draws - their_draws) < 0.1 * fit.std_err).all()
    print(f"1,000 replicates: cmlmt {ours:.2f} s, iminuit {theirs:.2f} s, ratio {theirs / ours:.1f}")

    count, seconds, runs = int(15_000 / ours), [], []
    for workers in (1, 2):  # the second time includes starting the workers
        began = time.perf_counter()
        runs.append(cmlmt_boot(fit, num_samples=count, workers=workers, progress=False).draws)
        seconds.append(time.perf_counter() - began)
    assert np.array_equal(*runs)
    print(
        f"{count:,} replicates: one worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s, ratio "
        f"{seconds[0] / seconds[1]:.2f}"
    )


if __name__ == "__main__":
    main()
