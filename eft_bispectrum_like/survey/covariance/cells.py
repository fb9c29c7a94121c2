"""Any estimator of B as weights on triangles, which are gathered in cells of three shells.

A row of an estimator is Σ w B over the distinct triangles of modes. For a bin of N_T triangles,
w = (2l+1) Σ_σ L_l(μ_σ(1)) / N_T, where σ runs over the permutations of sides that share a shell.
For a Sugiyama row of N_1 N_2 pairs of modes, w = Σ_σ S_l1l2L(k_σ(1), k_σ(2)) / (N_1 N_2), where σ
runs over those that put two sides in the row's shells. The sum over a cell's triangles is done by
quadrature: a node is one shape and orientation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import eval_legendre

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..bins import COMPARED_DECIMALS, ROUNDING, Bins, edge_keys, format_k, shapes_of
from ..counting import closed_part, count_modes, gauss_nodes

SAME_EDGE = 0.01
"""Edges within this share of the narrowest bin are one edge, which files have rounded."""
_PERMUTATIONS = np.array(list(permutations(range(3))))
_NO_ROW = -1

# The orders of `directions`. That of triangle bins is exact for L_4² P³, of degree 20. A cell with
# many shapes trades accuracy at the highest degrees for time: 0.4% with several sides.
_TRIANGLE_ORDER = 6
_SEVERAL_SIDES_ORDER = 4
_SUGIYAMA_ORDER = 3
# Gauss nodes on k1, k2 and k3 in such a cell, which trade accuracy for time in the same way.
_SIDE_NODES = (3, 4, 3)
# A gap between edges is split if it exceeds the usual width by this share.
_SPARE_WIDTH = 0.1

# Cells come in batches, to bound the memory. A batch's largest arrays hold about this many numbers.
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Cells:
    """A row of the estimator is Σ number × weight × B over cells, and over each one's nodes.

    Attributes
    ----------
    shells : the edges (cells, 3) of each cell.
    k, mu : (cells, 3, nodes), the sides in h/Mpc and their cosines with the line of sight.
    number : (cells, nodes) how many distinct triangles a node stands for.
    rows : (cells, slots) the rows that use a cell; a row may fill several slots.
    weight : (cells, slots, nodes), zero in a slot that is not used.
    """

    shells: Bins
    k: Floats
    mu: Floats
    number: Floats
    rows: Integers
    weight: Floats

    def sums(self, functions: Floats) -> Floats:
        """(cells, slots, m) each slot's share of the estimates of `functions` (cells, m, nodes)."""
        return self.weight @ (self.number[:, None] * functions).transpose(0, 2, 1)


def shared_edges(edges: Floats, resolution: float) -> Floats:
    """The distinct `edges`, ascending; those within `resolution` of each other count as one."""
    edges = np.unique(edges)
    return edges[np.diff(edges, prepend=-np.inf) > resolution]


def nearest(edges: Floats, k: Floats) -> Integers:
    """The index of the edge that is nearest to each k."""
    return np.searchsorted((edges[1:] + edges[:-1]) / 2, k)


def split_gaps(edges: Floats, width: float) -> Floats:
    """The `edges`, with each gap that is well over `width` split evenly."""
    counts = np.ceil(np.diff(edges) / width - _SPARE_WIDTH).clip(1).astype(int)
    pieces = [edges[:1]]
    for lower, upper, count in zip(edges[:-1], edges[1:], counts, strict=True):
        pieces.append(np.linspace(lower, upper, count + 1)[1:])
    return np.concatenate(pieces)


def polynomials(mu: Floats, count: int) -> Floats:
    """The orthonormal e_j(μ) = √(2j+1) L_j(μ) along a new last axis, for `count` even j."""
    degrees = 2 * np.arange(count)
    return legvander(mu, degrees[-1])[..., ::2] * np.sqrt(2 * degrees + 1)


def cosine_between(k1: Floats, k2: Floats, k3: Floats) -> Floats:
    """k̂1·k̂2 in a triangle with these sides, whose vectors sum to zero."""
    return (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)


