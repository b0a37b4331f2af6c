"""Stand-ins for the distributions of scipy.stats, called or frozen."""

from __future__ import annotations

import functools
import inspect
import sys
from typing import Any

import numpy as np

from ..recording import opaque
from ..recording.dispatch import Function, takes, unrecorded
from ..recording.operations import detached, deviation, grafted, holds, masked, on_values, where
from ..recording.recorder import Advice, Recorder
from ..recording.traced import StandIn, lifted, plain, varies
from .multivariate import LOG_DENSITIES, bivariate_normal_cdf

_DENSITIES = ("logpdf", "pdf", "logpmf", "pmf")
_TAILS, _QUANTILES = ("cdf", "logcdf", "sf", "logsf"), ("ppf", "isf")
_MOMENTS = ("mean", "var", "std", "median", "entropy")


def stand_in(recorder: Recorder, x: Any) -> Any:
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if isinstance(x, stats.rv_continuous | stats.rv_discrete):
        return Univariate(recorder, x)
    if isinstance(x, stats.distributions.rv_frozen):
        return Univariate(recorder, x.dist, (x.args, x.kwds), x)
    name = type(x).__name__
    if type(x).__module__ == "scipy.stats._multivariate" and name.endswith(("_gen", "_frozen")):
        if name == "multivariate_normal_frozen":
            return Multivariate(
                recorder, stats.multivariate_normal, ((x.mean, x.cov, x.allow_singular), {}), x
            )
        return Multivariate(recorder, x)
    return None


class _Distribution(StandIn):
    """`frozen` are the arguments that it was frozen with, and `original` SciPy's own frozen object."""

    def __init__(self, recorder: Recorder, family: Any, frozen: Any = None, original: Any = None) -> None:
        self.recorder, self._family, self._frozen, self._original = recorder, family, frozen, original

    @property
    def varies(self) -> bool:
        return varies(self._frozen)

    def unwrapped(self) -> Any:
        if self._frozen is None:
            return self._family
        if self._original is None:
            self._original = self._family(*plain(self._frozen[0]), **plain(self._frozen[1]))
        return self._original

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return type(self)(self.recorder, self._family, (arguments, options))

    freeze = __call__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if self._frozen is not None and name in ("args", "kwds"):
            return self._frozen[name == "kwds"]
        if not callable(getattr(self._family, name, None)):
            if self.varies:
                self.recorder.refuse(
                    f"the attribute {name} of a distribution is not covered", Advice.OWN_VALUE
                )
            return getattr(self.unwrapped(), name)

        def method(*arguments: Any, **options: Any) -> Any:
            given = (
                (*arguments, *(self._frozen[0] if self._frozen else ())),
                options | (self._frozen[1] if self._frozen else {}),
            )
            if not (self.recorder.open and (varies(given) or any(map(_holds_objects, given[0])))):
                return unrecorded(self.recorder, getattr(self.unwrapped(), name), arguments, options)
            found = self._stated(name, *given)
            return (
                opaque.whole(self.recorder, getattr(self._family, name), *given)
                if found is NotImplemented
                else found
            )

        return method

    def _stated(self, name: str, arguments: Any, options: dict[str, Any]) -> Any:
        raise NotImplementedError


def _holds_objects(x: Any) -> bool:
    return hasattr(x, "iloc") and varies(x.to_numpy())


def _all(conditions: list[Any]) -> Any:
    return functools.reduce(np.logical_and, conditions, np.True_)


