"""Constrained maximum likelihood for log-likelihoods written in plain NumPy.

The names in `__all__` are the public interface. The modules that define them are private.
"""

from . import math, models
from ._version import __version__
from .control import Control, Switch
from .data.dataset import DS
from .estimation.fit import cmlmt
from .inference.bayes import cmlmt_bayes
from .inference.bootstrap import cmlmt_boot
from .inference.chi_bar_square import ChiBarSquare
from .inference.constraint_test import constraint_test
from .inference.likelihood_ratio import lr_test
from .inference.limits import Interval, cmlmt_inverse_wald_limits, cmlmt_profile_limits, profile_interval
from .inference.loading import load
from .inference.outcomes import HypothesisTest
from .inference.profiles import cmlmt_profile
from .inference.score import chibarsq
from .inference.wald import DerivedEstimates, delta_method, multiplier_test, wald_test
from .least_squares.nls import nls
from .least_squares.ols import ols
from .least_squares.results import LeastSquaresResults
from .parameters import PV
from .records import (
    ActiveConstraint,
    Diagnostic,
    Finding,
    Iteration,
    Lagrange,
    ModelResults,
    Optimum,
    Prediction,
    Profile,
)
from .report.comparison import Comparison, compare
from .report.text import cmlmt_prt
from .results import Results
from .return_codes import ConvergenceWarning, ReturnCode

__all__ = [
    "DS",
    "PV",
    "ActiveConstraint",
    "ChiBarSquare",
    "Comparison",
    "Control",
    "ConvergenceWarning",
    "DerivedEstimates",
    "Diagnostic",
    "Finding",
    "HypothesisTest",
    "Interval",
    "Iteration",
    "Lagrange",
    "LeastSquaresResults",
    "ModelResults",
    "Optimum",
    "Prediction",
    "Profile",
    "Results",
    "ReturnCode",
    "Switch",
    "__version__",
    "chibarsq",
    "cmlmt",
    "cmlmt_bayes",
    "cmlmt_boot",
    "cmlmt_inverse_wald_limits",
    "cmlmt_profile",
    "cmlmt_profile_limits",
    "cmlmt_prt",
    "compare",
    "constraint_test",
    "delta_method",
    "load",
    "lr_test",
    "math",
    "models",
    "multiplier_test",
    "nls",
    "ols",
    "profile_interval",
    "wald_test",
]
