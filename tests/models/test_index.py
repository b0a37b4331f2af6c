import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import (
    Control,
    ConvergenceWarning,
    chibarsq,
    cmlmt,
    cmlmt_boot,
    cmlmt_profile_limits,
    delta_method,
    models,
)
from cmlmt.derivatives.rows.back_end import ByRows
from cmlmt.models import binary
from tests.support.oracle import program_of
from tests.support.textbook import BINARY, EXPECTED, codes, frame

SPECTOR, FAIR = frame("spector"), frame("fair")
GRADES = "GRADE ~ GPA + TUCE + PSI"
AFFAIRS = "affairs ~ age + yearsmarried + religiousness + occupation + rating"
ERRORS = {"ml": "se_hessian", "opg": "se_opg", "qml": "se_sandwich"}


@pytest.mark.parametrize("name", [*BINARY, "tobit"])
def test_textbook_fits(name, route):
    model = (AFFAIRS, FAIR) if name == "tobit" else (GRADES, SPECTOR)
    for kind, key in ERRORS.items():
        out = getattr(models, name)(*model, ctl=Control(cov_par_type=kind))
        assert_allclose(
            [*out.estimates, out.fct], [*EXPECTED[name]["estimates"], EXPECTED[name]["loglik"]], rtol=1e-10
        )
        assert_allclose(out.std_err, EXPECTED[name][key], rtol=1e-10)
        assert (out.derivatives, out.findings) == ("automatic", ())


@pytest.mark.parametrize("name", BINARY)
def test_partial_effects_and_profiles(name, route):
    out, right = getattr(models, name)(SPECTOR.GRADE, SPECTOR[["GPA", "TUCE", "PSI"]]), EXPECTED[name]
    effects = out.partial_effects()
    assert (effects.names, effects.discrete.tolist()) == (("GPA", "TUCE", "PSI"), [False, False, True])
    assert_allclose(
        [*effects.estimates, effects.mean_density], [*right["ape"], right["mean_density"]], rtol=1e-10
    )
    assert_allclose(effects.to_frame().std_err, right["ape_se_delta_hessian"], rtol=1e-9)
    assert_allclose(cmlmt_profile_limits(out).profile_limits, right["profile_95_lr"], rtol=1e-7)
    assert "from 0 to 1" in str(effects) and f"{name.capitalize()}: GRADE" in str(out)


@pytest.mark.parametrize("name", [*BINARY, "tobit"])
@pytest.mark.parametrize(("order", "count"), [("C", 21), ("F", 10)])
def test_a_kernel_against_plain_numpy(name, order, count, monkeypatch):
    rng = np.random.default_rng(count)
    x = np.asarray(rng.normal(size=(20_011, count)), order=order)
    latent, options = (
        x[:, 0] + rng.normal(size=len(x)),
        {"left": -0.5, "right": 1.0} if name == "tobit" else {},
    )
    start = np.append(2 * rng.normal(size=count + 1) / np.sqrt(count), [0.7] * len(options))[
        : count + 1 + bool(options)
    ]
    found = []
    for worth_compiling in (0, 1e99):
        monkeypatch.setattr("cmlmt.models.index._WORTH_COMPILING", worth_compiling)
        ctl = Control(
            weights=np.arange(len(x)) % 3,
            max_iters=0,
            cov_par_type="cluster",
            cluster=np.arange(len(x)) % 50,
        )
        with pytest.warns(ConvergenceWarning):
            found.append(
                getattr(models, name)(latent if options else latent > 0, x, start=start, ctl=ctl, **options)
            )
    for field in ("fct", "gradient", "hessian", "xproduct", *["cov_par"] * (not options)):
        ours, plain = (getattr(out, field) for out in found)
        assert_allclose(ours, plain, rtol=1e-9, atol=1e-12 * np.abs(plain).max(), err_msg=field)


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("z", [-800, -100, -37, -12.1, -11.9, -6.1, -5.9, 0, 3.1, 20, 100])
def test_the_tails(name, z):
    if name == "loglog":
        z = -z

    def log_probability(t, side):
        if name in ("logit", "probit"):
            return (
                -mpmath.log1p(mpmath.exp(-side * t)) if name == "logit" else mpmath.log(mpmath.ncdf(side * t))
            )
        t, side = (t, side) if name == "cloglog" else (-t, -side)
        return mpmath.log(-mpmath.expm1(-mpmath.exp(min(t, 20)))) if side > 0 else -mpmath.exp(t)

    plain = binary._LINKS[name]
    for side in (-1.0, 1.0):
        with mpmath.workdps(60):
            right = [float(v) for v in mpmath.diffs(lambda t, side=side: log_probability(t, side), z, 2)]
        program = program_of(lambda p, side=side: plain(p[0] + np.zeros(100), np.full(100, side)), [z])
        found, weights = ByRows(program, 100).expand(np.array([z], dtype=float), False), np.full(100, 0.01)
        found = found.value[0], found.gradient(weights)[0], found.hessian(weights)[0, 0]
        assert_allclose(found, right, rtol=1e-11, atol=1e-15)
        assert plain(np.array([z]), np.array([side])) == pytest.approx(right[0], rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("rare", [False, True])
def test_a_large_fit_against_statsmodels(rare):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60_000, 4))
    x[:, 3] = rng.random(len(x)) < (0.001 if rare else 0.5)
    y = x @ [1, -1, 0.5, 1] + rng.logistic(size=len(x)) > 0
    out, peer = models.logit(y, x), sm.Logit(y, sm.add_constant(x)).fit(disp=0, tol=1e-12)
    assert_allclose([out.estimates, out.std_err], [peer.params, peer.bse], rtol=1e-9)


