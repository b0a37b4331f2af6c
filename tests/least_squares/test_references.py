"""Against NIST's certified values, and the fits of R and mpmath in least_squares.json."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmlmt import DS, Control, cmlmt_profile_limits, nls, ols
from tests.support import nist
from tests.support.textbook import ROOT, frame

EXPECTED = json.loads((ROOT / "tests/fixtures/expected/least_squares.json").read_text())
KLEIN = {
    "consumption": "C ~ P + Plag + W",
    "investment": "I ~ P + Plag + Klag",
    "private_wages": "Wp ~ X + Xlag + A",
    "total_wages": "W ~ X + Xlag + A",
}
FORMULAS = {
    "food/ols": "food ~ income",
    "women/ols": "weight ~ height + I(height**3)",
    "spector/ols": "GRADE ~ GPA + TUCE + PSI",
    "fair/ols": "affairs ~ age + yearsmarried + religiousness + occupation + rating",
    "usconsumption/ols": "realcons ~ realdpi",
} | {f"klein/{kind}_{name}": text for kind in ("ols", "2sls") for name, text in KLEIN.items()}
CURVES = {
    "ces/nls": (
        "y",
        lambda p, d: p[0] - p[3] / p[2] * np.log(p[1] * d.L ** -p[2] + (1 - p[1]) * d.K ** -p[2]),
    ),
    "brody/nls": ("weight", lambda p, d: p[0] - (p[0] - p[1]) * np.exp(-p[2] * (d.age - 8))),
    "usconsumption/nls": ("realcons", lambda p, d: p[0] + p[1] * d.realdpi ** p[2]),
    "bod/nls": ("demand", lambda p, d: p[0] * (1 - np.exp(-p[1] * d.time))),
    "puromycin/treated": ("rate", lambda p, d: p[0] * d.conc / (p[1] + d.conc)),
    "puromycin/untreated": ("rate", lambda p, d: p[0] * d.conc / (p[1] + d.conc)),
}
FIELDS = {"se": "std_err", "t": "t_values", "p": "p_values", "cov": "cov_par", "df": "df_resid"}
FIELDS |= {"f": "f_statistic", "f_p": "f_p_value", "loglik": "fct"}


def data_of(key):
    name, part = key.split("/")
    data = frame(name)
    if name == "klein":
        return data.assign(W=data.Wp + data.Wg, A=data.year - 1931, Plag=data.P.shift(), Xlag=data.X.shift())
    if name == "ces":
        return data.assign(y=np.log(data.Q))
    return data[data.state == part] if name == "puromycin" else data


def check(out, expected, derived):
    assert out.converged and [each.code for each in out.findings] == ["weak_instruments"] * bool(
        out.first_stage
    )
    for name, value in expected.items():
        if name == "confint":
            for level, limits in value.items():
                assert_allclose(out.limits(1 - float(level)), limits, rtol=1e-9)
        elif name not in ("formula", "parameters", "start", "source"):
            found = derived[name]() if name in derived else getattr(out, FIELDS.get(name, name))
            assert_allclose(found, value, rtol=1e-7 if "profile" in name else 1e-9, err_msg=name)


def test_every_model_is_covered():
    assert EXPECTED.keys() == FORMULAS.keys() | CURVES.keys()


@pytest.mark.parametrize("method", ["auto", "qr", "direct", "one_step", "gram_schmidt", "two_pass"])
@pytest.mark.parametrize("key", FORMULAS)
def test_linear_models(key, method):
    options = {"instruments": "G + T + A + Wg + Plag + Klag + Xlag"} if "2sls" in key else {}
    out = ols(FORMULAS[key], data_of(key), missing="drop", method=method, **options)
    derived = {
        "se_hc0": lambda: ols(FORMULAS[key], data_of(key), ctl=Control(cov_par_type="qml")).std_err,
        "se_divisor_n": lambda: out.std_err * np.sqrt(out.df_resid / out.num_obs),
        "r2_squared_correlation": lambda: np.corrcoef(out.fitted, out.fitted + out.residuals)[0, 1] ** 2,
    }
    check(out, EXPECTED[key], derived)
    assert out.num_dropped == ("klein" in key)


@pytest.mark.parametrize("key", CURVES)
def test_nonlinear_models(key):
    (y, model), data = CURVES[key], DS(data_of(key))
    out = nls(model, EXPECTED[key]["start"], data, y=y)
    derived = {
        "se_full_hessian": lambda: nls(model, out.estimates, data, y=y, cov_formula="hessian").std_err,
        "se_hessian": lambda: np.sqrt(np.linalg.inv(-out.hessian).diagonal()),
        "profile_95_lr": lambda: cmlmt_profile_limits(out).profile_limits,
        "profile_95_t": lambda: cmlmt_profile_limits(model, out, data, profile_cutoff="t").profile_limits,
    }
    check(out, EXPECTED[key], derived)


def test_nist_linear(reference_data):
    problems = nist.problems(reference_data, "linear")
    assert len(problems) == 11
    for name, problem in problems.items():
        y, constant, right = problem.data.y, problem.entry["intercept"], problem.certified
        fits = [(ols(y, problem.regressors, add_constant=constant), 7 if name == "Filip" else 13)]
        if problem.degree:
            fits.append((ols(y, problem.data.x, add_constant=constant, degree=problem.degree), 13))
        for out, least in fits:
            found = {"estimates": out.estimates, "sds": out.std_err, "residual_sd": out.sigma, "r2": out.r2}
            found |= {"f": out.f_statistic} if np.isfinite(right["f"]) else {}
            assert min(nist.digits(value, right[key]) for key, value in found.items()) >= least, name
            assert out.converged and out.findings == (), name


def test_nist_nonlinear(reference_data, derivatives):
    problems, lost = nist.problems(reference_data, "nonlinear"), derivatives == "numerical"
    assert len(problems) == 27
    for name, problem in problems.items():
        for start in problem.starts:
            out = nls(problem.model, start, problem.data, Control(derivatives=derivatives))
            assert out.converged and out.findings == (), name
            # The two exponentials of MGH17 can change places, and from its far start rounding decides.
            swapped = name == "MGH17" and out.estimates[3] > out.estimates[4]
            order = [0, 2, 1, 4, 3] if swapped else slice(None)
            assert nist.digits(out.estimates[order], problem.certified["estimates"]) >= 8 - 2 * lost, name
            assert (
                name == "Lanczos1" or nist.digits(out.std_err[order], problem.certified["sds"]) >= 6 - lost
            ), name
