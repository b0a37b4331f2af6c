"""Likelihoods in the styles of public code are followed, reach their best values, and get right errors."""

import functools
import types

import numpy as np
import pytest
from scipy.integrate import odeint

from cmlmt import Control, cmlmt
from tests.support import likelihoods
from tests.support.oracle import by_differences

MIXED = ("heavy_tail_copula", "square_root_diffusion", "epidemic")
# In standard errors. The first has noise, and the second a jump in curvature at each observation.
STEPS = {"epidemic": 0.1, "threshold_garch": 0.004}


@pytest.mark.parametrize("make", likelihoods.CASES, ids=lambda make: make.__name__)
def test_a_style(make, monkeypatch):
    case, name = make(), make.__name__
    loglik, data = case["loglik"], case["data"]
    starts = 8 if name == "three_regimes" else 1
    out = cmlmt(
        loglik, case["start"], data, Control(bounds=case["bounds"], num_starts=starts, progress=False)
    )
    assert out.derivatives == ("mixed" if name in MIXED else "automatic")
    assert out.converged and out.fct >= case["best"] - 1e-6
    assert out.fct == pytest.approx(np.sum(loglik(out.estimates, data)), rel=1e-8)

    # The differences need the function without its own noise.
    monkeypatch.setattr(likelihoods, "odeint", functools.partial(odeint, rtol=1e-13, atol=1e-18))
    monkeypatch.setattr(likelihoods, "np", types.SimpleNamespace(**vars(np) | {"float32": np.float64}))
    if name == "epidemic":
        out = cmlmt(loglik, out.estimates, data)
    free = np.flatnonzero(np.array(out.parameter_status) == "free")
    assert ("not identified" in out.parameter_status) == (name == "mixed_logit_broadcast")
    axes = np.linalg.cholesky(out.cov_par[np.ix_(free, free)])

    def whitened(z):
        x = out.estimates.copy()
        x[free] += axes @ z
        return np.sum(loglik(x, data)) / np.cos(0.3)

    hessian = by_differences(whitened, np.zeros(free.size), STEPS.get(name, 0.02))[3]
    expected = np.sqrt(np.diag(axes @ np.linalg.solve(-hessian, axes.T)))
    np.testing.assert_allclose(out.std_err[free], expected, rtol=1e-6)
