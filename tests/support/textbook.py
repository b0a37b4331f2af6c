"""Textbook likelihoods in plain NumPy, their data, and reference results computed elsewhere."""

import json
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

from cmlmt import DS, PV

ROOT = Path(__file__).parents[2]
EXPECTED = json.loads((ROOT / "tests/fixtures/expected/expected.json").read_text())


def path_of(name):
    example = ROOT / f"examples/data/{name}.csv"
    return example if example.exists() else ROOT / f"tests/fixtures/tables/{name}.csv"


def table(name):
    return np.genfromtxt(path_of(name), delimiter=",", names=True)


def frame(name):
    import pandas as pd

    return pd.read_csv(path_of(name), float_precision="round_trip")


def fair():
    data = table("fair")
    columns = ["age", "yearsmarried", "religiousness", "occupation", "rating"]
    return DS(y=data["affairs"], x=np.column_stack([data[name] for name in columns]))


def spector():
    data = table("spector")
    return DS(y=data["GRADE"], x=np.column_stack([np.ones(32), data["GPA"], data["TUCE"], data["PSI"]]))


TOBIT_START = PV(b0=0.0, b=np.zeros(5), sigma=1.0)
TOBIT_BOUNDS = {"sigma": (1e-3, None)}


def tobit(p, d):
    mu, s = p["b0"] + d.x @ p["b"], p["sigma"]
    return np.where(d.y > 0, -0.5 * ((d.y - mu) / s) ** 2 - np.log(s * np.sqrt(2 * np.pi)), log_ndtr(-mu / s))


def probit(b, d):
    return log_ndtr((2 * d.y - 1) * (d.x @ b))


def logit(b, d):
    z = d.x @ b
    return d.y * z - np.logaddexp(0, z)


def cloglog(b, d):
    rate = np.exp(d.x @ b)
    return np.where(d.y == 1, np.log(-np.expm1(-rate)), -rate)


def loglog(b, d):
    rate = np.exp(-(d.x @ b))
    return np.where(d.y == 1, -rate, np.log(-np.expm1(-rate)))


BINARY = {"probit": probit, "logit": logit, "cloglog": cloglog, "loglog": loglog}


def normal(p, y):
    return -0.5 * ((y - p["mean"]) / p["sd"]) ** 2 - np.log(p["sd"]) - 0.5 * np.log(2 * np.pi)


def regression(p, d):
    return -0.5 * ((d.y - d.x @ p["b"]) / p["sd"]) ** 2 - np.log(p["sd"]) - 0.5 * np.log(2 * np.pi)


def simulated_regression(seed=0, n=200, coefficients=(1.0, 0.5, -0.3)):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, len(coefficients) - 1))])
    return DS(y=x @ coefficients + rng.normal(size=n), x=x)


def holzinger_swineford():
    """The start values and the centred scores of the three-factor model."""
    data = table("holzinger_swineford")
    scores = np.column_stack([data[f"x{k}"] for k in range(1, 10)])
    pattern = np.kron(np.eye(3), np.ones((3, 1)))
    free = pattern * (np.arange(9) % 3 > 0)[:, None]
    pv = PV().pack("loadings", pattern, mask=free)
    pv = pv.pack("theta", np.eye(9), mask=np.eye(9), symmetric=True).pack("phi", np.eye(3), symmetric=True)
    return pv, scores - scores.mean(axis=0)


def factor_analysis(p, scores):
    sigma = p["loadings"] @ p["phi"] @ p["loadings"].T + p["theta"]
    factor = np.linalg.cholesky(sigma)
    whitened = np.linalg.solve(factor, scores.T)
    return -0.5 * (whitened**2).sum(axis=0) - np.log(np.diag(factor)).sum() - 4.5 * np.log(2 * np.pi)


def codes(out):
    return [finding.code for finding in out.findings]


def simulated_returns(count, seed=0, omega=0.05, arch=0.08, garch=0.88):
    returns, variance = np.random.default_rng(seed).normal(size=count), 1.0
    for t in range(count):
        returns[t] *= np.sqrt(variance)
        variance = omega + arch * returns[t] ** 2 + garch * variance
    return 0.03 + returns
