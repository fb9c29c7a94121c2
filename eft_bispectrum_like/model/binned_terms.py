"""Terms of B without a loop, averaged over bins once for all cosmologies.

Such a term is a kernel times a spectrum on some of the legs. Across a bin each spectrum is a short
Legendre series in k and μ², and the kernel is interpolated from three values of the AP distortion.
What is left for each cosmology is one small matrix product a bin.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from .._arrays import Floats, Integers
from .._compiled import compiled
from .._progress import progress_bar
from ..kernels.terms import Monomial, Terms
from ..survey.measurements import Bins
from ..tables.cubature import lagrange, side_nodes, side_weights
from .averaging import distinct_bins, multipole_weights, pole_nodes, triangle_points
from .contraction import CompactMatrices
from .modes import Modes
from .spectrum import Spectrum, distort

ONCE = ((0, 1, 2),)
CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
EVERY_ORDER = tuple(permutations(range(3)))

Leg = Callable[[Modes], Floats]
"""A function of the spectrum on one side of the triangle."""

_DISTORTIONS = np.array([-0.02, 0.0, 0.02])
_KERNEL_DEGREE = 10
_POINTS_AT_ONCE = 4000


@dataclass(frozen=True)
class Term:
    """Σ_orders kernel(k, μ) Π_i legs[i](k_i, μ_i), with this many nodes in k and μ² on each leg.

    A `faint` term, one that is at most a few error bars, is kept to fewer digits. If the kernel
    `has_poles` at k = 0, it is averaged over more triangles in the bins near there.
    """

    kernel: Callable[[Sequence[Any], Sequence[Any]], Terms]
    legs: tuple[Leg, ...]
    orders: tuple[tuple[int, ...], ...]
    k_nodes: int
    mu_nodes: int
    faint: bool = False
    has_poles: bool = True


class _Series:
    """Legendre series in k and μ² across every side of the `bins`, through Gauss nodes."""

    def __init__(self, bins: Bins, k_nodes: int, mu_nodes: int) -> None:
        k_nodes = k_nodes if np.any(bins.upper > bins.lower) else 1
        sides, index = np.unique(
            np.c_[bins.lower.ravel(), bins.upper.ravel()], axis=0, return_inverse=True
        )
        self.side_index: Integers = index.reshape(-1, 3).T.copy()
        self.degrees: Integers = np.add.outer(range(k_nodes), range(mu_nodes)).ravel()
        self._k = side_nodes(sides[:, 0], sides[:, 1], k_nodes)[0]
        self._mu_squared = side_nodes(np.zeros(()), np.ones(()), mu_nodes)[0]
        self._at_nodes = [legvander(leggauss(n)[0], n - 1) for n in (k_nodes, mu_nodes)]
        self._from_nodes = np.linalg.inv(np.kron(*self._at_nodes))

    def polynomials(self, edges: Floats, k: Floats, mu: Floats) -> Floats:
        """(3, polynomials, points) at the (points, 3) modes of the bin with (2, 3) `edges`."""
        radial = side_weights(edges[0], edges[1], self._k.shape[1], k) @ self._at_nodes[0]
        angular = lagrange(self._mu_squared, mu**2) @ self._at_nodes[1]
        return np.einsum("psa,psb->sabp", radial, angular).reshape(3, -1, len(k))

    def coefficients(self, legs: Iterable[Leg], spectrum: Spectrum, distortion: float) -> Floats:
        """(legs, polynomials, sides)."""
        modes = Modes(spectrum, *distort(self._k[..., None], np.sqrt(self._mu_squared), distortion))
        values = np.array([leg(modes) for leg in legs])
        return self._from_nodes @ values.reshape(-1, len(self._k), len(self.degrees)).swapaxes(1, 2)


@compiled
def _products(coefficients: Any, legs: Any, chosen: Any, orders: Any, side_index: Any) -> Any:
    """out[v, order × product, row] = Π_i coefficients[v, legs[i], chosen[product, i], side i]."""
    rows = side_index.shape[1]
    out = np.ones((len(coefficients), len(orders) * len(chosen), rows), np.float32)
    factors = np.empty((coefficients.shape[2], rows), np.float32)
    for v in range(len(coefficients)):
        for o, order in enumerate(orders):
            for i, leg in enumerate(legs):
                for n, by_side in enumerate(coefficients[v, leg]):
                    for row in range(rows):
                        factors[n, row] = by_side[side_index[order[i], row]]
                for n in range(len(chosen)):
                    target, factor = out[v, o * len(chosen) + n], factors[chosen[n, i]]
                    for row in range(rows):
                        target[row] *= factor[row]
    return out


class _BinnedTerm:
    """One term's kernel, integrated against the products of its legs' polynomials."""

    def __init__(
        self, term: Term, series: _Series, bins: Bins, distortions: Floats, box_size: float | None
    ) -> None:
        self._term, self._distortions = term, distortions
        self.series, self._orders = series, np.array(term.orders)
        self.monomials: tuple[Monomial, ...] = tuple(term.kernel([1.0] * 3, [0.4, 0.1, -0.5]).parts)
        # A series already lacks degree k_nodes, so products of a higher degree would add nothing.
        every = np.array([*product(range(len(series.degrees)), repeat=len(term.legs))], dtype=int)
        self._chosen = every[series.degrees[every].sum(axis=1) <= term.k_nodes - term.faint]

        size = len(term.orders) * len(self._chosen)
        matrices = np.zeros((len(bins), size, len(distortions) * len(self.monomials)), np.float32)
        edges, bin_index = distinct_bins(bins)
        for n, edge in enumerate(progress_bar(edges, "Averaging over bins", delay=10, leave=False)):
            rows = np.flatnonzero(bin_index == n)
            degree = _KERNEL_DEGREE + bins.ell[rows].max()
            count = max(term.k_nodes, pole_nodes(edge, 1e-5, 8) if term.has_poles else 1)
            k, mu, weight = triangle_points(edge, count, degree, box_size)
            weights = multipole_weights(bins.ell[rows], mu[:, 0], weight)
            parts = (np.s_[i : i + _POINTS_AT_ONCE] for i in range(0, len(k), _POINTS_AT_ONCE))
            matrices[rows] = sum(self._sum(edge, k[p], mu[p], weights[:, p]) for p in parts)
        self._matrices = CompactMatrices(matrices, 5e-5 if term.faint else 5e-6)

    def _sum(self, edges: Floats, k: Floats, mu: Floats, weights: Floats) -> Floats:
        """(ells, orders × products, distortions × monomials) summed over these points."""
        polynomials = self.series.polynomials(edges, k, mu)
        shares = np.ones((len(self._orders), len(self._chosen), len(k)))
        for sides, chosen in zip(self._orders.T, self._chosen.T, strict=False):
            shares *= polynomials[sides[:, None], chosen]
        # Axes: side of the kernel, order, distortion, point.
        true = distort(k.T[:, None], mu.T[:, None], self._distortions[:, None])
        k_true, mu_true = (values[self._orders.T] for values in true)
        parts = self._term.kernel(k_true, mu_true).parts
        kernel = np.empty((*k_true.shape[1:3], len(self.monomials), len(k)))
        for n, monomial in enumerate(self.monomials):
            kernel[:, :, n] = parts[monomial]
        kernel = kernel.reshape(len(self._orders), -1, len(k)).swapaxes(1, 2)
        sums = np.array([(shares * weight) @ kernel for weight in weights])
        return sums.reshape(len(weights), -1, kernel.shape[2])

    def __call__(self, coefficients: Floats, known: list[Leg], mixing: Floats) -> Floats:
        """(spectra, monomials, rows) from (spectra, `known` legs, polynomials, sides) series."""
        legs = np.array([known.index(leg) for leg in self._term.legs], dtype=int)
        products = _products(coefficients, legs, self._chosen, self._orders, self.series.side_index)
        return self._matrices(products, mixing)


class BinnedTerms:
    """The multipoles of some `terms` in the rows of `bins`. Their monomials follow one another."""

    def __init__(
        self, terms: Sequence[Term], bins: Bins, *, distorted: bool, box_size: float | None
    ) -> None:
        self._distortions = _DISTORTIONS if distorted else np.zeros(1)
        series = {(t.k_nodes, t.mu_nodes): _Series(bins, t.k_nodes, t.mu_nodes) for t in terms}
        self._legs: dict[_Series, list[Leg]] = {each: [] for each in series.values()}
        self._terms = []
        for term in terms:
            own = series[term.k_nodes, term.mu_nodes]
            self._legs[own] = list(dict.fromkeys([*self._legs[own], *term.legs]))
            self._terms.append(_BinnedTerm(term, own, bins, self._distortions, box_size))
        self.monomials = tuple(monomial for term in self._terms for monomial in term.monomials)

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, rows)."""
        distortions = [s.distortion * (len(self._distortions) > 1) for s in spectra]
        mixing = lagrange(self._distortions, np.array(distortions))
        pairs = list(zip(spectra, distortions, strict=True))
        coefficients = {
            series: np.array([series.coefficients(legs, *pair) for pair in pairs])
            for series, legs in self._legs.items()
        }
        blocks = [t(coefficients[t.series], self._legs[t.series], mixing) for t in self._terms]
        return np.concatenate(blocks, axis=1)
