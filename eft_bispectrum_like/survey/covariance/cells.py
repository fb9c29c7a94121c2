"""Any estimator of B as weights on triangles, which are gathered in cells of three shells."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..bins import Bins, edge_keys, format_k, order_sides
from ..counting import closed_part, count_modes, gauss_nodes

_ORDERS = np.array(list(permutations(range(3))))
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


def _directions(sides: Floats, order: int) -> tuple[Floats, Floats]:
    """μ (n, 3, directions) of sides (n, 3), and weights, exact to degree 4 `order` − 4."""
    mu, w = (half[order:] for half in leggauss(2 * order))
    turns = 2 * order - 1
    azimuth = np.pi * (np.arange(turns) + 0.5) / turns
    mu1, across = np.repeat(mu, turns), np.outer(np.sqrt(1 - mu**2), np.cos(azimuth)).ravel()
    k1, k2, k3 = sides.T[..., None]
    cosine = np.clip((k3**2 - k1**2 - k2**2) / (2 * k1 * k2), -1, 1)
    mu2 = cosine * mu1 + np.sqrt(1 - cosine**2) * across
    all_mu = np.stack([np.broadcast_to(mu1, mu2.shape), mu2, -(k1 * mu1 + k2 * mu2) / k3], axis=1)
    return all_mu, np.repeat(w, turns) / turns


def _alike(shells: Bins) -> np.ndarray:
    """(cells, 6) which orders of the sides leave a cell as it is."""
    centre = np.round(shells.centre, 9)
    return (centre[:, _ORDERS] == centre[:, None]).all(axis=2)


def _triangle_cells(bins: Bins, volume: float) -> Iterator[Cells]:
    """Each distinct bin is a cell, and its mean triangle stands for all."""
    shapes = order_sides(Bins(0 * bins.ell, bins.lower, bins.upper))
    by_shape: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(edge_keys(shapes)):
        by_shape.setdefault(key, []).append(row)
    slots = max(map(len, by_shape.values()))
    table = np.array([own + [-1] * (slots - len(own)) for own in by_shape.values()])
    for rows in np.array_split(table, 1 + table.size * 200 // _NUMBERS_AT_ONCE):
        shells = shapes.take(rows[:, 0])
        sides, count = closed_part(shells)[1], count_modes(shells, volume)
        mu, w = _directions(sides, 6)
        symmetry = _alike(shells).sum(axis=1)
        # A multipole is taken about each side that lies in the shell of the row's first side.
        about = np.round(bins.centre[rows, :1], 9) == np.round(shells.centre, 9)[:, None]
        ell = bins.ell[rows][..., None]
        share = about / about.sum(axis=2, keepdims=True).clip(1) * (rows >= 0)[..., None]
        legendre = (share[..., None] * eval_legendre(ell[..., None], mu[:, None])).sum(axis=2)
        weight = (2 * ell + 1) * legendre * (symmetry / count)[:, None, None]
        k = np.broadcast_to(sides[..., None], mu.shape)
        yield Cells(shells, k, mu, np.outer(count / symmetry, w), rows.clip(0), weight)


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
            return 50 / 7 * (1 - 1.5 * (mu1**2 + mu2**2 + x**2) + 4.5 * mu1 * mu2 * x)
    return 7.5 * {220: x, 202: mu1, 22: mu2}[ell] ** 2 - 2.5


def _third_side_edges(bins: Bins) -> Floats:
    """The bins' own edges, continued down to 0, across any gaps, and up to k1 + k2."""
    width = float(np.median(bins.upper - bins.lower))
    given = np.r_[0, bins.lower.ravel(), bins.upper.ravel(), bins.upper.sum(axis=1).max()]
    edges = shared_edges(given, 0.01 * (bins.upper - bins.lower).min())
    parts = np.ceil(np.diff(edges) / width - 0.1).clip(1).astype(int)
    pieces = (np.linspace(edges[i], edges[i + 1], n + 1)[1:] for i, n in enumerate(parts))
    return np.concatenate([[0.0], *pieces])


