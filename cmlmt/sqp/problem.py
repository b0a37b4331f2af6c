"""What the solver is given, the state that its parts share, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
TINY = 1e-290


class Status(Enum):
    CONVERGED = auto()
    FORCED_EXIT = auto()
    MAX_ITERATIONS = auto()
    MAX_TIME = auto()
    START_FAILED = auto()
    FUNCTION_FAILED = auto()
    GRADIENT_ERROR = auto()
    GRADIENT_FAILED = auto()
    HESSIAN_FAILED = auto()
    EQ_JACOBIAN_FAILED = auto()
    INEQ_JACOBIAN_FAILED = auto()
    CONSTRAINT_ERROR = auto()
    INFEASIBLE = auto()
    LINE_SEARCH_FAILED = auto()
    SECANT_UPDATE_FAILED = auto()
    QP_FAILED = auto()
    NOT_A_MINIMUM = auto()
    UNBOUNDED = auto()
    DATA_FAILED = auto()


class Stop(Exception):
    """Ends the search. The solver catches it and returns its best point."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.name)
        self.status = status


class Problem(Protocol):
    """Minimise an objective subject to lower <= x <= upper, and c = 0 or c >= 0 row by row.

    Nothing is asked for outside the bounds. NaN marks a point where a function is undefined.
    """

    lower: Array
    upper: Array
    equality: Array  # for each constraint, whether it is an equality
    linear: Array  # and whether it is linear
    cones: Sequence[Cone]

    @property
    def accuracy(self) -> Accuracy: ...

    def objective(self, x: Array, /, likely: bool = False) -> tuple[float, float]:
        """The value and the sum of its terms' magnitudes. If `likely`, derivatives will be asked next."""

    def gradient(self, x: Array, /) -> Array: ...

    def hessian(self, x: Array, /) -> Array: ...

    def factor(self, x: Array, /) -> Array | None:
        """The Hessian's triangular factor, if that is known to more digits than the Hessian holds."""

    def hessian_diagonal(self, x: Array, /) -> Array:
        """A cheap and rough diagonal, used for scaling."""

    def outer_product(self, x: Array, /) -> Array | None:
        """For a sum of N terms, N times the summed outer products of their gradients; else None."""

    def constraints(self, x: Array, /) -> Array: ...

    def jacobian(self, x: Array, /) -> Array: ...

    def constraint_hessian(self, x: Array, /, multipliers: Array) -> Array:
        """The Hessian of multipliers @ constraints."""


class Derived:
    """A `Problem` that is another one, but for what a subclass changes."""

    def __init__(self, base: Problem) -> None:
        self.base, self.lower, self.upper = base, base.lower, base.upper
        self.equality, self.linear, self.cones = base.equality, base.linear, base.cones

    @property
    def accuracy(self) -> Accuracy:
        return self.base.accuracy

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        return self.base.objective(x, likely)

    def gradient(self, x: Array) -> Array:
        return self.base.gradient(x)

    def hessian(self, x: Array) -> Array:
        return self.base.hessian(x)

    def factor(self, x: Array) -> Array | None:
        return None

    def hessian_diagonal(self, x: Array) -> Array:
        return self.hessian(x).diagonal()

    def outer_product(self, x: Array) -> Array | None:
        return None

    def constraints(self, x: Array) -> Array:
        return self.base.constraints(x)

    def jacobian(self, x: Array) -> Array:
        return self.base.jacobian(x)

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(x, multipliers)


class Cone(Protocol):
    """A symmetric matrix that must be positive semidefinite. Its `rows` of the constraints are its
    eigenvalues of these `ranks`, counted from the least."""

    rows: Array
    ranks: Array

    def matrix(self, x: Array, /) -> Array: ...

    def slopes(self, x: Array, /) -> Array:
        """A matrix for each variable."""

    def hessian(self, x: Array, /, weights: Array) -> Array:
        """That of the sum of weights * matrix."""


@dataclass(frozen=True)
class Accuracy:
    """Relative errors of a problem's derivatives, and whether its Hessian is exact and cheap.

    With `sharpen`, the derivatives are only good enough to find the way, until that is called.
    """

    gradient: float = 10 * EPS
    hessian: float = 100 * EPS
    cheap_hessian: bool = True
    sharpen: Callable[[], None] | None = None

    @property
    def exact(self) -> bool:
        """Whether the Hessian has no error but rounding."""
        return self.hessian < 1e-12

    @property
    def resolves(self) -> bool:
        """Whether the derivatives show a function's true shape, where differences over all of it may step
        past."""
        return self.hessian < 1e-9


