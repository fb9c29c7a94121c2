"""The leading non-Gaussian terms: triangles that share a shell move with the power in it.

The power of a mode scatters by as much as itself. If a row moves by ⟨u(μ) δP/P⟩ over a shell of N
modes, then two rows have the covariance (2/N) ⟨u u'⟩, summed over shells. For P, u is
(2l+1) L_l(μ) P. For B it is the row's mean of B, once for each side in the shell, at that side's μ.
For monopoles this gives the terms of Biagetti et al. (arXiv:2111.05887):

    Cov(P(k), B_T) = 2 P B_T n_T(k) / N(k)        Cov(B_T, B_U) ⊃ 2 B_T B_U Σ_k n_T n_U / N(k)

Written as U Uᵀ, with the Gaussian covariance of P included, no part can be negative.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from ..._arrays import Floats, Integers
from ..bins import Bins, distinct_shells
from ..counting import count_modes
from ..measurements import Measurement
from .cells import cells_of, nearest, shared_edges
from .gaussian import DIRECTIONS, power_weights
from .power import shell_power
from .smooth import SmoothBispectrum

_DEGREES = np.arange(0, 9, 2)


def _basis(mu: Floats) -> Floats:
    """Orthonormal even polynomials of μ along a new last axis; they hold all of u for P."""
    return legvander(mu, _DEGREES[-1])[..., ::2] * np.sqrt(2 * _DEGREES + 1)


def _responses(
    power: Bins | None, part: Measurement, model: SmoothBispectrum
) -> tuple[Integers, Floats, Floats]:
    """Entries (m,) of: a row of P then B, the edges (2,) of a shell, and u in `_basis` there."""
    entries: list[tuple[Integers, Floats, Floats]] = []
    start = len(power) if power else 0
    if power:
        u = power_weights(power, model.multipoles, model.density) * DIRECTIONS[1] / 2
        entries.append(
            (np.arange(start), np.c_[power.lower, power.upper], u @ _basis(DIRECTIONS[0]))
        )
    for cells in cells_of(part.bins, 1.0):
        u = np.broadcast_to(model(cells)[:, None], cells.mu.shape)
        if not part.shot_noise:
            # Estimators subtract the noise with the measured P, which moves with the shell too.
            u = (
                u
                - shell_power(model.multipoles, model.density, cells.shells, cells.mu)
                / model.density
            )
        cell, slot = np.nonzero(cells.weight.any(axis=2))
        edges = np.stack([cells.shells.lower, cells.shells.upper], axis=2)
        for side in range(3):
            sums = cells.sums(u[:, side, None] * _basis(cells.mu[:, side]).transpose(0, 2, 1))
            entries.append((start + cells.rows[cell, slot], edges[cell, side], sums[cell, slot]))
    rows, shells, responses = map(np.concatenate, zip(*entries, strict=True))
    return rows, shells, responses


def shell_factor(
    power: Bins | None, part: Measurement, model: SmoothBispectrum, volume: float
) -> Floats:
    """U (rows of P and B, m): U Uᵀ is the covariance, less the Gaussian one of B."""
    rows, shells, responses = _responses(power, part, model)
    shells, index = distinct_shells(Bins(rows, shells[:, :1], shells[:, 1:]))
    # P and B may be binned differently, so their shells are split at each other's edges.
    edges = shared_edges(shells, 0.01 * np.diff(shells).min())
    modes = count_modes(Bins(rows[:0], edges[:-1, None], edges[1:, None]), volume)
    start, stop = nearest(edges, shells).T[..., None]
    inside = (start <= np.arange(len(modes))) & (np.arange(len(modes)) < stop)
    scatter = inside * np.sqrt(2 * modes) / (inside @ modes)[:, None]
    shape = (len(power) if power else 0) + len(part.bins), len(shells)
    blocks = (sparse.csr_array((u, (rows, index[:, 0])), shape=shape) for u in responses.T)
    return np.hstack([block @ scatter for block in blocks])
