"""Test a fit's own constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, check_choice, hint, listing
from .._fields import texts_of
from ..control import Control
from ..covariance.information import ROBUST, method_of
from ..covariance.spread import degrees_of
from ..problem.estimator import estimator_of
from ..problem.inputs import read_parameters
from ..results import Results
from ..sqp.problem import Status
from ..sqp.solver import solve
from . import outcomes
from .binding import Binding
from .boundaries import guards
from .fitted import Model, full_sample, model_of
from .geometry import Surroundings, information_inverse, require_full_rank, sandwich, scale_of, surroundings
from .hypotheses import (
    Frame,
    against_cone,
    against_none,
    frame_of,
    own_constraints,
    refuse_nuisance,
    region_of,
)
from .outcomes import HypothesisTest

_FIELDS = {
    "A": "B",
    "C": "D",
    "eq_proc": "eq_jacobian",
    "ineq_proc": "ineq_jacobian",
}  # each with its partner


def constraint_test(
    out: Results, null: str = "hold", select: Sequence[str] | str | None = None
) -> HypothesisTest:
    """Test the constraints of one fit.

    The statistic is the likelihood ratio. For least squares it is the F-bar, which is exact under `ols` with
    normal errors. With a robust covariance, or instruments, it is the Wald distance in that covariance.

    Parameters
    ----------
    out : Results
        A converged fit under constraints.
    null : {"hold", "bind"}
        "hold": the constraints are true, against no restriction. The p-value is that of the least
        favourable case, in which they all bind. "bind": the inequalities are all equalities, against the fit.
    select : sequence of str, optional
        The constraints under test: their text, a bound as the report names it, or a whole field of
        `Control` ("bounds", "A", "C", "eq_proc", "ineq_proc"). The others are maintained. By default those
        are a ready-made model's own, fixed parameters, and bounds at which the likelihood vanishes.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> from cmlmt import ols
    >>> out = ols([1.0, 3.0, 2.0, 5.0], [0.0, 1.0, 2.0, 3.0], ctl=Control(constraints="x <= 0"))
    >>> round(constraint_test(out).p_value, 4)
    0.0842
    """
    check_choice("null", null, ("hold", "bind"))
    out = full_sample(out)
    model = model_of(out)
    outcomes.warn_of_few_clusters(out._df_clusters)
    with np.errstate(all="ignore"):
        wider = replace(model, ctl=_maintained(model, select))
        free = wider.refit(out.estimates)
        if not (free.converged or any(finding.code == "no_finite_maximum" for finding in free.findings)):
            raise ValueError(
                f"The fit without these constraints failed ({free.return_description}). If the model needs "
                "some of them, select the others."
            )
        fits = _Fits(out, model, free, wider)
        return fits.hold() if null == "hold" else fits.bind()


def _maintained(model: Model, select: Sequence[str] | str | None) -> Control:
    """The fit's settings without the constraints under test."""
    ctl, own = model.ctl, estimator_of(model.loglik).constraints()
    plain, written = read_parameters(model.par, replace(ctl, constraints=None)), model.parameters.written
    limits = np.column_stack([plain.lower, plain.upper])
    bounds = {
        plain.bound_name(i, side == 1): (i, side) for i, side in np.argwhere(np.isfinite(limits)).tolist()
    }
    bounds = {name: place for name, place in bounds.items() if place[0] in plain.free}
    texts = [text for text in texts_of(ctl.constraints) if text not in own]
    known = [*texts, *bounds, *(field for field in _FIELDS if getattr(ctl, field) is not None)]
    if not (
        select is None or all(isinstance(name, str) for name in np.ravel(np.array(select, dtype=object)))
    ):
        raise TypeError(
            f"select must name constraints, such as {listing(map(repr, known), 3)}; got {select!r}."
        )
    if select is None:
        guarding = guards(model)
        guarding += [row.text for row in written.all_rows() if row.name in guarding]
        chosen = [name for name in known if name not in guarding]
    else:
        chosen = [each for name in texts_of(select) for each in (bounds if name == "bounds" else [name])]
    for name in set(chosen) - set(known):
        if name in own:
            raise ValueError(f"{name!r} is the model's own, and is always maintained.")
        raise ValueError(f"select names {name!r}, which is no constraint of this fit. {hint(name, known)}")
    if not chosen:
        raise ValueError("This fit has no constraints to test.")
    for i, side in (bounds[name] for name in chosen if name in bounds):
        limits[i, side] = np.inf if side else -np.inf
    dropped: dict[str, Any] = {each: None for pair in _FIELDS.items() if pair[0] in chosen for each in pair}
    kept = [text for text in texts_of(ctl.constraints) if text not in chosen]
    return replace(ctl, constraints=kept, bounds=limits, callback=None, print_iters=0, **dropped)


