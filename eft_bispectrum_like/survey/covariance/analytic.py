"""The non-Gaussian terms: every row moves with the power in the shells that it has a side in.

The power of a mode scatters by as much as itself. If a row moves by ⟨u(μ) δP/P⟩ over a shell of N
modes, then two rows have the covariance (2/N) ⟨u u'⟩, summed over shells. For P, u is
(2l+1) L_l(μ) P. For B it is the row's mean of B, once for each side in the shell, at that side's μ.
For monopoles this gives the leading terms, those of Biagetti et al. (arXiv:2111.05887):

    Cov(P(k), B_T) = 2 P B_T n_T(k) / N(k)        Cov(B_T, B_U) ⊃ 2 B_T B_U Σ_k n_T n_U / N(k)

With u = Σ_j u_j e_j(μ) in orthonormal polynomials, ⟨u u'⟩ = Σ_j u_j u'_j. So the sum is U Uᵀ, where
U has a column √(2/N) u_j for each shell and each j. It includes the Gaussian covariance of P.

The trispectrum adds two things. It makes the power in each shell follow that of longer modes, which
turns U into U L. And it adds columns W, for triangles that share one side. No part of
(U L)(U L)ᵀ + W Wᵀ can be negative. See "Analytic" in docs/covariance.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ..bins import COMPARED_DECIMALS, Bins, distinct_shells
from ..counting import count_modes
from ..measurements import Measurement
from .cells import SAME_EDGE, Cells, cells_of, nearest, polynomials, shared_edges, split_gaps
from .gaussian import power_response
from .power import Power, order_of_quadrature
from .smooth import SmoothBispectrum
from .trispectrum import AcrossSides, between_shells
from .typical import TypicalTracer

# The degrees j = 0, 2, … 8. Without errors of redshifts they hold all of the u of P4.
_LEAST_DEGREES = 5
# W is the smaller part, and does without the last so many.
_SPARE_DEGREES = 2
# In h/Mpc. The trispectrum is taken at the middle of a piece, so no piece is much wider than this.
_WIDEST_PIECE = 0.02


class Responses(NamedTuple):
    """m terms of a function of μ in a shell. Those with the same row and shell add up.

    `rows` (m,) count P and then B, and `shells` (m, 2) are edges. `u` (m, columns) holds the
    coefficients of the e_j: those of U, or of each of W's patterns in turn.
    """

    rows: Integers
    shells: Floats
    u: Floats


def degrees_for(power: Power, k_max: float) -> int:
    """How many e_j it takes to follow P(k, μ) up to `k_max` in h/Mpc."""
    return max(_LEAST_DEGREES, order_of_quadrature(k_max, power.smearing) + _SPARE_DEGREES + 1)


def power_responses(bins: Bins, power: Power, degrees: int) -> Responses:
    """u_j = ⟨(2l+1) L_l(μ) P(k, μ) e_j(μ)⟩, in the row's own shell."""
    mu, weights, response = power_response(bins, power)
    u = (response * weights) @ polynomials(mu, degrees)
    return Responses(np.arange(len(bins)), np.c_[bins.lower, bins.upper], u)


def _patterns(cells: Cells, side: int, across: AcrossSides) -> Floats:
    """v (cells, patterns) of each cell's mean triangle, where this `side` is the shared one."""
    shares = cells.number / cells.number.sum(axis=1, keepdims=True)
    mean_sides = np.einsum("csn,cn->cs", cells.k, shares)
    shorter, longer = np.sort(np.delete(mean_sides, side, axis=1)).T
    shell = cells.shells.centre[:, side].round(COMPARED_DECIMALS)
    return across.patterns(shell, mean_sides[:, side], longer, shorter)


