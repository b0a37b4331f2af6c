"""How a fit ended."""

from enum import IntEnum

__all__ = ["ConvergenceWarning", "ReturnCode"]


class ConvergenceWarning(UserWarning):
    """A fit ended without convergence. Its result holds the best point found."""


class ReturnCode(IntEnum):
    """Why a fit ended. The numbers are those of GAUSS's CMLMT."""

    CONVERGED = 0
    FORCED_EXIT = 1
    MAX_ITERATIONS = 2
    FUNCTION_FAILED = 3
    GRADIENT_FAILED = 4
    HESSIAN_FAILED = 5
    LINE_SEARCH_FAILED = 6
    START_FAILED = 7
    GRADIENT_ERROR = 8
    CONSTRAINT_ERROR = 9
    SECANT_UPDATE_FAILED = 10
    MAX_TIME = 11
    WEIGHTS_ERROR = 12
    QP_FAILED = 13
    EQ_JACOBIAN_FAILED = 14
    INEQ_JACOBIAN_FAILED = 15
    COMPLEX_FUNCTION = 16
    HESSIAN_NOT_INVERTIBLE = 20
    DATA_FAILED = 34

    @property
    def description(self) -> str:
        """The code's meaning in a few words."""
        return _DESCRIPTIONS[self]


_DESCRIPTIONS = {
    0: "normal convergence",
    1: "forced exit",
    2: "maximum iterations exceeded",
    3: "function calculation failed",
    4: "gradient calculation failed",
    5: "Hessian calculation failed",
    6: "line search failed",
    7: "function cannot be evaluated at initial parameter values",
    8: "error with gradient",
    9: "error with constraints",
    10: "secant update failed",
    11: "maximum time exceeded",
    12: "error with weights",
    13: "quadratic program failed",
    14: "equality Jacobian failed",
    15: "inequality Jacobian failed",
    16: "function evaluated as complex",
    20: "Hessian failed to invert",
    34: "data set could not be opened",
}
