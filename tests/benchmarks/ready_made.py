"""The ready-made models, with standard errors, beside statsmodels and arch.

python -m tests.benchmarks.ready_made [binary counts categories volatility first]
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
import statsmodels.api as sm
from arch import arch_model
from statsmodels.miscmodels.ordinal_model import OrderedModel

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


def counts():
    x, rng = probit_data(100_000, 20).x, np.random.default_rng(1)
    mean = np.exp(0.5 + x @ rng.normal(0, 0.1, 20))
    for ours, theirs, y in (
        (models.poisson, sm.Poisson, rng.poisson(mean)),
        (models.negative_binomial, sm.NegativeBinomial, rng.poisson(rng.gamma(2, mean / 2))),
    ):
        contestants = {
            "cmlmt": lambda ours=ours, y=y: own(ours(y, x)),
            "statsmodels": lambda theirs=theirs, y=y: answer(theirs(y, x).fit(disp=0, maxiter=200)),
        }
        compare(f"{theirs.__name__}, 100,000 x 20", contestants)


def categories():
    x, rng = probit_data(100_000, 20).x, np.random.default_rng(2)
    y = (x @ rng.normal(0, 0.2, (20, 5)) + rng.gumbel(size=(len(x), 5))).argmax(axis=1)

    def by_statsmodels():
        fit = sm.MNLogit(y, x).fit(disp=0)
        return fit.params.ravel(), fit.bse.ravel()

    contestants = {"cmlmt": lambda: own(models.multinomial_logit(y, x)), "statsmodels": by_statsmodels}
    compare("MNLogit, 100,000 x 20, 5 choices", contestants)
    x = x[:, x.std(axis=0) > 0]
    y, slopes = (
        np.digitize(x @ rng.normal(0, 0.2, x.shape[1]) + rng.normal(size=len(x)), [-1, 0, 0.5, 1.5]),
        x.shape[1],
    )
    for link in ("logit", "probit"):
        contestants = {
            "cmlmt": lambda link=link: np.array(own(getattr(models, f"ordered_{link}")(y, x)))[:, :slopes],
            "statsmodels": lambda link=link: np.array(
                answer(OrderedModel(y, x, distr=link).fit(method="bfgs", disp=0))
            )[:, :slopes],
        }
        compare(f"Ordered {link}, 100,000 x 20, 5 categories", contestants)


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


PARTS = {
    "binary": binary,
    "counts": counts,
    "categories": categories,
    "volatility": volatility,
    "first": first,
}

if __name__ == "__main__":
    describe_machine("llvmlite", "statsmodels", "arch")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
