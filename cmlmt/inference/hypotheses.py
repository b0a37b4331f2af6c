"""A hypothesis near the fit, in coordinates where the estimates are standard normal, and its distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, listing
from ..covariance.inverse import Inverse
from .chi_bar_square import ChiBarSquare, of_cone, of_polar
from .geometry import Surroundings
from .region import Region

_NO_LENGTH = 1e-7  # of a normal's length without the equalities that are held
_OUTSIDE = 1e-5  # of a normal's length: its part beyond the directions under test
SIMULATE = "Fix that parameter in both models, drop the constraint, or give lr_test simulate."


class Frame:
    """A move of the parameters is `root` @ w, where w has the identity for its covariance."""

    def __init__(self, covariance: Array, units: Array) -> None:
        values, vectors = np.linalg.eigh(covariance / units / units[:, None])
        kept = values > 1e-14 * values.max()
        self.root, self._units = units[:, None] * vectors[:, kept] * np.sqrt(values[kept]), units
        self._inverse = (vectors[:, kept] / np.sqrt(values[kept])).T / units
        self._reach = np.sqrt(values.max())

    def coordinates(self, move: Array) -> Array:
        return self._inverse @ move

    def lengths(self, rows: Array) -> Array:
        """The standard error of each linear function, which is zero if the frame holds it."""
        found = np.linalg.norm(rows @ self.root, axis=1)
        return found * (found > _NO_LENGTH * self._reach * np.linalg.norm(rows * self._units, axis=1))

    def normals(self, rows: Array) -> Array:
        """Of length 1, or zero."""
        lengths = self.lengths(rows)[:, None]
        return rows @ self.root / np.where(lengths > 0, lengths, np.inf)

    def span(self, rows: Array) -> Array:
        """An orthonormal basis, in rows."""
        _, singular, axes = np.linalg.svd(self.normals(rows), full_matrices=False)
        return axes[singular > _NO_LENGTH]

    def matrices(self, constraints: Surroundings, basis: Array) -> list[Array]:
        return [np.tensordot(basis @ self.root.T, cone.slopes, 1) for cone in constraints.cones]


@dataclass(frozen=True)
class OneSided:
    """Equalities against a cone. `basis` spans the directions under test."""

    frame: Frame
    basis: Array
    distribution: ChiBarSquare

    def statistic(self, move: Array) -> float:
        """For an estimate that is this far from the null."""
        return self.distribution.statistic(self.basis @ self.frame.coordinates(move))


def against_cone(frame: Frame, equalities: Array, cone: Surroundings, state: int) -> OneSided:
    """The null is `equalities`, and the alternative is the `cone` that touches it."""
    basis = frame.span(equalities)
    if not basis.size:
        raise ValueError(
            "The alternative leaves none of the null's restrictions free, so there is nothing to test."
        )
    refuse_nuisance(frame, basis, cone)
    return OneSided(
        frame, basis, of_cone(frame.normals(cone.normals) @ basis.T, frame.matrices(cone, basis), state)
    )


def refuse_nuisance(frame: Frame, basis: Array, touching: Surroundings) -> None:
    rows, names = touching.all_normals
    normals = frame.normals(rows)
    outside = np.linalg.norm(normals - normals @ basis.T @ basis, axis=1) > _OUTSIDE
    if outside.any():
        binding = listing(dict.fromkeys(name for name, out in zip(names, outside, strict=True) if out))
        raise ValueError(
            f"{binding} binds at the null fit and involves a nuisance parameter, so the statistic is not a "
            f"chi-bar-square. {SIMULATE}"
        )


def against_none(frame: Frame, null: Surroundings, state: int) -> ChiBarSquare:
    """The null is constraints, and the alternative has none. The distribution is the least favourable one,
    where as many inequalities bind as can: of a lower and an upper limit, the nearer."""
    held, lengths = frame.span(null.equalities), frame.lengths(null.normals)
    normals = frame.normals(null.normals)
    gaps, chosen = null.slacks / np.where(lengths > 0, lengths, np.inf), list[int]()
    for k in np.argsort(gaps).tolist():
        system, target = (
            np.vstack([held, normals[[*chosen, k]]]),
            np.append(0 * held[:, 0], gaps[[*chosen, k]]),
        )
        missed = system @ np.linalg.lstsq(system, target, _NO_LENGTH)[0] - target
        chosen += [k] if np.abs(missed).max() <= _OUTSIDE * (1 + target.max()) else []
    binding = null.among(np.array(chosen, dtype=int), null.cones)
    whole = frame.span(np.vstack([null.equalities, binding.all_normals[0]]))
    _, singular, axes = np.linalg.svd(whole - whole @ held.T @ held, full_matrices=False)
    basis = axes[singular > 0.5]
    return of_polar(normals[chosen] @ basis.T, frame.matrices(binding, basis), len(held), state)


def own_constraints(frame: Frame, null: Surroundings, other: Surroundings) -> Surroundings:
    """The inequalities of the `null` that the `other` model lacks, and that its equalities leave a
    meaning."""
    held = frame.span(null.equalities)

    def within(rows: Array, slacks: Array) -> Array:
        parts = rows @ frame.root
        parts = parts - parts @ held.T @ held
        lengths = np.linalg.norm(parts, axis=1)
        lengths = np.where(lengths > _OUTSIDE * frame.lengths(rows), lengths, np.inf)
        return np.column_stack([parts, slacks]) / np.where(frame.lengths(rows) > 0, lengths, np.inf)[:, None]

    theirs = within(other.normals, other.slacks)
    own = [
        row.any() and not (np.abs(theirs - row).max(axis=1) <= _OUTSIDE * (1 + abs(row[-1]))).any()
        for row in within(null.normals, null.slacks)
    ]
    cones = null.cones if not other.cones else []
    return null.among(np.array(own, dtype=bool), cones)


def frame_of(inverse: Inverse, covariance: Array | None = None) -> Frame:
    return Frame(inverse.matrix if covariance is None else covariance, inverse.units)


def region_of(constraints: Surroundings) -> Region:
    """Its origin is the point at which they were taken."""
    cones = [(cone.matrix, cone.slopes) for cone in constraints.cones]
    return Region(constraints.normals, constraints.slacks, cones)