def bispectrum_responses(
    part: Measurement,
    model: SmoothBispectrum,
    across: AcrossSides | None,
    *,
    first_row: int,
    degrees: int,
) -> tuple[list[Responses], list[Responses]]:
    """The terms of U, and those of W if there is a trispectrum `across` shared sides.

    In the shell of each side s, u_j is the row's estimate of B e_j(μ_s). For W it is that of
    √(P1 P2 P3/2) v e_j(μ_s), for each pattern v, so that (2/N) ⟨u u'⟩ is the rest of P T/N.
    """
    power = model.power
    of_u, of_w = [], []
    for cells in cells_of(part.bins, volume=1.0, order=power.order_for(part.bins)):
        powers = power.in_shells(cells.shells, cells.mu)  # (cells, 3, nodes)
        on_sides = np.broadcast_to(model(cells)[:, None], powers.shape)
        if not part.shot_noise:
            # Estimators subtract the noise with the measured P, which moves with the shell too.
            on_sides = on_sides - powers / power.density
        root = np.sqrt(powers.prod(axis=1, keepdims=True) / 2)
        cell, slot = np.nonzero(cells.weight.any(axis=2))
        rows = first_row + cells.rows[cell, slot]
        edges = np.stack([cells.shells.lower, cells.shells.upper], axis=2)
        for side in range(3):
            basis = polynomials(cells.mu[:, side], degrees).transpose(0, 2, 1)
            u = cells.sums(on_sides[:, side, None] * basis)[cell, slot]
            of_u.append(Responses(rows, edges[cell, side], u))
            if across:
                by_degree = cells.sums(root * basis[:, :-_SPARE_DEGREES])[cell, slot]
                w = _patterns(cells, side, across)[cell, :, None] * by_degree[:, None]
                of_w.append(Responses(rows, edges[cell, side], w.reshape(len(rows), -1)))
    return of_u, of_w


def _pieces(shells: Floats) -> Bins:
    """The shells (m, 2), split at each other's edges, and all the modes between and below them.

    P and B may be binned differently. The pieces share no modes.
    """
    edges = shared_edges(np.r_[0, shells.ravel()], SAME_EDGE * np.diff(shells).min())
    edges = split_gaps(edges, _WIDEST_PIECE)
    return Bins(np.zeros(len(edges) - 1, dtype=int), edges[:-1, None], edges[1:, None])


def _shell_scatter(shells: Floats, pieces: Bins, volume: float) -> Floats:
    """S (shells, pieces), such that the mean δP/P of these shells (m, 2) has the covariance S Sᵀ.

    A piece with n of a shell's N modes adds (n/N) √(2/n). A whole shell has √(2/N).
    """
    modes = count_modes(pieces, volume)
    start, stop = nearest(np.r_[pieces.lower[:, 0], pieces.upper[-1]], shells).T
    piece = np.arange(len(pieces))
    inside = (start[:, None] <= piece) & (piece < stop[:, None])
    return inside * np.sqrt(2 * modes) / (inside @ modes)[:, None]


def _following(pieces: Bins, tracer: TypicalTracer) -> Floats:
    """L (pieces, degrees, pieces, degrees): how the power in each piece follows that in the others.

    In units of the Gaussian scatter, the trispectrum gives the pieces the covariance 1 + τ, with
    τ = t √(N N') / 2V. A piece is taken to follow those of lower k, by τ. So L Lᵀ is 1 + τ, plus a
    term in τ² for two shells that follow the same longer modes.
    """
    root = np.sqrt(count_modes(pieces, volume=1.0) / 2)
    tau = np.einsum("p,piqj,q->piqj", root, between_shells(tracer, pieces.centre[:, 0]), root)
    piece = np.arange(len(pieces))
    follows = tau * (piece[:, None] > piece)[:, None, :, None]
    # In a piece itself L = √(1 + τ). A negative τ is taken as 1/(1 − τ), which cannot vanish.
    values, vectors = np.linalg.eigh(tau[piece, :, piece])
    roots = (1 + abs(values)) ** (np.sign(values) / 2)
    follows[piece, :, piece] = (vectors * roots[:, None]) @ vectors.transpose(0, 2, 1)
    return follows


def shell_factor(
    terms: list[Responses], size: int, volume: float, following: TypicalTracer | None = None
) -> Floats:
    """(size, m) U or W, from its `terms`; times the L of a tracer, if it is `following` one.

    `size` counts the rows of P and B, and `volume` is in (Mpc/h)³.
    """
    rows, edges, u = (np.concatenate(part) for part in zip(*terms, strict=True))
    shells, shell = distinct_shells(Bins(np.zeros_like(rows), edges[:, :1], edges[:, 1:]))
    pieces = _pieces(shells)
    scatter = _shell_scatter(shells, pieces, volume)
    factor = np.empty((size, len(pieces), u.shape[1]))
    for j, u_j in enumerate(u.T):
        by_row_and_shell = sparse.csr_array((u_j, (rows, shell[:, 0])), shape=(size, len(shells)))
        factor[..., j] = by_row_and_shell @ scatter
    if following:
        follows = _following(pieces, following)
        coupled = factor[..., : follows.shape[1]]
        coupled[:] = np.tensordot(coupled, follows)
    return factor[:, factor.any(axis=0)]
