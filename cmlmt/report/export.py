"""A result as a data frame."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results import Results
from . import tables

if TYPE_CHECKING:
    import pandas as pd


def to_frame(out: Results) -> pd.DataFrame:
    import pandas as pd

    limits = np.full((out.estimates.size, 2), np.nan) if out.wald_limits is None else out.wald_limits
    columns = {
        "estimate": out.estimates,
        "std_err": out.std_err,
        "t_value": out.t_values,
        "p_value": out.p_values,
        "wald_lower": limits[:, 0],
        "wald_upper": limits[:, 1],
        "gradient": out.gradient,
        "status": out.parameter_status,
    }
    for kind, pairs in tables.computed_limits(out).items():
        columns |= {f"{kind}_lower": pairs[:, 0], f"{kind}_upper": pairs[:, 1]}
    return pd.DataFrame(columns, index=pd.Index(out.par.names, name="parameter"))
