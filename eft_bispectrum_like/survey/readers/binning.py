"""From a table's columns of k to `Bins`: edges, units, and the side of the multipoles."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import check_bins, order_sides
from ..measurements import Bins
from ..plausibility import warn
from .formats import Layout
from .options import Options

K_UNITS = ("h/Mpc", "1/Mpc", "fundamental")
_BY_COLUMN, _BY_LENGTH = ("first", "second", "third"), ("longest", "middle", "shortest")
# Centres count as evenly spaced within this share of their spacing.
_UNEVENNESS = 2e-3


def k_factor(options: Options) -> float:
    """What takes the file's k to h/Mpc. `options` holds the sample's `h` and `box_size`."""
    unit = options.choice("k_unit", K_UNITS) or "h/Mpc"
    if unit == "h/Mpc":
        return 1.0
    key = "h" if unit == "1/Mpc" else "box_size"
    value = options.positive(key)
    if value is None:
        raise InputError(f"{options.where}: k is in {unit} units. Give the sample's `{key}`.")
    return (1 if unit == "1/Mpc" else 2 * np.pi) / value


def even_spacing(centres: Floats) -> float | None:
    """The step of the grid that the centres lie on; None if there is none."""
    distinct = np.unique(np.round(centres, 12))
    if len(distinct) < 2:
        return None
    steps = np.diff(distinct)
    counts = np.round(steps / steps.min())
    step = float(f"{steps.sum() / counts.sum():.9g}")
    on_grid = np.abs(steps - counts * step).max() < _UNEVENNESS * step
    return step if on_grid and np.median(counts) == 1 else None


def _sides(layout: Layout, suffix: str) -> Floats | None:
    roles = [side + suffix for side in (("k1", "k2", "k3") if layout.letter == "B" else ("k",))]
    if not set(roles) <= set(layout.roles):
        return None
    return np.column_stack([layout.table.column(layout.roles.index(role)) for role in roles])


def _within(edges: Floats, k: Floats, layout: Layout, options: Options) -> tuple[Floats, Floats]:
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise options.error("bin_edges", "an increasing list of edges")
    outside = ((k < edges[0]) | (k >= edges[-1])).any(axis=1)
    if outside.any():
        place = layout.table.place(int(np.argmax(outside)))
        raise InputError(f"{place}: k lies outside `bin_edges`. Give the edges of every row.")
    index = np.searchsorted(edges, k, side="right")
    return edges[index - 1], edges[index]


def _edges(layout: Layout, options: Options, points: bool) -> tuple[Floats, Floats, str]:
    """Lower and upper edges (rows, sides) in the file's units, and how they were found."""
    lower, upper, centre, effective = (_sides(layout, s) for s in ("_min", "_max", "", "_eff"))
    k, width = effective if centre is None else centre, options.number("bin_width")
    if width is not None and "bin_edges" in options:
        raise InputError(f"{options.where}: give `bin_width` or `bin_edges`, not both.")
    explicit = k is not None and (width is not None or "bin_edges" in options)
    if lower is not None and upper is not None and not explicit:
        return lower, upper, "edges from the file"
    if k is None:
        raise InputError(
            f"{layout.table.path} has no column k, nor all of k1, k2 and k3. Name the columns in "
            "a header or under `columns`."
        )
    if "bin_edges" in options:
        return *_within(np.array(options.numbers("bin_edges")), k, layout, options), "bin_edges"
    if width and centre is None:
        raise options.error("bin_width", "`bin_edges` instead: effective k are not bin centres")
    how = "as given"
    if width is None:
        width, how = None if centre is None else even_spacing(centre), "the spacing of the centres"
        if width is None and centre is not None and not points:
            raise InputError(
                f"{layout.table.path}: the k are not evenly spaced, so the bins are unknown. Give "
                "`bin_width` or `bin_edges`, or `bin_width: 0` for effective k."
            )
    if width and centre is not None and width > 1.01 * (even_spacing(centre) or np.inf):
        warn(f"{layout.table.path}: bins of width {width:g} overlap. Check `bin_width`.")
    if not width:
        return k, k, "effective k, with no average over bins"
    return k - width / 2, k + width / 2, f"bins of width {width:.6g} ({how})"


def _side_first(bins: Bins, layout: Layout, options: Options) -> Bins:
    """Put first the side that the multipoles refer to."""
    side = options.choice("multipole_side", _BY_COLUMN + _BY_LENGTH)
    by_length = np.argsort(-bins.centre, axis=1, kind="stable")
    if side is None and (unclear := (bins.ell > 0) & (by_length[:, 0] != 0)).any():
        raise InputError(
            f"{layout.table.place(int(np.argmax(unclear)) % len(layout.table.values))}: the first "
            "side is not the longest, so it is unclear which side B2 and B4 refer to. Set "
            f"`multipole_side` to one of {', '.join(_BY_LENGTH + _BY_COLUMN)}."
        )
    if side in _BY_COLUMN:
        order = np.tile(np.roll(np.arange(3), -_BY_COLUMN.index(side)), (len(bins), 1))
    else:
        order = np.roll(by_length, -_BY_LENGTH.index(side or "longest"), axis=1)
    lower, upper = (np.take_along_axis(e, order, axis=1) for e in (bins.lower, bins.upper))
    return order_sides(Bins(bins.ell, lower, upper))


def read_bins(
    layout: Layout, options: Options, multipoles: Sequence[float] | None, *, points: bool = False
) -> tuple[Bins, str]:
    """The table's rows once for each of `multipoles`, or, with None, by its column `ell`.

    With `points`, unevenly spaced k are taken as effective k. Also returns a note on the edges.
    """
    table, factor = layout.table, k_factor(options)
    lower, upper, note = _edges(layout, options, points)
    rows = len(lower)
    ell: np.ndarray = (
        table.column(layout.roles.index("ell"))
        if multipoles is None
        else np.repeat(multipoles, rows)
    )
    # Rounding makes equal edges identical, and a first edge of zero not negative.
    lower = np.where(np.abs(lower) < _UNEVENNESS * (upper - lower), 0, lower)
    edges = (np.tile(np.round(e * factor, 12), (len(ell) // rows, 1)) for e in (lower, upper))
    bins = Bins(ell, *edges)
    if layout.letter == "B":
        bins = _side_first(bins, layout, options)
    check_bins(bins, lambda row: table.place(row % rows))
    return Bins(ell.astype(int), bins.lower, bins.upper), note
