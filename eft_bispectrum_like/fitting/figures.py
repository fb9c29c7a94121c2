"""Figures of a fit, and how a user's names and labels go into any figure."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from .._arrays import Floats, Integers
from ..errors import quoted
from ..survey import Selection
from ..survey.bins import SIDES_BY_LENGTH, side_ranks
from ..survey.statistics import Statistic

if TYPE_CHECKING:
    from getdist import MCSamples

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a grey.
BLUE, ORANGE = "#0072B2", "#D55E00"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
THIN_LINE = 0.8  # points
_PANEL_INCHES = 4.6  # the height of a column, and the width of a plain one
_CORNER_INCHES = 1.7  # for each parameter
_WIDE = 1.7  # times a plain column, for the many rows that are drawn in turn
_WIDEST_LINE = 5  # plain columns, beyond which the panels go on below
_MOST_TICKS = 16  # along such rows, so that their labels do not overlap


def warn(text: str) -> None:
    """Say what a figure lacks."""
    print(f"Warning: {text}", file=sys.stderr)


def _can_be_drawn(latex: object) -> bool:
    """Whether Matplotlib reads `latex` as one formula, alone and inside a longer one."""
    if not isinstance(latex, str) or "\n" in latex:  # it would parse each line alone
        return False
    try:
        for formula in (f"${latex}$", rf"$\sigma({latex}) = 1$"):
            MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        return False
    return True


def drawable_latex(name: str, latex: object) -> str:
    """The `latex` of the parameter `name`, to go between dollar signs.

    If it cannot be drawn, the name takes its place, with a warning.
    """
    if _can_be_drawn(latex):
        return str(latex)
    warn(f"the `latex` of {name}, {quoted(latex)}, cannot be drawn. Its name is shown.")
    harmless = re.sub(r"[^\w.+*/()-]", "?", name).replace("_", r"\_")
    return rf"\mathrm{{{harmless}}}"


def literal(text: str) -> str:
    """A title or legend that Matplotlib shows as it stands, even if it holds dollar signs."""
    return text.replace("$", r"\$")


def file_part(name: str) -> str:
    """`name` as a part of a file's name, without what a file system forbids or takes for a path."""
    return re.sub(r'[/\\:*?"<>|\x00-\x1f]', "_", name)


@dataclass(frozen=True)
class _Column:
    """A kind of panel: its axes' labels and its width. With `by_index`, rows are drawn in turn."""

    x: str
    y: str
    width: float = 1.0
    by_index: bool = False


_POWER = _Column("$k$ [$h$/Mpc]", r"$k\,P_\ell$ [(Mpc/$h$)$^2$]")
_TRIANGLES = _Column(
    "triangles, marked by their longest side [$h$/Mpc]",
    r"$k_1 k_2 k_3\,B_\ell$ [(Mpc/$h$)$^3$]",
    width=_WIDE,
    by_index=True,
)
_DIAGONAL = _Column("$k_1 = k_2$ [$h$/Mpc]", r"$k_1 k_2\,B_{\ell_1 \ell_2 L}$ [(Mpc/$h$)$^4$]")
_GRID = _Column("pairs, marked by $k_1$ [$h$/Mpc]", _DIAGONAL.y, width=_WIDE, by_index=True)
_BAO = _Column("BAO", "ratio to the fiducial", width=0.5)


def _rows_of(selection: Selection, label: str) -> Integers:
    return np.flatnonzero(np.array(selection.labels) == label)


def _kind_of(label: str, k: Floats) -> _Column:
    """The kind of panel for the rows of a `label`. Their `k` (rows, 3) is 0 for an absent side."""
    statistic = Statistic.of(label)
    if statistic is Statistic.BAO:
        return _BAO
    if statistic is Statistic.POWER:
        return _POWER
    if k.all():
        return _TRIANGLES
    return _DIAGONAL if np.allclose(k[:, 0], k[:, 1]) else _GRID


def _columns(selection: Selection) -> list[tuple[_Column, list[str]]]:
    """Labels of one kind share a column, unless their rows are drawn in turn."""
    columns: dict[object, tuple[_Column, list[str]]] = {}
    for label in dict.fromkeys(selection.labels):
        kind = _kind_of(label, selection.k[_rows_of(selection, label)])
        key = label if kind.by_index else kind
        _, labels = columns.setdefault(key, (kind, []))
        labels.append(label)
    return list(columns.values())


@dataclass(frozen=True, eq=False)
class _Series:
    """Points of one colour: their `rows` in the selection, ascending along their places `x`."""

    legend: str | None
    rows: Integers
    x: Floats


def _triangle_series(label: str, rows: Integers, k: Floats) -> list[_Series]:
    """One for each side that a multipole refers to. The multipoles of a triangle share a place."""
    descending = -np.sort(-k, axis=1)
    _, place = np.unique(descending, axis=0, return_inverse=True)
    place = place.ravel()
    rank = side_ranks(k)
    if len(np.unique(place)) == len(place):  # each triangle comes once, so about a single side
        rank = np.zeros_like(rank)
    series = []
    for side in np.unique(rank):
        chosen = np.flatnonzero(rank == side)
        chosen = chosen[np.argsort(place[chosen])]
        legend = f"{label}, {SIDES_BY_LENGTH[side]} side" if rank.any() else label
        series.append(_Series(legend, rows[chosen], place[chosen].astype(float)))
    return series


