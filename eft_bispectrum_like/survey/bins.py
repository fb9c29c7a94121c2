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
SIDES_BY_LENGTH = ("longest", "middle", "shortest")
ROUNDING = 1e-6
"""Relative slack for wavenumbers that a file has rounded, single precision included."""
COMPARED_DECIMALS = 9
"""Two k in h/Mpc that agree to this many decimals are one k, reached by different arithmetic."""
EDGE_DECIMALS = 12
"""Edges that we compute are rounded to this, so that 0.1 + 0.2 is written as 0.3."""
# As many as the rows that a file may have. It stops a slip in the width before it fills the memory.
_MOST_BINS = 200_000


@dataclass(frozen=True, eq=False)
class Bins:
    """One row for each number of a statistic: a multipole, and a shell for each side.

    Parameters
    ----------
    ell : (n,) integers
        The multipoles: 0, 2 or 4. With two sides they are the digits l1 l2 L of a Sugiyama
        multipole, such as 202, or 22 for B022.
    lower, upper : (n, sides) arrays
        The edges in h/Mpc. P has one side. Triangles have three, and their multipole refers to
        the first. Sugiyama multipoles have two, and their bin is the mean with weight k1² k2².
        Equal edges stand for a point.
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
        """The name of one multipole of these bins, such as P2, B0 or B022.

        Parameters
        ----------
        ell : int
            The multipole, written as in the attribute `ell`.
        """
        return {1: f"P{ell}", 2: f"B{ell:03d}", 3: f"B{ell}"}[self.sides]

    @property
    def centre(self) -> Floats:
        """(n, sides) the middle of each bin, in h/Mpc."""
        return (self.lower + self.upper) / 2

    def take(self, rows: np.ndarray) -> Bins:
        """Some of the rows.

        Parameters
        ----------
        rows : (n,) booleans or (m,) integers
            A mask of the rows to keep, or their indices in the order that is wanted.
        """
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
    reach = bins.upper.sum(axis=1) if bins.sides == 2 else bins.upper
    return float(reach.max(initial=0))


def side_order(bins: Bins) -> Integers:
    """(n, sides) the indices that `order_sides` applies."""
    rank = -bins.centre if bins.sides == 3 else np.zeros(bins.lower.shape)
    rank[bins.ell > 0, 0] = -np.inf
    return np.argsort(rank, axis=1, kind="stable")


def order_sides(bins: Bins) -> Bins:
    """Triangles' sides in descending order, except that the first stays first where ℓ > 0."""
    order = side_order(bins)
    lower = np.take_along_axis(bins.lower, order, axis=1)
    upper = np.take_along_axis(bins.upper, order, axis=1)
    return Bins(bins.ell, lower, upper)


def shapes_of(bins: Bins) -> Bins:
    """The same bins as monopoles, so that the sides of every triangle descend."""
    return order_sides(Bins(np.zeros_like(bins.ell), bins.lower, bins.upper))


def side_ranks(k: Floats) -> Integers:
    """(n,) the place in `SIDES_BY_LENGTH` of the first of the sides `k` (n, 3).

    A side that is as long as another counts as the longer of the two.
    """
    k = k.round(COMPARED_DECIMALS)
    return (k > k[:, :1]).sum(axis=1)


def row_order(bins: Bins) -> Integers:
    """The indices that sort rows by multipole, then by first, second and third side."""
    multipole_rank = bins.ell
    if bins.sides == 2:
        multipole_rank = (bins.ell[:, None] == SUGIYAMA).argmax(axis=1)
    sides = np.round(bins.centre, COMPARED_DECIMALS).T
    return np.lexsort([*sides[::-1], multipole_rank])  # which sorts by its last key first


def is_isotropic(ell: Integers) -> np.ndarray:
    """Which multipoles exist in real space. The last digit is the order in the line of sight."""
    return ell % 10 == 0


def mirror_multipoles(ell: Integers) -> Integers:
    """l2 l1 L from l1 l2 L: B_l1l2L(k1, k2) = B_l2l1L(k2, k1)."""
    l1 = ell // 100
    l2 = ell // 10 % 10
    total = ell % 10
    return 100 * l2 + 10 * l1 + total


def distinct_shells(bins: Bins) -> tuple[Floats, Integers]:
    """The edges (m, 2) of the shells that occur, ascending, and each side's shell (n, sides)."""
    edges = np.stack([bins.lower, bins.upper], axis=2).reshape(-1, 2)
    rounded = edges.round(COMPARED_DECIMALS)
    _, first, index = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return edges[first], index.reshape(bins.lower.shape)


def edge_keys(bins: Bins) -> list[tuple[float, ...]]:
    """A hashable key for each row, equal where the edges are: the lower ones, then the upper."""
    edges = np.round(np.hstack([bins.lower, bins.upper]), COMPARED_DECIMALS)
    return [tuple(row) for row in edges.tolist()]


def row_keys(bins: Bins) -> list[tuple[float, ...]]:
    """A hashable key for each row, equal where the multipole and the edges are."""
    return [(ell, *edges) for ell, edges in zip(bins.ell.tolist(), edge_keys(bins), strict=True)]


def distinct_rows(bins: Bins) -> tuple[Integers, Integers]:
    """The first rows (m,) with each multipole and edges, ascending; and which each row is (n,)."""
    first_with: dict[tuple[float, ...], int] = {}
    first_rows = [first_with.setdefault(key, row) for row, key in enumerate(row_keys(bins))]
    return np.unique(np.array(first_rows, dtype=int), return_inverse=True)