@dataclass
class _Fits:
    """With the constraints under test, and `free` of them."""

    out: Results
    model: Model
    free: Results
    wider: Model

    def hold(self) -> HypothesisTest:
        frame, tested, others = self._at(self.out.estimates, self._around(self.wider).equalities)
        if tested.empty and not frame.span(tested.equalities).size:
            raise ValueError(
                "The maintained constraints imply those under test, so there is nothing to test."
            )
        refuse_nuisance(frame, frame.root[:0], others.tangent())
        distribution = against_none(frame, tested, int(self.model.ctl.state))
        if self._by_distance:
            z, held = self._estimate(frame, self.out.estimates), frame.span(tested.equalities)
            statistic = self._distance(frame, tested, z, held)
        else:
            statistic = self._ratio(self.out.fct, self.free.fct)
        return outcomes.one_sided("Test that the constraints hold", statistic, distribution, self._degrees)

    def bind(self) -> HypothesisTest:
        equalities = self._around(self.model).equalities
        frame, tested, _ = self._at(self.out.estimates, equalities)
        if tested.empty:
            raise ValueError("None of these constraints is an inequality. Test equalities with null='hold'.")
        x, fct = self._bound_fit(tested)
        frame, tested, others = self._at(x, equalities)
        normals = tested.all_normals[0]
        refuse_nuisance(frame, frame.span(normals), others.tangent())
        test = against_cone(frame, normals, tested, int(self.model.ctl.state))
        if self._by_distance:
            statistic = test.statistic(frame.root @ self._estimate(frame, x))
        else:
            statistic = self._ratio(fct, self.out.fct)
        return outcomes.one_sided(
            "Test that the constraints bind", statistic, test.distribution, self._degrees
        )

    @property
    def _by_distance(self) -> bool:
        ctl = self.model.ctl
        return method_of(ctl) in ROBUST or bool(np.isnan(self.out.fct))

    @property
    def _degrees(self) -> float:
        """Of the F-bar's denominator; infinite for a chi-bar-square."""
        estimated = hasattr(self.free, "rss") or self.free._df_clusters is not None
        return degrees_of(self.free) if estimated else np.inf

    def _ratio(self, restricted: float, wider: float) -> float:
        """Twice the gain; or for least squares, the fall in the sum of squares over the free variance."""
        if np.isfinite(self._degrees) and self.free.num_obs:
            excess = np.expm1(2 * (self.free.fct - np.array([restricted, wider])) / self.free.num_obs)
            statistic = float(excess[0] - excess[1]) * self._degrees
        else:
            statistic = 2 * (wider - restricted)
        return outcomes.above_rounding(statistic, wider)

    def _around(self, model: Model, x: Array | None = None) -> Surroundings:
        return surroundings(model, self.out.estimates if x is None else x, scale_of(self.out))

    def _at(self, x: Array, held: Array) -> tuple[Frame, Surroundings, Surroundings]:
        """The frame under the `held` equalities, and at x the constraints under test and the others."""
        source = self.free if self.free.converged else self.out
        inverse = information_inverse(source, held)
        covariance = sandwich(inverse, source._score_covariance) if self._by_distance else None
        frame, ours, others = (
            frame_of(inverse, covariance),
            self._around(self.model, x),
            self._around(self.wider, x),
        )
        tested = own_constraints(frame_of(inverse), ours, others)
        if covariance is not None:
            rows = np.vstack([tested.equalities, tested.all_normals[0]])
            require_full_rank(rows @ covariance @ rows.T, rows @ inverse.matrix @ rows.T)
        return frame, tested, others

    def _estimate(self, frame: Frame, origin: Array) -> Array:
        """The free one, in the frame. Equalities that the frame holds are imposed on it first."""
        free = full_sample(self.free, "the fit without these constraints")
        inverse = information_inverse(free, self._around(self.wider).equalities)
        whole = frame_of(inverse, sandwich(inverse, free._score_covariance))
        return np.linalg.lstsq(whole.coordinates(frame.root), whole.coordinates(free.estimates - origin))[0]

    @staticmethod
    def _distance(frame: Frame, tested: Surroundings, z: Array, held: Array) -> float:
        """Squared, from z to the constraints."""
        inside = np.eye(z.size) - held.T @ held
        nearest = region_of(tested.moved(frame.root @ inside)).nearest(inside @ z)
        square = float((z - nearest) @ (z - nearest))
        return square if square > 1e-12 else 0.0

    def _bound_fit(self, tested: Surroundings) -> tuple[Array, float]:
        """The estimates and the log-likelihood with these inequalities as equalities."""
        problem, x = self.model.problem()
        bound = Binding(problem, set(tested.all_normals[1]), x)
        found = solve(bound, x, replace(self.model.options(), on_kink=False))
        if found.status is not Status.CONVERGED or not problem.confirm(found.point.x, slope=False):
            raise ValueError(
                f"No fit was found in which {listing(dict.fromkeys(tested.all_normals[1]))} all hold with "
                "equality. Select those that can."
            )
        return problem.whole(found.point.x), problem.log_likelihood(found.point.f)[0]