def _series(kind: _Column, selection: Selection, labels: list[str]) -> list[_Series]:
    """Those of the column that has these `labels`."""
    series = []
    for place, label in enumerate(labels):
        rows = _rows_of(selection, label)
        k = selection.k[rows]
        if kind is _TRIANGLES:
            series += _triangle_series(label, rows, k)
        elif kind is _GRID:
            series.append(_Series(label, rows, np.arange(len(k), dtype=float)))
        elif kind is _BAO:
            series.append(_Series(None, rows, np.array([place], dtype=float)))
        else:
            series.append(_Series(label, rows, k[:, 0]))
    return series


def _mark_sides(axes: Axes, side: Floats) -> None:
    """For rows that are drawn in turn, put a tick where each value of a `side` (rows,) begins."""
    values, first_rows = np.unique(side, return_index=True)
    run_lengths = np.diff(first_rows, append=len(side))
    shown = run_lengths > len(side) / _MOST_TICKS
    if not shown.any():
        stride = 1 + len(first_rows) // 10
        shown[::stride] = True
    axes.set_xticks(first_rows[shown], [f"{value:.3g}" for value in values[shown]], fontsize=8)


def _draw(
    axes: tuple[Axes, Axes], kind: _Column, selection: Selection, model: Floats, labels: list[str]
) -> None:
    """A column on (upper, lower) axes: data and model, and their difference in error bars."""
    upper, lower = axes
    size = 2 if kind.by_index else 3
    all_series = _series(kind, selection, labels)
    for series, colour in zip(all_series, COLOURS, strict=False):
        rows, x = series.rows, series.x
        k = selection.k[rows]
        data = selection.values[rows]
        sigma = np.sqrt(np.diag(selection.covariance)[rows])
        # Each side's k is multiplied in, which flattens the curve.
        scale = k[:, 0] if kind is _POWER else np.where(k > 0, k, 1).prod(axis=1)
        upper.errorbar(
            x, scale * data, scale * sigma, fmt="o", ms=size, lw=0.5, c=colour, label=series.legend
        )
        style, dash = ("-", 0) if len(rows) > 1 else ("_", 12)
        if len(all_series) > len(labels):  # lines would cross from side to side
            style, dash = "_", 4
        upper.plot(x, scale * model[rows], style, c="k", lw=THIN_LINE, ms=dash, zorder=3)
        lower.plot(x, (data - model[rows]) / sigma, "o", ms=size, c=colour)
    if kind is _BAO:
        lower.set_xticks(range(len(labels)), labels)
        lower.set_xlim(-0.5, len(labels) - 0.5)
    elif kind.by_index:  # and so the column has only one label
        k = selection.k[np.concatenate([series.rows for series in all_series])]
        _, row_at_place = np.unique(np.concatenate([s.x for s in all_series]), return_index=True)
        marked_side = k[:, 0] if kind is _GRID else k.max(axis=1)
        _mark_sides(lower, marked_side[row_at_place])


def _lines(columns: list[tuple[_Column, list[str]]]) -> list[list[tuple[_Column, list[str]]]]:
    """The `columns`, in lines that are no wider than `_WIDEST_LINE`."""
    lines: list[list[tuple[_Column, list[str]]]] = [[]]
    for kind, labels in columns:
        if sum(other.width for other, _ in lines[-1]) + kind.width > _WIDEST_LINE:
            lines.append([])
        lines[-1].append((kind, labels))
    return lines


def data_and_model(selection: Selection, model: Floats, title: str) -> Figure:
    """Columns for P, for B and for BAO, each with its residuals below."""
    lines = _lines(_columns(selection))
    widest = max(sum(kind.width for kind, _ in columns) for columns in lines)
    inches = (_PANEL_INCHES * max(widest, 1), _PANEL_INCHES * len(lines))
    figure = Figure(figsize=inches, layout="constrained")
    for columns, part in zip(lines, figure.subfigures(len(lines), squeeze=False).flat, strict=True):
        widths = [kind.width for kind, _ in columns]
        grid = part.subplots(
            2, len(columns), sharex="col", squeeze=False, height_ratios=(3, 1), width_ratios=widths
        )
        for (kind, labels), (upper, lower) in zip(columns, grid.T, strict=True):
            _draw((upper, lower), kind, selection, model, labels)
            upper.plot([], c="k", lw=THIN_LINE, label="model")
            upper.legend(ncols=4, fontsize=8, frameon=False)
            upper.set_ylabel(kind.y)
            lower.axhspan(-1, 1, color="0.9", zorder=0)
            lower.set(xlabel=kind.x, ylabel=r"residual / $\sigma$")
    figure.suptitle(literal(title))
    return figure


def corner(draws: "MCSamples", names: Sequence[str]) -> Figure:
    """GetDist's triangle plot of these parameters, with their 68% limits."""
    import matplotlib

    matplotlib.use("Agg")
    from getdist import plots

    for name in names:
        parameter = draws.getParamNames().parWithName(name)
        parameter.label = drawable_latex(name, parameter.label)
    plotter = plots.get_subplot_plotter(width_inch=max(4, _CORNER_INCHES * len(names)))
    plotter.triangle_plot(draws, list(names), filled=True, title_limit=1)
    return plotter.fig
