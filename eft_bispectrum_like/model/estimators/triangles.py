"""Multipoles of B about the first side: at points, in bins, or over the modes of a box.

B_ℓ = (2ℓ + 1) ∫ k1 k2 k3 dk1 dk2 dk3 ⟨L_ℓ(μ1) B⟩ / ∫ k1 k2 k3 dk1 dk2 dk3
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ...errors import InputError
from ...survey import Bins, triangle_modes
from ..attenuation import NO_ATTENUATION, Attenuation
from .bins import distinct_bins, distinct_intervals
from .closure import triangle_nodes
from .patches import Patch, direction_degree
from .quadrature import SHARE_EXPONENT, cells_of, multipole_weights, nodes_needed, orientations

_LARGEST_RATE = 0.25
"""Bounds the nodes that are spent on a cell whose shortest side reaches down to k = 0."""
_FEWEST_NODES = 2
"""On each side: one node would miss how B varies together with the weight k1 k2 k3."""


@dataclass(frozen=True, eq=False)
class _PartOfBin:
    """The triangles of a bin that have each side in one of `cells`.

    Attributes
    ----------
    sides, weights : (q, 3) in h/Mpc, and (q,).
    mu : (q, 3) for the modes of a box, which have one direction each. None for all directions.
    """

    cells: tuple[int, ...]
    sides: Floats
    weights: Floats
    mu: Floats | None = None


class TriangleBins:
    """The `Estimator` of `response` times the rows of `bins`. Its channels are the multipoles ℓ.

    With a `box_size`, in Mpc/h, the bins are averaged over the modes of that box.
    """

    def __init__(
        self,
        bins: Bins,
        response: sparse.csr_array,
        box_size: float | None,
        attenuation: Attenuation = NO_ATTENUATION,
    ) -> None:
        self._bins = bins
        self._response = response.tocsc()
        self._box_size = box_size
        edges_by_interval = {}
        for lower, upper in distinct_intervals(bins):
            edges_by_interval[lower, upper] = [tuple(cell) for cell in cells_of(lower, upper)]
        cells = sorted(set().union(*edges_by_interval.values()))
        index = {cell: n for n, cell in enumerate(cells)}
        self._cells_by_interval = {
            interval: [index[cell] for cell in edges]
            for interval, edges in edges_by_interval.items()
        }
        self.cells = np.array(cells)
        self.rows = response.shape[0]
        self.degree = int(bins.ell.max())
        self.longest_loop_side = float(bins.upper.max())
        self.attenuation = attenuation
        self._kernel_degree = direction_degree(attenuation, self.longest_loop_side)

    def _cells_by_side(self, edges: Floats) -> list[list[int]]:
        """The cells into which each side of a bin with (2, 3) `edges` is cut."""
        return [self._cells_by_interval[lower, upper] for lower, upper in edges.T]

    def _continuous(self, edges: Floats, error: float) -> Iterator[_PartOfBin]:
        """Gauss rules for a bin. A part that holds a small share of it may be rougher."""
        bin_measure = edges[1] ** 2 - edges[0] ** 2
        has_width = bin_measure > 0
        for cells in product(*self._cells_by_side(edges)):
            lower, upper = self.cells[list(cells)].T
            share = np.prod((upper**2 - lower**2)[has_width] / bin_measure[has_width])
            # A squeezed triangle changes its shape as the long sides move by the short one.
            rate = min(np.max(upper - lower) / (2 * np.min(lower + upper)), _LARGEST_RATE)
            count = nodes_needed(lower, upper, error / share**SHARE_EXPONENT, rate).max()
            sides, weights = triangle_nodes(lower, upper, max(int(count), _FEWEST_NODES))
            yield _PartOfBin(cells, sides, weights)

    def _discrete(self, edges: Floats, box_size: float) -> Iterator[_PartOfBin]:
        """The triangles of modes in a bin, sorted into cells."""
        sides, mu, weights = triangle_modes(edges[0], edges[1], box_size)
        cells_by_side = self._cells_by_side(edges)
        cell_of_side = np.empty(sides.shape, dtype=int)
        for side, candidates in enumerate(cells_by_side):
            inner_edges = self.cells[candidates[:-1], 1]
            cell_of_side[:, side] = np.take(candidates, inner_edges.searchsorted(sides[:, side]))
        for cells in product(*cells_by_side):
            inside = (cell_of_side == cells).all(axis=1)
            yield _PartOfBin(cells, sides[inside], weights[inside], mu[inside])

    def _directions(self, part: _PartOfBin, ells: Integers) -> tuple[Floats, Floats]:
        """The (q, d, 3) cosines, and the (q, ells, d) weights A = (2ℓ + 1) L_ℓ(μ1) × weight."""
        if part.mu is not None:
            angular = multipole_weights(ells, part.mu[:, 0], np.ones(1))
            return part.mu[:, None], angular.T[..., None]
        mu, weight = orientations(part.sides, self._kernel_degree + self.degree)
        angular = multipole_weights(ells, mu[0, :, 0], weight)  # all triangles have the same μ1
        return mu, np.broadcast_to(angular, (len(part.sides), *angular.shape))

    def patches(self, error: float) -> Iterator[Patch]:
        """A quadrature with about this relative `error`."""
        ells = np.unique(self._bins.ell)
        for edges, columns in distinct_bins(self._bins):
            if self._box_size:
                parts = list(self._discrete(edges, self._box_size))
            else:
                parts = list(self._continuous(edges, error))
            total_weight = sum(part.weights.sum() for part in parts)
            if not total_weight:
                raise InputError(
                    f"No triangle closes with sides from {edges[0].tolist()} to"
                    f" {edges[1].tolist()} h/Mpc. Remove that bin."
                )
            block = self._response[:, columns]
            rows = np.unique(block.indices)
            column_has_ell = self._bins.ell[columns, None] == ells
            response = block.toarray()[rows] @ column_has_ell  # (rows, ells)
            for part in parts:
                if not len(part.sides):
                    continue
                mu, angular = self._directions(part, ells)
                radial = response[:, None] * (part.weights / total_weight)[:, None]
                no_fading = np.ones(len(part.sides))
                yield Patch(rows, part.cells, part.sides, mu, angular, radial, no_fading)
