"""The geometry of bins: the order of sides and rows, closure, and what makes a bin invalid."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Integers
from ..errors import InputError
from .measurements import Bins

MULTIPOLES = (0, 2, 4)
# Relative slack for wavenumbers that a file has rounded, single precision included.
ROUNDING = 1e-6


def no_bins(sides: int) -> Bins:
    """The empty bins of P (one side) or B (three)."""
    return Bins(np.zeros(0, dtype=int), np.zeros((0, sides)), np.zeros((0, sides)))


def join_bins(parts: list[Bins]) -> Bins:
    """The rows of all `parts`, one after another."""
    return Bins(
        np.concatenate([part.ell for part in parts]),
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
    )


def order_sides(bins: Bins) -> Bins:
    """Sides in descending order, except that the first stays first where ℓ > 0."""
    rank = -bins.centre
    rank[bins.ell > 0, 0] = -np.inf
    order = np.argsort(rank, axis=1, kind="stable")
    lower, upper = (np.take_along_axis(e, order, axis=1) for e in (bins.lower, bins.upper))
    return Bins(bins.ell, lower, upper)


def row_order(bins: Bins) -> Integers:
    """The indices that sort rows by multipole, then by first, second and third side."""
    return np.lexsort((*np.round(bins.centre, 9).T[::-1], bins.ell))


def edge_keys(bins: Bins) -> list[tuple[float, ...]]:
    """A hashable key for each row, equal where the edges are."""
    return [tuple(row) for row in np.round(np.hstack([bins.lower, bins.upper]), 9).tolist()]


def centres_close(bins: Bins) -> np.ndarray:
    """Where the centres form a triangle, flat ones included. True for all bins of P."""
    centre = bins.centre
    if centre.shape[1] == 1:
        return np.ones(len(bins), dtype=bool)
    return 2 * centre.max(axis=1) <= centre.sum(axis=1) * (1 + ROUNDING)


def _holds_triangles(bins: Bins) -> np.ndarray:
    others = bins.upper.sum(axis=1, keepdims=True) - bins.upper
    return centres_close(bins) | (bins.lower < others * (1 - ROUNDING)).all(axis=1)


def format_k(k: Floats) -> str:
    """One k or the three sides of a triangle, for a message."""
    return ", ".join(f"{side:.6g}" for side in k)


def check_bins(bins: Bins, place: Callable[[int], str]) -> None:
    """Refuse the first invalid, open or repeated bin. `place` names a row in the message."""
    edges = np.hstack([bins.lower, bins.upper])
    faults = (
        (~np.isin(bins.ell, MULTIPOLES), "has a multipole other than 0, 2 or 4"),
        (~np.isfinite(edges).all(axis=1), "is not finite"),
        ((bins.upper < bins.lower).any(axis=1), "has its upper edge below its lower edge"),
        ((bins.centre <= 0).any(axis=1), "has a k that is not positive"),
        ((bins.lower < 0).any(axis=1), "reaches below k = 0"),
        (~_holds_triangles(bins), "is an open triangle: one side exceeds the other two together"),
    )
    for bad, cause in faults:
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"{place(row)}: the bin at k = {format_k(bins.centre[row])} {cause}. "
                "Remove the row, or check the columns and the bin width."
            )
    seen: dict[tuple[int, tuple[float, ...]], int] = {}
    for row, key in enumerate(zip(bins.ell.tolist(), edge_keys(order_sides(bins)), strict=True)):
        first = seen.setdefault(key, row)
        if first != row:
            raise InputError(
                f"{place(row)}: duplicate bin at k = {format_k(bins.centre[row])}, "
                f"already given at {place(first)}. Keep one of the two."
            )
