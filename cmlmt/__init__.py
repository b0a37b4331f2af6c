"""Constrained maximum likelihood for log-likelihoods written in plain NumPy.

The names in `__all__` are the public interface. The modules that define them are private.
"""

from . import math
from ._version import __version__
from .control import Control, Switch
from .data.dataset import DS
from .estimation.fit import cmlmt
from .parameters import PV
from .report.text import cmlmt_prt
from .results import (
    ActiveConstraint,
    ConvergenceWarning,
    Finding,
    Iteration,
    Lagrange,
    ModelResults,
    Results,
    ReturnCode,
)

__all__ = [
    "DS",
    "PV",
    "ActiveConstraint",
    "Control",
    "ConvergenceWarning",
    "Finding",
    "Iteration",
    "Lagrange",
    "ModelResults",
    "Results",
    "ReturnCode",
    "Switch",
    "__version__",
    "cmlmt",
    "cmlmt_prt",
    "math",
]
