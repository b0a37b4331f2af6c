"""What must hold of each ready-made regression."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cmlmt as cm
from cmlmt import DS, Control, models

rng = np.random.default_rng(5)
DATA = pd.DataFrame(
    {"x": rng.normal(size=400), "z": rng.normal(size=400), "town": rng.choice(list("abc"), 400)}
)
DATA["latent"] = DATA.x + 0.5 * (DATA.town == "b") + (error := rng.normal(size=400))
DATA = DATA.assign(
    counts=rng.poisson(np.exp(DATA.latent / 2)),
    grade=np.digitize(DATA.latent, [-1, 0, 1]),
    mode=np.array(["bus", "car", "walk"])[np.digitize(DATA.latent, [-0.5, 0.8])],
    seen=1 * (DATA.z + 0.5 * error + rng.normal(size=400) > -0.5),
    years=rng.uniform(1, 2, 400),
    firm=np.arange(400) % 100,
)
RIGHT = "x + I(x^2) + z + town"
FORMULAS = {
    "logit": f"seen ~ {RIGHT}",
    "poisson": f"counts ~ {RIGHT} + offset(log(years))",
    "negative_binomial": f"counts ~ {RIGHT} + offset(log(years))",
    "ordered_logit": f"grade ~ {RIGHT}",
    "ordered_probit": f"grade ~ {RIGHT}",
    "multinomial_logit": f"mode ~ {RIGHT}",
    "heckman": ("latent ~ x + I(x^2) + town", "seen ~ z + x"),
}
pytestmark = pytest.mark.parametrize("name", FORMULAS)


def fit(name, data=DATA, **settings):
    formulas = FORMULAS[name] if name == "heckman" else [FORMULAS[name]]
    return getattr(models, name)(*formulas, data, ctl=Control(**settings))


def square(out):
    return next(name for name in out.par.names if "**" in name)


def test_effects_are_those_of_the_predictions(name):
    out = fit(name)

    def effects(vector):
        def mean(**changes):
            at = replace(out, par=out.par.with_vector(vector))
            return at.predict(DATA.assign(**changes)).fitted.mean(axis=0)

        slope = (mean(x=DATA.x + 1e-4) - mean(x=DATA.x - 1e-4)) / 2e-4
        return np.hstack([slope, mean(town="c") - mean(town="a")])

    found = out.partial_effects(by="variable")
    rows = np.flatnonzero(np.isin(found.names, ["x", "town[T.c]"]))
    assert_allclose(found.estimates[rows], effects(out.estimates), rtol=1e-6)
    steps = 1e-4 * np.linalg.cholesky(out.cov_par).T
    spread = np.array([effects(out.estimates + step) - found.estimates[rows] for step in steps]) / 1e-4
    assert_allclose(found.std_err[rows], np.linalg.norm(spread, axis=0), rtol=2e-3)


def test_chunks_give_the_fit_in_memory(name, tmp_path):
    data = DATA.sort_values(["seen", "grade"])
    data.to_csv(tmp_path / "data.csv", index=False)
    settings = {"cov_par_type": "cluster", "cluster": "firm"}
    out, chunked = (
        fit(name, data, **settings),
        fit(name, DS.from_file(tmp_path / "data.csv", chunk_rows=110), **settings),
    )
    assert_allclose([chunked.estimates, chunked.std_err], [out.estimates, out.std_err], rtol=1e-7)
    assert_allclose(chunked.predict().limits, out.predict().limits, rtol=1e-6)
    assert_allclose(*(each.partial_effects("variable").wald_limits for each in (chunked, out)), rtol=1e-6)


def test_a_saved_fit_goes_on(name, tmp_path):
    out = fit(name)
    out.save(path := tmp_path / "fit.json")
    assert str(cm.load(path)) == str(out)
    again = cm.load(path, FORMULAS[name], DATA)
    assert str(again.partial_effects("variable")) == str(out.partial_effects("variable"))


def test_inference_under_a_constraint(name):
    free = fit(name)
    own, k = square(free), free.par.index(square(free))
    edge = free.estimates[k] + free.std_err[k]
    out = fit(name, constraints=f"`{own}` >= {edge}")
    assert cm.constraint_test(out).p_value == pytest.approx(0.1587, abs=0.02)
    for limits in (
        cm.cmlmt_profile_limits(out, select=[k]).profile_limits,
        cm.cmlmt_inverse_wald_limits(out, select=[k]).inverse_wald_limits,
    ):
        assert limits[k, 0] == pytest.approx(edge) and 0.3 < (limits[k, 1] - edge) / free.std_err[k] < 2
    assert_allclose(cm.cmlmt_boot(free, num_samples=60).std_err, free.std_err, rtol=0.6)


def test_it_simulates_itself(name):
    out = fit(name)
    test = cm.lr_test(fit(name, fixed=square(out)), out, simulate=True, num_samples=12)
    assert test.num_failed == 0 and 0.2 < test.draws.mean() < 3
