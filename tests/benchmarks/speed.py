"""Fit plus standard errors from a plain NumPy likelihood, beside peers.

python -m tests.benchmarks.speed [probit stats tobit small wide multinomial startup growth]
"""

import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import statsmodels.api as sm
from iminuit import Minuit
from scipy.optimize import minimize
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_hess

from cmlmt import DS, Control, cmlmt
from tests.benchmarks.harness import compare, describe_machine, race
from tests.benchmarks.likelihoods import multinomial, poisson_by_stats, probit, probit_by_stats, tobit


def latent_data(n, k, seed=0):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=k) / np.sqrt(k)  # drawn first, so that every n has the same model
    x = rng.normal(size=(n, k))
    x[:, 0] = 1
    return x, x @ coefficients + rng.normal(size=n)


def probit_data(n, k):
    x, latent = latent_data(n, k)
    return DS(y=(latent > 0).astype(float), x=x)


def tobit_data(n, k):
    x, latent = latent_data(n, k)
    return DS(y=np.maximum(2 * latent, 0), x=x)


def by_cmlmt(loglik, start, d, bounds=None):
    out = cmlmt(loglik, start, d, Control(bounds=bounds))
    assert out.converged and out.derivatives == "automatic"
    return out.estimates, out.std_err


def by_iminuit(loglik, start, d, bounds=None):
    fit = Minuit(lambda p: -loglik(p, d).sum(), start)
    fit.errordef = Minuit.LIKELIHOOD
    if bounds is not None:
        fit.limits = bounds
    fit.migrad().hesse()
    return np.array(fit.values), np.array(fit.errors)


def by_slsqp(loglik, start, d):
    found = minimize(lambda p: -loglik(p, d).mean(), start, method="SLSQP", options={"ftol": 1e-10})
    return found.x, np.sqrt(np.diag(np.linalg.inv(-approx_hess(found.x, lambda p: loglik(p, d).sum()))))


def by_generic(loglik, start, d):
    class Model(GenericLikelihoodModel):
        def loglikeobs(self, params):
            return loglik(params, d)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return answer(Model(d.y, d.x).fit(start, method="bfgs", maxiter=500, disp=0))


def answer(fit):
    return np.ravel(fit.params, order="F"), np.ravel(fit.bse, order="F")


def probit_race():
    problem = probit, np.zeros(20), (d := probit_data(100_000, 20))
    contestants = {
        "cmlmt": lambda: by_cmlmt(*problem),
        "statsmodels Probit": lambda: answer(sm.Probit(d.y, d.x).fit(disp=0)),
        "iminuit": lambda: by_iminuit(*problem),
        "SLSQP and a numerical Hessian": lambda: by_slsqp(*problem),
        "statsmodels GenericLikelihoodModel": lambda: by_generic(*problem),
    }
    compare("Probit, 100,000 x 20", contestants)


FIRST_FIT = """
import time, numpy as np
from tests.benchmarks import speed
d = speed.probit_data(100_000, 20)
ours = lambda: speed.by_cmlmt(speed.probit_by_stats, np.zeros(20), d)
for fit in (ours, lambda: speed.sm.Probit(d.y, d.x).fit(disp=0).bse):
    began = time.perf_counter()
    fit()
    print(time.perf_counter() - began)
"""


def stats_race():
    binary = probit_data(100_000, 20)
    means = np.exp(binary.x @ np.random.default_rng(1).normal(size=20) / 8)
    counts = DS(y=np.random.default_rng(2).poisson(means), x=binary.x)
    for loglik, peer, d in ((probit_by_stats, sm.Probit, binary), (poisson_by_stats, sm.Poisson, counts)):
        contestants = {
            "cmlmt": lambda loglik=loglik, d=d: by_cmlmt(loglik, np.zeros(20), d),
            "statsmodels": lambda peer=peer, d=d: answer(peer(d.y, d.x).fit(disp=0)),
        }
        compare(f"{peer.__name__} through scipy.stats, 100,000 x 20", contestants)
    runs = [subprocess.check_output([sys.executable, "-c", FIRST_FIT]).split() for _ in range(5)]
    ours, theirs = np.median(np.array(runs, dtype=float), axis=0)
    print(
        f"\nThe first probit in a process: cmlmt {ours:.3f} s, statsmodels {theirs:.3f} s, ratio "
        f"{theirs / ours:.1f}"
    )


