"""A regression's statistics as a GDX file, with the symbols of GAMS's LS and NLS solvers."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from typing import Any

import numpy as np

from .._checks import listing
from .._files import replacing
from .regression import labels

_LONGEST_LABEL = 63
_LEVELS = {"90%": 0.1, "95%": 0.05, "97.5%": 0.025, "99%": 0.01}


def to_gdx(out: Any, path: str | os.PathLike[str]) -> None:
    try:
        import gamspy_base
        from gams import transfer
    except ImportError:
        raise ImportError("GDX files need gamsapi: install cmlmt with the extra 'gdx'.") from None
    import pandas as pd

    container = transfer.Container(system_directory=gamspy_base.directory)
    for name, (text, axes, values) in _symbols(out).items():
        flat = np.where(np.isnan(values), transfer.SpecialValues.NA, values).ravel()
        records = pd.DataFrame(itertools.product(*axes)).assign(value=flat) if axes else flat[0]
        transfer.Parameter(container, name, ["*"] * len(axes), records=records, description=text)
    with replacing(path, ".gdx") as temporary:
        container.write(str(temporary), eps_to_zero=True)


def _symbols(out: Any) -> dict[str, tuple[str, list[list[str]], Any]]:
    names, rows = _checked(labels(out)), [f"i{k + 1}" for k in range(out.residuals.size)]
    covariance = np.full((len(names),) * 2, np.nan) if out.cov_par is None else out.cov_par
    limits = [out.limits(alpha) for alpha in _LEVELS.values()]
    symbols = {
        "confint": ("Confidence limits", [list(_LEVELS), names, ["lo", "up"]], limits),
        "covar": ("Covariance of the estimates", [names, names], covariance),
        "df": ("Residual degrees of freedom", [], out.df_resid),
        "estimate": ("Estimates", [names], out.estimates),
        "fitted": ("Fitted values", [rows], out.fitted),
        "pval": ("Two-sided p values", [names], out.p_values),
        "resid": ("Residuals", [rows], out.residuals),
        "resvar": ("Variance of the errors", [], out.sigma**2),
        "rss": ("Sum of squared residuals", [], out.rss),
        "se": ("Standard errors of the estimates", [names], out.std_err),
        "sigma": ("Standard deviation of the errors", [], out.sigma),
        "tval": ("Estimates over standard errors", [names], out.t_values),
    }
    if out.method == "nonlinear":
        gradient = (
            np.where(out.gradient == 0, 0.0, -out.gradient * out.rss / out.num_obs)
            if out.rss
            else 0 * out.estimates
        )
        del symbols["fitted"]
        symbols["grad"] = ("Gradient of half the sum of squares", [names], gradient)
        symbols["jac"] = ("Jacobian of the residuals", [rows, names], -out.jacobian)
    else:
        symbols["hat"] = ("Leverages", [rows], out.hat)
        symbols["r2"] = ("Coefficient of determination", [], out.r2)
        symbols["stdres"] = ("Internally studentised residuals", [rows], out.standardized_residuals)
        symbols["studres"] = ("Externally studentised residuals", [rows], out.studentized_residuals)
    return dict(sorted(symbols.items()))


def _checked(names: list[str]) -> list[str]:
    counts = Counter(name.lower().strip() for name in names)
    bad = [
        name
        for name in names
        if len(name.encode()) > _LONGEST_LABEL
        or counts[name.lower().strip()] > 1
        or not name.isprintable()
        or {"'", '"'} <= set(name)
    ]
    if bad:
        raise ValueError(
            f"GDX labels must be printable, {_LONGEST_LABEL} bytes at most, with one kind of quotation "
            f"mark at most, and differ in more than case. Rename {listing(map(repr, bad))}."
        )
    return names