def centres_close(bins: Bins) -> np.ndarray:
    """Where the centres form a triangle, flat ones included. True without three sides."""
    centre = bins.centre
    if bins.sides < 3:
        return np.ones(len(bins), dtype=bool)
    return 2 * centre.max(axis=1) <= centre.sum(axis=1) * (1 + ROUNDING)


def _holds_triangles(bins: Bins) -> np.ndarray:
    """Where each side can be shorter than the other two together, somewhere in the bin."""
    other_two = bins.upper.sum(axis=1, keepdims=True) - bins.upper
    return centres_close(bins) | (bins.lower < other_two * (1 - ROUNDING)).all(axis=1)


def format_k(k: Floats) -> str:
    """The k of each side, for a message."""
    return ", ".join(f"{side:.6g}" for side in k)


def _first_repeat(bins: Bins) -> tuple[int, int] | None:
    """The first row that repeats an earlier one, and that earlier row."""
    ordered = order_sides(bins)
    keys = np.c_[bins.ell, ordered.lower, ordered.upper].round(COMPARED_DECIMALS)
    order = np.lexsort(keys.T)
    same_as_next = (np.diff(keys[order], axis=0) == 0).all(axis=1)
    if not same_as_next.any():
        return None
    originals = order[:-1][same_as_next]
    repeats = order[1:][same_as_next]
    first = np.argmin(repeats)
    return int(repeats[first]), int(originals[first])


def check_bins(bins: Bins, place: Callable[[int], str], *, repeats: bool = False) -> None:
    """Refuse the first invalid or open bin, and unless `repeats` are allowed, a repeated one.

    `place` names a row in the message.
    """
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
    repeat = None if repeats else _first_repeat(bins)
    if repeat:
        row, original = repeat
        raise InputError(
            f"{place(row)}: duplicate bin at k = {format_k(bins.centre[row])}, "
            f"already given at {place(original)}. Keep one of the two."
        )


def checked_bins(bins: Bins, what: str, *, repeats: bool = False) -> Bins:
    """`bins` as arrays that have passed `check_bins`. `what` names them in a message."""
    ell = np.asarray(bins.ell)
    lower = np.asarray(bins.lower)
    upper = np.asarray(bins.upper)
    is_list = ell.ndim == 1 and ell.size > 0
    valid_shapes = [(ell.size, sides) for sides in (1, 2, 3)]
    if not (is_list and lower.shape == upper.shape and lower.shape in valid_shapes):
        raise InputError(
            f"{what}: ell must have shape (n,), and both edges (n, 1), (n, 2) or (n, 3)."
        )
    check_bins(Bins(ell, lower, upper), lambda row: f"{what}, row {row + 1}", repeats=repeats)
    return Bins(ell.astype(int), lower.astype(float), upper.astype(float))


def _check_number_of_bins(grid: Sequence[float], number: int) -> None:
    if number > _MOST_BINS:
        raise InputError(f"Bins {list(grid)} number {number:,}, past {_MOST_BINS:,}. Widen them.")


def regular_bins(grid: Sequence[float], ells: Sequence[int], sides: int) -> Bins:
    """Shells (`sides` = 1) or triangles that close (3), from `grid` = (k_min, k_max, width)."""
    start, stop, width = grid
    if not (0 <= start <= stop < np.inf and 0 < width < np.inf):
        raise InputError(f"Bins {list(grid)}: give 0 <= KMIN <= KMAX and a WIDTH above 0.")
    count = int((stop - start) / width + ROUNDING)
    _check_number_of_bins(grid, comb(count + sides - 1, sides))
    if not count:
        return no_bins(sides)
    ascending = np.array(list(combinations_with_replacement(range(count), sides)))
    shells = ascending[:, ::-1]
    lower = np.tile(start + width * shells, (len(ells), 1))
    upper = lower + width
    ell = np.repeat(ells, len(shells))
    bins = Bins(ell, lower.round(EDGE_DECIMALS), upper.round(EDGE_DECIMALS))
    return bins.take(centres_close(bins))


def about_sides(triangles: Bins, sides: Sequence[str]) -> Bins:
    """The multipoles of `triangles`, whose sides descend, about each of these `SIDES_BY_LENGTH`.

    Two sides in one shell have the same multipoles, which come once. So does a monopole.
    """
    parts = []
    for side in sides:
        order = np.roll(np.arange(3), -SIDES_BY_LENGTH.index(side))
        parts.append(Bins(triangles.ell, triangles.lower[:, order], triangles.upper[:, order]))
    bins = order_sides(join_bins(parts))
    first_rows, _ = distinct_rows(bins)
    return bins.take(first_rows)


def sugiyama_bins(grid: Sequence[float], ells: Sequence[int], *, diagonal: bool = True) -> Bins:
    """The diagonal, or every pair of shells, but only k1 <= k2 where l1 = l2 makes that all."""
    shells = regular_bins(grid, [0], 1)
    count = len(shells)
    if diagonal:
        pairs = np.column_stack([np.arange(count), np.arange(count)])
    else:
        _check_number_of_bins(grid, count**2)
        pairs = np.indices((count, count)).reshape(2, -1).T
    ell = np.repeat(ells, len(pairs))
    index = np.tile(pairs, (len(ells), 1))
    bins = Bins(ell, shells.lower[index, 0], shells.upper[index, 0])
    is_symmetric = mirror_multipoles(ell) == ell
    return bins.take((index[:, 0] <= index[:, 1]) | ~is_symmetric)