@dataclass(frozen=True)
class SwitchRule:
    algorithm: str
    function_change: float | None
    iterations: int | None
    step_length: float | None


@dataclass
class Options:
    """Read afresh at each iteration, so an observer may change them."""

    algorithm: str = "auto"
    switch: tuple[SwitchRule, ...] = ()
    line_search: str = "stepbt"
    qp_solver: str = "auto"
    trust_radius: float | str | None = "auto"
    aug: float = 1.0
    penalty: float = 10.0
    feasible_test: bool = False
    rand_radius: float = 1e-3
    max_tries: int = 100
    seed: int = 0
    dir_tol: float = 1e-6
    on_kink: bool = False  # whether the start is known to lie at one
    brief: bool = False  # whether to stop at `max_iters` without asking if that point is a minimum
    slack: float = 0.1  # the share of a constraint's tolerance that a step may leave; well above rounding
    max_iters: int = 10_000
    deadline: float = np.inf  # on the clock of time.monotonic


@dataclass
class Point:
    """A point with its values, and its derivatives once `differentiate` has run."""

    x: Array
    f: float
    magnitude: float
    c: Array
    violation: Array
    gradient: Array = field(init=False)
    jacobian: Array = field(init=False)

    @property
    def defined(self) -> bool:
        return abs(self.f) < np.inf and self.violation.sum() < np.inf


def violations(problem: Problem, c: Array) -> Array:
    return np.where(problem.equality, np.abs(c), np.maximum(-c, 0.0)) if c.size else c


def evaluate(problem: Problem, x: Array, likely: bool = False, c: Array | None = None) -> Point:
    c = problem.constraints(x) if c is None else c
    return Point(x, *problem.objective(x, likely), c, violations(problem, c))


def differentiate(problem: Problem, point: Point) -> Status | None:
    """Add the derivatives to `point`, and say which one failed if any did."""
    point.gradient, point.jacobian = problem.gradient(point.x), problem.jacobian(point.x)
    if not np.isfinite(point.gradient).all():
        return Status.GRADIENT_FAILED
    if point.c.size and not np.isfinite(point.jacobian).all():
        in_equalities = not np.isfinite(point.jacobian[problem.equality]).all()
        return Status.EQ_JACOBIAN_FAILED if in_equalities else Status.INEQ_JACOBIAN_FAILED
    return None


@dataclass(frozen=True)
class Multipliers:
    """At a solution, gradient = jacobian.T @ rows + bounds.

    `bounds` is positive on a lower bound and negative on an upper one.
    """

    rows: Array
    bounds: Array

    @property
    def binding(self) -> bool:
        return bool(self.rows.any() or self.bounds.any())


@dataclass(frozen=True)
class Progress:
    """One finished iteration, for an observer."""

    iteration: int
    point: Point
    step_length: float
    algorithm: str
    line_search: str
    columns: Mapping[str, float] | None = None  # for the log, in place of the usual ones


Observer = Callable[[Progress], bool]


@dataclass(frozen=True)
class Solution:
    """Where a search ended. `multipliers` are estimates unless it converged.

    For `Status.INFEASIBLE`, `conflict` is nonzero on the constraints and bounds that conflict.
    `size` is each variable's typical magnitude there, and `first` is where the search began.
    """

    status: Status
    point: Point
    multipliers: Multipliers
    iterations: int
    size: Array
    first: Point
    first_size: Array
    conflict: Multipliers | None = None
    history: Sequence[tuple[float, Array]] = ()  # the objective and the violations at each iterate
    verdict: str = ""  # the test that ended the search, where a method has several
    kinked: bool = False  # whether the minimum lies on a kink, where a Hessian means nothing
    faces: Array | None = None  # more normals: where several eigenvalues bind, those that keep them tied

    @property
    def usable(self) -> bool:
        """Whether the problem can still be evaluated at the point."""
        return self.point.defined and self.status is not Status.DATA_FAILED


def unstarted(problem: Problem, start: Array) -> Solution:
    """The answer before anything has been evaluated."""
    x, m = np.clip(start, problem.lower, problem.upper), problem.equality.size
    point = Point(x, np.nan, np.nan, np.full(m, np.nan), np.full(m, np.nan))
    multipliers = Multipliers(np.zeros(m), np.zeros(x.size))
    size = np.where(x != 0, np.abs(x), 1.0)
    return Solution(Status.START_FAILED, point, multipliers, 0, size, point, size)
