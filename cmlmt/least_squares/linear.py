"""Solve a linear regression without constraints, to the last digit where that can be had."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .._checks import Array
from ..covariance.dependence import Basis, find_basis
from ..data.layout import Layout
from ..problem.likelihood.pieces import Pieces
from ..sqp import cholesky
from ..sqp.problem import EPS
from . import compensated
from .blocks import Block, sweep
from .compensated import Pair
from .factorise import Rows, condition, factorise
from .sums import Sums

_SMALL = 100_000  # cells of a design on which compensated passes take no noticeable time
_MOST_REFINEMENTS = 8


@dataclass(frozen=True)
class LinearFit:
    """The sum of squares at b is sums.rss + |root @ (b - estimates)|^2.

    With instruments Z, the regressors are Z @ projection, and the residuals are the structural ones.
    """

    estimates: Array
    root: Array  # as many rows as the rank
    inverse_root: Array | None
    projection: Array | None
    sums: Sums
    method: str
    condition: float
    refined: bool = False


def solve_linear(pieces: Pieces, layouts: dict[str, Layout], method: str, refine: bool | None) -> LinearFit:
    """With `refine` None, the method "auto" refines where that gains digits."""
    count, projection = len(layouts["x"].names), None
    if "z" in layouts:
        width = len(layouts["z"].names)
        first, used = factorise(Rows(pieces, "zx", width), method)
        stage = find_basis(first[:, :width])
        reduced, projection = stage.q.T @ first[:, width:], np.zeros((width, count))
        projection[stage.kept] = stage.inverse @ reduced[:, :count]
    else:
        reduced, used = factorise(Rows(pieces, "x", count), method)
    basis, b = find_basis(reduced[:, :count]), np.zeros(count)
    b[basis.kept] = solve_triangular(basis.triangle, basis.q.T @ reduced[:, count])
    # A dependent column has the coefficient 0, and is exactly its combination of the others.
    root, dropped = np.zeros((basis.kept.size, count)), np.setdiff1d(np.arange(count), basis.kept)
    root[:, basis.kept], root[:, dropped] = basis.triangle, -basis.triangle @ basis.null[basis.kept]
    fit = LinearFit(b, root, None, projection, Sums(), used, condition(basis.triangle))
    if refine is False or (refine is None and method != "auto"):
        return replace(fit, sums=residual_sums(pieces, b))
    if not refine and pieces.rows * count > _SMALL:
        fit = _corrected(pieces, fit, basis)
        if not _in_doubt(fit, basis):
            return fit
    fit = _refined(pieces, fit, basis)
    # The covariance has lost about the digits of the condition number, or twice those.
    worth_it = fit.condition > 1e3 or (fit.condition > 10 and pieces.rows * count * count <= 10 * _SMALL)
    if projection is None and not dropped.size and (refine or (worth_it and pieces.rows * count**2 < 1e9)):
        return replace(fit, inverse_root=_better_inverse(pieces, basis.inverse))
    return fit


def residual_sums(pieces: Pieces, b: Array) -> Sums:
    def task(block: Block) -> Sums:
        return Sums.of(block.y, block.y - block.fitted(b), block.weights)

    return sweep(pieces, task, lambda parts: sum(parts, Sums()))


def _step(pieces: Pieces, fit: LinearFit, basis: Basis, b: Pair, exact: bool) -> tuple[Array, float, Sums]:
    """The correction to b from the normal equations at its residuals, its gain, and their sums."""
    key = "x" if fit.projection is None else "z"

    def task(block: Block) -> tuple[Pair, Sums]:
        weights = block.weights
        if exact:
            pair = block.exact_residuals(b)
            moments = block.exact_moments(key, pair if weights is None else compensated.times(pair, weights))
            return moments, Sums.of(block.y, pair[0], weights)
        residuals = block.y - block.fitted(b[0])
        plain = block.moments(key, residuals if weights is None else weights * residuals)
        return (plain, 0.0), Sums.of(block.y, residuals, weights)

    def merge(parts: list[tuple[Pair, Sums]]) -> tuple[Pair, Sums]:
        moments, sums = zip(*parts, strict=True)
        return functools.reduce(compensated.add, moments), sum(sums, Sums())

    (high, low), sums = sweep(pieces, task, merge)
    gradient = high + low if fit.projection is None else (high + low) @ fit.projection
    whitened, step = gradient[basis.kept] @ basis.inverse, np.zeros(fit.estimates.size)
    step[basis.kept] = basis.inverse @ whitened
    return step, float(whitened @ whitened), sums


def _corrected(pieces: Pieces, fit: LinearFit, basis: Basis) -> LinearFit:
    """One step in plain doubles gives the Gram route the accuracy of QR."""
    step, gain, sums = _step(pieces, fit, basis, (fit.estimates, 0.0), exact=False)
    if fit.method == "qr":
        return replace(fit, sums=sums)
    return replace(fit, estimates=fit.estimates + step, sums=replace(sums, rss=max(sums.rss - gain, 0.0)))


def _in_doubt(fit: LinearFit, basis: Basis) -> bool:
    """Whether rounding may reach the 13th digit of an estimate, or of its standard error if larger."""
    b, norms = np.abs(fit.estimates[basis.kept]), np.linalg.norm(basis.triangle, axis=0)
    covariance, size = basis.inverse @ basis.inverse.T, np.sqrt(fit.sums.rss)
    spread = np.sqrt(covariance.diagonal())
    # The residuals' rounding acts like more noise in y, and that of X'r passes through the inverse.
    error = EPS * (spread * np.linalg.norm(norms * b) + np.linalg.norm(covariance * norms, axis=1) * size)
    averaged = 1.0 if fit.method == "qr" else np.sqrt(fit.sums.weight) / 4
    return bool((error / averaged > 1e-13 * np.maximum(b, spread * size / np.sqrt(fit.sums.weight))).any())


def _refined(pieces: Pieces, fit: LinearFit, basis: Basis) -> LinearFit:
    """Iterate with b, the residuals and X'r in double-double. Each step gains the digits that the
    factorisation has, so the end is the exact solution for these doubles, rounded."""
    b, last, best = (fit.estimates, np.zeros(fit.estimates.size)), np.inf, fit
    for _ in range(_MOST_REFINEMENTS):
        step, gain, sums = _step(pieces, fit, basis, b, exact=True)
        if not gain < last:
            break
        b, last = compensated.add(b, (step, 0.0)), gain
        exact_fit = sums.rss <= 1e-50 * sums.squares
        best = replace(fit, estimates=b[0], sums=replace(sums, rss=0.0) if exact_fit else sums, refined=True)
        if exact_fit or (gain <= EPS * EPS * sums.rss and (np.abs(step) <= EPS * np.abs(b[0])).all()):
            break
        if gain * (EPS * fit.condition**2) ** 2 <= 1e-36 * sums.rss and gain <= 1e-24 * sums.rss:
            break  # what is left is far below a rounding error of a standard error
    return best if best.refined else replace(fit, sums=residual_sums(pieces, fit.estimates))


def _better_inverse(pieces: Pieces, inverse: Array) -> Array | None:
    """X S is nearly orthonormal. Formed in double-double, its cross-product mends S."""

    def task(block: Block) -> Array:
        columns = np.array([sum(block.exact_fitted((column, 0.0 * column))) for column in inverse.T])
        return (columns if block.weights is None else columns * block.weights) @ columns.T

    factor = cholesky.factorise(sweep(pieces, task, sum))
    return None if factor is None else inverse @ cholesky.invert(factor)
