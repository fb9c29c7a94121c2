"""Bins and their geometry: the order of sides and rows, closure, and what makes a bin invalid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from .._arrays import Floats, Integers
from ..errors import InputError

MULTIPOLES = (0, 2, 4)
# Relative slack for wavenumbers that a file has rounded, single precision included.
ROUNDING = 1e-6
_MOST_BINS = 200_000


@dataclass(frozen=True, eq=False)
class Bins:
    """One row for each number of a statistic: a multipole and a k bin or a triangle bin.

    Attributes
    ----------
    ell : (n,) multipoles, each 0, 2 or 4.
    lower, upper : (n, 1) for P and (n, 3) for B, edges in h/Mpc. Equal edges stand for one
        effective k or triangle. The multipole of B refers to the first side.
    """

    ell: Integers
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.ell)

    @property
    def centre(self) -> Floats:
        """The middle of each bin, in h/Mpc."""
        return (self.lower + self.upper) / 2

    def take(self, rows: np.ndarray) -> Bins:
        """The rows chosen by a mask or by indices."""
        return Bins(self.ell[rows], self.lower[rows], self.upper[rows])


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


def checked_bins(bins: Bins, what: str) -> Bins:
    """`bins` as arrays, checked, and with their sides in order."""
    ell, lower, upper = np.asarray(bins.ell), np.asarray(bins.lower), np.asarray(bins.upper)
    shapes = ((ell.size, 1), (ell.size, 3)) if ell.ndim == 1 and ell.size else ()
    if lower.shape != upper.shape or lower.shape not in shapes:
        raise InputError(f"{what}: ell must have shape (n,), and both edges (n, 1) or (n, 3).")
    check_bins(Bins(ell, lower, upper), lambda row: f"{what}, row {row + 1}")
    return order_sides(Bins(ell.astype(int), lower.astype(float), upper.astype(float)))


def regular_bins(grid: Sequence[float], ells: Sequence[int], sides: int) -> Bins:
    """Shells (`sides` = 1) or triangles that close (3), from `grid` = (k_min, k_max, width)."""
    start, stop, width = grid
    if not (0 <= start <= stop < np.inf and 0 < width < np.inf):
        raise InputError(f"Bins {list(grid)}: give 0 <= KMIN <= KMAX and a WIDTH above 0.")
    count = int((stop - start) / width + 1e-6)
    if (size := comb(count + sides - 1, sides)) > _MOST_BINS:
        raise InputError(f"Bins {list(grid)} number {size:,}, past {_MOST_BINS:,}. Widen them.")
    if not count:
        return no_bins(sides)
    index = np.array(list(combinations_with_replacement(range(count), sides)))[:, ::-1]
    lower = np.tile(start + width * index, (len(ells), 1))
    bins = Bins(np.repeat(ells, len(index)), lower.round(12), (lower + width).round(12))
    return bins.take(centres_close(bins))
