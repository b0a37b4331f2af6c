"""The user's model as the solver's flat problem: minus the log-likelihood in the free parameters."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control, switch_rules
from ..data.source import source_of
from ..derivatives.function import Differentiable, Settings
from ..sqp.problem import Accuracy, Cone, Options, SwitchRule
from .constraints.rows import Constraints
from .estimator import estimator_of
from .inputs import Parameters, read_formula, read_weights
from .likelihood.accumulated import Accumulated
from .likelihood.base import Likelihood
from .likelihood.chunks import Chunks
from .likelihood.clusters import read_clusters
from .user_function import UserFunction


class FlatProblem:
    """A `sqp.problem.Problem`."""

    def __init__(
        self, loglik: Any, parameters: Parameters, ds: Any, likelihood: Likelihood, constraints: Constraints
    ) -> None:
        self.loglik, self.ds, self.estimator = loglik, ds, estimator_of(loglik)
        self.parameters, self.likelihood, self.rows = parameters, likelihood, constraints
        self.free, self._template = parameters.free, parameters.pv.vector
        self.lower, self.upper = parameters.lower[self.free], parameters.upper[self.free]
        self.guarded = False  # whether the likelihood must stay inside every inequality
        self.equality, self.linear = constraints.equality, constraints.linear
        self.cones: Sequence[Cone] = constraints.cones()
        self._accuracy: tuple[list[tuple[bool, bool, bool, str]], Accuracy] | None = None

    @property
    def functions(self) -> list[Differentiable]:
        """The likelihood, then the nonlinear constraints."""
        return [*self.likelihood.functions, *(group.function for group in self.rows.nonlinear)]

    @property
    def accuracy(self) -> Accuracy:
        # It changes only if exact derivatives fail, or a run-time key is pressed.
        state = [
            (each.exact, each.mixed, each.rough, each.differences.first.method) for each in self.functions
        ]
        if self._accuracy is None or state != self._accuracy[0]:
            self._accuracy = state, self._find_accuracy()
        return self._accuracy[1]

    def _find_accuracy(self) -> Accuracy:
        accuracy = self.likelihood.accuracy(self.free)
        for group in self.rows.nonlinear:
            first, second = group.function.errors
            first = accuracy.gradient if group.supplied is not None else max(first, accuracy.gradient)
            accuracy = replace(accuracy, gradient=first, hessian=max(second, accuracy.hessian))
        return accuracy

    def confirm(self, x: Array, slope: bool = True) -> bool:
        """Whether every recording is its function at x. One that is not gives way to differences."""
        whole = self.whole(x)
        held = [group.confirm(whole, self.free, slope) for group in self.rows.nonlinear]
        if self.likelihood.confirm(whole, self.free, slope) and all(held):
            return True
        self._accuracy, self.cones = None, self.rows.cones()
        return False

    def rewinder(self, x: Array) -> Callable[[], None]:
        """Record the functions at x. The result takes them back to this state, so that each of many searches
        can use that recording, and not depend on which came before it or in which process."""
        if np.isfinite(self.objective(x)[0]):
            self.gradient(x)
            self.jacobian(x)
        memories = [(function, function.memory()) for function in self.functions]

        def rewind() -> None:
            for function, memory in memories:
                function.recall(memory)

        return rewind

    def second_order(self, x: Array) -> tuple[float, float, Array, Array] | None:
        """The objective, its magnitude, gradient and Hessian. None where it is not defined."""
        found = self.likelihood.second_order(self.whole(x), self.free)
        return None if found is None else (-found[0], found[1], -found[2], -found[3])

    def whole(self, x: Array) -> Array:
        """The free parameters with the fixed ones put back."""
        if x.size == self._template.size:
            return x
        vector = self._template.copy()
        vector[self.free] = x
        return vector

    def log_likelihood(self, objective: float) -> tuple[float, float]:
        """The log-likelihood at a point with this objective, and the rate at which it falls."""
        return self.estimator.log_likelihood(self.likelihood, -objective)

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        total, magnitude = self.likelihood.total(self.whole(x), likely)
        return -total, magnitude

    def probe(self, x: Array) -> float:
        """The objective at a point that no search chose. It is moved into the bounds, and is NaN beyond
        the inequalities that a search keeps to."""
        x = np.clip(x, self.lower, self.upper)
        kept = ~self.equality & (self.linear | self.guarded)
        return np.nan if kept.any() and (self.constraints(x)[kept] < 0).any() else self.objective(x)[0]

    def gradient(self, x: Array) -> Array:
        return -self.likelihood.gradient(self.whole(x), self.free)

    def hessian(self, x: Array) -> Array:
        return -self.likelihood.hessian(self.whole(x), self.free)

    def factor(self, x: Array) -> Array | None:
        return self.likelihood.factor(self.free)

    def hessian_diagonal(self, x: Array) -> Array:
        return -self.likelihood.diagonal(self.whole(x), self.free)

    def outer_product(self, x: Array) -> Array | None:
        outer = self.likelihood.outer_product(self.whole(x), self.free)
        return None if outer is None else outer * self.likelihood.observations

    def constraints(self, x: Array) -> Array:
        return self.rows.value(self.whole(x))

    def jacobian(self, x: Array) -> Array:
        return self.rows.jacobian(self.whole(x), self.free)

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.rows.hessian(self.whole(x), multipliers, self.free)


def read_options(ctl: Control) -> Options:
    return Options(
        algorithm=ctl.algorithm,
        switch=tuple(SwitchRule(*astuple(rule)) for rule in switch_rules(ctl.switch)),
        line_search=ctl.line_search,
        qp_solver=ctl.qp_solver,
        trust_radius=ctl.trust_radius,
        aug=ctl.aug,
        penalty=ctl.penalty,
        feasible_test=bool(ctl.feasible_test),
        rand_radius=ctl.rand_radius,
        max_tries=int(ctl.max_tries),
        seed=int(ctl.state),
        dir_tol=ctl.dir_tol,
        max_iters=int(ctl.max_iters),
        deadline=np.inf if ctl.max_time is None else time.monotonic() + 60 * ctl.max_time,
    )


def tuned_differences(ctl: Control) -> list[str]:
    """The fields that the user set to say how differences are taken."""
    names = ("grad_method", "hess_method", "grad_step", "hess_step")
    return [name for name in names if getattr(ctl, name) is not None]


def read_settings(ctl: Control, parameters: Parameters) -> Settings:
    count, tuned = len(parameters.pv.names), tuned_differences(ctl)
    if tuned and ctl.derivatives == "automatic":
        raise ValueError(f"Control.{tuned[0]} sets differences, which derivatives='automatic' rules out.")
    return Settings(
        lambda x: (parameters.lower, parameters.upper),
        read_formula(ctl.grad_method, ctl.grad_step, "Control.grad_step", count),
        read_formula(ctl.hess_method, ctl.hess_step, "Control.hess_step", count),
        bool(ctl.use_threads),
        automatic=ctl.derivatives != "numerical" and not tuned,
        strict=ctl.derivatives == "automatic",
    )


def build_problem(
    loglik: Any,
    parameters: Parameters,
    ds: Any,
    ctl: Control,
    reweighted: bool = False,
    fits: int = 1,
    reviewed: bool = False,
) -> FlatProblem:
    """`fits` is about how many searches it is built for. If it is `reviewed`, its end will be confirmed."""
    settings = replace(read_settings(ctl, parameters), fits=fits, reviewed=reviewed)
    start = np.clip(parameters.pv.vector, parameters.lower, parameters.upper)
    constraints = Constraints(ctl, parameters, ds, settings, start)
    guarded = bool(ctl.feasible_test and not constraints.equality.all())
    if guarded:
        settings = replace(settings, box=constraints.inner_box)
    estimator = estimator_of(loglik)
    if ctl.cov_par_type in ("hc2", "hc3") and not estimator.has_leverages:
        raise ValueError(
            f"cov_par_type={ctl.cov_par_type!r} needs leverages, which ols without instruments, nls, the "
            "binary models and Poisson's have. Use 'hc1'."
        )
    likelihood = estimator.likelihood(parameters, ds, ctl)
    if likelihood is None and estimator.reads_data and (source := source_of(ds)) is not None:
        model = loglik, estimator, parameters, ctl
        likelihood = Accumulated(Chunks(source, ds, ctl), model, settings, _scores_for(ctl), reweighted)
    elif likelihood is None:
        user = UserFunction(loglik, estimator.what, parameters, ds, likelihood=True)
        user.drop_totals = reweighted
        weights, groups = read_weights(ctl, ds), read_clusters(ctl, ds)
        likelihood = estimator.rowwise(ds, ctl)(user, weights, settings, _scores_for(ctl), groups)
    if ctl.weight_type == "precision" and not estimator.estimates_scale:
        raise ValueError(
            "Precision weights are for ols and nls. In a likelihood, divide each row's variance by its "
            "weight."
        )
    likelihood.repeated = ctl.weight_type == "frequency"
    problem = FlatProblem(loglik, parameters, ds, likelihood, constraints)
    problem.guarded = guarded
    return problem


def _scores_for(ctl: Control) -> str | None:
    """A setting that needs scores by observation, if one does."""
    if ctl.cov_par_type not in ("ml", "none"):
        return f"cov_par_type={ctl.cov_par_type!r}"
    uses_bhhh = "bhhh" in (ctl.algorithm, *(rule.algorithm for rule in switch_rules(ctl.switch)))
    return "The algorithm 'bhhh'" if uses_bhhh else None
