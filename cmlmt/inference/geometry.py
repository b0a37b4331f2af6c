"""The local picture at a fit: its constraints' gradients, and covariances under some of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..covariance.inverse import Inverse, invert
from ..problem.constraints.rows import Constraints, Nonlinear
from ..problem.flat import read_settings
from ..results import Results
from .fitted import Model

_TOUCHES = 1e-3  # of a standard error, so that a floor of 1e-6 stands for one of 0


@dataclass(frozen=True)
class Semidefinite:
    """A matrix that must be, with a matrix of slopes for each parameter."""

    name: str
    matrix: Array
    slopes: Array
    null_space: Array  # the eigenvectors that touch zero

    def tangent(self) -> Semidefinite:
        vectors = self.null_space
        order = vectors.shape[1]
        return Semidefinite(
            self.name, np.zeros((order, order)), vectors.T @ self.slopes @ vectors, np.eye(order)
        )


@dataclass(frozen=True)
class Surroundings:
    """A model's constraints at one point. Gradients run over all K parameters."""

    equalities: Array  # fixed parameters among them
    normals: Array  # of the inequalities and finite bounds, but for those that are eigenvalues
    slacks: Array
    names: Array
    touching: Array  # whether each holds with equality
    cones: list[Semidefinite]
    broken_names: list[str]

    def among(self, chosen: Array, cones: list[Semidefinite]) -> Surroundings:
        rows = {name: getattr(self, name)[chosen] for name in ("normals", "slacks", "names", "touching")}
        return replace(self, cones=cones, **rows)

    def tangent(self) -> Surroundings:
        """What touches. A matrix is cut down to its null space, and with one null vector it is a plane."""
        found, cones = self.among(self.touching, []), [cone.tangent() for cone in self.cones]
        planes = [cone for cone in cones if len(cone.matrix) == 1]
        normals = np.vstack([found.normals, *(cone.slopes[:, 0, 0] for cone in planes)])
        names, slacks = (
            np.array([*found.names, *(cone.name for cone in planes)], dtype=str),
            np.zeros(len(normals)),
        )
        curved = [cone for cone in cones if len(cone.matrix) > 1]
        return replace(found, normals=normals, slacks=slacks, names=names, touching=slacks == 0, cones=curved)

    def moved(self, turn: Array) -> Surroundings:
        """In other parameters, where a move d of these is `turn` @ d."""
        cones = [replace(cone, slopes=np.tensordot(turn.T, cone.slopes, 1)) for cone in self.cones]
        return replace(self, equalities=self.equalities @ turn, normals=self.normals @ turn, cones=cones)

    def require_met_by_null(self) -> None:
        """For an alternative's constraints, taken at the null fit."""
        if self.broken_names:
            broken = listing(self.broken_names)
            raise ValueError(f"The null fit must meet the alternative's constraints, but it breaks {broken}.")

    @property
    def empty(self) -> bool:
        return not (self.slacks.size or self.cones)

    @property
    def all_normals(self) -> tuple[Array, list[str]]:
        """With a row for each element of each cone, and the name of each row."""
        parts = [cone.slopes[:, *np.tril_indices(len(cone.matrix))].T for cone in self.cones]
        names = [cone.name for cone, part in zip(self.cones, parts, strict=True) for _ in part]
        return np.vstack([self.normals, *parts]), [*self.names.tolist(), *names]


def sizes(information: Array, x: Array) -> Array:
    """A scale for each parameter: its conditional standard error, else its magnitude."""
    diagonal = np.abs(information.diagonal())
    return np.where(diagonal > 0, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), np.abs(x) + (x == 0))


