"""Multipoles of B about the first side: at points, in bins, or over the modes of a box."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ...errors import InputError
from ...survey import Bins, triangle_modes
from .closure import triangle_nodes
from .patches import KERNEL_DEGREE, Patch
from .quadrature import cells_of, multipole_weights, nodes_needed, orientations

_Rule = tuple[tuple[int, ...], Floats, Floats, Floats | None]
"""Cells, (q, 3) sides, (q,) weights and, where a triangle has but one direction, its cosines."""


def distinct_bins(bins: Bins) -> tuple[Floats, Integers]:
    """The (n, 2, sides) edges that occur, and each row's index among them."""
    edges, index = np.unique(np.stack([bins.lower, bins.upper], 1), axis=0, return_inverse=True)
    return edges, index.ravel()


class TriangleBins:
    """The `Estimator` of `response` times the rows of `bins`."""

    def __init__(self, bins: Bins, response: sparse.csr_array, box_size: float | None) -> None:
        self._bins, self._response, self._box_size = bins, response.tocsc(), box_size
        sides = np.unique(np.c_[bins.lower.ravel(), bins.upper.ravel()], axis=0)
        parts = {tuple(side): [*map(tuple, cells_of(*side))] for side in sides}
        cells = sorted({cell for own in parts.values() for cell in own})
        number = {cell: n for n, cell in enumerate(cells)}
        self._parts = {side: [number[cell] for cell in own] for side, own in parts.items()}
        self.cells, self.rows = np.array(cells), response.shape[0]
        self.degree, self.trusted = int(bins.ell.max()), float(bins.upper.max())

    def _continuous(self, edges: Floats, error: float) -> Iterator[_Rule]:
        for cells in product(*(self._parts[tuple(side)] for side in edges.T)):
            lower, upper = self.cells[list(cells)].T
            whole = edges[1] ** 2 - edges[0] ** 2
            share = np.prod((upper**2 - lower**2)[whole > 0] / whole[whole > 0])
            # A squeezed triangle changes its shape as the long sides move by the short one.
            rate = min(np.max(upper - lower) / (2 * np.min(lower + upper)), 0.25)
            count = nodes_needed(lower, upper, error / share**0.75, rate).max()
            yield cells, *triangle_nodes(lower, upper, max(int(count), 2)), None

    def _discrete(self, edges: Floats, box_size: float) -> Iterator[_Rule]:
        sides, mu, weights = triangle_modes(edges[0], edges[1], box_size)
        parts = [np.array(self._parts[tuple(side)]) for side in edges.T]
        edges_within = (self.cells[own[:-1], 1] for own in parts)
        places = map(np.searchsorted, edges_within, sides.T)
        cells = np.column_stack([own[place] for own, place in zip(parts, places, strict=True)])
        for chosen in product(*parts):
            inside = (cells == chosen).all(axis=1)
            yield tuple(map(int, chosen)), sides[inside], weights[inside], mu[inside]

    def patches(self, error: float) -> Iterator[Patch]:
        """A quadrature with about this relative `error`."""
        ells = np.unique(self._bins.ell)
        every, index = distinct_bins(self._bins)
        order = np.argsort(index, kind="stable")
        for edges, columns in zip(
            every, np.split(order, np.cumsum(np.bincount(index))[:-1]), strict=True
        ):
            block = self._response[:, columns]
            rows = np.unique(block.indices)
            factors = block.toarray()[rows] @ (self._bins.ell[columns, None] == ells)
            box = self._box_size
            rules = list(self._discrete(edges, box) if box else self._continuous(edges, error))
            if not (total := sum(weights.sum() for _, _, weights, _ in rules)):
                raise InputError(
                    f"No triangle closes with sides from {edges[0].tolist()} to"
                    f" {edges[1].tolist()} h/Mpc. Remove that bin."
                )
            for cells, sides, weights, own in rules:
                if not len(sides):
                    continue
                if own is None:
                    mu, mu_weight = orientations(sides, KERNEL_DEGREE + self.degree)
                    angular = multipole_weights(ells, mu[0, :, 0], mu_weight)
                    angular = np.broadcast_to(angular, (len(sides), *angular.shape))
                else:
                    mu = own[:, None]
                    angular = multipole_weights(ells, own[:, 0], np.ones(1)).T[..., None]
                radial = factors[:, None] * (weights / total)[:, None]
                yield Patch(rows, cells, sides, mu, angular, radial, np.ones(len(sides)))
