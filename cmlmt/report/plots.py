"""Figures of profiles, of draws and of a search. They need the extra `plot`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array, listing
from ..results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PAIRS, _MOST_PANELS = 8, 36
MAIN, SECOND, GUIDE = "#1f5fa8", "#d1661b", "0.55"


def plot_profile(out: Results, select: Sequence[str] | None) -> Figure:
    if not out.profile:
        raise ValueError("This result has no profiles; call cmlmt_profile first.")
    names = _chosen(out, select, list(out.profile), _MOST_PAIRS)
    figure, axes = new_figure(out, len(names), len(names), sharex="col")
    for i, name in enumerate(names):
        own, k, panel = out.profile[name], out.par.index(name), axes[i, i]
        panel.plot(own.values, own.t, ".-", color=MAIN, label="profile t")
        if np.isfinite(out.std_err[k]):
            panel.plot(
                own.values, (own.values - out.estimates[k]) / out.std_err[k], ":", color=GUIDE, label="Wald"
            )
        panel.axhline(0, color=GUIDE, linewidth=0.5)
        panel.set_ylabel("profile t")
        for j, other in enumerate(names[:i]):
            across, m, panel = out.profile[other], out.par.index(other), axes[i, j]
            panel.plot(across.values, across.traces[:, k], color=MAIN, label="trace with x held")
            panel.plot(own.traces[:, m], own.values, "--", color=SECOND, label="trace with y held")
            panel.plot(out.estimates[m], out.estimates[k], "ko", markersize=4)
            panel.set_ylabel(literal(name))
            axes[j, i].set_visible(False)
        axes[-1, i].set_xlabel(literal(name))
    add_legend(figure, "upper right" if len(names) > 1 else "outside lower center")
    return figure


def plot_draws(out: Results, select: Sequence[str] | None) -> Figure:
    if out.draws is None or out.mle is None or len(out.draws) < 2:
        raise ValueError("This result has no draws; call cmlmt_boot or cmlmt_bayes first.")
    varying = [name for name, error in zip(out.par.names, out.std_err, strict=True) if error > 0]
    names = _chosen(out, select, varying, _MOST_PANELS)
    columns = math.ceil(math.sqrt(len(names)))
    figure, axes = new_figure(out, math.ceil(len(names) / columns), columns)
    limits = out.boot_limits if out.bayes_limits is None else out.bayes_limits
    for panel, name in zip(axes.flat, names, strict=False):
        k = out.par.index(name)
        lower, upper = (-np.inf, np.inf) if out._bounds is None else out._bounds[k]
        draws = out.draws[~np.isnan(out.draws[:, k]), k]
        grid, density = bounded_density(
            draws, lower, upper, (out.effective_sample_size or len(draws)) / len(draws)
        )
        panel.plot(grid, density, color=MAIN)
        if limits is not None:
            within = (grid >= limits[k][0]) & (grid <= limits[k][1])
            panel.fill_between(
                grid,
                density,
                where=within,
                color=MAIN,
                alpha=0.2,
                label=f"{100 * (1 - out.alpha):g}% limits",
            )
        panel.axvline(out.mle.estimates[k], color="k", linestyle=":", label="full-sample estimate")
        piled = [(bound, np.mean(draws == bound)) for bound in (lower, upper) if (draws == bound).any()]
        for bound, _ in piled:
            panel.axvline(bound, color=SECOND, linewidth=2.5, label="draws on a bound")
        note = ", ".join(f"{share:.0%} at {bound:g}" for bound, share in piled)
        panel.text(0.97, 0.95, note, transform=panel.transAxes, ha="right", va="top", color=SECOND)
        panel.set(xlabel=literal(name), yticks=[], ylim=(0, None))
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    add_legend(figure, "outside lower center")
    return figure


def bounded_density(draws: Array, lower: float, upper: float, efficiency: float = 1.0) -> tuple[Array, Array]:
    """A Gaussian kernel density, reflected at the bounds. Draws on a bound have no density, so it
    integrates to the share of the others."""
    inner = draws[(draws > lower) & (draws < upper)]
    if inner.size < 2 or not np.ptp(inner):
        return np.zeros(0), np.zeros(0)
    spread = min(inner.std(), np.ptp(np.quantile(inner, [0.25, 0.75])) / 1.34) or inner.std()
    bandwidth = 0.9 * spread * (efficiency * inner.size) ** -0.2  # Silverman's rule
    low, high = np.quantile(inner, [0.001, 0.999])
    grid = np.linspace(max(low - 3 * bandwidth, lower), min(high + 3 * bandwidth, upper), 400)
    centres = np.concatenate([inner, *(2 * bound - inner for bound in (lower, upper) if np.isfinite(bound))])
    density = np.array([np.exp(-(((at - centres) / bandwidth) ** 2) / 2).sum() for at in grid])
    return grid, density / (draws.size * bandwidth * math.sqrt(2 * math.pi))


def plot_history(out: Results) -> Figure:
    if not len(out.history):
        raise ValueError("This fit never started, so it has no history.")
    fct, violation = out.history.T
    panels = [
        ("log-likelihood", fct, "linear"),
        ("distance from the last value", np.abs(fct - fct[-1]), "log"),
    ]
    panels += [("largest violation", violation, "log")] * bool(violation.any())
    figure, axes = new_figure(out, 1, len(panels))
    for panel, (label, values, scale) in zip(axes.flat, panels, strict=True):
        shown = np.where(values > 0, values, np.nan) if scale == "log" else values
        panel.plot(shown, ".-", color=MAIN)
        panel.set(xlabel="iteration", ylabel=label, xlim=(-0.5, len(fct) - 0.5))
        panel.set_yscale(scale if np.isfinite(shown).any() else "linear")
        panel.xaxis.get_major_locator().set_params(integer=True)
    return figure


def _chosen(out: Results, select: Sequence[str] | None, available: list[str], most: int) -> list[str]:
    if select is not None:
        positions = np.hstack(
            [out.par.index(name) for name in ([select] if isinstance(select, str) else select)]
        )
        wanted = [out.par.names[k] for k in positions]
        if missing := [name for name in wanted if name not in available]:
            raise ValueError(f"There is nothing to plot for {listing(missing)}.")
        available = wanted
    if not 0 < len(available) <= most:
        raise ValueError(
            f"This plot shows 1 to {most} parameters; there are {len(available)}. Choose some with `select`."
        )
    return available


def new_figure(out: Results, rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("Plots need matplotlib: install cmlmt with the extra 'plot'.") from None
    size = (max(3.1 * columns, 5.0), 2.5 * rows + 0.7)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)
    if out.title:
        figure.suptitle(literal(out.title))
    return figure, axes


def add_legend(figure: Figure, place: str) -> None:
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    corner = {"bbox_to_anchor": (0.98, 0.9)} if place == "upper right" else {"ncols": 3}
    figure.legend(entries.values(), entries.keys(), loc=place, frameon=False, fontsize="small", **corner)


def literal(text: str) -> str:
    """Matplotlib would read dollar signs as a formula."""
    return text.replace("$", r"\$")
