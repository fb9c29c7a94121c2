"""The figures of a profile and of a forecast, as the commands of those names draw them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..posterior.profile import LEVELS
from .figures import BLUE, COLOURS, ORANGE, THIN_LINE, drawable_latex
from .forecast import Forecast, ForecastResult
from .profile import ProfileResult

_GREY = "0.4"

_PROFILE_INCHES = (9, 3.6)
_TOP_DELTA_CHI2 = 7  # leaves room above the 95% level
_TOP_DENSITY = 1.05  # leaves room above the maximum
_VISIBLE_DENSITY = 0.01  # of its maximum: the axis reaches as far as the posterior is above this

_PANEL_WIDTH, _PANEL_HEIGHT, _LEGEND_HEIGHT = 3.3, 2.5, 0.5  # inches
_MOST_COLUMNS = 4  # which fit across a screen
_MOST_NUISANCE = 6  # parameters of single samples, which are shown only if there are no others
_LINES = {  # by the end of a row's name: colour, style, and what the legend adds
    "tree B": (ORANGE, "o:", ", which holds only to about 0.08"),
    "one-loop B": (BLUE, "o-", ""),
}


def profile_figure(result: ProfileResult) -> Figure:
    """Δχ² on the left. On the right is exp(−Δχ²/2), beside the posterior if there is one."""
    figure = Figure(figsize=_PROFILE_INCHES, layout="constrained")
    left, right = figure.subplots(1, 2)
    curve = result.curve
    fine = curve.fine_values()
    label = f"${drawable_latex(result.parameter, result.latex)}$"

    left.plot(fine, curve(fine), c=BLUE)
    left.plot(curve.values, curve.delta_chi2, "o", c=BLUE, ms=4)
    for name, level in LEVELS.items():
        left.axhline(level, c="0.6", lw=THIN_LINE, ls=":")
        left.annotate(name, (result.best, level), ha="center", va="bottom", color=_GREY)
    left.set(xlabel=label, ylabel=r"$\Delta\chi^2$", ylim=(0, _TOP_DELTA_CHI2))

    right.plot(fine, np.exp(-curve(fine) / 2), c=BLUE, label="profile")
    ends = [curve.values[0], curve.values[-1]]
    if result.posterior and result.posterior.samples:
        density = result.posterior.samples.get1DDensity(result.parameter)
        relative = density.P / density.P.max()
        right.plot(density.x, relative, c=ORANGE, label="posterior")
        visible = density.x[relative > _VISIBLE_DENSITY]
        ends += [visible[0], visible[-1]]
    right.legend(frameon=False)
    right.set(xlabel=label, ylabel="relative to the maximum", ylim=(0, _TOP_DENSITY))
    right.set_xlim(min(ends), max(ends))
    return figure


def shown_parameters(result: ForecastResult) -> list[str]:
    """Those of a forecast's table and figure: the shared ones that vary, or else a few others."""
    varying = [name for name, error in result.forecasts[-1].errors.items() if error > 0]
    shared = [name for name in varying if name in result.shared]
    return shared or varying[:_MOST_NUISANCE]


def _has_bispectrum(row: Forecast) -> bool:
    return row.statistics.endswith("B")


def _estimators(rows: list[Forecast]) -> list[str]:
    return list(dict.fromkeys(row.estimator for row in rows if row.estimator))


def _draw_errors(
    axes: Axes, rows: list[Forecast], name: str, style: str, colour: str, label: str
) -> None:
    k_max = [row.k_max for row in rows]
    errors = [row.errors[name] for row in rows]
    axes.plot(k_max, errors, style, ms=4, c=colour, label=label)


def _draw_cut_of_b(axes: Axes, rows: list[Forecast], name: str) -> None:
    """Each order of B against its cut, under the level line of the same data without B."""
    without_b = [row for row in rows if not _has_bispectrum(row)]
    if without_b:
        last = without_b[-1]
        cut = f", to {last.k_max:.3g}" if last.k_max else ""
        axes.axhline(last.errors[name], c=_GREY, ls="--", label=f"{last.statistics} alone{cut}")
    estimators = _estimators(rows)
    if len(estimators) > 1:  # The tree level would only hide their differences.
        highest = rows[-1].statistics
        for estimator, colour in zip(estimators, COLOURS, strict=False):
            line = [row for row in rows if (row.statistics, row.estimator) == (highest, estimator)]
            _draw_errors(axes, line, name, "o-", colour, f"{highest}, {estimator}")
    else:
        for ending, (colour, style, note) in _LINES.items():
            of_order = [row for row in rows if row.statistics.endswith(ending)]
            if of_order:
                _draw_errors(axes, of_order, name, style, colour, of_order[0].statistics + note)
    axes.set_xlabel(r"$k_\mathrm{max}$ of B [$h$/Mpc]")


def _draw_cut_of_p(axes: Axes, rows: list[Forecast], name: str) -> None:
    without_b = [row for row in rows if not _has_bispectrum(row)]
    _draw_errors(axes, without_b, name, "o-", _GREY, f"{without_b[0].statistics} alone")
    axes.set_xlabel(r"$k_\mathrm{max}$ of P [$h$/Mpc]")


def forecast_figure(result: ForecastResult, names: Sequence[str]) -> Figure:
    """A column for each of the `names`: the cut of B in one panel, and that of P below it.

    A comparison of estimators has only the first of these.
    """
    rows = result.forecasts
    panels = []
    if any(_has_bispectrum(row) for row in rows):
        panels.append(_draw_cut_of_b)
    compares_estimators = len(_estimators(rows)) > 1
    if not panels or (any(row.statistics == "P" for row in rows) and not compares_estimators):
        panels.append(_draw_cut_of_p)

    columns = min(len(names), _MOST_COLUMNS)
    lines = len(panels) * math.ceil(len(names) / columns)
    inches = (_PANEL_WIDTH * columns, _PANEL_HEIGHT * lines + _LEGEND_HEIGHT)
    figure = Figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(lines, columns)
    for place, name in enumerate(names):
        band, column = divmod(place, columns)
        label = drawable_latex(name, result.latex.get(name, name))
        for line, draw in enumerate(panels, start=band * len(panels)):
            axes = figure.add_subplot(grid[line, column])
            draw(axes, rows, name)
            axes.update_datalim([(0, 0)], updatex=False)  # so that a small gain looks small
            axes.set(ylabel=rf"$\sigma({label})$", ylim=(0, None))
            axes.locator_params(nbins=5)

    first_column = figure.axes[: len(panels)]
    handles = [line for axes in first_column for line in axes.lines]
    figure.legend(handles=handles, loc="outside upper center", ncols=columns, frameon=False)
    return figure
