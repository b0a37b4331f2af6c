"""Ready-made models. Each is a likelihood, start values and default constraints on the common engine."""

from .binary import cloglog, logit, loglog, probit
from .censored import tobit
from .effects import IndexResults, PartialEffects
from .volatility import garch
from .volatility_results import Forecast, GarchResults

__all__ = [
    "Forecast",
    "GarchResults",
    "IndexResults",
    "PartialEffects",
    "cloglog",
    "garch",
    "logit",
    "loglog",
    "probit",
    "tobit",
]
