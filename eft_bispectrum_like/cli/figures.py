"""Figures of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._arrays import Floats
from ..survey import Selection

_COLOURS = {"0": "#0072B2", "2": "#D55E00", "4": "#009E73"}


def _draw(axes: Any, selection: Selection, model: Floats, label: str) -> None:
    """One multipole on (upper, lower) axes: data and model, and their difference in error bars."""
    rows = np.flatnonzero(np.array(selection.labels) == label)
    k, sigma = selection.k[rows], np.sqrt(np.diag(selection.covariance)[rows])
    triangles = label[0] == "B"
    x, scale = (np.arange(len(rows)), k.prod(axis=1)) if triangles else (k[:, 0], k[:, 0])
    colour, size = "#CC79A7" if label == "Q0" else _COLOURS[label[1]], 2 if triangles else 3
    data = selection.values[rows]
    axes[0].errorbar(
        x, scale * data, scale * sigma, fmt="o", ms=size, lw=0.5, c=colour, label=label
    )
    axes[0].plot(x, scale * model[rows], c="k", lw=0.8, zorder=3)
    axes[1].plot(x, (data - model[rows]) / sigma, "o", ms=size, c=colour)
    if triangles:
        longest, first = np.unique(k.max(axis=1), return_index=True)
        shown = np.diff(first, append=len(rows)) > len(rows) / 16
        axes[1].set_xticks(first[shown], [f"{side:.3g}" for side in longest[shown]], fontsize=8)


def data_and_model(selection: Selection, model: Floats, title: str) -> Figure:
    """A column for P and one for each multipole of B, each with its residuals below."""
    labels = list(dict.fromkeys(selection.labels))
    power = [label for label in labels if label[0] != "B"]
    columns = [power] * bool(power) + [[label] for label in labels if label[0] == "B"]
    widths = [1 if column is power else 1.7 for column in columns]
    figure = Figure(figsize=(4.6 * sum(widths), 4.6), layout="constrained")
    grid = figure.subplots(
        2, len(columns), sharex="col", squeeze=False, height_ratios=(3, 1), width_ratios=widths
    )
    for column, (upper, lower) in zip(columns, grid.T, strict=True):
        for label in column:
            _draw((upper, lower), selection, model, label)
        upper.plot([], c="k", lw=0.8, label="model")
        upper.legend(ncols=5, fontsize=8, frameon=False)
        lower.axhspan(-1, 1, color="0.9", zorder=0)
        lower.set_ylabel(r"residual / $\sigma$")
        if column is power:
            upper.set_ylabel(r"$k\,P_\ell$ [(Mpc/$h$)$^2$]")
            lower.set_xlabel("$k$ [$h$/Mpc]")
        else:
            upper.set_ylabel(r"$k_1 k_2 k_3\,B_\ell$ [(Mpc/$h$)$^3$]")
            lower.set_xlabel("triangles, marked by their longest side [$h$/Mpc]")
    figure.suptitle(title)
    return figure


def corner(samples: Any, names: Sequence[str]) -> Figure:
    """GetDist's triangle plot of these parameters, with their 68% limits."""
    import matplotlib

    matplotlib.use("Agg")
    from getdist import plots

    plotter = plots.get_subplot_plotter(width_inch=max(4, 1.7 * len(names)))
    plotter.triangle_plot(samples, list(names), filled=True, title_limit=1)
    return plotter.fig
