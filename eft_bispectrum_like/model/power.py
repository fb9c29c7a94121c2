"""The multipoles of P in bins, with the full AP effect on every term."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._arrays import Floats
from ..cosmology.linear import LINEAR_K, LinearInputs
from ..kernels.counterterms import power_response
from ..kernels.declaration import P
from ..kernels.noise import power_noise
from ..kernels.terms import Monomial, Terms
from ..kernels.tree import z1
from ..survey.measurements import Bins
from .averaging import distinct_bins, extra_nodes, multipole_weights, pole_nodes, shell_points
from .modes import Modes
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
        counts = np.maximum(counts, [pole_nodes(edge, 1e-4, 24) for edge in edges])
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
        self._declared = settings.declared(P)
        self._png = settings.non_gaussianity
        self._loops: list[PowerLoop | PrimordialLoop] = [PowerLoop(projector, k_max)]
        if settings.shapes:
            self._loops.append(PrimordialLoop(self._png, k_max))
        anything = LinearInputs(k=LINEAR_K, power=LINEAR_K, growth_rate=1, primordial=LINEAR_K)
        self.monomials: tuple[Monomial, ...] = (
            *(monomial for loop in self._loops for monomial in loop.monomials),
            *self._without_loop(Modes(Spectrum(anything), self._k, self._mu)).parts,
        )

    def _without_loop(self, modes: Modes) -> Terms:
        k, mu, linear = modes.k, modes.mu, z1(modes.mu)
        terms = linear * linear * modes.spectrum.beside_loop(k, mu, mu)
        terms = terms + power_response(k, mu, self._declared) * modes.power
        terms = terms + power_noise(k, mu, self._declared)
        if self._png.shapes:
            inverse = modes.inverse_transfer
            bias = self._png.power_first(k, mu) + self._png.power_second() * inverse
            terms = terms + bias * (modes.power * inverse)
        return terms

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, rows)."""
        results = []
        for spectrum in spectra:
            modes = Modes(spectrum, *distort(self._k, self._mu, spectrum.distortion))
            values = np.empty((len(self.monomials), len(self._k)))
            loops = [row for loop in self._loops for row in loop(modes)]
            for row, part in enumerate((*loops, *self._without_loop(modes).parts.values())):
                values[row] = part
            results.append((self._average @ values.T).T)
        return np.array(results)