def tobit_problem(n, k):
    return tobit, np.append(np.zeros(k), 1.0), tobit_data(n, k), [(None, None)] * k + [(0.1, None)]


def tobit_race(n, k):
    problem = tobit_problem(n, k)
    contestants = {"cmlmt": lambda: by_cmlmt(*problem), "iminuit": lambda: by_iminuit(*problem)}
    compare(f"Tobit with a bound, {n:,} x {k}", contestants)


def wide_race():
    d = probit_data(100_000, 200)
    contestants = {
        "cmlmt": lambda: by_cmlmt(probit, np.zeros(200), d),
        "statsmodels Probit": lambda: answer(sm.Probit(d.y, d.x).fit(disp=0)),
    }
    compare("Probit, 100,000 x 200", contestants)


def multinomial_race():
    x, _ = latent_data(100_000, 10)
    rng = np.random.default_rng(1)
    d = DS(y=np.argmax(x @ rng.normal(size=(10, 5)) / 3 + rng.gumbel(size=(len(x), 5)), axis=1), x=x)
    contestants = {
        "cmlmt": lambda: by_cmlmt(multinomial, np.zeros(40), d),
        "statsmodels MNLogit": lambda: answer(sm.MNLogit(d.y, d.x).fit(disp=0)),
    }
    compare("Multinomial logit, 100,000 x 10, 5 choices", contestants)


SMALL_FIT = """
import numpy as np
from cmlmt import PV, Control, cmlmt
y = np.random.default_rng(0).normal(size=200)
loglik = lambda p, y: -0.5 * ((y - p["mean"]) / p["sd"]) ** 2 - np.log(p["sd"])
assert cmlmt(loglik, PV(mean=1, sd=2), y, Control(bounds={"mean": (0.5, None), "sd": (0.01, None)})).converged
"""


def startup_race():
    programs = {"import cmlmt and fit": SMALL_FIT, "import statsmodels.api": "import statsmodels.api"}
    runs = {
        name: lambda text=text: subprocess.run([sys.executable, "-c", text], check=True)
        for name, text in programs.items()
    }
    print("\nA new process")
    for name, (seconds, _) in race(runs).items():
        print(f"{name:42}{seconds:10.4f}")


def growth():
    print(f"\nGrowth, 20 regressors\n{'':20}{'seconds':>10}{'peak MB':>10}{'peak/data':>11}")
    for name in ("probit", "tobit"):
        rows = []
        for n in (100_000, 1_000_000):
            problem = (probit, np.zeros(20), probit_data(n, 20)) if name == "probit" else tobit_problem(n, 20)
            seconds, _ = race({name: lambda problem=problem: by_cmlmt(*problem)})[name]
            tracemalloc.start()
            by_cmlmt(*problem)
            data = problem[2].x.nbytes + problem[2].y.nbytes
            peak = tracemalloc.get_traced_memory()[1] + data
            tracemalloc.stop()
            rows.append((seconds, peak))
            print(f"{name:8}{n:12,}{seconds:10.3f}{peak / 1e6:10.0f}{peak / data:11.2f}")
        print(f"{name:8}{'growth':>12}{rows[1][0] / rows[0][0]:10.1f}{rows[1][1] / rows[0][1]:10.1f}")


PARTS = {
    "probit": probit_race,
    "stats": stats_race,
    "tobit": lambda: tobit_race(100_000, 20),
    "small": lambda: tobit_race(600, 6),
    "wide": wide_race,
    "multinomial": multinomial_race,
    "startup": startup_race,
    "growth": growth,
}

if __name__ == "__main__":
    describe_machine("statsmodels", "iminuit")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