def test_predictions():
    out = models.probit(GRADES, SPECTOR)
    peer = sm.Probit.from_formula(GRADES, SPECTOR).fit(disp=0, tol=1e-12).get_prediction(SPECTOR[:4])
    found = out.predict(SPECTOR[:4])
    assert_allclose([found.fitted, found.std_err], [peer.predicted, peer.se], rtol=1e-8)
    assert_allclose(found.limits, stats.norm.cdf(out.predict(latent=True).limits[:4]))


def test_a_category_is_compared_with_its_base():
    data = FAIR.assign(any=FAIR.affairs > 0)
    out = models.logit("any ~ C(religiousness)", data, ctl=Control(weights="rating"))
    shares = data.groupby("religiousness").apply(lambda part: np.average(part["any"], weights=part.rating))
    assert_allclose(out.partial_effects().estimates, shares.iloc[1:] - shares.iloc[0])


@pytest.mark.parametrize(("left", "right"), [(None, 1), (-1, 1.5), (None, None), ("low", None)])
def test_tobit_at_any_limits(left, right, route):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"x": rng.normal(size=300), "d": rng.integers(2, size=300), "low": rng.normal(size=300) - 1}
    )
    low, high = data.low.to_numpy() if left == "low" else left or -np.inf, right or np.inf
    y = np.clip(data.x + data.d + rng.normal(size=300), low, high).to_numpy()

    def by_hand(p, _):
        z = p[0] + p[1] * data.x + p[2] * data.d
        inside = np.where(y >= high, stats.norm.logsf(y, z, p[3]), stats.norm.logpdf(y, z, p[3]))
        return np.where(y <= low, stats.norm.logcdf(y, z, p[3]), inside)

    out = models.tobit("y ~ x + d", data.assign(y=y), left=left, right=right)
    assert_allclose(
        out.estimates, cmlmt(by_hand, [0, 1, 1, 1], ctl=Control(derivatives="numerical")).estimates, atol=1e-7
    )

    def expected(p, x, d):
        grid = np.linspace(-9, 9, 4001)[:, None]
        latent = p["constant"] + p["x"] * x + p["d"] * d + p["sigma"] * grid
        return (stats.norm.pdf(grid) * np.clip(latent, low, high)).sum(axis=0) * 18 / 4000

    def effects(p, _):
        x, d = data.x.to_numpy(), data.d.to_numpy()
        return [
            np.mean(expected(p, x + 0.025, d) - expected(p, x - 0.025, d)) * 20,
            np.mean(expected(p, x, 1) - expected(p, x, 0)),
        ]

    assert_allclose(out.predict().fitted, expected(out.par, data.x.to_numpy(), data.d.to_numpy()), atol=1e-5)
    if route == "numpy":
        right = delta_method(out, effects)
        assert_allclose(
            [out.partial_effects().estimates, out.partial_effects().std_err],
            [right.estimates, right.std_err],
            rtol=2e-3,
        )


def test_inference_and_constraints(route):
    out = models.tobit("affairs ~ age + rating", FAIR, ctl=Control(constraints=["rating >= -1"]))
    assert (out.par["rating"], out.active_constraints[0].name) == (-1, "rating >= -1")
    null = models.probit(GRADES, SPECTOR, ctl=Control(fixed="PSI"))
    assert null.par["PSI"] == 0
    assert chibarsq(null, None, Control(constraints="PSI >= 0"), "PSI").p_value < 0.02
    boot = cmlmt_boot(models.tobit("affairs ~ age + rating", FAIR), num_samples=5, cluster="education")
    groups = pd.factorize(FAIR.education)[0]
    weights = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(3,))).poisson(1, groups.max() + 1)[
        groups
    ]
    again = models.tobit("affairs ~ age + rating", FAIR, ctl=Control(weights=weights))
    assert (np.abs(boot.draws[3] - again.estimates) < 0.01 * again.std_err).all()


def test_missing_rows_are_dropped_on_request():
    data = SPECTOR.astype(float)
    data.loc[4, "GPA"] = np.nan
    with pytest.raises(ValueError, match="'GPA' is missing in row 4"):
        models.logit(GRADES, data)
    out = models.logit(GRADES, data, missing="drop")
    assert (out.num_obs, out.num_dropped, codes(out)) == (31, 1, [])
    data.loc[9, "GRADE"] = 2
    with pytest.raises(ValueError, match="'GRADE' must be 0 or 1, unlike row 9"):
        models.logit(GRADES, data, missing="drop")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.probit(SPECTOR.GRADE[:30], SPECTOR[["GPA"]]), "32 rows, but the response has 30"),
        (lambda: models.tobit(FAIR.affairs - 1, FAIR.age), "below the default limit"),
        (lambda: models.tobit(AFFAIRS, FAIR, left=3, right=2), "left must be a number below right"),
        (lambda: models.tobit(AFFAIRS, FAIR, left=[1, 2]), "one number or 601"),
        (lambda: models.logit(GRADES, SPECTOR, start={"gpa": 1}), "Did you mean 'GPA'"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