class Univariate(_Distribution):
    def _stated(self, name: str, arguments: Any, options: dict[str, Any]) -> Any:
        family, takes_point = self._family, name in (*_DENSITIES, *_TAILS, *_QUANTILES)
        if name == "nnlf":
            return -np.sum(
                self._stated("logpmf" if self._discrete else "logpdf", (arguments[1], *arguments[0]), {})
            )
        if not takes_point and name not in (*_MOMENTS, "rvs"):
            return NotImplemented
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", *["scale"] * (not self._discrete)]
        point = ["q" if name in _QUANTILES else "k" if self._discrete else "x"] * takes_point
        given = {"loc": 0, "scale": 1} | dict(zip(point + names, arguments, strict=False)) | options
        loc, scale = (
            x if isinstance(x, int | float) else lifted(x) for x in (given.pop("loc"), given.pop("scale"))
        )
        shapes = [lifted(given.pop(shape)) for shape in names if shape not in ("loc", "scale")]
        if name == "rvs":
            if varies(shapes):
                return NotImplemented
            size = given.pop("size", None) or np.broadcast_shapes(*map(np.shape, (*shapes, loc, scale)))
            return loc + scale * family.rvs(*plain(shapes), size=size, **given)
        if name in _MOMENTS:
            found = self._differenced(name, *shapes)
            by_name = {"var": found * scale**2, "std": found * scale, "entropy": found + np.log(scale)}
            return masked(scale > 0, by_name.get(name, loc + scale * found), np.nan)
        return self._at(name, lifted(given[point[0]]), shapes, loc, scale)

    @property
    def _discrete(self) -> bool:
        return hasattr(self._family, "pmf")

    @functools.cached_property
    def _forms(self) -> Any:
        from . import families

        name, table = self._family.name, families.DISCRETE if self._discrete else families.CONTINUOUS
        own = getattr(sys.modules["scipy.stats"], name or "", None)
        is_scipys = type(own) is type(self._family) and (own.a, own.b) == (self._family.a, self._family.b)  # type: ignore[union-attr]
        return table.get(name) if is_scipys else None

    def _at(self, name: str, x: Any, shapes: list[Any], loc: Any, scale: Any) -> Any:
        moved, scaled = (
            not (isinstance(loc, int | float) and loc == 0),
            not (isinstance(scale, int | float) and scale == 1),
        )
        if name in _QUANTILES:
            found = self._standard(name, x, shapes)
            found = found * scale if scaled else found
            found = found + loc if moved else found
        else:
            z = x - loc if moved else x
            found = self._standard(
                name, z / scale if scaled else z if self._discrete or z.dtype == float else z * 1.0, shapes
            )
            if scaled and name in _DENSITIES:
                found = found - np.log(scale) if name == "logpdf" else found / scale
        return masked(scale > 0, found, np.nan) if scaled else found

    def _standard(self, name: str, z: Any, shapes: list[Any]) -> Any:
        """At location 0 and scale 1. Outside the support, and for shapes that are not valid, SciPy
        answers."""
        forms, by_scipy = self._forms, getattr(self._family, name)
        if not varies([z, *shapes]):
            return by_scipy(*plain([z, *shapes]))
        if self._discrete:
            if name in _QUANTILES:
                return on_values(by_scipy, z, *shapes)
            z = (detached(z) if varies(z) else z) * 1.0
        if forms is None or (form := self._form(name, shapes)) is None:
            return self._differenced(name, z, *shapes)
        inside = forms.edge if forms.edge and name in _DENSITIES else forms.inside
        conditions = [*forms.valid(*shapes), *([z > 0, z < 1] if name in _QUANTILES else inside(z, *shapes))]
        conditions += [np.floor(z) == z] if self._discrete else []
        # A form's limit at infinity is right, but its slope there may not be a number.
        conditions += [] if np.isfinite(plain(z)).all() else [np.isfinite(z)]
        found = form(z, *shapes)
        if np.shape(found) != (shape := np.broadcast_shapes(*map(np.shape, (z, *shapes)))):
            found = np.broadcast_to(found, shape)
        if all(np.all(plain(condition)) for condition in conditions):
            return found if all(map(holds, conditions)) else NotImplemented
        return where(_all(conditions), found, on_values(by_scipy, z, *shapes))

    def _form(self, name: str, shapes: list[Any]) -> Function | None:
        forms, by_scipy = self._forms, getattr(self._family, name)
        if name in _DENSITIES:
            return forms.log_density if name.startswith("log") else lambda *x: np.exp(forms.log_density(*x))
        if name in forms.tails:
            return forms.tails[name]
        if f"log{name}" in forms.tails:
            return lambda *x: np.exp(forms.tails[f"log{name}"](*x))
        if varies(shapes):
            return None
        sign = -1.0 if name.endswith("sf") else 1.0

        # Over a change d, a probability grows by d times the density halfway, to second order.
        def tail(z: Any, *shapes: Any) -> Any:
            value, change = on_values(by_scipy, z, *shapes), deviation(z)
            halfway = forms.log_density(detached(z) + change / 2, *shapes)
            if name.startswith("log"):
                return grafted(np.log1p(sign * change * np.exp(halfway - value)), value)
            return grafted(sign * change * np.exp(halfway), value)

        def quantile(q: Any, *shapes: Any) -> Any:
            value, change = on_values(by_scipy, q, *shapes), sign * deviation(q)
            first = change * np.exp(-forms.log_density(value, *shapes))
            return grafted(change * np.exp(-forms.log_density(value + first / 2, *shapes)), value)

        return quantile if name in _QUANTILES else tail

    def _differenced(self, name: str, *arrays: Any) -> Any:
        function = getattr(self._family, name)
        if not varies(arrays):
            return function(*plain(arrays))
        if self._discrete and name not in _MOMENTS and varies(arrays[0]):
            arrays = (arrays[0].astype(int), *arrays[1:])
        return opaque.elementwise(function, f"{self._family.name}.{name}", *arrays)


class NewNormal(Univariate):
    """`scipy.stats.Normal`, which has other names for the upper tail and the quantiles."""

    def __init__(self, recorder: Recorder, *, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        super().__init__(recorder, sys.modules["scipy.stats"].norm, ((mu, sigma), {}))
        self.mu, self.sigma = mu, sigma

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(
            {"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf"}.get(name, name)
        )


class Multivariate(_Distribution):
    def _stated(self, name: str, arguments: Any, options: dict[str, Any]) -> Any:
        kind = type(self._family).__name__
        if (
            kind == "multivariate_normal_gen"
            and name in ("cdf", "logcdf")
            and takes(bivariate_normal_cdf, 1 + len(arguments), tuple(options))
        ):
            found = bivariate_normal_cdf(self._family.cdf, *arguments, **options)
            return found if name == "cdf" or found is NotImplemented else np.log(found)
        form = LOG_DENSITIES.get(kind)
        if (
            form is None
            or name not in _DENSITIES
            or options.keys() - inspect.signature(form).parameters.keys()
        ):
            return NotImplemented
        found = form(*arguments, **options)
        if found is NotImplemented:
            return found
        found = found if name.startswith("log") else np.exp(found)
        return found if name.endswith("pmf") else found.squeeze()
