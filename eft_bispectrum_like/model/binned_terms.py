"""Terms of B without a loop, averaged over bins once for all cosmologies.

Such a term is a kernel times a spectrum on some of the legs. Across a bin each spectrum is
interpolated from a few nodes in k and μ², and the kernel from three values of the AP distortion.
What is left for each cosmology is one small matrix product a bin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from tqdm import tqdm

from .._arrays import Floats
from ..kernels.terms import Monomial, Terms
from ..survey.measurements import Bins
from ..tables.cubature import lagrange, side_nodes, side_weights
from .averaging import distinct_bins, multipole_weights, triangle_points
from .contraction import CompactMatrices
from .spectrum import Spectrum, distort

ONCE = ((0, 1, 2),)
CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
EVERY_ORDER = tuple(permutations(range(3)))

Leg = Callable[[Spectrum, Floats, Floats], Floats]
"""A function of the spectrum at true (k, μ)."""

_DISTORTIONS = np.array([-0.02, 0.0, 0.02])
_KERNEL_DEGREE = 10
_POINTS_AT_ONCE = 4000


@dataclass(frozen=True)
class Term:
    """Σ_orders kernel(k, μ) Π_i legs[i](k_i, μ_i), with this many nodes in k and μ² on each leg."""

    kernel: Callable[[Sequence[Any], Sequence[Any]], Terms]
    legs: tuple[Leg, ...]
    orders: tuple[tuple[int, ...], ...]
    k_nodes: int
    mu_nodes: int


def _outer(factors: Sequence[Floats], batch: tuple[int, ...]) -> Floats:
    """The product over legs of batch + (nodes,) arrays, as batch + (nodes^legs,)."""
    result, *rest = factors or [np.ones((*batch, 1), dtype=np.float32)]
    for factor in rest:
        result = np.einsum("...a,...b->...ab", result, factor).reshape(*batch, -1)
    return result


class BinnedTerm:
    """The multipoles of a `Term` in the rows of `bins`."""

    def __init__(self, term: Term, bins: Bins, *, distorted: bool, box_size: float | None) -> None:
        self._term = term
        self._distortions = _DISTORTIONS if distorted else np.zeros(1)
        self._orders = np.array(term.orders)
        self._k_nodes = term.k_nodes if np.any(bins.upper > bins.lower) else 1
        self._mu_squared = side_nodes(np.zeros(()), np.ones(()), term.mu_nodes)[0]
        sides, index = np.unique(
            np.c_[bins.lower.ravel(), bins.upper.ravel()], axis=0, return_inverse=True
        )
        self._k = side_nodes(sides[:, 0], sides[:, 1], self._k_nodes)[0]
        self._side_index = index.reshape(-1, 3)[:, self._orders]
        self.monomials: tuple[Monomial, ...] = tuple(term.kernel([1.0] * 3, [0.4, 0.1, -0.5]).parts)

        size = len(term.orders) * (self._k_nodes * term.mu_nodes) ** len(term.legs)
        shape = (len(bins), size, len(self._distortions) * len(self.monomials))
        matrices = np.zeros(shape, dtype=np.float32)
        edges, bin_index = distinct_bins(bins)
        for n, edge in enumerate(tqdm(edges, "Averaging over bins", delay=10, leave=False)):
            rows = np.flatnonzero(bin_index == n)
            degree = _KERNEL_DEGREE + bins.ell[rows].max()
            k, mu, weight = triangle_points(edge, term.k_nodes, degree, box_size)
            weights = multipole_weights(bins.ell[rows], mu[:, 0], weight)
            parts = (np.s_[i : i + _POINTS_AT_ONCE] for i in range(0, len(k), _POINTS_AT_ONCE))
            matrices[rows] = sum(self._sum(edge, k[p], mu[p], weights[:, p]) for p in parts)
        self._matrices = CompactMatrices(matrices)

    def _sum(self, edges: Floats, k: Floats, mu: Floats, weights: Floats) -> Floats:
        """(ells, orders × nodes, distortions × monomials) summed over these points."""
        radial = side_weights(edges[0], edges[1], self._k_nodes, k)
        nodes = _outer([radial, lagrange(self._mu_squared, mu**2)], k.shape).transpose(1, 0, 2)
        legs = [nodes[sides] for sides in self._orders.T[: len(self._term.legs)]]
        shares = _outer(legs, (len(self._orders), len(k)))
        # Axes: side of the kernel, order, distortion, point.
        true = distort(k.T[:, None], mu.T[:, None], self._distortions[:, None])
        k_true, mu_true = (values[self._orders.T] for values in true)
        parts = self._term.kernel(k_true, mu_true).parts
        kernel = np.empty((*k_true.shape[1:3], len(self.monomials), len(k)))
        for n, monomial in enumerate(self.monomials):
            kernel[:, :, n] = parts[monomial]
        kernel = kernel.reshape(len(self._orders), -1, len(k))
        sums = np.array([kernel @ (shares * weight[:, None]) for weight in weights])
        return sums.swapaxes(2, 3).reshape(len(weights), -1, kernel.shape[1])

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, rows)."""
        distortions = np.array([s.distortion * (len(self._distortions) > 1) for s in spectra])
        legs = self._term.legs
        values = {
            leg: np.empty((len(spectra), *self._k.shape, self._term.mu_nodes), np.float32)
            for leg in legs
        }
        for n, spectrum in enumerate(spectra):
            k, mu = distort(self._k[..., None], np.sqrt(self._mu_squared), distortions[n])
            for leg, array in values.items():
                array[n] = leg(spectrum, k, mu)
        batch = (len(spectra), *self._side_index.shape[:2])
        factors = [values[leg][:, self._side_index[..., i]] for i, leg in enumerate(legs)]
        products = _outer([factor.reshape(*batch, -1) for factor in factors], batch)
        return self._matrices(
            products.reshape(*batch[:2], -1), lagrange(self._distortions, distortions)
        )
