"""Quadratic models of a sum of squares, and their minima within a trust region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True)
class Spectrum:
    """The model slopes @ u + values @ u^2 / 2, for the scaled step vectors @ u."""

    name: str
    values: Array
    vectors: Array
    slopes: Array

    @classmethod
    def gauss_newton(cls, root: Array, gradient: Array, error: float) -> Spectrum:
        """From R with R'R = J'J. Directions that J does not resolve are left out."""
        _, singular, axes = np.linalg.svd(root)
        kept = singular > error * singular[0]
        return cls("gauss-newton", singular[kept] ** 2, axes[kept].T, axes[kept] @ gradient)

    @classmethod
    def augmented(cls, root: Array, secant: Array, gradient: Array) -> Spectrum:
        values, vectors = np.linalg.eigh(root.T @ root + secant)
        return cls("augmented", values, vectors, gradient @ vectors)

    def fall(self, step: Array) -> float:
        u = step @ self.vectors
        return float(-self.slopes @ u - self.values @ u**2 / 2)

    def step(self, radius: float) -> tuple[Array, Array]:
        """The minimum within about `radius`, and the damped values that give it.

        The damping solves 1 / |step| = 1 / radius by Newton's method, which approaches that nearly
        straight function's root from below (Moré and Sorensen, 1983).
        """
        least = self.values.min(initial=np.inf)
        values = self.values if least > 0 else self.values - least * (1 + 1e-8) + 1e-16 * self.values.max()
        damping = 0.0
        for _ in range(60):
            u = -self.slopes / (values + damping)
            length = np.linalg.norm(u)
            if not length > 1.05 * radius:
                break
            damping += (length / radius - 1) / ((u / length) ** 2 / (values + damping)).sum()
        return self.vectors @ u, values + damping


def secant_update(secant: Array, step: Array, change: Array, target: Array) -> Array:
    """Dennis, Gay and Welsch's (1981) update of the residuals' curvature, after which secant @ step =
    target. `change` is that of the gradient. It first shrinks, so that it vanishes with the residuals."""
    seen, expected = step @ change, step @ secant @ step
    if expected:
        secant = secant * min(abs(step @ target / expected), 1.0)
    if not seen > 0:
        return secant
    miss, way = target - secant @ step, change / seen
    updated = secant + np.outer(miss, way) + np.outer(way, miss) - (miss @ step) * np.outer(way, way)
    return updated if np.isfinite(updated).all() else np.zeros_like(secant)
