"""Ready-made models. Each is a likelihood, start values and default constraints on the common engine."""

from .binary import cloglog, logit, loglog, probit
from .censored import tobit
from .counts import negative_binomial, poisson
from .effects import IndexResults, PartialEffects
from .multinomial import multinomial_logit
from .ordered import ordered_logit, ordered_probit
from .selection import heckman
from .volatility import garch
from .volatility_results import Forecast, GarchResults

__all__ = [
    "Forecast",
    "GarchResults",
    "IndexResults",
    "PartialEffects",
    "cloglog",
    "garch",
    "heckman",
    "logit",
    "loglog",
    "multinomial_logit",
    "negative_binomial",
    "ordered_logit",
    "ordered_probit",
    "poisson",
    "probit",
    "tobit",
]
