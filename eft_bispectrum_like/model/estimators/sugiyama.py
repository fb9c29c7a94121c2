"""The multipoles B_l1l2L(k1, k2) of Sugiyama et al. (arXiv:1803.02132), with any window on them.

    B_l1l2L = N H² ∫ k3 dk3/(2 k1 k2) ⟨S_l1l2L B⟩,    |k1 − k2| < k3 < k1 + k2,

with the S and N H² of docs/model.md. pairs.py makes the bins and the window into weights on pairs
k1 >= k2. This file adds the integral over k3 and the mean over directions.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ...survey import Bins
from ...survey.bins import longest_side
from ..attenuation import NO_ATTENUATION, Attenuation
from .bins import distinct_intervals
from .pairs import MULTIPOLES, WeightedPairs, bin_means, columns_of, thinned
from .patches import Patch, direction_degree
from .quadrature import PARTITION, SHARE_EXPONENT, cells_of, gauss_rule, nodes_needed, orientations

_FADED = 1.2
"""Terms of one-loop order are gone where the longest side is this many times their reach."""
_CHANNELS = 4
"""Every S is made of 1, L2(μ1), L2(μ2) and μ1 μ2 − x/3, times functions of x = k̂1·k̂2."""
_ROUGHEST = 0.02
"""The relative error of the integral over k3, however little a pair matters."""
_FULL_SHARE = 5
"""An interval of k3 gets the full accuracy if it holds one part in this many of the integral."""
_KERNEL_RATE = 0.35
"""The ratio of the kernels' successive Legendre coefficients, across the whole range of x."""
_PANEL_MARGIN = 0.1
"""In h/Mpc. Under a window, a pair that stands in for others may lie a panel further out."""
_ROUNDING = 1e-9
"""An interval of k3 that is relatively this narrow is empty."""
_EDGE_SLACK = 1e-11
"""In h/Mpc. A side may miss its cell by this, since the edges are rounded."""


def _channel_coefficients(x: Floats) -> Floats:
    """(multipoles, triangles, channels): N H² S on the channels, with x = k̂1·k̂2."""
    coefficients: dict[int, tuple[Floats | float, ...]] = {
        0: (1, 0, 0, 0),
        110: (3 * x, 0, 0, 0),
        220: (5 / 2 * (3 * x**2 - 1), 0, 0, 0),
        202: (0, 5, 0, 0),
        22: (0, 0, 5, 0),
        112: (0, 0, 0, 9),
        222: (0, -50 / 7, -50 / 7, 225 / 7 * x),
    }
    table = np.empty((len(MULTIPOLES), len(x), _CHANNELS))
    for n, multipole in enumerate(MULTIPOLES):
        for channel, coefficient in enumerate(coefficients[multipole]):
            table[n, :, channel] = coefficient
    return table


def _channel_functions(x: Floats, mu: Floats) -> list[Floats]:
    """Each channel, as (triangles, directions), for the (triangles, directions, 3) cosines `mu`."""
    mu1 = mu[..., 0]
    mu2 = mu[..., 1]
    return [np.ones_like(mu1), 1.5 * mu1**2 - 0.5, 1.5 * mu2**2 - 0.5, mu1 * mu2 - x[:, None] / 3]


def _fading(longest: Floats, reach: float) -> Floats:
    """1 while the `longest` side is within `reach`, then to 0 with two continuous derivatives."""
    t = np.clip((longest / reach - 1) / (_FADED - 1), 0, 1)
    return 1 - t**3 * (10 - 15 * t + 6 * t**2)


def _third_sides(
    pairs: Floats, errors: Floats, smallest: float, reach: float
) -> tuple[Integers, Floats, Floats]:
    """Each triangle's pair, its k3, and its weight in ∫ k3 dk3/(2 k1 k2).

    Each pair's range of k3 is cut at the `PARTITION`, and where the fading starts and ends.
    """
    k1, k2 = pairs.T[..., None]
    edges = np.unique(np.r_[PARTITION, reach, _FADED * reach].clip(0, PARTITION[-1]))
    lower = np.maximum(np.maximum(k1 - k2, smallest), edges[:-1])
    upper = np.minimum(k1 + k2, edges[1:])
    # From here on, there is one element for each interval that is not empty.
    pair, interval = np.nonzero(upper > lower * (1 + _ROUNDING))
    lower = lower[pair, interval]
    upper = upper[pair, interval]
    k3_squared_range = 4 * pairs[pair].prod(axis=1)
    # The share of the range of k̂1·k̂2, in which the kernels are polynomials of high degree.
    share = (upper**2 - lower**2) / k3_squared_range
    allowed_errors = errors[pair] / np.minimum(_FULL_SHARE * share, 1)
    counts = nodes_needed(lower, upper, allowed_errors, _KERNEL_RATE * share)
    is_fading = (lower >= reach) & (upper <= _FADED * reach)
    counts[is_fading] += 1

    width_over_2k1k2 = 2 * (upper - lower) / k3_squared_range
    pair_of_triangle, third_sides, weights = [], [], []
    for count in np.unique(counts):
        chosen = counts == count
        k3, weight = gauss_rule(lower[chosen], upper[chosen], int(count))
        pair_of_triangle.append(np.repeat(pair[chosen], count))
        third_sides.append(k3.ravel())
        weights.append((weight * k3 * width_over_2k1k2[chosen, None]).ravel())
    return np.concatenate(pair_of_triangle), np.concatenate(third_sides), np.concatenate(weights)


