"""Figures of a regression's fit and of its residuals. They need the extra `plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .plots import GUIDE, MAIN, SECOND, add_legend, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(out: Any, curve: Any) -> Figure:
    name, x, grid, prediction, holds_others = curve
    figure, axes = new_figure(out, 1, 1)
    figure.set_size_inches(6, 4.2)
    panel, level = axes[0, 0], f"{100 * (1 - out.alpha):g}%"
    panel.plot(x, out.fitted + out.residuals, **_dots(x.size, SECOND))
    if grid is None:
        panel.plot(x, prediction.fitted, **_dots(x.size, MAIN), label="fit")
    else:
        order = np.argsort(grid)
        bands = (prediction.prediction_limits, 0.12, "prediction"), (prediction.limits, 0.3, "confidence")
        for limits, opacity, kind in bands:
            style = {"color": MAIN, "alpha": opacity, "linewidth": 0, "label": f"{level} {kind} band"}
            panel.fill_between(grid[order], *limits[order].T, **style)
        panel.plot(grid[order], prediction.fitted[order], color=MAIN, label="fit")
    if holds_others:
        panel.set_title("Other regressors at their means, or commonest categories", fontsize="small")
    panel.set(xlabel=literal(name), ylabel=literal(out._response))
    add_legend(figure, "outside lower center")
    return figure


def plot_residuals(out: Any) -> Figure:
    from scipy.special import ndtri

    residuals, standardized = out.residuals, out.standardized_residuals
    standardized = np.sort(standardized[np.isfinite(standardized)])
    quantiles = ndtri((np.arange(standardized.size) + 0.5) / standardized.size)
    figure, axes = new_figure(out, 1, 3)
    views = (
        (out.fitted, residuals, "fitted value", "residual"),
        (np.arange(residuals.size), residuals, "row", "residual"),
        (quantiles, standardized, "normal quantile", "standardised residual"),
    )
    for panel, (x, y, across, up) in zip(axes.flat, views, strict=True):
        panel.plot(x, y, **_dots(x.size, MAIN))
        panel.set(xlabel=across, ylabel=up)
    for panel in axes[0, :2]:
        panel.axhline(0, color=GUIDE, linewidth=0.8)
    axes[0, 2].axline((0, 0), slope=1, color=GUIDE, linewidth=0.8)
    return figure


def _dots(count: int, colour: str) -> dict[str, Any]:
    many = count > 2000
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 1 if many else 4,
        "color": colour,
        "rasterized": many,
    }
