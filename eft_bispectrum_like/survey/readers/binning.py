"""From a table's columns of k to `Bins`: edges, units, and the side of the multipoles."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import check_bins, order_sides
from ..box_edges import centres_of_means, restored
from ..measurements import Bins
from ..plausibility import warn
from .source import SIDES_BY_COLUMN, SIDES_BY_LENGTH, FileOptions
from .table import Table

# Centres count as evenly spaced within this share of their spacing.
_UNEVENNESS = 2e-3


def k_factor(options: FileOptions) -> float:
    """What takes the file's k to h/Mpc."""
    unit, units = options.k_unit, options.units
    if unit in (None, "h/Mpc"):
        return 1.0
    key, value = ("h", units.h) if unit == "1/Mpc" else ("box_size", units.box_size)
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


def side_names(roles: Collection[str]) -> tuple[str, ...]:
    """k for P, and two or three sides for B. Sugiyama multipoles on the diagonal have k twice."""
    sides = {role[:2] for role in roles}
    if sides & {"k1", "k2", "k3"}:
        return ("k1", "k2", "k3") if "k3" in sides else ("k1", "k2")
    return ("k", "k") if any(re.fullmatch(r"B\d{3}", role) for role in roles) else ("k",)


def _sides(table: Table, roles: dict[str, int], suffix: str) -> Floats | None:
    names = [side + suffix for side in side_names(roles)]
    if not set(names) <= set(roles):
        return None
    return np.column_stack([table.column(roles[name]) for name in names])


def _within(edges: Floats, k: Floats, table: Table, options: FileOptions) -> tuple[Floats, Floats]:
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise options.error("bin_edges", "an increasing list of edges")
    outside = ((k < edges[0]) | (k >= edges[-1])).any(axis=1)
    if outside.any():
        place = table.place(int(np.argmax(outside)))
        raise InputError(f"{place}: k lies outside `bin_edges`. Give the edges of every row.")
    index = np.searchsorted(edges, k, side="right")
    return edges[index - 1], edges[index]


def _exact(printed: Floats, options: FileOptions) -> Floats:
    """Edges, centres or widths as multiples of a box's fundamental mode, where they are such."""
    box_size = options.units.box_size
    exact = restored(printed, 2 * np.pi / box_size / k_factor(options)) if box_size else None
    return printed if exact is None else exact


def _centres(k: Floats, width: float, table: Table, options: FileOptions) -> tuple[Floats, float]:
    """The centres and width of bins, from a column that may hold their mean k."""
    both = _exact(np.r_[k.ravel(), width], options)
    k, width = both[:-1].reshape(k.shape), float(both[-1])
    distinct = np.unique(k)
    if len(distinct) < 2 or even_spacing(k):
        return k, width
    if box_size := options.units.box_size:
        fundamental, exact = 2 * np.pi / box_size / k_factor(options), _exact(both[-1:], options)[0]
        if (centres := centres_of_means(k, exact, fundamental)) is not None:
            return centres, exact
    steps = (distinct - distinct[-1]) / width
    offsets = np.abs(steps - steps.round())
    if np.median(offsets) < 0.1 and offsets.max() > 0.015:
        warn(
            f"{table.path}: the k lie up to {offsets.max():.0%} of `bin_width` off an even grid, "
            "and are taken as bin centres. If they are the mean k of each bin, give `bin_edges`."
        )
    return k, width


def _edges(table: Table, roles: dict[str, int], options: FileOptions) -> tuple[Floats, Floats, str]:
    """Lower and upper edges (rows, sides) in the file's units, and how they were found."""
    lower, upper, width = (
        _sides(table, roles, "_min"),
        _sides(table, roles, "_max"),
        options.bin_width,
    )
    has_k = any(role in roles for role in ("k", "k1", "k_eff", "k1_eff"))
    explicit = has_k and (width is not None or options.bin_edges)
    if lower is not None and upper is not None and not explicit:
        lower, upper = _exact(np.stack([lower, upper]), options)
        return lower, upper, "edges from the file"
    # Columns are read only when needed, as the effective k of an empty bin is NaN.
    centre = _sides(table, roles, "")
    k = _sides(table, roles, "_eff") if centre is None else centre
    if k is None:
        raise InputError(
            f"{table.path} has no column k, nor one for each side of B. Name the columns in "
            "a header or under `columns`."
        )
    if options.bin_edges:
        return *_within(
            _exact(np.array(options.bin_edges), options), k, table, options
        ), "bin_edges"
    if width and centre is None:
        raise options.error("bin_width", "`bin_edges` instead: effective k are not bin centres")
    how = "as given"
    if width:
        k, width = _centres(k, width, table, options)
    elif width is None and centre is not None:
        k = centre = _exact(centre, options)
    if width is None:
        width, how = None if centre is None else even_spacing(centre), "the spacing of the centres"
        if width is None and centre is not None and options.letter:
            raise InputError(
                f"{table.path}: the k are not evenly spaced, so the bins are unknown. Give "
                "`bin_width` or `bin_edges`, or `bin_width: 0` for effective k."
            )
    if width and centre is not None and width > 1.01 * (even_spacing(centre) or np.inf):
        warn(f"{table.path}: bins of width {width:g} overlap. Check `bin_width`.")
    if not width:
        return k, k, "effective k, with no average over bins"
    return k - width / 2, k + width / 2, f"bins of width {width:.6g} ({how})"


def _side_first(bins: Bins, table: Table, options: FileOptions) -> Bins:
    """Put first the side that the multipoles refer to."""
    side = options.multipole_side
    by_length = np.argsort(-bins.centre, axis=1, kind="stable")
    if side is None and (unclear := (bins.ell > 0) & (by_length[:, 0] != 0)).any():
        raise InputError(
            f"{table.place(int(np.argmax(unclear)) % len(table.values))}: the first "
            "side is not the longest, so it is unclear which side B2 and B4 refer to. Set "
            f"`multipole_side` to one of {', '.join(SIDES_BY_LENGTH + SIDES_BY_COLUMN)}."
        )
    if side in SIDES_BY_COLUMN:
        order = np.tile(np.roll(np.arange(3), -SIDES_BY_COLUMN.index(side)), (len(bins), 1))
    else:
        order = np.roll(by_length, -SIDES_BY_LENGTH.index(side or "longest"), axis=1)
    lower, upper = (np.take_along_axis(e, order, axis=1) for e in (bins.lower, bins.upper))
    return order_sides(Bins(bins.ell, lower, upper))


def read_bins(
    table: Table,
    roles: dict[str, int],
    options: FileOptions,
    multipoles: Sequence[float] | None,
    *,
    repeats: bool = False,
) -> tuple[Bins, str]:
    """The table's rows once for each of `multipoles`, or, with None, by its column `ell`.

    Also returns a note on the edges. In a file on its own, uneven k are taken as effective k.
    """
    factor = k_factor(options)
    lower, upper, note = _edges(table, roles, options)
    rows = len(lower)
    ell: np.ndarray = (
        table.column(roles["ell"]) if multipoles is None else np.repeat(multipoles, rows)
    )
    # Rounding makes equal edges identical, and a first edge of zero not negative.
    lower = np.where(np.abs(lower) < _UNEVENNESS * (upper - lower), 0, lower)
    edges = (np.tile(np.round(e * factor, 12), (len(ell) // rows, 1)) for e in (lower, upper))
    bins = Bins(ell, *edges)
    if lower.shape[1] == 3:
        bins = _side_first(bins, table, options)
    check_bins(bins, lambda row: table.place(row % rows), repeats=repeats)
    return Bins(ell.astype(int), bins.lower, bins.upper), note