def _grouped_by_cells(cells: Integers) -> Iterator[tuple[tuple[int, ...], Integers]]:
    """Each distinct row of the (triangles, 3) `cells`, with the indices of its triangles.

    They come in the order of their longest side, so that the tables' pieces are finished in turn.
    """
    distinct, group = np.unique(cells, axis=0, return_inverse=True)
    group = group.ravel()
    members = np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1])
    for n in np.argsort(distinct.max(axis=1), kind="stable"):
        yield tuple(distinct[n].tolist()), members[n]


class SugiyamaBins:
    """The `Estimator` of `response` times the rows of `bins`.

    Terms of one-loop order fade beyond `reach`. No k3 is below `smallest`. Both are in h/Mpc.
    """

    def __init__(
        self,
        bins: Bins,
        response: sparse.csr_array,
        reach: float,
        smallest: float = 0.0,
        attenuation: Attenuation = NO_ATTENUATION,
    ) -> None:
        self._bins = bins
        self._response = response
        self._reach = reach
        self._smallest = smallest
        # Cuts and merging give a bin one or two entries in the response, and a window many.
        self._windowed = response.nnz > 2 * len(bins)
        longest = longest_side(bins)

        # k3 has the partition for its cells. So have k1 and k2 with a window, and else the bins.
        partition = np.column_stack([PARTITION[:-1], PARTITION[1:]])
        partition = partition[PARTITION[:-1] < longest + _PANEL_MARGIN]
        cells = [partition]
        if not self._windowed:
            cells += [cells_of(lower, upper) for lower, upper in distinct_intervals(bins)]
        self.cells, index = np.unique(np.vstack(cells), axis=0, return_inverse=True)
        self._partition_cells = index.ravel()[: len(partition)]

        self.rows = response.shape[0]
        self.degree = int((bins.ell % 10).max())  # L is the last digit of l1 l2 L
        self.longest_loop_side = min(longest, _FADED * reach)
        self.attenuation = attenuation
        # A window draws little from beyond the loops' reach, so that may be rougher.
        self._kernel_degree = direction_degree(attenuation, min(float(bins.upper.max()), reach))

    @cached_property
    def _weighted_pairs(self) -> WeightedPairs:
        pairs, means = bin_means(self._bins)
        weights = self._response @ means
        if self._windowed:
            return thinned(pairs, weights)
        return WeightedPairs(pairs, weights.tocsc(), np.ones(len(pairs)))

    def _narrowest_cells(self, k: Floats) -> Integers:
        """The index of the narrowest cell that holds each of `k`, in its shape."""
        lower, upper = self.cells.T
        distinct, index = np.unique(k, return_inverse=True)
        column = distinct[:, None]
        inside = (lower - _EDGE_SLACK <= column) & (column <= upper + _EDGE_SLACK)
        narrowest = np.where(inside, upper - lower, np.inf).argmin(axis=1)
        return narrowest[index].reshape(k.shape)

    def _patch(
        self, cells: tuple[int, ...], pair: Integers, k3: Floats, measure: Floats
    ) -> Patch | None:
        """That of some of the `_third_sides`. None if no row needs it: a window's may cancel."""
        block = self._weighted_pairs.weights[:, columns_of(pair)]
        rows = np.unique(block.indices)
        if not len(rows):
            return None
        on_multipoles = block[rows].toarray().reshape(len(rows), len(pair), len(MULTIPOLES))

        sides = np.column_stack([self._weighted_pairs.pairs[pair], k3])
        k1, k2, k3 = sides.T
        x = (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)
        channels = _CHANNELS if self.degree else 1
        to_channels = _channel_coefficients(x)[..., :channels] * measure[:, None]
        mu, mu_weight = orientations(sides, self._kernel_degree + self.degree)
        return Patch(
            rows=rows,
            cells=cells,
            sides=sides,
            mu=mu,
            angular=np.stack(_channel_functions(x, mu)[:channels], axis=1) * mu_weight,
            radial=np.einsum("rqm,mqc->rqc", on_multipoles, to_channels),
            fading=_fading(sides.max(axis=1), self._reach),
        )

    def patches(self, error: float) -> Iterator[Patch]:
        """A quadrature with about this relative `error`."""
        pairs = self._weighted_pairs.pairs
        errors = np.minimum(error / self._weighted_pairs.shares**SHARE_EXPONENT, _ROUGHEST)
        pair, k3, measure = _third_sides(pairs, errors, self._smallest, self._reach)
        k3_cells = self._partition_cells[np.searchsorted(PARTITION, k3) - 1]
        cells_of_triangles = np.column_stack([self._narrowest_cells(pairs)[pair], k3_cells])
        for cells, members in _grouped_by_cells(cells_of_triangles):
            patch = self._patch(cells, pair[members], k3[members], measure[members])
            if patch is not None:
                yield patch
