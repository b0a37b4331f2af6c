"""Solvers of equations and integrals, and interpolants. Each call is differenced alone, in its inputs."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from ..recording import opaque
from ..recording.complex_parts import ComplexParts
from ..recording.dispatch import Function
from ..recording.operations import on_values
from ..recording.recorder import Recorder
from ..recording.traced import concrete, lifted, plain, varies

# A solver of differential equations that was asked for at least this accuracy stands for the true solution.
# Its derivatives are then taken at a tolerance whose noise a second difference can bear.
_MEANT_EXACTLY, _TIGHT = 1e-6, 1e-12
_MOST_KNOTS = 2000  # their weights make a dense matrix
_ODEINT, _SOLVE_IVP = (1.49012e-8, 1.49012e-8), (1e-3, 1e-6)  # SciPy's relative and absolute tolerances


def _roots(recorder: Recorder, function: Function, a: Any) -> Any:
    def parts(values: Any) -> Any:
        found = function(values)
        return np.stack([found.real, found.imag])

    return ComplexParts(
        *opaque.expanded(recorder, function.__name__, opaque.Frozen(recorder, (lifted(a),)), parts)
    )


def _tightened(options: dict[str, Any], usual: tuple[float, float]) -> dict[str, Any]:
    """The tolerances at which a differential equation is differenced."""
    relative, absolute = (
        usual[k] if options.get(name) is None else options[name] for k, name in enumerate(("rtol", "atol"))
    )
    if np.max(relative) > _MEANT_EXACTLY or np.max(relative) <= _TIGHT:
        return options
    return options | {"rtol": _TIGHT, "atol": np.multiply(absolute, _TIGHT / np.max(relative) / 100)}


def _errors(options: dict[str, Any], usual: tuple[float, float]) -> tuple[float, float]:
    """The noise in a solution as it was asked for, and as it is differenced. Between its changes of step a
    solver is far smoother than it is accurate."""
    asked = np.max(usual[0] if options.get("rtol") is None else options["rtol"])
    return float(np.clip(asked, 10 * _TIGHT, _ODEINT[0]) / 10), 10 * _TIGHT


def _by_name(function: Function, arguments: Any, options: dict[str, Any]) -> dict[str, Any]:
    return dict(zip(inspect.signature(function).parameters, arguments, strict=False)) | options


def _odeint(recorder: Recorder, function: Function, *arguments: Any, **options: Any) -> Any:
    options = _by_name(function, arguments, options)
    frozen = opaque.Frozen(recorder, (options,))
    if options.get("full_output"):
        return NotImplemented

    def precise(given: dict[str, Any]) -> Any:
        return function(**_tightened(given, _ODEINT) | {"mxstep": 20 * (given.get("mxstep") or 500)})

    return opaque.expanded(
        recorder, "odeint", frozen, lambda given: function(**given), precise, _errors(options, _ODEINT)
    )


def _solve_ivp(recorder: Recorder, function: Function, *arguments: Any, **options: Any) -> Any:
    options = _by_name(function, arguments, options)
    frozen = opaque.Frozen(recorder, (options,))
    if options.get("events") is not None or frozen.too_many or frozen.inputs is None:
        return NotImplemented

    def of(part: Function) -> Any:
        def precise(given: dict[str, Any]) -> Any:
            return part(function(**_tightened(given, _SOLVE_IVP)))

        return opaque.expanded(
            recorder,
            "solve_ivp",
            frozen,
            lambda given: part(function(**given)),
            precise,
            _errors(options, _SOLVE_IVP),
        )

    def dense(t: Any) -> Any:
        times = np.array(t, dtype=float)
        return of(lambda found: found.sol(times))

    result = function(**frozen(plain(frozen.inputs))[0])
    if options.get("t_eval") is not None and result.success:
        result["y"] = of(lambda found: found.y)
    else:
        # The solver's own times move with the parameters. Only the last is the same at every point.
        concrete(on_values(lambda x: function(**frozen(x)[0]).status, frozen.inputs))
        last = of(lambda found: found.y[:, -1:]) if result.success else result.y[:, -1:] * np.nan
        result["y"] = np.concatenate([np.nan * result.y[:, :-1], last], axis=1)
    return type(result)(result | ({"sol": dense} if options.get("dense_output") else {}))


def _integral(recorder: Recorder, function: Function, *arguments: Any, **options: Any) -> Any:
    """The estimate of the error follows the parameters, but has no derivatives."""
    if options.get("full_output"):
        return NotImplemented
    frozen = opaque.Frozen(recorder, (arguments, options))
    value = opaque.expanded(
        recorder, function.__name__, frozen, lambda given, named: function(*given, **named)[0]
    )

    def error(x: Any) -> Any:
        given, named = frozen(x)
        return function(*given, **named)[1]

    return value, error(np.zeros(0)) if frozen.inputs is None else on_values(error, frozen.inputs)


def _is_linear(kind: Any, heights: Any, options: dict[str, Any]) -> bool:
    """Whether the interpolant is a weighted sum of these heights."""
    fill, ends = options.get("fill_value", "extrapolate"), options.get("bc_type", "natural")
    homogeneous = isinstance(fill, str) and isinstance(ends, str) and ends != "periodic"
    return (
        kind.__name__ in ("interp1d", "CubicSpline")
        and homogeneous
        and np.ndim(heights) == 1
        and len(heights) <= _MOST_KNOTS
    )


def curve(recorder: Recorder, kind: Any, arguments: Any, options: dict[str, Any]) -> Any:
    """An interpolant that is made in the function."""
    if not (varies(arguments) or varies(options)):
        return recorder.twins.convert(kind(*plain(arguments), **plain(options)))

    def at(x: Any) -> Any:
        if (
            (len(arguments) == 2 or (len(arguments) == 3 and isinstance(arguments[2], str)))
            and not (varies(arguments[0]) or varies(options) or varies(x))
            and _is_linear(kind, arguments[1], options)
        ):
            return kind(
                plain(arguments[0]), np.eye(len(arguments[1])), *arguments[2:], **plain(options) | {"axis": 0}
            )(plain(x)) @ lifted(arguments[1])
        frozen = opaque.Frozen(recorder, (arguments, options, x))
        return opaque.expanded(
            recorder, kind.__name__, frozen, lambda given, named, x: kind(*given, **named)(x)
        )

    return at


SOLVERS: dict[str, Function] = {
    "odeint": _odeint,
    "solve_ivp": _solve_ivp,
    "eigvals": _roots,
    "roots": _roots,
}
SOLVERS |= dict.fromkeys(("quad", "dblquad", "tplquad", "nquad", "quad_vec"), _integral)
