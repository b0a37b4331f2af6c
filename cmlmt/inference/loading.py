"""Open a saved result, and give it back the model that inference needs."""

from __future__ import annotations

import os
from typing import Any

from ..control import Control
from ..saving.files import read
from .fitted import attach


def load(path: str | os.PathLike[str], loglik: Any = None, ds: Any = None, ctl: Control | None = None) -> Any:
    """Read what `Results.save` wrote.

    The file holds every number of the result, and its constraints and settings. It holds no function
    and no data, so what fits the model again or works by row needs those: here, or in its own call.

    Parameters
    ----------
    path : path
    loglik, ds : optional
        The likelihood and the data. For another estimator, what that took: the model and data of
        `nls`; y and x, or a formula and data; or the returns. With instruments, `ds` is the pair
        (x or data, instruments).
    ctl : Control, optional
        Supplies the fit's functions: `eq_proc`, `ineq_proc`, their Jacobians and `prior_proc`.

    Returns
    -------
    Results
        Of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged or from a later release, or if the model given is not the one fitted.
    """
    out = read(path)
    return out if loglik is None and ds is None and ctl is None else attach(out, loglik, ds, ctl)
