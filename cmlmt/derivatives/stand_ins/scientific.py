"""SciPy's functions that are no ufuncs, for traced arrays. They are found by name, so none is imported
here."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..recording import exponentials, linalg, opaque, products, reductions
from ..recording.dispatch import Function, apply, takes
from ..recording.operations import holds, step, where
from ..recording.recorder import Recorder
from ..recording.traced import lifted, moved, plain, varies
from .solvers import SOLVERS

_PADE_NORM = 5.37  # up to this 1-norm, the Padé approximant of degree 13 is exp to rounding (Higham, 2005)
_PADE = [math.comb(13, k) / math.perm(26, k) for k in range(14)]
_HINTS = (
    "check_finite",
    "overwrite_a",
    "overwrite_b",
    "overwrite_x",
    "lapack_driver",
)  # which change no result


def _special() -> Any:
    import scipy.special

    return scipy.special


def _triangle(a: Any, lower: bool) -> Any:
    return (np.tril if lower else np.triu)(lifted(a))


def _cholesky(a: Any, lower: bool = False) -> Any:
    return linalg.cholesky(np.atleast_2d(lifted(a)), upper=not lower)


def _cho_factor(a: Any, lower: bool = False) -> tuple[Any, bool]:
    """The other triangle is what SciPy leaves there: that of `a`, or in newer versions zeros."""
    from scipy.linalg import cho_factor

    a, factor = np.atleast_2d(lifted(a)), _cholesky(a, lower)
    own = np.tri(len(a), dtype=bool)
    own = own if lower else own.T
    return where(own, factor, a) if cho_factor(plain(a), lower)[0][~own].any() else factor, lower


def _cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor = _triangle(*c_and_lower)
    factor = factor if c_and_lower[1] else factor.T
    return linalg.solve(factor.T, linalg.solve(factor, b))


def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False
) -> Any:
    a = _triangle(a, lower)
    a = where(np.eye(len(a), dtype=bool), 1.0, a) if unit_diagonal else a
    return linalg.solve(a if trans in (0, "N") else a.T, b)


def _solve(a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False) -> Any:
    a, kind = np.atleast_2d(lifted(a)), (assume_a or "gen")[:3]
    if kind not in ("gen", "sym", "her", "pos"):
        return NotImplemented
    return linalg.solve(linalg.mirrored(a, lower) if kind != "gen" else a.mT if transposed else a, b)


def _expm(a: Any) -> Any:
    a = lifted(a)
    norm = np.max(np.sum(abs(a), axis=-2))
    if not np.isfinite(plain(norm)):
        return NotImplemented
    halvings = max(0, math.ceil(math.log2(2 * max(plain(norm), 1.0) / _PADE_NORM)))  # with room to grow
    holds((norm <= _PADE_NORM * 2.0**halvings) & ((norm >= 2.0 ** (halvings - 3)) | (halvings == 0)))
    a, identity = a / 2.0**halvings, np.eye(a.shape[-1])
    square = a @ a
    even, odd = (
        functools.reduce(
            lambda total, c: total @ square + c * identity, _PADE[k - 2 :: -2], _PADE[k] * identity
        )
        for k in (12, 13)
    )
    result = linalg.solve(even - a @ odd, even + a @ odd)
    for _ in range(halvings):
        result = result @ result
    return result


def _lyapunov(a: Any, q: Any, method: Any = None) -> Any:
    a, q = np.atleast_2d(lifted(a)), np.atleast_2d(lifted(q))
    return linalg.solve(np.eye(a.size) - np.kron(a, a), q.ravel()).reshape(q.shape)


def _placing(function: Function, *arrays: Any) -> Any:
    return moved(function, *map(lifted, arrays))


def _lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    b, a, x = np.atleast_1d(lifted(b)), np.atleast_1d(lifted(a)), np.moveaxis(lifted(x), axis, 0)
    b, a, n, order = b / a[0], a / a[0], len(x), max(len(a), len(b)) - 1

    def delayed(series: Any, lag: int, length: int) -> Any:
        padding = [(lag, max(length - lag - len(series), 0)), *[(0, 0)] * (series.ndim - 1)]
        return (np.pad(series, padding) if any(padding[0]) else series)[:length]

    length = n if zi is None else n + order
    driven = functools.reduce(
        np.add, (b[k] * delayed(x, k, length) for k in range(len(b)) if varies(b[k]) or b[k] or not k)
    )
    if zi is not None:
        driven = driven + delayed(np.moveaxis(lifted(zi), axis, 0), 0, length)
    y = step("recursion", None, driven[:n], -a[1:]) if len(a) > 1 else driven[:n]
    if zi is None:
        return np.moveaxis(y, 0, axis)
    state = driven[n:] - sum(a[k] * delayed(y, k, length)[n:] for k in range(1, len(a)))
    return np.moveaxis(y, 0, axis), np.moveaxis(state, 0, axis)


def _lfiltic(b: Any, a: Any, y: Any, x: Any = None) -> Any:
    b, a = np.atleast_1d(lifted(b)), np.atleast_1d(lifted(a))
    order = max(len(a), len(b)) - 1
    b, a, y, x = (
        np.concatenate([lifted(part), np.zeros(order + 1)]) for part in (b, a, y, [] if x is None else x)
    )
    return (
        lifted(
            [
                b[m + 1 : order + 1] @ x[: order - m] - a[m + 1 : order + 1] @ y[: order - m]
                for m in range(order)
            ]
        )
        / a[0]
    )


def _polygamma(n: Any, x: Any) -> Any:
    return opaque.elementwise(_special().polygamma, "polygamma", n, x)


def _factorial(n: Any) -> Any:
    return where(lifted(n) < 0, 0.0, apply(_special().gamma, lifted(n) + 1))


def _multigammaln(a: Any, d: int) -> Any:
    return d * (d - 1) / 4 * math.log(math.pi) + sum(
        apply(_special().gammaln, lifted(a) - j / 2) for j in range(d)
    )


def _cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None) -> Any:
    y = np.moveaxis(lifted(y), axis, -1)
    if x is not None:
        dx = np.diff(lifted(x) if np.ndim(x) == 1 else np.moveaxis(lifted(x), axis, -1))
    total = np.cumsum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    return np.moveaxis(total if initial is None else np.insert(total, 0, 0.0, axis=-1), -1, axis)


def _distances(xa: Any, xb: Any, metric: str = "euclidean") -> Any:
    gaps = lifted(xa)[:, None] - lifted(xb)
    if metric == "cityblock":
        return abs(gaps).sum(axis=-1)
    squares = (gaps * gaps).sum(axis=-1)
    if metric == "euclidean":  # the root has no slope at 0, where a point meets itself
        return where(squares > 0, np.sqrt(where(squares > 0, squares, 1.0)), 0.0)
    return squares if metric == "sqeuclidean" else NotImplemented


def _pairwise(x: Any, metric: str = "euclidean") -> Any:
    table = _distances(x, x, metric)
    return table if table is NotImplemented else table[np.triu_indices(len(table), 1)]


_STATED: dict[tuple[str, str], Function] = {
    ("special", "logsumexp"): exponentials.logsumexp,
    ("special", "softmax"): exponentials.softmax,
    ("special", "log_softmax"): exponentials.log_softmax,
    ("special", "softplus"): lambda x: np.logaddexp(0, x),
    ("special", "polygamma"): _polygamma,
    ("special", "factorial"): _factorial,
    ("special", "multigammaln"): _multigammaln,
    ("linalg", "cholesky"): _cholesky,
    ("linalg", "cho_factor"): _cho_factor,
    ("linalg", "cho_solve"): _cho_solve,
    ("linalg", "solve_triangular"): _solve_triangular,
    ("linalg", "solve"): _solve,
    ("linalg", "inv"): linalg.inv,
    ("linalg", "det"): linalg.det,
    ("linalg", "pinv"): linalg.pinv,
    ("linalg", "norm"): linalg.norm,
    ("linalg", "eigvalsh"): lambda a: linalg.eigvalsh(a),
    ("linalg", "expm"): _expm,
    ("linalg", "solve_discrete_lyapunov"): _lyapunov,
    ("signal", "lfilter"): _lfilter,
    ("signal", "lfiltic"): _lfiltic,
    ("integrate", "trapezoid"): reductions.trapezoid,
    ("integrate", "cumulative_trapezoid"): _cumulative_trapezoid,
    ("spatial", "cdist"): _distances,
    ("spatial", "pdist"): _pairwise,
    **dict.fromkeys(
        (("signal", "convolve"), ("signal", "fftconvolve")),
        lambda a, b, mode="full": (
            products.convolve(a, b, mode) if np.ndim(a) == 1 and len(a) >= len(b) else NotImplemented
        ),
    ),
    ("polynomial", "polyval"): lambda x, c: (
        np.polyval(lifted(c)[::-1], x) if np.ndim(c) == 1 else NotImplemented
    ),
}
_PLACING = ("block_diag", "toeplitz", "circulant", "hankel", "squareform")
_ELEMENTWISE = (
    "zeta",
    "comb",
    "perm",
    "spherical_jn",
    "spherical_yn",
    "spherical_in",
    "spherical_kn",
    "sinc",
    "jvp",
)


def statement(recorder: Recorder, function: Any, path: list[str]) -> Function | None:
    """A function in traced values, by the `path` of its module and its name."""
    name, package = getattr(function, "__name__", ""), "".join(path[1:2])
    if name in SOLVERS:
        return functools.partial(SOLVERS[name], recorder, function)
    if name in _PLACING:
        return functools.partial(_placing, function)
    if name in _ELEMENTWISE or (not name and (package == "interpolate" or isinstance(function, np.poly1d))):
        return functools.partial(_each, function, name or type(function).__name__)
    stated = _STATED.get((package, name)) if path[0] == "scipy" or package == "polynomial" else None
    return None if stated is None else functools.partial(_without_hints, stated)


def _each(function: Function, name: str, *arrays: Any) -> Any:
    if np.shape(function(*plain(arrays))) != np.broadcast_shapes(*map(np.shape, arrays)):
        return NotImplemented
    return opaque.elementwise(function, name, *arrays)


def _without_hints(stated: Function, *arguments: Any, **options: Any) -> Any:
    options = {name: value for name, value in options.items() if name not in _HINTS}
    return stated(*arguments, **options) if takes(stated, len(arguments), tuple(options)) else NotImplemented
