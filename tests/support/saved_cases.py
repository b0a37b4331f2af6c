"""One result of each kind, with the arguments that give it its model again."""

import numpy as np

from cmlmt import (
    DS,
    PV,
    Control,
    Switch,
    cmlmt,
    cmlmt_boot,
    cmlmt_profile,
    cmlmt_profile_limits,
    models,
    nls,
    ols,
)
from tests.support.textbook import frame, table

BOD, SPECTOR, RETURNS = DS(frame("bod")), frame("spector"), table("dem2gbp")["ret"][:500]
FAIR, SELECTED = frame("fair"), ("age ~ yearsmarried", "male ~ education + occupation")


def curve(p, d):
    return p["a"] * (1 - np.exp(-p["k"] * d.time))


def loglik(p, d):
    return -3 * np.log(p["s"][0, 0]) / 6 - (d.demand - curve(p, d)) ** 2 / p["s"][0, 0] / 2


def likelihood():
    pv = PV(a=20, k=0.5).pack("s", [[4, 0.5], [0.5, 1]], mask=[[1, 0], [0, 1]], symmetric=True)
    ctl = Control(
        bounds={"k": (0, np.inf), "s": (0.1, None)},
        fixed="s[1,1]",
        constraints=["a <= 1000 * k"],
        ineq_proc=lambda p, d: p["a"],
        switch=Switch("newton"),
        weights=[1, 1, 2, 1, 1, 1],
        num_starts=2,
        alpha=0.001,
        title="Größe <1>",
    )
    out = cmlmt_boot(cmlmt(loglik, pv, BOD, ctl), num_samples=6)
    return cmlmt_profile(cmlmt_profile_limits(out, select="k"), select="a", num_cat=3), (loglik, BOD, ctl)


def with_arguments(fit, *arguments, **options):
    return fit(*arguments, **options), arguments


CASES = {
    "likelihood": likelihood,
    "ols": lambda: with_arguments(
        ols,
        "GRADE ~ GPA + C(PSI)",
        SPECTOR,
        ctl=Control(cluster=SPECTOR.TUCE.astype(str), cov_par_type="cluster"),
    ),
    "polynomial": lambda: with_arguments(ols, BOD.demand, BOD.time, degree=2),
    "two_stage": lambda: (
        ols(SPECTOR.GRADE, SPECTOR.GPA, instruments=SPECTOR.TUCE),
        (SPECTOR.GRADE, (SPECTOR.GPA, SPECTOR.TUCE)),
    ),
    "nls": lambda: (nls(curve, PV(a=20, k=0.5), BOD, y="demand"), (curve, BOD)),
    "probit": lambda: with_arguments(models.probit, SPECTOR.GRADE, SPECTOR[["GPA", "PSI"]]),
    "tobit": lambda: with_arguments(models.tobit, "GPA ~ TUCE", SPECTOR, left=None, right=3.5),
    "garch": lambda: with_arguments(models.garch, RETURNS, errors="t"),
}

# What the second version of the format added.
LATER_CASES = {
    "counts": lambda: with_arguments(models.negative_binomial, "affairs ~ C(male)", FAIR, exposure="age"),
    "ordered": lambda: with_arguments(models.ordered_probit, "rating ~ age", FAIR),
    "multinomial": lambda: with_arguments(models.multinomial_logit, FAIR.rating, FAIR.age, base=5),
    "heckman": lambda: (models.heckman(*SELECTED, FAIR), (SELECTED, FAIR)),
    "instruments": lambda: (
        ols("affairs ~ rating", FAIR, instruments="age + children"),
        ("affairs ~ rating", (FAIR, "age + children")),
    ),
    "known_sigma": lambda: with_arguments(ols, BOD.demand, BOD.time, sigma=np.linspace(1, 2, 6)),
    "two_way": lambda: with_arguments(
        ols,
        "GRADE ~ GPA",
        SPECTOR,
        ctl=Control(
            cov_par_type="cluster", cluster=("TUCE", np.arange(32) % 5), weights="GPA", weight_type="sampling"
        ),
    ),
}