def directions(sides: Floats, order: int) -> tuple[Floats, Floats]:
    """μ (n, 3, directions) of sides (n, 3), and weights, exact to degree 4 `order` − 4.

    The line of sight has the cosine μ1 with k1, and an azimuth φ about it. By symmetry only μ1 > 0
    and 0 < φ < π are needed.
    """
    nodes, node_weights = leggauss(2 * order)
    cosines = nodes[order:]
    weights = node_weights[order:]
    azimuths = 2 * order - 1
    phi = np.pi * (np.arange(azimuths) + 0.5) / azimuths
    mu1 = np.repeat(cosines, azimuths)
    across = np.outer(np.sqrt(1 - cosines**2), np.cos(phi)).ravel()

    k1, k2, k3 = sides.T[..., None]
    x = np.clip(cosine_between(k1, k2, k3), -1, 1)
    mu2 = x * mu1 + np.sqrt(1 - x**2) * across
    mu3 = -(k1 * mu1 + k2 * mu2) / k3
    mu = np.stack([np.broadcast_to(mu1, mu2.shape), mu2, mu3], axis=1)
    return mu, np.repeat(weights, azimuths) / azimuths


def _symmetry(shells: Bins) -> Integers:
    """(cells,) how many permutations of the sides leave a cell as it is: 1, 2 or 6."""
    centre = np.round(shells.centre, COMPARED_DECIMALS)
    is_unchanged = (centre[:, _PERMUTATIONS] == centre[:, None]).all(axis=2)
    return is_unchanged.sum(axis=1)


def _rows_by_shape(shapes: Bins) -> Integers:
    """(cells, slots) the rows that have each distinct bin, padded with `_NO_ROW`."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(edge_keys(shapes)):
        groups.setdefault(key, []).append(row)
    table = np.full((len(groups), max(map(len, groups.values()))), _NO_ROW)
    for cell, rows in enumerate(groups.values()):
        table[cell, : len(rows)] = rows
    return table


def _mean_legendre(bins: Bins, rows: Integers, shells: Bins, mu: Floats) -> Floats:
    """(cells, slots, directions) L_l(μ), averaged over the sides in the shell of a row's first."""
    first_side = np.round(bins.centre[rows, :1], COMPARED_DECIMALS)
    every_side = np.round(shells.centre, COMPARED_DECIMALS)[:, None]
    in_first_shell = first_side == every_side  # (cells, slots, sides)
    share = in_first_shell / in_first_shell.sum(axis=2, keepdims=True).clip(1)
    share[rows == _NO_ROW] = 0
    on_sides = eval_legendre(bins.ell[rows][..., None, None], mu[:, None])
    return (share[..., None] * on_sides).sum(axis=2)