def surroundings(model: Model, x: Array, scale: Array) -> Surroundings:
    parameters, axes = model.parameters, np.eye(x.size)
    lower, upper, free = parameters.lower, parameters.upper, parameters.free
    inside, margins = np.clip(x, lower, upper), _TOUCHES * scale + 1e-9 * np.abs(x)
    rows = Constraints(model.ctl, parameters, model.ds, read_settings(model.ctl, parameters), inside)
    jacobian = rows.jacobian(inside, free) @ axes[free]
    values = np.concatenate([rows.value(inside), (x - lower)[free], (upper - x)[free]])
    normals = np.vstack([jacobian, axes[free], -axes[free]])
    equality = np.concatenate([rows.equality, np.zeros(2 * free.size, dtype=bool)])
    labels = [rows.name(k) for k in range(rows.equality.size)]
    names = np.array(
        labels + [parameters.bound_name(i, side) for side in (False, True) for i in free], dtype=str
    )
    tolerance, plain, cones = np.abs(normals) @ margins, ~equality & np.isfinite(values), []
    for cone in rows.cones():
        slopes, plain[cone.rows] = np.tensordot(axes[free].T, cone.slopes(inside[free]), 1), False
        spectrum, vectors = np.linalg.eigh(matrix := cone.matrix(inside[free]))
        touching = spectrum <= margins @ np.abs(((slopes @ vectors) * vectors).sum(axis=1))
        cones.append(Semidefinite(labels[cone.rows[0]], matrix, slopes, vectors[:, touching]))
    return Surroundings(
        np.vstack([normals[equality], np.delete(axes, free, axis=0)]),
        normals[plain],
        values[plain],
        names[plain],
        (np.abs(values) <= tolerance)[plain],
        cones,
        names[np.where(equality, np.abs(values), -values) > tolerance].tolist(),
    )


def information_inverse(out: Results, held: Array, opg: bool = False) -> Inverse:
    """The inverse information on the null space of `held`, over all K parameters.

    At a constrained estimate the Hessian need not be definite in the directions that the constraints
    blocked. The outer product of the scores then stands in.
    """
    # A parameter that is held alone may have NaN derivatives, and needs none.
    used = ~held[(held != 0).sum(axis=1) == 1].any(axis=0)
    exact = out.derivatives == "automatic" or out._information is not None
    found = []
    bread = -out.hessian if out._information is None else out._information
    for kind in ("opg",) if opg else ("bread", "opg"):
        information = out.xproduct if kind == "opg" else bread
        if information is not None:
            information = np.where(used & used[:, None], information, 0.0)
            if np.isfinite(information).all():
                inverse = invert(
                    information, held, sizes(information, out.estimates), 1e-14 if exact else 1e-11
                )
                found += [inverse] * inverse.definite
        if found and not found[-1].flat:
            break
    if found:
        return min(found, key=lambda inverse: inverse.flat)
    raise ValueError(
        "The Hessian at these estimates is not finite and negative definite without the inequalities, and "
        "there are no scores to stand in. Return one value per observation, or use a likelihood-ratio method."
    )


def sandwich(inverse: Inverse, middle: Array | None) -> Array:
    if middle is None:
        return inverse.matrix
    return inverse.matrix @ np.where(inverse.pinned | inverse.pinned[:, None], 0.0, middle) @ inverse.matrix


def open_covariance(out: Results, model: Model) -> tuple[Array, Inverse]:
    """The covariance of the fit's own kind under its equalities alone, as Wald statistics need it."""
    held = surroundings(model, out.estimates, scale_of(out)).equalities
    inverse = information_inverse(out, held, opg=model.ctl.cov_par_type == "opg")
    return sandwich(inverse, out._score_covariance), inverse


def newton_step(out: Results, inverse: Inverse) -> Array:
    """From the estimates to about where they would be without their inequalities."""
    return inverse.matrix @ np.where(inverse.pinned | (not out.active_constraints), 0.0, out.gradient)


def scale_of(out: Results) -> Array:
    return sizes(np.nan_to_num(out.hessian), out.estimates)


def user_rows(function: Any, model: Model, what: str) -> Nonlinear:
    """A user's function of (p, d), with its derivatives."""
    parameters = model.parameters
    settings = read_settings(model.ctl, parameters)
    return Nonlinear(function, None, what, parameters, model.ds, settings, model.par.vector)


def pseudo_inverse(covariance: Array) -> tuple[Array, int]:
    """A generalised inverse that does not depend on units, and the rank."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    units = np.where(deviations > 0, 1 / np.where(deviations > 0, deviations, 1.0), 0.0)
    values, vectors = np.linalg.eigh(covariance * units * units[:, None])
    kept = values > 1e-12 * values.max(initial=0)
    vectors = units[:, None] * vectors[:, kept]
    return vectors / values[kept] @ vectors.T, int(kept.sum())


def require_full_rank(covariance: Array, reference: Array) -> None:
    """Refuse a sandwich that is singular where the inverse information, `reference`, is not."""
    found, needed = pseudo_inverse(covariance)[1], pseudo_inverse(reference)[1]
    if found < needed:
        raise ValueError(
            f"The robust covariance has rank {found}, but this needs rank {needed}. There must be more "
            "clusters, or observations, than parameters under test."
        )
