"""The ready-made models, with standard errors, beside statsmodels and arch.

python -m tests.benchmarks.ready_made [binary volatility first]
"""

import os
import subprocess
import sys
import tempfile

import statsmodels.api as sm
from arch import arch_model

from cmlmt import models
from tests.benchmarks.harness import compare, describe_machine
from tests.benchmarks.speed import answer, probit_data
from tests.support.textbook import simulated_returns

FIRST_CALL = """
import time, numpy as np
from cmlmt import models
from tests.support.textbook import simulated_returns
rng = np.random.default_rng(0)
x, y, returns = rng.normal(size=({n}, 20)), rng.random({n}) < 0.5, simulated_returns({n})
began = time.perf_counter()
assert {call}.converged
print(time.perf_counter() - began)
"""


def own(out):
    assert out.converged
    return out.estimates, out.std_err


def binary():
    d = probit_data(100_000, 20)
    for ours, theirs in ((models.probit, sm.Probit), (models.logit, sm.Logit)):
        contestants = {
            "cmlmt": lambda ours=ours: own(ours(d.y, d.x)),
            "statsmodels": lambda theirs=theirs: answer(theirs(d.y, d.x).fit(disp=0)),
        }
        compare(f"{theirs.__name__}, 100,000 x 20", contestants)


def volatility():
    for seed in range(3):
        returns = simulated_returns(5000, seed)

        def by_arch(returns=returns):
            fit = arch_model(returns).fit(disp="off", cov_type="classic", backcast=returns.var())
            return fit.params.to_numpy(), fit.std_err.to_numpy()

        contestants = {"cmlmt": lambda returns=returns: own(models.garch(returns)), "arch": by_arch}
        compare(f"GARCH(1, 1), 5,000 returns, seed {seed}", contestants)


def first():
    print(f"\n{'First call in a new process, seconds':42}{'no cache':>10}{'cached':>8}")
    calls = ("models.probit(y, x)", (500, 100_000)), ("models.garch(returns)", (2000, 5000))
    for call, n in ((call, n) for call, sizes in calls for n in sizes):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = (
                [sys.executable, "-c", FIRST_CALL.format(n=n, call=call)],
                os.environ | {"CMLMT_CACHE_DIR": cache},
            )
            cold, warm = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
        print(f"{f'{call}, {n:,} rows':42}{cold:10.2f}{warm:8.2f}")


PARTS = {"binary": binary, "volatility": volatility, "first": first}

if __name__ == "__main__":
    describe_machine("llvmlite", "statsmodels", "arch")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
