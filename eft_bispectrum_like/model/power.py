"""The multipoles of P in bins, with the full AP effect on every term."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._arrays import Floats
from ..kernels.counterterms import power_response
from ..kernels.noise import power_noise
from ..kernels.published import published_power_response
from ..kernels.terms import Monomial, Terms
from ..kernels.tree import z1
from ..survey.measurements import Bins
from .averaging import distinct_bins, extra_nodes, multipole_weights, shell_points
from .bispectrum_terms import inverse_transfer
from .linear import LINEAR_K, LinearInputs
from .power_loop import PowerLoop
from .primordial_loop import PrimordialLoop
from .projection import Projector
from .settings import Settings
from .spectrum import Spectrum, distort


class BinnedPower:
    """All terms of P in the rows of `bins`."""

    def __init__(
        self, projector: Projector, bins: Bins, settings: Settings, box_size: float | None
    ) -> None:
        edges, index = distinct_bins(bins)
        # Narrow shells far from the origin need two radii; those near it see k's curvature.
        counts = 2 + extra_nodes(bins) + (edges[:, 1, 0] > 1.2 * edges[:, 0, 0])
        shells = [shell_points(*shell, box_size) for shell in zip(edges, counts, strict=True)]
        self._k, self._mu = (np.concatenate([shell[n] for shell in shells]) for n in (0, 1))
        members = [np.flatnonzero(index == n) for n in range(len(edges))]
        blocks = [
            scipy.sparse.csr_array(multipole_weights(bins.ell[rows], mu, weight))
            for rows, (_, mu, weight) in zip(members, shells, strict=True)
        ]
        order = np.argsort(np.concatenate(members))
        self._average = scipy.sparse.block_diag(blocks, format="csr")[order]

        k_max = float(bins.upper.max())
        published = settings.counterterms == "published"
        self._response = published_power_response if published else power_response
        self._loop = PowerLoop(projector, k_max)
        self._png = settings.non_gaussianity
        self._primordial_loop = PrimordialLoop(self._png, k_max) if settings.shapes else None
        anything = LinearInputs(k=LINEAR_K, power=LINEAR_K, growth_rate=1, primordial=LINEAR_K)
        self._others = tuple(self._without_loop(Spectrum(anything), self._k, self._mu).parts)
        self.monomials: tuple[Monomial, ...] = self._loop.monomials + self._others

    def _without_loop(self, spectrum: Spectrum, k: Floats, mu: Floats) -> Terms:
        linear, power = z1(mu), spectrum.damped(k, mu)
        terms = linear * linear * spectrum.beside_loop(k, mu, mu)
        terms = terms + self._response(k, mu) * power + power_noise(k, mu)
        if self._primordial_loop:
            inverse = inverse_transfer(spectrum, k, power)
            bias = self._png.power_first(k, mu) + self._png.power_second() * inverse
            terms = terms + bias * (power * inverse) + self._primordial_loop(spectrum, k, mu)
        return terms

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, rows)."""
        results = []
        for spectrum in spectra:
            k, mu = distort(self._k, self._mu, spectrum.distortion)
            values = np.empty((len(self.monomials), len(k)))
            values[: len(self._loop.monomials)] = self._loop(spectrum, k, mu)
            parts = self._without_loop(spectrum, k, mu).parts
            for row, monomial in enumerate(self._others, start=len(self._loop.monomials)):
                values[row] = parts[monomial]
            results.append((self._average @ values.T).T)
        return np.array(results)
