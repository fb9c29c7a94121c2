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
SUGIYAMA = (0, 110, 220, 202, 22, 112, 222)
"""The digits l1 l2 L of each Sugiyama multipole, as an integer."""
# Relative slack for wavenumbers that a file has rounded, single precision included.
ROUNDING = 1e-6
_MOST_BINS = 200_000


@dataclass(frozen=True, eq=False)
class Bins:
    """One row for each number of a statistic: a multipole, and a shell for each side.

    Attributes
    ----------
    ell : (n,) multipoles: 0, 2 or 4, or with two sides one of `SUGIYAMA`.
    lower, upper : edges in h/Mpc: (n, 1) for P, (n, 3) for triangles, whose multipole refers to
        the first side, and (n, 2) for Sugiyama multipoles, whose bin is the mean with weight
        k1² k2². Equal edges stand for a point.
    """

    ell: Integers
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.ell)

    @property
    def sides(self) -> int:
        """1 for P, 2 for Sugiyama multipoles and 3 for triangles."""
        return self.lower.shape[1]

    def label(self, ell: int) -> str:
        """The name of one multipole of these bins, such as P2, B0 or B022."""
        return {1: f"P{ell}", 2: f"B{ell:03d}", 3: f"B{ell}"}[self.sides]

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


def longest_side(bins: Bins) -> float:
    """The largest k in any of the bins. The third side of a Sugiyama multipole reaches k1 + k2."""
    return float((bins.upper.sum(axis=1) if bins.sides == 2 else bins.upper).max(initial=0))


def side_order(bins: Bins) -> Integers:
    """(n, sides) the indices that `order_sides` applies."""
    rank = -bins.centre if bins.sides == 3 else np.zeros(bins.lower.shape)
    rank[bins.ell > 0, 0] = -np.inf
    return np.argsort(rank, axis=1, kind="stable")


def order_sides(bins: Bins) -> Bins:
    """Triangles' sides in descending order, except that the first stays first where ℓ > 0."""
    order = side_order(bins)
    lower, upper = (np.take_along_axis(e, order, axis=1) for e in (bins.lower, bins.upper))
    return Bins(bins.ell, lower, upper)


def row_order(bins: Bins) -> Integers:
    """The indices that sort rows by multipole, then by first, second and third side."""
    rank = (bins.ell[:, None] == SUGIYAMA).argmax(axis=1) if bins.sides == 2 else bins.ell
    return np.lexsort((*np.round(bins.centre, 9).T[::-1], rank))


def mirror_multipoles(ell: Integers) -> Integers:
    """l2 l1 L from l1 l2 L: B_l1l2L(k1, k2) = B_l2l1L(k2, k1)."""
    return ell // 10 % 10 * 100 + ell // 100 * 10 + ell % 10


def distinct_shells(bins: Bins) -> tuple[Floats, Integers]:
    """The edges (m, 2) of the shells that occur, ascending, and each side's shell (n, sides)."""
    edges = np.stack([bins.lower, bins.upper], axis=2).reshape(-1, 2)
    _, first, index = np.unique(edges.round(9), axis=0, return_index=True, return_inverse=True)
    return edges[first], index.reshape(bins.lower.shape)


def edge_keys(bins: Bins) -> list[tuple[float, ...]]:
    """A hashable key for each row, equal where the edges are."""
    return [tuple(row) for row in np.round(np.hstack([bins.lower, bins.upper]), 9).tolist()]


def centres_close(bins: Bins) -> np.ndarray:
    """Where the centres form a triangle, flat ones included. True without three sides."""
    centre = bins.centre
    if bins.sides < 3:
        return np.ones(len(bins), dtype=bool)
    return 2 * centre.max(axis=1) <= centre.sum(axis=1) * (1 + ROUNDING)


def _holds_triangles(bins: Bins) -> np.ndarray:
    others = bins.upper.sum(axis=1, keepdims=True) - bins.upper
    return centres_close(bins) | (bins.lower < others * (1 - ROUNDING)).all(axis=1)


def format_k(k: Floats) -> str:
    """The k of each side, for a message."""
    return ", ".join(f"{side:.6g}" for side in k)


def check_bins(bins: Bins, place: Callable[[int], str], *, repeats: bool = False) -> None:
    """Refuse the first invalid, open or repeated bin. `place` names a row in the message."""
    known = SUGIYAMA if bins.sides == 2 else MULTIPOLES
    names = ", ".join(bins.label(ell)[1:] for ell in known[:-1]) + f" or {known[-1]}"
    edges = np.hstack([bins.lower, bins.upper])
    faults = (
        (~np.isin(bins.ell, known), f"has a multipole other than {names}"),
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
    if repeats:
        return
    ordered = order_sides(bins)
    keys = np.c_[bins.ell, ordered.lower, ordered.upper].round(9)
    order = np.lexsort(keys.T)
    if len(same := np.flatnonzero((np.diff(keys[order], axis=0) == 0).all(axis=1))):
        first, row = order[same[np.argmin(order[same + 1])] :][:2].tolist()
        raise InputError(
            f"{place(row)}: duplicate bin at k = {format_k(bins.centre[row])}, "
            f"already given at {place(first)}. Keep one of the two."
        )


def checked_bins(bins: Bins, what: str, *, repeats: bool = False) -> Bins:
    """`bins` as arrays that have passed `check_bins`."""
    ell, lower, upper = np.asarray(bins.ell), np.asarray(bins.lower), np.asarray(bins.upper)
    shapes = [(ell.size, sides) for sides in (1, 2, 3) if ell.ndim == 1 and ell.size]
    if lower.shape != upper.shape or lower.shape not in shapes:
        raise InputError(
            f"{what}: ell must have shape (n,), and both edges (n, 1), (n, 2) or (n, 3)."
        )
    check_bins(Bins(ell, lower, upper), lambda row: f"{what}, row {row + 1}", repeats=repeats)
    return Bins(ell.astype(int), lower.astype(float), upper.astype(float))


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


def sugiyama_bins(grid: Sequence[float], ells: Sequence[int], *, diagonal: bool = True) -> Bins:
    """The diagonal, or every pair of shells, but only k1 <= k2 where l1 = l2 makes that all."""
    shells = regular_bins(grid, [0], 1)
    count = len(shells)
    if not diagonal and count**2 > _MOST_BINS:
        raise InputError(f"Bins {list(grid)} number {count**2:,}, past {_MOST_BINS:,}. Widen them.")
    pairs = np.c_[:count, :count] if diagonal else np.indices((count, count)).reshape(2, -1).T
    ell, index = np.repeat(ells, len(pairs)), np.tile(pairs, (len(ells), 1))
    bins = Bins(ell, shells.lower[index, 0], shells.upper[index, 0])
    return bins.take((index[:, 0] <= index[:, 1]) | (mirror_multipoles(ell) != ell))
