"""From the edges of a table's rows to `Bins`: units, multipoles and the order of the sides."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..bins import SIDES_BY_LENGTH, Bins, check_bins, side_order
from .edges import UNEVENNESS, Edges, k_factor, read_edges, side_columns
from .source import SIDES_BY_COLUMN, FileOptions
from .table import Table


def _in_order(bins: Bins, order: Integers) -> Bins:
    lower, upper = (np.take_along_axis(e, order, axis=1) for e in (bins.lower, bins.upper))
    return Bins(bins.ell, lower, upper)


def _order_of_sides(bins: Bins, table: Table, options: FileOptions) -> Integers:
    """(n, sides) the order that puts first the side which the multipoles of triangles refer to."""
    if bins.sides < 3:
        return side_order(bins)
    side = options.multipole_side
    by_length = np.argsort(-bins.centre, axis=1, kind="stable")
    unclear = (bins.ell > 0) & (by_length[:, 0] != 0)
    if side is None and unclear.any():
        raise InputError(
            f"{table.place(int(np.argmax(unclear)) % len(table.values))}: the first "
            "side is not the longest, so it is unclear which side B2 and B4 refer to. Set "
            f"`multipole_side` to one of {', '.join(SIDES_BY_LENGTH + SIDES_BY_COLUMN)}."
        )
    if side in SIDES_BY_COLUMN:
        order = np.tile(np.roll(np.arange(3), -SIDES_BY_COLUMN.index(side)), (len(bins), 1))
    else:
        order = np.roll(by_length, -SIDES_BY_LENGTH.index(side or "longest"), axis=1)
    return np.take_along_axis(order, side_order(_in_order(bins, order)), axis=1)


def bins_of_rows(
    edges: Edges, ell: np.ndarray, table: Table, options: FileOptions
) -> tuple[Bins, Integers]:
    """Unchecked bins in h/Mpc, and the order (n, sides) that their sides were put in.

    `ell` (n,) runs through the table's rows once or several times.
    """
    # Rounding makes equal edges identical, and a first edge of zero not negative.
    is_zero = np.abs(edges.lower) < UNEVENNESS * (edges.upper - edges.lower)
    lower, upper = (
        np.tile(np.round(edge * k_factor(options), 12), (len(ell) // len(edge), 1))
        for edge in (np.where(is_zero, 0, edges.lower), edges.upper)
    )
    bins = Bins(ell, lower, upper)
    order = _order_of_sides(bins, table, options)
    return _in_order(bins, order), order


def multipoles_of_rows(
    table: Table, roles: dict[str, int], multipoles: Sequence[float] | None
) -> np.ndarray:
    """The table's rows once for each of `multipoles`, or, with None, its column `ell`."""
    if multipoles is None:
        return table.column(roles["ell"])
    return np.repeat(multipoles, len(table.values))


def _mean_k(table: Table, roles: dict[str, int], edges: Edges) -> Floats | None:
    """(rows, sides) in the file's units, where the file has them. NaN stands for not known."""
    mean = side_columns(table, roles, "_eff")
    if mean is None:
        k = side_columns(table, roles, "")
        # A column k holds the means where it is not the middle of the bins, and where it is 0.
        middle = (edges.lower + edges.upper) / 2
        width = edges.upper - edges.lower
        if k is None or (k.all() and (np.abs(k - middle) <= UNEVENNESS * width).all()):
            return None
        mean = k
    if "modes" in roles and np.nanmax(table.values[:, roles["modes"]], initial=0) > 0:
        # Some programs give an empty bin a mean k of 0.
        mean = np.where(table.values[:, [roles["modes"]]] > 0, mean, np.nan)
    return mean


def _with_room_for_zero(edges: Edges) -> Edges:
    """A row at k = 0 gets a shell from 0. It is never fitted, but a covariance has a row for it."""
    at_zero = edges.lower + edges.upper == 0
    others = edges.upper[edges.upper > 0]
    if not len(others):
        return edges
    upper = np.where(at_zero & (edges.upper == 0), others.min() / 2, edges.upper)
    return Edges(np.where(at_zero, 0, edges.lower), upper, edges.note)


def read_bins(
    table: Table,
    roles: dict[str, int],
    options: FileOptions,
    multipoles: Sequence[float] | None,
    *,
    are_midpoints: bool = False,
) -> tuple[Bins, Floats | None, str]:
    """The bins of a measurement, their mean k (n, sides) in h/Mpc, and a note on the edges."""
    rows = len(table.values)
    edges = _with_room_for_zero(read_edges(table, roles, options, are_midpoints=are_midpoints))
    ell = multipoles_of_rows(table, roles, multipoles)
    bins, order = bins_of_rows(edges, ell, table, options)
    check_bins(bins, lambda row: table.place(row % rows))
    mean_k = _mean_k(table, roles, edges)
    if mean_k is not None:
        mean_k = np.tile(mean_k * k_factor(options), (len(ell) // rows, 1))
        mean_k = np.take_along_axis(mean_k, order, axis=1)
    return Bins(ell.astype(int), bins.lower, bins.upper), mean_k, edges.note
