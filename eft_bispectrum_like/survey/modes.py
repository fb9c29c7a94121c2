"""The discrete Fourier modes of a periodic box, with the line of sight along one of its axes.

A mode is k = (2π/L) n for an integer vector n ≠ 0. It is in a bin if lower <= |k| < upper.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._compiled import compiled
from ..errors import InputError
from .bins import ROUNDING, format_k

# The longest wavevector in units of 2π/L, and the pairs of modes tried for one triangle bin.
MAX_MODE = 400
MAX_PAIRS = 200_000_000
MAX_TRIANGLES = 20_000_000


def _squared_range(lower: ArrayLike, upper: ArrayLike, box_size: float, sides: int) -> Integers:
    """(sides, 2) the least and the greatest n² of each side."""
    edges = np.stack([np.ravel(lower), np.ravel(upper)], axis=1).astype(float)
    if edges.shape != (sides, 2) or not ((edges >= 0).all() and 0 < box_size < np.inf):
        raise InputError(
            f"Discrete modes need {sides} lower and upper edges of 0 or more and a positive box "
            f"size, not {lower!r}, {upper!r} and {box_size}."
        )
    edges *= box_size / (2 * np.pi)
    if edges.max() > MAX_MODE:
        raise _too_large(f"k = {np.max(upper):g} is {edges.max():.0f} fundamental modes", MAX_MODE)
    # An edge meant to fall on a shell of modes may have been rounded to either side of it.
    least, beyond = np.ceil(edges**2 * (1 - ROUNDING)).astype(np.int64).T
    return np.stack([np.maximum(least, 1), beyond - 1], axis=1)


def _too_large(cause: str, limit: int) -> InputError:
    return InputError(
        f"Too many discrete modes: {cause}, past the limit of {limit:,}. With so many, the "
        "continuous average is accurate: set `discrete_modes: false`, or lower k_max."
    )


def _empty(lower: ArrayLike, upper: ArrayLike, box_size: float) -> InputError:
    return InputError(
        f"The bin from k = {format_k(np.ravel(lower))} to {format_k(np.ravel(upper))} holds no "
        f"modes of a box of side {box_size:g} Mpc/h. Check `box_size` and the bins, or cut it."
    )


@compiled
def _wedge(least: int, greatest: int) -> Integers:
    """(m, 4) the modes of a shell with 0 <= y <= x and 0 <= z, and how many each stands for."""
    reach = int(math.sqrt(max(greatest, 0)))
    found = []
    for x in range(reach + 1):
        for y in range(x + 1):
            plane = x * x + y * y
            if plane > greatest:
                break
            start = math.ceil(math.sqrt(max(least - plane, 0)))
            for z in range(start, int(math.sqrt(greatest - plane)) + 1):
                images = 1 if x == 0 else 4 if y == 0 or y == x else 8
                found.append((x, y, z, images * (2 if z else 1)))
    modes = np.empty((len(found), 4), dtype=np.int64)
    for row, mode in enumerate(found):
        modes[row] = mode
    return modes


@compiled
def _triangles(first: Integers, squares: Integers, keys: Integers, counts: Integers) -> int:
    """Count the triangles on the modes `first`, and list them as far as `keys` has room.

    A key packs (n1², n2², n3², z1, z2), each from its least value.
    """
    (least1, _), (least2, most2), (least3, most3) = squares[0], squares[1], squares[2]
    reach, total = int(math.sqrt(most2)), 0
    for row in range(len(first)):
        x1, y1, z1, images = first[row]
        square1 = x1 * x1 + y1 * y1 + z1 * z1
        for x2 in range(-reach, reach + 1):
            for y2 in range(-reach, reach + 1):
                plane2, plane3 = x2 * x2 + y2 * y2, (x1 + x2) ** 2 + (y1 + y2) ** 2
                if plane2 > most2 or plane3 > most3:
                    continue
                start = math.ceil(math.sqrt(max(least2 - plane2, 0)))
                for height in range(start, int(math.sqrt(most2 - plane2)) + 1):
                    for z2 in range(-height, height + 1, max(2 * height, 1)):
                        square3 = plane3 + (z1 + z2) ** 2
                        if not least3 <= square3 <= most3:
                            continue
                        if total < len(keys):
                            key = (square1 - least1) * (most2 - least2 + 1)
                            key = (key + plane2 + z2 * z2 - least2) * (most3 - least3 + 1)
                            key = (key + square3 - least3) * (MAX_MODE + 1) + z1
                            # Reversing the line of sight changes nothing.
                            keys[total] = key * (2 * reach + 1) + (z2 if z1 else height) + reach
                            counts[total] = images
                        total += 1
    return total


def _merged(keys: Integers, counts: Integers) -> tuple[Integers, Floats]:
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(index, weights=counts) / counts.sum()


def power_modes(lower: float, upper: float, box_size: float) -> tuple[Floats, Floats, Floats]:
    """The distinct (k, μ >= 0) of a shell and their weights, which sum to 1; each (m,).

    Edges and k are in h/Mpc and `box_size` in Mpc/h.
    """
    modes = _wedge(*_squared_range(lower, upper, box_size, 1)[0])
    if not len(modes):
        raise _empty(lower, upper, box_size)
    keys, weight = _merged(
        (modes[:, :3] ** 2).sum(axis=1) * (MAX_MODE + 1) + modes[:, 2], modes[:, 3]
    )
    square, z = np.divmod(keys, MAX_MODE + 1)
    return np.sqrt(square) * 2 * np.pi / box_size, z / np.sqrt(square), weight


def _listed_triangles(
    lower: ArrayLike, upper: ArrayLike, box_size: float
) -> tuple[Integers, Integers, Integers, Integers]:
    """The keys and counts of `_triangles`, and the ranges of n² and the order of their sides."""
    squares = _squared_range(lower, upper, box_size, 3)
    shells = 4 * np.pi / 3 * ((squares[:, 1] + 1.0) ** 1.5 - squares[:, 0] ** 1.5)
    # The two smallest shells are walked through; the smaller gives the inner loop.
    order = np.argsort(shells, kind="stable")[[1, 0, 2]]
    squares, shells = squares[order], shells[order]
    pairs = shells[0] / 16 * shells[1]
    if pairs > MAX_PAIRS:
        raise _too_large(f"a triangle bin has {pairs:.2g} pairs of modes to try", MAX_PAIRS)
    first, nothing = _wedge(*squares[0]), np.zeros(0, dtype=np.int64)
    total = _triangles(first, squares, nothing, nothing)
    if total > MAX_TRIANGLES:
        raise _too_large(f"a bin has {total:,} triangles to list", MAX_TRIANGLES)
    keys, counts = np.empty((2, total), dtype=np.int64)
    _triangles(first, squares, keys, counts)
    return keys, counts, squares, order


def count_discrete(lower: Floats, upper: Floats, box_size: float) -> float:
    """The modes of a shell, the pairs of two or the closed triangles of three; edges (sides,)."""
    if len(lower) == 3:
        return float(_listed_triangles(lower, upper, box_size)[1].sum())
    ranges = _squared_range(lower, upper, box_size, len(lower))
    return math.prod(float(_wedge(*squares)[:, 3].sum()) for squares in ranges)


def triangle_modes(
    lower: ArrayLike, upper: ArrayLike, box_size: float
) -> tuple[Floats, Floats, Floats]:
    """The distinct triangles of a bin: k (m, 3), μ (m, 3) and weights (m,) that sum to 1.

    Sides are in the order of the edges (3,), and Σ k_i μ_i = 0. A triangle also stands for its
    mirror image with all μ reversed, so average only functions that are even under that.
    """
    keys, counts, squares, order = _listed_triangles(lower, upper, box_size)
    if not len(keys):
        raise _empty(lower, upper, box_size)
    distinct, weight = _merged(keys, counts)
    reach = math.isqrt(squares[1, 1])
    shape = (*(squares[:, 1] - squares[:, 0] + 1), MAX_MODE + 1, 2 * reach + 1)
    *offsets, z1, z2 = np.unravel_index(distinct, shape)
    length = np.sqrt(np.stack(offsets, axis=1) + squares[:, 0])
    mu = np.stack([z1, z2 - reach, reach - z1 - z2], axis=1) / length
    back = np.argsort(order)
    return length[:, back] * 2 * np.pi / box_size, mu[:, back], weight
