import dataclasses
import json
import pickle
import re
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cmlmt import (
    PV,
    Control,
    ConvergenceWarning,
    cmlmt,
    cmlmt_boot,
    cmlmt_inverse_wald_limits,
    cmlmt_profile_limits,
    load,
    wald_test,
)
from cmlmt.saving import files
from tests.support.saved_cases import BOD, CASES, LATER_CASES, SPECTOR, loglik
from tests.support.textbook import ROOT

KEPT = Path(__file__).parent / "version_1"


def bits(value):
    """Everything in a result, with each float as its bytes."""
    if isinstance(value, PV):
        return value.names, [bits(np.asarray(value[name])) for name in value]
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        return type(value), {
            name: bits(getattr(value, name)) for name in names if name not in ("_origin", "_saved_quartiles")
        }
    if isinstance(value, dict | tuple):
        return [bits(item) for item in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    return struct.pack("d", value) if isinstance(value, float) else value


def parts_of(report):
    """Its words and its numbers, below the heading."""
    number, body = r"\d+(?:\.\d+)?(?:e[-+]\d+)?", report.split("\n", 2)[2]
    return re.sub(rf"{number}|--+", " ", body).split(), np.array(re.findall(number, body), dtype=float)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_result_is_the_saved_one(name, path):
    out, arguments = CASES[name]()
    out.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    again = load(path)
    assert bits(again) == bits(out)
    assert (str(again), again.to_latex()) == (str(out), out.to_latex())
    again.save(path.with_name("again.json"))
    assert path.with_name("again.json").read_text() == path.read_text()
    with pytest.raises(ValueError, match=r"no likelihood|cannot hold"):
        cmlmt_boot(again)
    attached = load(path, *arguments)
    assert_array_equal(cmlmt_boot(attached, num_samples=4).draws, cmlmt_boot(out, num_samples=4).draws)
    first, *rest = arguments
    limits = cmlmt_profile_limits(
        first, again, *rest, **({"alpha": 0.001} if name == "likelihood" else {}), select=[1]
    )
    assert_allclose(limits.profile_limits, cmlmt_profile_limits(out, select=[1]).profile_limits, rtol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_files_of_version_1(name):
    (out, arguments), kept = CASES[name](), load(KEPT / f"{name}.json")
    (words, figures), (old_words, old_figures) = map(
        parts_of, (str(kept), (KEPT / f"{name}.txt").read_text("utf-8"))
    )
    assert words == old_words
    assert_allclose(figures, old_figures, rtol=5.1e-6, atol=5.1e-5)  # that release printed four decimals
    assert type(kept) is type(out) and kept.par.names == out.par.names
    assert_allclose((kept.mle or kept).estimates, (out.mle or out).estimates, rtol=1e-8)
    assert len(cmlmt_boot(load(KEPT / f"{name}.json", *arguments), num_samples=3).draws)


@pytest.mark.parametrize("name", LATER_CASES)
def test_files_of_version_2(name):
    (out, arguments), path = LATER_CASES[name](), KEPT.with_name("version_2") / f"{name}.json"
    kept = load(path)
    assert type(kept) is type(out) and kept.cov_par_description == out.cov_par_description
    assert_allclose(kept.p_values, out.p_values, rtol=1e-5)
    assert_allclose(load(path, *arguments).predict().limits, out.predict().limits, rtol=1e-5)
    assert kept.to_latex() == out.to_latex()


@pytest.mark.parametrize("name", CASES)
def test_results_pickled_by_the_first_release(name):
    out, kept = CASES[name]()[0], pickle.loads((ROOT / f"tests/fixtures/pickles/{name}.pickle").read_bytes())
    assert type(kept) is type(out) and kept.par.names == out.par.names
    assert_allclose((kept.mle or kept).estimates, (out.mle or out).estimates, rtol=1e-8)
    assert kept.cov_par_description.split()[0] in str(kept)
    assert kept.to_frame().shape == out.to_frame().shape


def test_what_works_without_the_data(path):
    out = CASES["probit"]()[0]
    out.save(path)
    again = load(path)
    assert_array_equal(again.predict(SPECTOR[:3]).limits, out.predict(SPECTOR[:3]).limits)
    assert wald_test(again, ["GPA"]).statistic == pytest.approx(out.t_values[1] ** 2)
    assert_allclose(*(cmlmt_inverse_wald_limits(each).inverse_wald_limits for each in (again, out)))
    with pytest.raises(ValueError, match="Give them to load"):
        again.partial_effects()


def test_another_model_or_a_lost_constraint_is_refused(path):
    out, (_, _, ctl) = CASES["likelihood"]()
    out.save(path)
    with pytest.raises(ValueError, match="fitted with ineq_proc"):
        load(path, loglik, BOD)
    with pytest.raises(ValueError, match="not the fit of this model"):
        load(path, lambda p, d: 2 * loglik(p, d), BOD, ctl)


def test_a_saved_formula_is_never_run(path):
    CASES["ols"]()[0].save(path)
    with pytest.raises(TypeError, match="a formula and data"):
        load(path, ds=SPECTOR)


def test_a_failed_fit_and_odd_floats(path):
    with pytest.warns(ConvergenceWarning):
        out = cmlmt(lambda p, d: np.log(p), [-1.0, 1.0], ctl=Control(boot_file_name="draws.csv"))
    odd = np.array([0x7FFFFFFF00000000, 0x8000000000000000, 1, 0xFFF0000000000000], np.uint64).view(float)
    out = dataclasses.replace(out, draws=odd.reshape(2, 2))
    out.save(path)
    assert bits(load(path)) == bits(out) and "draws.csv" not in path.read_text()


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    out = CASES["nls"]()[0]
    path.write_text("old")
    monkeypatch.setattr(files.json, "dumps", lambda *_, **__: "\N{SNOWMAN}")
    with pytest.raises(UnicodeError):
        out.save(path)
    assert [(each.name, each.read_text()) for each in path.parent.iterdir()] == [("fit.json", "old")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "[1]", "not a result saved"),
        (lambda text: "[" * 100_000, "not a saved result"),
        (lambda text: text.replace('"version":1', '"version":3'), "version 3.* Upgrade"),
        (lambda text: text.replace('"lagrange"', '"os.system"'), "damaged"),
        (lambda text: text.replace('"shape":[2]', '"shape":[2000000000000]'), "damaged"),
    ],
)
def test_bad_files(change, message, path):
    path.write_text(change((KEPT / "nls.json").read_text()))
    with pytest.raises(ValueError, match=message):
        load(path)
