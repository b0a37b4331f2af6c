"""Both bootstraps, their workers and their files."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cmlmt import (
    DS,
    PV,
    Control,
    ConvergenceWarning,
    ModelResults,
    cmlmt,
    cmlmt_bayes,
    cmlmt_boot,
    models,
    ols,
)
from tests.support import textbook
from tests.support.textbook import codes

Y = np.random.default_rng(0).normal(size=100)
Y = (Y - Y.mean()) / Y.std()


def mean_model(p, y):
    return -((y - p[0]) ** 2) / 2


def weights_of(number, state, means):
    return np.random.default_rng(np.random.SeedSequence(state, spawn_key=(number,))).poisson(means)


@pytest.fixture(scope="module")
def fit():
    return cmlmt(mean_model, [1.0], Y)


def test_the_bootstrap_of_a_mean(fit):
    out = cmlmt_boot(fit, num_samples=2000)
    assert out.std_err == pytest.approx(0.1, rel=0.06)
    assert out.estimates == pytest.approx(out.draws.mean(axis=0))
    np.testing.assert_allclose(out.boot_limits, np.quantile(out.draws, [0.025, 0.975], axis=0).T)
    assert (out.mle, out.num_failed, out.findings, fit.draws) == (fit, 0, (), None)


@pytest.mark.parametrize("bounds", [{}, {"b[3]": (0.3, None)}])
def test_a_replicate_is_a_weighted_fit(bounds, derivatives):
    d, own = textbook.fair(), 1 + np.arange(601) % 2
    settings = {"bounds": textbook.TOBIT_BOUNDS | bounds, "derivatives": derivatives}
    out = cmlmt_boot(
        textbook.tobit, textbook.TOBIT_START, d, Control(weights=own, num_samples=6, state=7, **settings)
    )
    for number, draw in enumerate(out.draws):
        again = cmlmt(
            textbook.tobit, textbook.TOBIT_START, d, Control(weights=weights_of(number, 7, own), **settings)
        )
        assert (np.abs(draw - again.estimates) <= 5e-3 * np.nan_to_num(again.std_err)).all()


def test_dir_tol_sets_how_closely_replicates_are_fitted():
    d, ctl = textbook.fair(), Control(bounds=textbook.TOBIT_BOUNDS, dir_tol=1e-16)
    draw = cmlmt_boot(textbook.tobit, textbook.TOBIT_START, d, ctl, num_samples=2).draws[0]
    ctl.weights = weights_of(0, 0, np.ones(601))
    np.testing.assert_allclose(draw, cmlmt(textbook.tobit, textbook.TOBIT_START, d, ctl).estimates, rtol=1e-8)


def test_derivatives_of_the_unweighted_total_are_not_used(fit):
    def loglik(p, y):
        return ModelResults(mean_model(p, y), [(y - p[0]).sum()], [[-100.0]])

    np.testing.assert_allclose(
        cmlmt_boot(loglik, [0.0], Y, num_samples=5).draws, cmlmt_boot(fit, num_samples=5).draws
    )


def test_clusters_are_resampled_whole():
    d = DS(y=Y.repeat(4), firm=np.arange(100).repeat(4).astype(str))
    out = cmlmt(lambda p, d: mean_model(p, d.y), [0.0], d)
    single = cmlmt_boot(cmlmt(mean_model, [0.0], Y), num_samples=50)
    np.testing.assert_allclose(
        cmlmt_boot(out, cluster="firm", num_samples=50).draws, single.draws, atol=1e-12
    )


def test_bca_limits_match_scipys_on_skewed_data():
    y = np.random.default_rng(1).lognormal(size=60)
    expected = stats.bootstrap([y], np.mean, n_resamples=40_000, random_state=0).confidence_interval
    out = cmlmt(mean_model, [1.0], y)
    bca, plain = (
        cmlmt_boot(out, num_samples=6000, boot_method=method).boot_limits[0]
        for method in ("bca", "percentile")
    )
    np.testing.assert_allclose(bca, expected, rtol=0.02)
    assert (bca > plain).all()


@pytest.mark.parametrize("restriction", [{"bounds": (0, None)}, {"ineq_proc": lambda p, y: p[0]}])
@pytest.mark.parametrize(("mean", "warned"), [(-0.1, True), (0.1, True), (0.5, False)])
def test_a_boundary_nearby_is_reported(mean, warned, restriction):
    out = cmlmt_boot(mean_model, [1.0], Y + mean, Control(num_samples=200, **restriction))
    assert codes(out) == ["bootstrap_at_boundary"] * warned
    assert out.draws.min() >= -1e-12


def test_m_out_of_n_sees_a_boundary_that_the_plain_bootstrap_misses():
    # If the true mean is 0, half of all estimates lie on the bound.
    out = cmlmt(mean_model, [1.0], np.tile(Y, 16) + 0.025, Control(bounds=(0, None)))
    plain, smaller = cmlmt_boot(out, num_samples=400), cmlmt_boot(out, num_samples=400, subsample_size=40)
    assert np.mean(plain.draws == 0) < 0.22 < 0.38 < np.mean(smaller.draws == smaller.draws.min())
    assert (smaller.boot_limits[0, 0], codes(smaller)) == (0, ["bootstrap_at_boundary"])
    free = cmlmt_boot(cmlmt(mean_model, [1.0], np.tile(Y, 16)), subsample_size=100)
    assert free.boot_limits[0] == pytest.approx([-0.049, 0.049], rel=0.1)


def test_failed_replicates_are_counted_and_left_out():
    # The only coefficient is infinite whenever the one success gets no weight.
    d = DS(y=np.arange(40) < 1, x=np.ones((40, 1)))
    out = cmlmt_boot(textbook.logit, [0], d, num_samples=60)
    failures = sum(not weights_of(number, 0, np.ones(40))[0] for number in range(60))
    assert (out.num_failed, len(out.draws), codes(out)) == (failures, 60 - failures, ["failed_replicates"])
    assert np.abs(out.draws).max() < 5


@pytest.mark.parametrize("workers", [1, 2])
def test_the_time_limit(workers):
    def slow(p, y):
        time.sleep(0.002)
        return mean_model(p, y)

    out = cmlmt_boot(slow, [0.0], Y, num_samples=100_000, max_boot_time=0.005, workers=workers)
    assert codes(out) == ["stopped_early"]
    np.testing.assert_array_equal(
        out.draws,
        cmlmt_boot(mean_model, [0.0], Y, num_samples=max(len(out.draws), 2)).draws[: len(out.draws)],
    )


@pytest.mark.parametrize("resample", [cmlmt_boot, cmlmt_bayes])
def test_the_seed_alone_decides_the_draws(resample, derivatives):
    d = textbook.fair()
    ctl = Control(
        bounds=textbook.TOBIT_BOUNDS,
        ineq_proc=lambda p, _: 4 - p["b"][2] * p["b"][4],
        derivatives=derivatives,
    )
    out = cmlmt(lambda p, _: textbook.tobit(p, d), textbook.TOBIT_START, None, ctl)
    one, two, other = (
        resample(out, num_samples=16, **more).draws for more in ({}, {"workers": 2}, {"state": 1})
    )
    np.testing.assert_array_equal(one, two)
    assert not np.isin(one, other).any()


def test_a_conjugate_posterior():
    y = np.random.default_rng(2).poisson(3, size=40)
    prior, posterior = stats.gamma(120, scale=1 / 50), stats.gamma(120 + y.sum(), scale=1 / 90)
    ctl = Control(bounds=(1e-6, None), prior_proc=lambda vector: prior.pdf(vector[0]), num_samples=4000)
    out = cmlmt_bayes(lambda p, y: y * np.log(p[0]) - p[0], [1.0], y, ctl)
    assert abs(y.mean() - posterior.mean()) > posterior.std()
    assert out.estimates == pytest.approx(posterior.mean(), abs=0.1 * posterior.std())
    assert out.std_err == pytest.approx(posterior.std(), rel=0.06)
    np.testing.assert_allclose(out.bayes_limits[0], posterior.interval(0.95), rtol=0.015)
    assert 1000 < out.effective_sample_size < 4000


def test_a_posterior_that_a_bound_truncates():
    out = cmlmt_bayes(mean_model, [1.0], Y + 0.05, Control(bounds=(0, None), num_samples=2000))
    posterior = stats.truncnorm(-0.5, np.inf, 0.05, 0.1)
    assert (out.estimates[0], out.std_err[0]) == pytest.approx((posterior.mean(), posterior.std()), rel=0.07)
    assert out.draws.min() > 0


@pytest.mark.parametrize(
    "tie", [{"A": [1, -1, 0], "B": 0}, {"eq_proc": lambda p, d: np.exp(p[0]) - np.exp(p[1])}]
)
def test_a_posterior_under_an_equality(tie):
    def loglik(p, y):
        return -((y - p[0]) ** 2 + (y[::-1] - p[1]) ** 2) / 2

    out = cmlmt_bayes(loglik, [0, 0, 3], Y, Control(fixed="p[2]", num_samples=800, **tie))
    np.testing.assert_allclose(out.draws[:, 0], out.draws[:, 1], atol=1e-9)
    np.testing.assert_allclose(out.std_err, [200**-0.5, 200**-0.5, np.nan], rtol=0.1)


def test_a_prior_far_from_the_likelihood_is_reported(fit):
    out = cmlmt_bayes(fit, num_samples=300, prior_proc=lambda vector: stats.norm.pdf(vector[0], 0.6, 0.02))
    assert codes(out) == ["few_effective_draws"]
    assert (
        cmlmt_bayes(fit, bayes_alpha=2.5).effective_sample_size
        < cmlmt_bayes(fit, bayes_alpha=1).effective_sample_size
    )


@pytest.mark.parametrize(
    ("resample", "field"), [(cmlmt_boot, "boot_file_name"), (cmlmt_bayes, "bayes_file_name")]
)
def test_a_file_resumes_to_the_same_result(fit, resample, field, tmp_path):
    path, whole = tmp_path / "draws.csv", resample(fit, num_samples=30)
    resample(fit, num_samples=12, **{field: path})
    path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(resample(fit, num_samples=30, **{field: path}).draws, whole.draws)
    assert pd.read_csv(path)["replicate"].tolist() == list(range(30))
    assert len(resample(fit, num_samples=5, **{field: path}).draws) == 5
    assert len(pd.read_csv(path)) == 30


def test_another_file_is_refused_and_left_alone(fit, tmp_path):
    path = tmp_path / "draws.csv"
    cmlmt_boot(fit, num_samples=5, boot_file_name=path)
    before = path.read_bytes()
    others = [{"state": 1}, {"bounds": (-5, 5)}, {"ds": Y[::-1].copy()}, {"subsample_size": 50}]
    for changes in others:
        with pytest.raises(ValueError, match="another problem"):
            cmlmt_boot(fit, boot_file_name=path, **changes)
    with pytest.raises(ValueError, match="another problem"):
        cmlmt_bayes(fit, bayes_file_name=path)
    assert path.read_bytes() == before
    for content, words in (
        (b"my thesis", "does not hold draws"),
        (before.replace(b",2,0,", b",x,0,"), "damaged at line 4"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            cmlmt_boot(fit, boot_file_name=path)
        assert path.read_bytes() == content


def test_a_name_is_not_a_formula_in_the_file(tmp_path):
    cmlmt_boot(
        lambda p, y: mean_model(p.vector, y),
        PV({"=1+1,x": 0.0}),
        Y,
        num_samples=2,
        boot_file_name=tmp_path / "a.csv",
    )
    assert pd.read_csv(tmp_path / "a.csv").columns[0] == "'=1+1,x"


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes(fit, tmp_path):
    path = tmp_path / "draws.csv"
    program = f"""
