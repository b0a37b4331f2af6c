"""Published models, against results computed elsewhere at high precision."""

import numpy as np
import pytest
from scipy import stats

from cmlmt import Control, cmlmt
from tests.support import textbook
from tests.support.textbook import BINARY, EXPECTED

KINDS = {"ml": "se_hessian", "opg": "se_opg", "qml": "se_sandwich"}
TOLERANCES = {"automatic": (1e-10, 1e-10), "numerical": (1e-7, 2e-5)}


def assert_matches(out, name, kind, derivatives, order=slice(None)):
    expected, (estimates, errors) = EXPECTED[name], TOLERANCES[derivatives]
    assert (out.retcode, out.findings, out.derivatives) == (0, (), derivatives)
    assert out.fct == pytest.approx(expected["loglik"], rel=1e-12)
    np.testing.assert_allclose(out.estimates, np.array(expected["estimates"])[order], rtol=estimates)
    np.testing.assert_allclose(out.std_err, np.array(expected[KINDS[kind]])[order], rtol=errors)


@pytest.mark.parametrize("kind", KINDS)
def test_fairs_tobit(kind, derivatives):
    ctl = Control(bounds=textbook.TOBIT_BOUNDS, cov_par_type=kind, derivatives=derivatives)
    assert_matches(
        cmlmt(textbook.tobit, textbook.TOBIT_START, textbook.fair(), ctl), "tobit", kind, derivatives
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("link", BINARY)
def test_spector(link, kind, derivatives):
    out = cmlmt(
        BINARY[link], np.zeros(4), textbook.spector(), Control(cov_par_type=kind, derivatives=derivatives)
    )
    assert_matches(out, link, kind, derivatives)


@pytest.mark.parametrize("kind", ["ml", "qml"])
def test_three_factors(kind, derivatives):
    out = cmlmt(
        textbook.factor_analysis,
        *textbook.holzinger_swineford(),
        Control(cov_par_type=kind, derivatives=derivatives),
    )
    assert_matches(out, "cfa", kind, derivatives, order=[*range(15), 15, 18, 16, 19, 20, 17])
    assert out.par["loadings"][0, 0] == 1


def test_derived_statistics():
    out, expected = (
        cmlmt(textbook.probit, np.zeros(4), textbook.spector(), Control(alpha=0.1)),
        EXPECTED["probit"],
    )
    estimates, errors = np.array(expected["estimates"]), np.array(expected["se_hessian"])
    np.testing.assert_allclose(out.wald_limits.T, stats.t.interval(0.9, 28, estimates, errors))
    np.testing.assert_allclose(out.p_values, 2 * stats.norm.sf(np.abs(estimates / errors)))
    assert (out.num_obs, out.df_model) == (32, 4)
    assert (out.aic, out.bic) == pytest.approx(-2 * expected["loglik"] + np.array([8, 4 * np.log(32)]))
