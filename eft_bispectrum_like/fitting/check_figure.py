"""The figure of `check`."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .check import CheckResult
from .checking.drift import CutResult
from .figures import BLUE, ORANGE, THIN_LINE, drawable_latex

_GREY = "0.45"
_PANEL_WIDTH, _PANEL_HEIGHT, _SUMMARY_HEIGHT, _HEADING_HEIGHT = 2.9, 2.1, 2.9, 0.6  # inches
_COLUMNS = 4  # which fit across a screen
_MOST_PARAMETERS = 16
_PULLS_SHOWN = 8
_BAR = 0.38  # of a row's height
_LEAST_P_VALUE = 1e-6  # on the axis


def _draw_scan(axes: Axes, scan: Sequence[CutResult], name: str, part: str) -> None:
    """A parameter at each cut, over the bands in which noise would leave it."""
    final = scan[-1].values[name]
    cuts = [cut for cut in scan if cut.k_max]
    k_max = [cut.k_max for cut in cuts]
    # The fit without this part stands a step to the left of the lowest cut.
    step = k_max[1] - k_max[0] if len(k_max) > 1 else k_max[0] / 2
    places = [cut.k_max or k_max[0] - step for cut in scan]
    scatter = np.array([cut.scatter[name] for cut in scan])
    for widths in (2, 1):
        label = "scatter of nested cuts, 1σ and 2σ" if widths == 1 else None
        band = (final - widths * scatter, final + widths * scatter)
        axes.fill_between(places, *band, color=BLUE, alpha=0.15, lw=0, label=label)
    axes.axhline(final, c=BLUE, lw=THIN_LINE)
    values = [cut.values[name] for cut in scan]
    errors = [cut.errors[name] for cut in scan]
    label = "best value and error"
    axes.errorbar(places, values, errors, fmt="o", ms=3.5, c="k", elinewidth=THIN_LINE, label=label)
    every = math.ceil(len(scan) / 5)
    ticks = list(zip(places, scan, strict=True))[::every]
    axes.set_xticks(
        [x for x, _ in ticks], [f"{x:.3g}" if cut.k_max else "none" for x, cut in ticks]
    )
    axes.locator_params(axis="y", nbins=5)
    axes.set_xlabel(rf"$k_\mathrm{{max}}$ of {part} [$h$/Mpc]")


def _draw_scans(figure: SubFigure, result: CheckResult, labels: dict[str, str]) -> None:
    """A column for each parameter, with the cuts of each part of the data below each other."""
    bands = math.ceil(len(labels) / _COLUMNS)
    columns = math.ceil(len(labels) / bands)
    grid = figure.add_gridspec(len(result.cuts) * bands, columns)
    for place, (name, label) in enumerate(labels.items()):
        band, column = divmod(place, columns)
        above = None
        for line, (part, scan) in enumerate(result.cuts.items(), start=band * len(result.cuts)):
            above = figure.add_subplot(grid[line, column], sharey=above)
            _draw_scan(above, scan, name, part)
            above.set_ylabel(label)
    handles, texts = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, texts, loc="outside upper center", ncols=2, frameon=False)


def _as_rows(axes: Axes, labels: Sequence[str], lines: Sequence[float]) -> None:
    """Name the rows of a bar chart from the top down, and draw dotted `lines` to judge them by."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    for value in lines:
        axes.axvline(value, c=_GREY, lw=THIN_LINE, ls=":")


def _draw_shifts(axes: Axes, result: CheckResult, labels: dict[str, str]) -> None:
    rows = np.arange(len(labels))
    parameters = [result.parameters[name] for name in labels]
    next_order = [parameter.next_order for parameter in parameters]
    prior_shift = [parameter.prior_shift for parameter in parameters]
    axes.barh(rows - _BAR / 2, next_order, _BAR, color=ORANGE, label="next order")
    if np.isfinite(prior_shift).any():
        axes.barh(rows + _BAR / 2, prior_shift, _BAR, color=BLUE, label="priors")
        volume = [parameter.prior_volume for parameter in parameters]
        axes.plot(volume, rows + _BAR / 2, "k|", label="prior volume")
    _as_rows(axes, list(labels.values()), (-1, 1))
    axes.set_xlabel("shift [σ]")
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        columnspacing=0.8,
        handlelength=1,
    )


def _draw_goodness(axes: Axes, result: CheckResult) -> None:
    found = result.goodness_of_fit
    p_values = [max(goodness.p_value, _LEAST_P_VALUE) for goodness in found.values()]
    axes.plot(p_values, range(len(found)), "o", c=BLUE, clip_on=False)
    labels = [
        f"{name.rpartition('.')[2]}\n{goodness.chi2:.0f}/{goodness.degrees_of_freedom:.0f}"
        for name, goodness in found.items()
    ]
    _as_rows(axes, [label.replace("$", r"\$") for label in labels], (0.01,))
    axes.set(xscale="log", xlim=(min(*p_values, 1e-3), 1), xlabel="p-value")
    axes.set_title("χ²/degrees of freedom", fontsize="medium")


def _draw_pulls(axes: Axes, result: CheckResult) -> None:
    pulls = {
        f"{base}_{sample.rpartition(' ')[2]}": pull
        for sample, of_sample in result.pulls.items()
        for base, pull in of_sample.items()
    }
    largest = sorted(pulls, key=lambda name: -abs(pulls[name]))[:_PULLS_SHOWN]
    axes.barh(range(len(largest)), [pulls[name] for name in largest], 2 * _BAR, color=BLUE)
    _as_rows(axes, largest, (-3, 3))
    axes.set_xlabel("from the prior's mean [widths]")
    axes.set_title("the furthest nuisance parameters", fontsize="medium")


def _heading(result: CheckResult) -> str:
    kinds: dict[str, list[str]] = {}
    for flag in result.flags:
        kinds.setdefault(flag.kind, []).append(flag.sample)
    listed = "; ".join(f"{kind} ({', '.join(samples)})" for kind, samples in kinds.items())
    return f"Flags: {listed}".replace("$", r"\$") if kinds else "No flags"


def check_figure(result: CheckResult) -> Figure:
    """The parameters against the cuts, and below them the shifts, the p-values and the pulls."""
    shown = list(result.parameters.items())[:_MOST_PARAMETERS]
    labels = {name: f"${drawable_latex(name, parameter.latex)}$" for name, parameter in shown}
    scans_height = _PANEL_HEIGHT * len(result.cuts) * math.ceil(len(labels) / _COLUMNS)
    inches = (_PANEL_WIDTH * _COLUMNS, scans_height + _SUMMARY_HEIGHT + _HEADING_HEIGHT)
    figure = Figure(figsize=inches, layout="constrained")
    figure.suptitle(_heading(result), color=ORANGE if result.flags else "k", wrap=True)
    summary: Figure | SubFigure = figure
    if scans_height:  # with BAO alone there is nothing to cut
        rows = figure.add_gridspec(2, height_ratios=[scans_height, _SUMMARY_HEIGHT])
        _draw_scans(figure.add_subfigure(rows[0]), result, labels)
        summary = figure.add_subfigure(rows[1])
    shifts, goodness, pulls = summary.subplots(1, 3)
    _draw_shifts(shifts, result, labels)
    _draw_goodness(goodness, result)
    _draw_pulls(pulls, result)
    return figure
