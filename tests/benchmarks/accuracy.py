"""The fewest correct digits of the textbook fits, by plain likelihoods and by the ready-made models.

python -m tests.benchmarks.accuracy
"""

import numpy as np

from cmlmt import PV, Control, cmlmt, cmlmt_profile_limits, models
from tests.support import textbook
from tests.support.nist import digits
from tests.support.textbook import BINARY, EXPECTED
from tests.test_math import garch

ERRORS = {"ml": "se_hessian", "opg": "se_opg", "qml": "se_sandwich"}
FACTOR_ORDER = [*range(15), 15, 18, 16, 19, 20, 17]


def fewest(fits, derivatives):
    """In the estimates and in the standard errors, for pairs of a reference's name and a fit(ctl)."""
    found = []
    for name, fit in fits:
        right, order = EXPECTED[name], FACTOR_ORDER if name == "cfa" else slice(None)
        for kind in (kind for kind, key in ERRORS.items() if key in right):
            out = fit(Control(cov_par_type=kind, derivatives=derivatives))
            assert out.converged
            pairs = (out.estimates, "estimates"), (out.std_err, ERRORS[kind])
            found.append([digits(ours, np.array(right[key])[order]) for ours, key in pairs])
    return np.min(found, axis=0)


def plain(loglik, start, data, bounds=None):
    def fit(ctl):
        ctl.bounds = bounds
        return cmlmt(loglik, start, data, ctl)

    return fit


def ready(name, *data):
    return lambda ctl: getattr(models, name)(*data, ctl=ctl)


def main():
    fair, spector = textbook.fair(), textbook.spector()
    tobit = plain(textbook.tobit, textbook.TOBIT_START, fair, textbook.TOBIT_BOUNDS)
    returns, start = textbook.table("dem2gbp")["ret"], PV(mu=0, omega=0.1, arch=0.1, garch=0.5)
    positive = [(None, None), (1e-8, None), (0, 1), (0, 1)]
    groups = {
        "Fair's tobit": [("tobit", tobit)],
        "Spector's four links": [(name, plain(link, np.zeros(4), spector)) for name, link in BINARY.items()],
        "GARCH(1,1)": [("garch11", plain(garch, start, returns, positive))],
        "Three factors": [("cfa", plain(textbook.factor_analysis, *textbook.holzinger_swineford()))],
        "models.tobit": [("tobit", ready("tobit", fair.y, fair.x))],
        "models, four links": [(name, ready(name, spector.y, spector.x)) for name in BINARY],
        "models.garch": [("garch11", ready("garch", returns))],
    }
    print(f"{'':24}{'estimates':>10}{'errors':>10}{'by differences':>20}")
    for label, fits in groups.items():
        print(f"{label:24}", *(f"{d:9.1f}" for way in ("auto", "numerical") for d in fewest(fits, way)))
    outs = {name: ready(name, spector.y, spector.x)(None) for name in BINARY}
    for label, key, part in (
        ("partial effects", "ape", lambda out: out.partial_effects().estimates),
        ("their errors", "ape_se_delta_hessian", lambda out: out.partial_effects().std_err),
        ("profile limits", "profile_95_lr", lambda out: cmlmt_profile_limits(out).profile_limits),
    ):
        least = min(digits(part(out), np.array(EXPECTED[name][key])) for name, out in outs.items())
        print(f"{label:24} {least:9.1f}")


if __name__ == "__main__":
    main()