def _row_table(bins: Bins, edges: Floats, multipoles: list[int]) -> Integers:
    """(shells, shells, multipoles) the row that holds each pair of shells, or −1."""
    table = np.full((len(edges) - 1, len(edges) - 1, len(multipoles)), -1)
    starts, stops = nearest(edges, bins.lower), nearest(edges, bins.upper)
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        own = table[start[0] : stop[0], start[1] : stop[1], multipoles.index(bins.ell[row])]
        if (own >= 0).any():
            raise InputError(
                f"The bin of {bins.label(bins.ell[row])} at k = {format_k(bins.centre[row])} "
                "overlaps another, which a covariance from a formula cannot take. Check the edges."
            )
        own[:] = row
    return table


def _closed_nodes(shells: Bins) -> tuple[Floats, Floats]:
    """Sides (cells, nodes, 3) and weights for ∫ k1 k2 k3 dk³ over the closed part of each cell."""
    (low1, low2, low3), (up1, up2, up3) = shells.lower.T, shells.upper.T
    k3, w3 = gauss_nodes(np.maximum(low3, low1 - up2), up3, 3)
    k2, w2 = gauss_nodes(np.maximum(low2[:, None], low1[:, None] - k3), up2[:, None] + 0 * k3, 4)
    k3, w3 = k3[..., None], w3[..., None]
    bottom = np.maximum(low1[:, None, None], np.abs(k2 - k3))
    k1, w1 = gauss_nodes(bottom, np.maximum(bottom, np.minimum(up1[:, None, None], k2 + k3)), 3)
    sides = np.stack(np.broadcast_arrays(k1, k2[..., None], k3[..., None]), axis=-1)
    weights = w1 * (w2 * w3)[..., None] * sides.prod(axis=-1)
    return sides.reshape(len(shells), -1, 3), weights.reshape(len(shells), -1)


def _sugiyama_cells(bins: Bins, volume: float) -> Iterator[Cells]:
    """A row takes every triangle that has any two sides in its shells, so rows share cells."""
    edges, multipoles = _third_side_edges(bins), np.unique(bins.ell).tolist()
    table = _row_table(bins, edges, multipoles)
    pairs = np.argwhere((table >= 0).any(axis=2))
    third = np.tile(np.arange(len(table)), len(pairs))
    index = np.unique(np.sort(np.c_[pairs.repeat(len(table), axis=0), third])[:, ::-1], axis=0)
    index = index[edges[index[:, 0]] * (1 + 1e-6) < edges[index[:, 1:] + 1].sum(axis=1)]
    modes = count_modes(bins, volume)
    for own in np.array_split(index, 1 + len(index) * 4000 * len(multipoles) // _NUMBERS_AT_ONCE):
        shells = Bins(np.zeros(len(own), dtype=int), edges[own], edges[own + 1])
        sides, measure = _closed_nodes(shells)
        mu, w = _directions(sides.reshape(-1, 3), 3)
        mu = mu.reshape(len(own), -1, 3, len(w)).transpose(0, 2, 1, 3).reshape(len(own), 3, -1)
        k = sides.transpose(0, 2, 1).repeat(len(w), axis=2)
        count = volume**2 * 8 * np.pi**2 / (2 * np.pi) ** 6 * measure
        number = np.kron(count / _alike(shells).sum(axis=1, keepdims=True), w)
        rows = table[own[:, _ORDERS[:, 0]], own[:, _ORDERS[:, 1]]]
        weight = np.zeros((*rows.shape, mu.shape[2]))
        for order, (a, b, c) in enumerate(_ORDERS):
            used = np.flatnonzero((rows[:, order] >= 0).any(axis=1))
            ka, kb, kc = k[used, a], k[used, b], k[used, c]
            x = (kc**2 - ka**2 - kb**2) / (2 * ka * kb)
            for slot, ell in enumerate(multipoles):
                weight[used, order, slot] = _sugiyama_weight(ell, x, mu[used, a], mu[used, b])
        weight *= ((rows >= 0) / modes[rows])[..., None]
        rows = rows.reshape(len(own), -1).clip(0)
        yield Cells(shells, k, mu, number, rows, weight.reshape(*rows.shape, -1))


def cells_of(bins: Bins, volume: float) -> Iterator[Cells]:
    """The cells of triangle bins or Sugiyama bins in a `volume` in (Mpc/h)³, some at a time."""
    return (_triangle_cells if bins.sides == 3 else _sugiyama_cells)(bins, volume)
