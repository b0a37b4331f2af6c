"""The GARCH model of conditional variances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import AT_LEAST_ONE, COUNT, POSITIVE, Array, check_choice, check_number, name_rows
from .._saved import saved_as
from ..control import Control, control_or
from ..data.columns import read_columns
from ..data.dataset import DS
from ..data.source import source_of
from ..estimation.fit import fit, warn_if_failed
from ..math import lag, linear_recursion
from ..parameters import PV
from ..problem.estimator import Estimator
from ..problem.flat import FlatProblem
from ..problem.inputs import read_parameters, read_start
from ..problem.likelihood.rowwise import Rowwise
from ..results import Results
from ..sqp.problem import Solution
from .own import Large, Small, with_xproduct
from .volatility_results import GarchResults

_WORTH_COMPILING = 3000  # returns
_HIGHEST_ORDER = 100
_GUESSES = (
    (0.1, 0.8),
    (0.05, 0.93),
    (0.1, 0.88),
    (0.2, 0.7),
    (0.2, 0.4),
    (0.05, 0.5),
)  # sums of arch and garch
# One extreme return gives maxima far apart: the variance follows it at once, or slowly, or ignores it.
_RIVALS = ((0.9, 0.0), (0.5, 0.45), (0.1, 0.0), (0.02, 0.97), (0.001, 0.998))
# It is extreme if its standardised square is this share of all, within these limits: 5 and 10 deviations.
_EXTREME_SHARE, _EXTREME = 0.04, (25.0, 100.0)


def garch(
    returns: Any,
    p: int = 1,
    q: int = 1,
    *,
    ar: int = 0,
    errors: str = "normal",
    presample: str | float = "mean",
    stationary: bool = True,
    ctl: Control | None = None,
    start: Any = None,
) -> GarchResults:
    """Fit a GARCH model.

    The error is e[t] = returns[t] - mu - ar[0] returns[t-1] - ..., and its conditional variance is
    h[t] = omega + arch[0] e[t-1]² + ... + garch[0] h[t-1] + ....

    Parameters
    ----------
    returns : array_like
        One series, oldest first, in any units.
    p, q : int
        The lengths of the blocks ``arch`` and ``garch``; `q` may be 0.
    ar : int
        The order of the autoregressive mean. The likelihood is conditional on so many first returns.
    errors : {"normal", "t"}
        Student's t is scaled to variance 1, and adds its degrees of freedom ``nu``, from 2.05 to 500.
    presample : {"mean", "backcast"} or float
        The value of e² and of h before the first row. "mean" is the mean of e² at the current
        parameters (Fiorentini, Calzolari and Panattoni, 1996). "backcast" is a fixed average of the
        first 75 squared least-squares residuals, with weights that fall by 0.94.
    stationary : bool
        Impose ``sum(arch) + sum(garch) <= 0.999999``. Positivity is always imposed.
    ctl : Control, optional
        More constraints, and settings. Weights and clusters are for the rows after the first `ar`.
    start : mapping or array_like, optional
        Start values by name, or all of them. A fixed ``mu`` or coefficient is otherwise 0.

    Returns
    -------
    GarchResults
    """
    for name, order, rule in (("p", p, AT_LEAST_ONE), ("q", q, COUNT), ("ar", ar, COUNT)):
        check_number(name, order, rule)
        if order > _HIGHEST_ORDER:
            raise ValueError(f"{name} may be {_HIGHEST_ORDER} at most; got {order}.")
    check_choice("errors", errors, ("normal", "t"))
    if isinstance(presample, str):
        check_choice("presample", presample, ("mean", "backcast"))
    else:
        check_number("presample", presample, POSITIVE)
    model = Garch(int(p), int(q), int(ar), errors == "t", bool(stationary))
    data = model.read(returns)
    mean = np.linalg.lstsq(data.x.T / (norms := np.linalg.norm(data.x, axis=1)), data.y)[0] / norms
    squares = (data.y - mean @ data.x) ** 2
    if presample == "backcast":
        presample = float(np.average(squares[:75], weights=0.94 ** np.arange(squares[:75].size)))
    floor = float(f"{1e-10 * squares.mean():.1e}")
    model = replace(model, presample=None if presample == "mean" else float(presample), floor=floor)
    ctl = model.settings(control_or(ctl))
    pv = model.start(data, mean, squares.mean())
    coefficients = [k for k, name in enumerate(pv.names) if name not in ("omega", "nu")]
    pv = read_start(pv, start, ctl, zero_if_fixed=np.array(coefficients))
    return warn_if_failed(fit(model, read_parameters(pv, ctl), data, ctl), stacklevel=3)


@saved_as("garch")
@dataclass(frozen=True, eq=False)
class Garch(Estimator):
    """Its data are the returns y, and x with a row of ones and a row for each of their lags."""

    p: int
    q: int
    ar: int
    student: bool
    stationary: bool
    presample: float | None = None
    floor: float = 0.0  # of omega

    why_dormant = (
        "Without an arch effect the variance is constant, and only the presample value bears on {}, so there "
        "is no standard error. Fit a constant variance instead."
    )

    def rival_starts(self, problem: FlatProblem, x: Array) -> list[Array]:
        pv, data = problem.parameters.pv.with_vector(x), problem.ds
        errors, variances = self.filter(pv, data)
        if (errors**2 / variances).max() < np.clip(_EXTREME_SHARE * errors.size, *_EXTREME):
            return []
        mean, rest = x[: 1 + self.ar], x[2 + self.ar + self.p + self.q :]
        return [
            self._guess(mean, np.mean(errors**2), sums, rest) for sums in _RIVALS if self.q or not sums[1]
        ]

    def _guess(self, mean: Array, variance: float, sums: tuple[float, float], rest: Any) -> Array:
        """With these sums of coefficients, and this unconditional variance."""
        arch, garch = sums
        lags = *[arch / self.p] * self.p, *[garch / (self.q or 1)] * self.q
        return np.array([*mean, variance * (1 - arch - garch), *lags, *rest])

    def dormant(self, x: Array) -> Array:
        omega, found = 1 + self.ar, np.zeros(x.size, dtype=bool)
        garch = slice(omega + 1 + self.p, omega + 1 + self.p + self.q)
        if not x[omega + 1 : garch.start].any():
            found[garch], found[omega] = True, x[garch].any()
        return found

    def __call__(self, p: Any, d: Any) -> Any:
        e, h = self.filter(p, d)
        if not self.student:
            return -(np.log(2 * np.pi * h) + e**2 / h) / 2
        from scipy.special import gammaln

        nu = p["nu"]
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * (nu - 2)) / 2
        return constant - np.log(h) / 2 - (nu + 1) / 2 * np.log1p(e**2 / h / (nu - 2))

    def filter(self, p: Any, d: Any) -> tuple[Any, Any]:
        """The errors and their conditional variances."""
        e = d.y - p["mu"] - (d.x[1:].T @ p["ar"] if self.ar else 0.0)
        before = self._mean_square(p, d) if self.presample is None else self.presample
        news = p["omega"] + lag(e**2, range(1, self.p + 1), fill=before) @ p["arch"]
        return e, linear_recursion(news, p["garch"], initial=before) if self.q else news

    def observed(self, out: Results, ds: Any) -> Array | None:
        return ds.y

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        """From the same first returns and presample value."""
        p, count = out.par, ds.y.size
        shocks = rng.standard_normal(count)
        if self.student:
            shocks *= np.sqrt((p["nu"] - 2) / rng.chisquare(p["nu"], count))
        before = float(self._mean_square(p, ds) if self.presample is None else self.presample)
        ar, arch, garch = (list(p[name]) if name in p.keys() else [] for name in ("ar", "arch", "garch"))  # noqa: SIM118
        series, squares, variances = list(ds.x[:0:-1, 0]), [before] * self.p, [before] * self.q

        def lagged(coefficients: list[float], past: list[float]) -> float:
            return sum(c * value for c, value in zip(coefficients, reversed(past), strict=False))

        mu, omega = float(p["mu"]), float(p["omega"])
        for shock in shocks.tolist():
            variances.append(omega + lagged(arch, squares) + lagged(garch, variances))
            series.append(mu + lagged(ar, series) + variances[-1] ** 0.5 * shock)
            squares.append(variances[-1] * shock**2)
        return np.array(series)

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        """A longer autoregression starts from its own first returns."""
        return self, self.read(np.append(ds.x[:0:-1, 0], y)[-(ds.y.size + self.ar) :])

    def _mean_square(self, p: Any, d: Any) -> Any:
        """Of the errors. By way of the data's moments it needs no sum over the rows at each point."""
        centre = d.y.mean()
        if not self.ar:
            return np.mean((d.y - centre) ** 2) + (centre - p["mu"]) ** 2
        centres = d.x[1:].mean(axis=1)
        root: Any = np.linalg.qr(np.column_stack([d.x[1:].T - centres, d.y - centre]), mode="r")
        spread = np.sum((root[:, -1] - root[:, :-1] @ p["ar"]) ** 2) / d.y.size
        return spread + (centre - p["mu"] - centres @ p["ar"]) ** 2

    def constraints(self) -> list[str]:
        blocks = ["arch", "garch"][: 1 + bool(self.q)]
        texts = [f"omega >= {self.floor:g}", *(f"{block} >= 0" for block in blocks)]
        texts += [" + ".join(f"sum({block})" for block in blocks) + " <= 0.999999"] * self.stationary
        return texts + ["2.05 <= nu <= 500"] * self.student

    def read(self, returns: Any) -> DS:
        if source_of(returns) is not None:
            raise ValueError("A recursion cannot be fitted in chunks. Read the returns without chunk_rows.")
        columns = read_columns(returns, "returns")
        if columns.values.shape[1] != 1:
            raise ValueError(f"returns must be one series; got {columns.values.shape[1]} columns.")
        series, name = columns.values[:, 0].copy(), columns.names[0]
        if (bad := np.flatnonzero(~np.isfinite(series))).size:
            raise ValueError(
                f"{name!r} is missing or infinite in {name_rows(bad)}. A recursion cannot skip rows."
            )
        needed = 2 * self.ar + self.p + self.q + self.student + 3
        if series.size < needed or not np.ptp(series[self.ar :]):
            raise ValueError(
                f"This model needs {needed} returns or more that are not all equal; got {series.size}."
            )
        lags = [series[self.ar - k : -k] for k in range(1, self.ar + 1)]
        return DS(y=series[self.ar :], x=np.array([np.ones(series.size - self.ar), *lags]))

    def start(self, data: DS, mean: Array, variance: float) -> PV:
        """The best of a few guesses that keep the sample variance."""
        blocks = {
            "mu": mean[0],
            "ar": mean[1:],
            "omega": 0,
            "arch": np.zeros(self.p),
            "garch": np.zeros(self.q),
        }
        blocks |= {"nu": 8.0} if self.student else {}
        pv = PV({name: block for name, block in blocks.items() if np.size(block)})
        sums = _GUESSES if self.q else ((0.1, 0), (0.3, 0), (0.6, 0))
        guesses = [self._guess(mean, variance, each, [8.0] * self.student) for each in sums]
        return max(map(pv.with_vector, guesses), key=lambda guess: self(guess, data).sum())

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return Large if ds.y.size >= _WORTH_COMPILING else Small

    def given(self, first: Any, second: Any, ctl: Control) -> tuple[Any, Any]:
        if isinstance(first, Garch):
            return first, second
        returns = second if first is None else first
        return self, returns if isinstance(returns, DS) and returns.keys() == ("y", "x") else self.read(
            returns
        )

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        mean = f"AR({self.ar})-" * bool(self.ar)
        return GarchResults(
            **with_xproduct(results, problem, solution),
            model=f"{mean}GARCH({self.p}, {self.q})" + " with t errors" * self.student,
        )
