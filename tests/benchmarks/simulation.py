"""Coverage of 95% limits and size of 5% tests under constraints, from seeded samples.

python -m tests.benchmarks.simulation [samples] [design ...]

Each design draws one sample, and says for each method whether it covered the truth or rejected the true null.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import cmlmt as cm
from cmlmt import PV, Control, cmlmt, models, ols


def covers(limits, truth):
    return limits[0] - 1e-9 <= truth <= limits[1] + 1e-9


def profile(out, name, truth):
    return covers(
        cm.cmlmt_profile_limits(out, select=[name]).profile_limits[out.par.names.index(name)], truth
    )


def means(x, **constraints):
    return cmlmt(lambda p, x: -((x - p) ** 2) / 2, np.zeros(x.size), x, Control(**constraints))


def ordered(count):
    return {"C": np.diff(np.eye(count), axis=0), "D": np.zeros(count - 1)}


def sum_of_nonnegatives(rng):
    out = means(rng.normal(size=5), bounds=(0, None))
    return {"profile": covers(list(cm.profile_interval(out, lambda p, x: p.sum())), 0)}


def nuisance_on_its_bound(rng):
    root = np.linalg.cholesky([[1, 0.9], [0.9, 1]])
    x, whiten, ctl = root @ rng.normal(size=2), np.linalg.inv(root), Control(bounds={"p[1]": (0, None)})
    return {"profile": profile(cmlmt(lambda p: -((whiten @ (x - p)) ** 2) / 2, [0, 1], ctl=ctl), "p[0]", 0)}


def largest_of_six(rng):
    return {"profile": profile(means(rng.normal(size=6), **ordered(6)), "p[5]", 0)}


def control_below_ten(rng):
    out = means(rng.normal(size=11), C=np.c_[-np.ones(10), np.eye(10)], D=np.zeros(10))
    return {"profile": profile(out, "p[0]", 0)}


def ordered_poisson(rng):
    out = cmlmt(lambda p, y: y * p - np.exp(p), np.full(6, 3.0), rng.poisson(30, 6), Control(**ordered(6)))
    return {"profile": profile(out, "p[5]", np.log(30))}


def ordered_binomial(rng):
    ctl, y = Control(bounds=(1e-9, 1 - 1e-9), **ordered(5)), rng.binomial(60, 0.3, 5)
    out = cmlmt(lambda p: y * np.log(p) + (60 - y) * np.log1p(-p), np.full(5, 0.5), ctl=ctl)
    tests = {null: cm.constraint_test(out, null, "C").p_value < 0.05 for null in ("hold", "bind")}
    return {"profile": profile(out, "p[4]", 0.3), **tests}


def garch_near_two_bounds(rng):
    """GARCH(2, 1) on 2,000 returns: the second arch is 0, and the persistence is 0.99."""
    y, h = np.zeros(2500), 1.0
    for t, z in enumerate(rng.normal(size=y.size)):
        y[t] = np.sqrt(h) * z
        h = 0.01 + 0.1 * y[t] ** 2 + 0.89 * h
    out = models.garch(y[500:], p=2)
    return {
        "profile of arch[0]": profile(out, "arch[0]", 0.1),
        "profile of garch": profile(out, "garch[0]", 0.89),
    }


def two_variance_components(rng):
    """Nested: 30 groups of 3 subgroups of 4. Both components are 0, and the three mean squares suffice."""
    df = np.array([30, 60, 270])
    squares, loadings = rng.chisquare(df), np.array([[12, 4, 1], [0, 4, 1], [0, 0, 1]])
    start, ctl = PV(group=0.1, subgroup=0.1, error=1), Control(bounds=[[0, None], [0, None], [1e-6, None]])
    out = cmlmt(
        lambda p: -(df * np.log(loadings @ p.vector) + squares / (loadings @ p.vector)) / 2, start, ctl=ctl
    )
    tests = {null: cm.constraint_test(out, null).p_value < 0.05 for null in ("bind",)}
    return {
        "profile of subgroup": profile(out, "subgroup", 0),
        "profile of error": profile(out, "error", 1),
        **tests,
    }


def signs_in_a_regression(rng):
    """25 rows, and four coefficients that may not be negative, all 0."""
    x = rng.normal(size=(25, 4)) + rng.normal(size=(25, 1))
    out = ols(rng.normal(size=25), x, ctl=Control(constraints="b[1:] >= 0"))
    return {null: cm.constraint_test(out, null).p_value < 0.05 for null in ("hold", "bind")}


def clustered(rng, count=50):
    """Clusters of 10 rows, with effects in both regressors and in the errors."""
    group = np.arange(10 * count) % count
    x = (rng.normal(size=(count, 2))[group] + rng.normal(size=(group.size, 2))) @ [[1, 0.5], [0, 1]]
    y = rng.normal(size=count)[group] + rng.normal(size=group.size)
    out = ols(y, x, ctl=Control(constraints="b[1:] >= 0", cov_par_type="cluster", cluster=group))
    return {
        "inverse Wald": covers(cm.cmlmt_inverse_wald_limits(out, select=[1]).inverse_wald_limits[1], 0),
        "one-sided Wald": cm.wald_test(out, np.eye(3)[1:], one_sided=True).p_value < 0.05,
        **{null: cm.constraint_test(out, null).p_value < 0.05 for null in ("hold", "bind")},
    }


def ten_clusters(rng):
    return clustered(rng, 10)


def hundred_clusters(rng):
    return clustered(rng, 100)


def heteroskedastic(rng):
    """400 rows, whose variances make the sandwich differ much from the inverse Hessian."""
    u, v = rng.normal(size=(2, 400))
    y = rng.normal(size=400) * (u**2 * (np.abs(v) < 0.3) + 0.05)
    ctl = Control(bounds=(0, None), cov_par_type="qml")
    out = ols(y, np.c_[u + 0.25 * v, -u + 0.25 * v], add_constant="never", ctl=ctl)
    return {"one-sided Wald": cm.wald_test(out, np.eye(2), one_sided=True).p_value < 0.05}


def score_test(rng):
    """A normal regression on 1,000 rows, with three restrictions."""
    x, y = rng.normal(size=(1000, 3)) + rng.normal(size=(1000, 1)), rng.normal(size=1000)
    null = cmlmt(
        lambda p: stats.norm.logpdf(y, x @ p["b"], p["s"]), PV(b=np.zeros(3), s=1), ctl=Control(fixed="b")
    )
    return {"chibarsq": cm.chibarsq(null, None, Control(bounds={"b": (0, None)}), "b").p_value < 0.05}


DESIGNS = [
    sum_of_nonnegatives, nuisance_on_its_bound, largest_of_six, control_below_ten, ordered_poisson,
    ordered_binomial, two_variance_components, signs_in_a_regression, clustered, ten_clusters,
    heteroskedastic, score_test, garch_near_two_bounds, hundred_clusters,
]  # fmt: skip


def run(design, seed):
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", r"With \d+ clusters|The robust variance rests")
    return design(np.random.default_rng([DESIGNS.index(design), seed]))


def main(samples=2000, *names):
    for design in (design for design in DESIGNS if not names or design.__name__ in names):
        shares = defaultdict(float)
        for found in Parallel(-1)(delayed(run)(design, seed) for seed in range(int(samples))):
            for method, outcome in found.items():
                shares[method] += outcome / int(samples)
        print(
            f"{design.__name__:26}",
            ", ".join(f"{key} {share:.2%}" for key, share in shares.items()),
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