def _batches(cells: Integers, per_direction: int, order: int) -> list[Integers]:
    """`cells` in batches, if each takes so many numbers for each of the `directions`."""
    numbers = len(cells) * per_direction * order * (2 * order - 1)
    return np.array_split(cells, min(1 + numbers // _NUMBERS_AT_ONCE, len(cells)))


def _has_several_sides(bins: Bins, table: Integers) -> bool:
    """Whether any bin of `table` has multipoles about sides in different shells."""
    is_anisotropic = (table != _NO_ROW) & (bins.ell[table] > 0)
    first_side = np.round(bins.centre[table, 0], COMPARED_DECIMALS)
    longest = first_side.max(axis=1, where=is_anisotropic, initial=0)
    shortest = first_side.min(axis=1, where=is_anisotropic, initial=np.inf)
    return bool((longest > shortest).any())


def _triangle_cells(bins: Bins, volume: float, order: int) -> Iterator[Cells]:
    """Each distinct bin is a cell, and its mean triangle stands for all.

    That will not do for multipoles about several sides. In a flat triangle these are one number,
    so the errors of their differences come from the range of shapes in the bin.
    """
    shapes = shapes_of(bins)
    table = _rows_by_shape(shapes)
    several_sides = _has_several_sides(bins, table)
    order = max(order, _SEVERAL_SIDES_ORDER if several_sides else _TRIANGLE_ORDER)
    shapes_per_cell = prod(_SIDE_NODES) if several_sides else 1
    for rows in _batches(table, 3 * table.shape[1] * shapes_per_cell, order):
        shells = shapes.take(rows[:, 0])
        if several_sides:
            sides, shares = _closed_nodes(shells)
        else:
            _, mean_sides = closed_part(shells)
            sides = mean_sides[:, None]
            shares = np.ones((len(shells), 1))
        k, mu, shares = _in_every_direction(sides, shares, order)

        distinct_triangles = (count_modes(shells, volume) / _symmetry(shells))[:, None]
        number = distinct_triangles * shares / shares.sum(axis=1, keepdims=True)
        ell = bins.ell[rows][..., None]
        legendre = _mean_legendre(bins, rows, shells, mu)
        weight = (2 * ell + 1) * legendre / distinct_triangles[:, None]
        yield Cells(shells, k, mu, number, rows.clip(0), weight)


def _sugiyama_weight(ell: int, x: Floats, mu1: Floats, mu2: Floats) -> Floats:
    """N H² S of arXiv:1803.02132, whose mean with B is B_l1l2L. x is the cosine of k1 and k2."""
    match ell:
        case 0:
            return np.ones(x.shape)
        case 110:
            return 3 * x
        case 112:
            return 9 * mu1 * mu2 - 3 * x
        case 222:
            return 50 / 7 * (1 - 3 / 2 * (mu1**2 + mu2**2 + x**2) + 9 / 2 * mu1 * mu2 * x)
    # The other three are 5 L_2 of one cosine.
    cosine = {220: x, 202: mu1, 22: mu2}[ell]
    return 15 / 2 * cosine**2 - 5 / 2


def _third_side_edges(bins: Bins) -> Floats:
    """The bins' own edges, continued down to 0, across any gaps, and up to k1 + k2."""
    widths = bins.upper - bins.lower
    longest = bins.upper.sum(axis=1).max()
    every_edge = np.r_[0, bins.lower.ravel(), bins.upper.ravel(), longest]
    edges = shared_edges(every_edge, SAME_EDGE * widths.min())
    return split_gaps(edges, float(np.median(widths)))


def _row_table(bins: Bins, edges: Floats, multipoles: list[int]) -> Integers:
    """(shells, shells, multipoles) the row that holds each pair of shells, or `_NO_ROW`."""
    shells = len(edges) - 1
    table = np.full((shells, shells, len(multipoles)), _NO_ROW)
    starts = nearest(edges, bins.lower)
    stops = nearest(edges, bins.upper)
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        covered = table[start[0] : stop[0], start[1] : stop[1], multipoles.index(bins.ell[row])]
        if (covered != _NO_ROW).any():
            raise InputError(
                f"The bin of {bins.label(bins.ell[row])} at k = {format_k(bins.centre[row])} "
                "overlaps another, which a covariance from a formula cannot take. Check the edges."
            )
        covered[:] = row
    return table


def _used_cells(table: Integers, edges: Floats) -> Integers:
    """(cells, 3) the shells, descending, of each cell that has triangles and that a row uses."""
    shells = len(table)
    pairs = np.argwhere((table != _NO_ROW).any(axis=2))
    any_third = np.tile(np.arange(shells), len(pairs))
    triples = np.c_[pairs.repeat(shells, axis=0), any_third]
    cells = np.unique(np.sort(triples)[:, ::-1], axis=0)
    least_first = edges[cells[:, 0]]
    most_of_other_two = edges[cells[:, 1:] + 1].sum(axis=1)
    return cells[least_first * (1 + ROUNDING) < most_of_other_two]


def _closed_nodes(shells: Bins) -> tuple[Floats, Floats]:
    """Sides (cells, nodes, 3) and weights for ∫ k1 k2 k3 dk³ over the closed part of each cell."""
    lower1, lower2, lower3 = shells.lower.T
    upper1, upper2, upper3 = shells.upper.T
    nodes1, nodes2, nodes3 = _SIDE_NODES
    # k3 and k2 start where they can reach the lowest k1. The axes are (cell, k3, k2, k1).
    k3, w3 = gauss_nodes(np.maximum(lower3, lower1 - upper2), upper3, nodes3)
    k2, w2 = gauss_nodes(np.maximum(lower2[:, None], lower1[:, None] - k3), upper2[:, None], nodes2)
    k3 = k3[..., None]
    w3 = w3[..., None]
    k1_min = np.maximum(lower1[:, None, None], np.abs(k2 - k3))
    k1_max = np.maximum(k1_min, np.minimum(upper1[:, None, None], k2 + k3))
    k1, w1 = gauss_nodes(k1_min, k1_max, nodes1)
    sides = np.stack(np.broadcast_arrays(k1, k2[..., None], k3[..., None]), axis=-1)
    weights = w1 * (w2 * w3)[..., None] * sides.prod(axis=-1)
    return sides.reshape(len(shells), -1, 3), weights.reshape(len(shells), -1)


def _in_every_direction(sides: Floats, weights: Floats, order: int) -> tuple[Floats, ...]:
    """`k`, `mu` and weights of `Cells`, from shapes (cells, m, 3) with `weights` (cells, m)."""
    cells = len(sides)
    mu, direction_weights = directions(sides.reshape(-1, 3), order)
    count = len(direction_weights)
    mu = mu.reshape(cells, -1, 3, count).transpose(0, 2, 1, 3).reshape(cells, 3, -1)
    k = sides.transpose(0, 2, 1).repeat(count, axis=2)
    return k, mu, np.kron(weights, direction_weights)


def _sugiyama_nodes(shells: Bins, volume: float, order: int) -> tuple[Floats, ...]:
    """`k`, `mu` and `number` of `Cells`, whose nodes are every shape in every direction."""
    sides, shape_weights = _closed_nodes(shells)
    triangles = volume**2 * 8 * np.pi**2 / (2 * np.pi) ** 6 * shape_weights  # as in counting.py
    return _in_every_direction(sides, triangles / _symmetry(shells)[:, None], order)


def _sugiyama_cells(bins: Bins, volume: float, order: int) -> Iterator[Cells]:
    """A row takes every triangle that has any two sides in its shells, so rows share cells.

    A cell has a slot for each permutation of its sides and each multipole.
    """
    edges = _third_side_edges(bins)
    multipoles = np.unique(bins.ell).tolist()
    table = _row_table(bins, edges, multipoles)
    all_cells = _used_cells(table, edges)
    pairs_of_modes = count_modes(bins, volume)  # N_1 N_2
    order = max(order, _SUGIYAMA_ORDER)
    slots = len(_PERMUTATIONS) * len(multipoles)
    for cells in _batches(all_cells, slots * prod(_SIDE_NODES), order):
        shells = Bins(np.zeros(len(cells), dtype=int), edges[cells], edges[cells + 1])
        k, mu, number = _sugiyama_nodes(shells, volume, order)

        # (cells, permutations, multipoles) the row that has the first two sides as its k1 and k2.
        rows = table[cells[:, _PERMUTATIONS[:, 0]], cells[:, _PERMUTATIONS[:, 1]]]
        has_row = rows != _NO_ROW
        weight = np.zeros((*rows.shape, mu.shape[2]))
        for permutation, (a, b, c) in enumerate(_PERMUTATIONS):
            used = np.flatnonzero(has_row[:, permutation].any(axis=1))
            x = cosine_between(k[used, a], k[used, b], k[used, c])
            for slot, ell in enumerate(multipoles):
                weight[used, permutation, slot] = _sugiyama_weight(ell, x, mu[used, a], mu[used, b])
        weight *= np.where(has_row, 1 / pairs_of_modes[rows], 0)[..., None]

        rows = rows.reshape(len(cells), -1).clip(0)
        yield Cells(shells, k, mu, number, rows, weight.reshape(*rows.shape, -1))


def cells_of(bins: Bins, volume: float, order: int = 0) -> Iterator[Cells]:
    """The cells of triangle bins or Sugiyama bins in a `volume` in (Mpc/h)³, some at a time.

    `order` is the least that their `directions` may have.
    """
    if bins.sides == 3:
        return _triangle_cells(bins, volume, order)
    return _sugiyama_cells(bins, volume, order)
