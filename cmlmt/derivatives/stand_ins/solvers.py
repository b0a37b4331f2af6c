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


def _by_name(function: Function, arguments: Any, options: dict[str, Any]) -> dict[str, Any]:
    return dict(zip(inspect.signature(function).parameters, arguments, strict=False)) | options


def _odeint(recorder: Recorder, function: Function, *arguments: Any, **options: Any) -> Any:
    options = _by_name(function, arguments, options)
    frozen = opaque.Frozen(recorder, (options,))
    if options.get("full_output"):
        return NotImplemented

    def precise(given: dict[str, Any]) -> Any:
        return function(
            **_tightened(given, (1.49012e-8, 1.49012e-8)) | {"mxstep": 20 * (given.get("mxstep") or 500)}
        )

    return opaque.expanded(recorder, "odeint", frozen, lambda given: function(**given), precise, 10 * _TIGHT)


def _solve_ivp(recorder: Recorder, function: Function, *arguments: Any, **options: Any) -> Any:
    options = _by_name(function, arguments, options)
    frozen = opaque.Frozen(recorder, (options,))
    if options.get("events") is not None or frozen.too_many or frozen.inputs is None:
        return NotImplemented

    def of(part: Function) -> Any:
        def precise(given: dict[str, Any]) -> Any:
            return part(function(**_tightened(given, (1e-3, 1e-6))))

        return opaque.expanded(
            recorder, "solve_ivp", frozen, lambda given: part(function(**given)), precise, 10 * _TIGHT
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


def curve(recorder: Recorder, kind: Any, arguments: Any, options: dict[str, Any]) -> Any:
    """An interpolant that is made in the function."""
    if not (varies(arguments) or varies(options)):
        return recorder.twins.convert(kind(*plain(arguments), **plain(options)))

    def at(x: Any) -> Any:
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