import os, signal
from tests.inference.test_resampling import Y, cmlmt_boot, mean_model
def dying(p, y):
    if os.path.exists({str(path)!r}) and os.path.getsize({str(path)!r}) > 500:
        os.kill(os.getpid(), signal.SIGKILL)
    return mean_model(p, y)
cmlmt_boot(dying, [1.0], Y, num_samples=50, boot_file_name={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=textbook.ROOT).returncode == -signal.SIGKILL
    assert 5 < len(pd.read_csv(path)) < 50
    np.testing.assert_array_equal(
        cmlmt_boot(fit, num_samples=50, boot_file_name=path).draws, cmlmt_boot(fit, num_samples=50).draws
    )


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_on_a_terminal(fit, terminal, progress, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cmlmt_boot(fit, num_samples=5, progress=progress)
    assert ("/5" in capsys.readouterr().err) == (terminal and progress)


def test_mistakes_are_named(fit):
    with pytest.raises(ValueError, match="returned a scalar"):
        cmlmt_boot(lambda p, y: mean_model(p, y).sum(), [0.0], Y)
    with pytest.raises(ValueError, match="below the 100 observations"):
        cmlmt_boot(fit, subsample_size=100)
    with pytest.raises(ValueError, match="not its logarithm"):
        cmlmt_bayes(fit, prior_proc=lambda vector: -1.0)


def test_a_posterior_when_every_fit_lies_on_the_bound():
    cells = np.repeat([0, 1], [30, 20])  # the third is empty, so its share is Beta(1, 52)
    ctl = Control(bounds=(0, 1), A=[1, 1, 1], B=1, num_samples=1500)
    out = cmlmt_bayes(lambda p, cells: np.log(p[cells]), np.full(3, 1 / 3), cells, ctl)
    assert (out.estimates[2], out.bayes_limits[2, 1]) == pytest.approx(
        (1 / 53, stats.beta.ppf(0.975, 1, 52)), rel=0.12
    )


def test_a_file_tells_constraints_apart_in_any_units(tmp_path):
    def run(limit):
        ctl = Control(C=[1], D=limit, num_samples=3, boot_file_name=tmp_path / "a.csv")
        cmlmt_boot(lambda p, y: mean_model(p * 1e6, y), [0.0], Y + 0.1, ctl)

    run(-2e-5)
    with pytest.raises(ValueError, match="another problem"):
        run(0)


def test_derivatives_by_observation_are_reweighted(fit):
    def loglik(p, y):
        return ModelResults(mean_model(p, y), (y - p[0])[:, None], -np.ones((y.size, 1, 1)))

    for resample in (cmlmt_boot, cmlmt_bayes):
        found, expected = resample(loglik, [0.0], Y, num_samples=9), resample(fit, num_samples=9)
        np.testing.assert_allclose(found.draws, expected.draws)
        assert found.derivatives == "analytic"


def test_a_file_of_draws_from_the_first_release_resumes(tmp_path):
    kept = (textbook.ROOT / "tests/fixtures/tables/draws_probit.csv").read_bytes()
    (tmp_path / "draws.csv").write_bytes(kept)
    out = cmlmt(textbook.probit, np.zeros(4), textbook.spector())
    resumed = cmlmt_boot(out, num_samples=8, boot_file_name=tmp_path / "draws.csv")
    np.testing.assert_allclose(resumed.draws, cmlmt_boot(out, num_samples=8).draws, rtol=1e-9)
    assert (tmp_path / "draws.csv").read_bytes().startswith(kept)


def test_a_hac_fit_is_resampled_by_blocks():
    rng = np.random.default_rng(0)
    y, ctl = np.convolve(rng.normal(size=420), np.ones(8), "valid"), Control(cov_par_type="hac", hac_lags=11)
    out = cmlmt(mean_model, [0.0], y, ctl)
    drawn = cmlmt_boot(out, num_samples=1500)
    assert "by blocks of 12" in drawn.cov_par_description
    assert drawn.std_err == pytest.approx(out.std_err, rel=0.08)
    assert cmlmt_boot(out, num_samples=300, block_length=1).std_err < 0.6 * out.std_err
    with pytest.raises(ValueError, match="takes the rows as independent"):
        cmlmt_boot(out, boot_method="bca")


@pytest.mark.parametrize("model", [ols, models.logit])
def test_a_replicate_that_loses_a_dummy_keeps_the_rest(model, tmp_path):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=200), np.arange(200) < 2, (np.arange(200) // 2) == 1])
    y = np.append([0, 1, 0, 1], x[4:, 0] + rng.logistic(size=196) > 0)
    out, settings = model(y, x), {"num_samples": 100, "boot_file_name": tmp_path / "draws.csv"}
    drawn, robust = cmlmt_boot(out, **settings), model(y, x, ctl=Control(cov_par_type="qml"))
    assert drawn.num_failed == 0 and np.isnan(drawn.draws).any(axis=0).tolist() == [False, False, True, True]
    assert [(f.code, f.parameters) for f in drawn.findings] == [("partial_replicates", out.par.names[2:])]
    assert (
        drawn.std_err[1] == pytest.approx(robust.std_err[1], rel=0.25)
        and np.isfinite(drawn.boot_limits).all()
    )
    np.testing.assert_array_equal(cmlmt_boot(out, **settings).draws, drawn.draws)


def test_a_run_in_which_every_replicate_fails_says_so():
    out = cmlmt(lambda p, y: y * p[0] - np.exp(p[0]), [0.0], Y**2, Control(algorithm="bfgs"))
    out = cmlmt(
        lambda p, y: y * p[0] - np.exp(p[0]), out.estimates, Y**2, Control(algorithm="bfgs", max_iters=0)
    )
    with pytest.warns(ConvergenceWarning, match="every replicate failed, most with 'maximum iterations"):
        drawn = cmlmt_boot(out, num_samples=5)
    assert (drawn.retcode, drawn.num_failed, drawn.mle.converged) == (2, 5, True)
