"""The covariance of P and B multipoles for a Gaussian field in a periodic volume.

See "Gaussian" in docs/covariance.md. P(k, μ) includes the shot noise 1/n throughout.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.special import eval_legendre

from ..._arrays import Floats
from ...errors import InputError, reject_unknown
from ..bins import MULTIPOLES, Bins, distinct_shells
from ..counting import count_modes
from ..matrices import sparse_blocks
from ..measurements import Multipoles
from .cells import cells_of
from .power import Power

# Of the Gauss nodes in 0 < μ < 1 over which a shell of P is averaged, beyond what a damping needs.
# Five are exact to degree 19, and L_4² P² has degree 16.
_SHELL_NODES = 5


def power_response(bins: Bins, power: Power) -> tuple[Floats, Floats, Floats]:
    """μ, its weights in a mean, and u = (2l+1) L_l(μ) P(k, μ), which is (n, directions).

    A row of P moves by ⟨u δP/P⟩.
    """
    count = _SHELL_NODES + 2 * power.order_for(bins)
    mu, weights = (half[count:] for half in leggauss(2 * count))
    ell = bins.ell[:, None]
    in_shells = power.in_shells(bins, np.tile(mu, (len(bins), 1, 1)))[:, 0]
    return mu, weights, (2 * ell + 1) * eval_legendre(ell, mu) * in_shells


def _of_power(bins: Bins, power: Power, volume: float) -> sparse.csr_array:
    """Cov(P_l, P_m) = 2 ⟨u_l u_m⟩ / N_k, for each two rows in one shell."""
    size = len(bins)
    _, shell = distinct_shells(bins)
    row_in_shell = sparse.csr_array((np.ones(size), (np.arange(size), shell[:, 0])))
    first, second = (row_in_shell @ row_in_shell.T).nonzero()
    _, weights, u = power_response(bins, power)
    mean = (u[first] * u[second]) @ weights
    modes = count_modes(bins, volume)[first]
    return sparse.csr_array((2 * mean / modes, (first, second)), shape=(size, size))


def _of_bispectrum(bins: Bins, power: Power, volume: float) -> sparse.csr_array:
    """Cov(B_a, B_b) = V Σ w_a w_b P(k_1) P(k_2) P(k_3), summed over the distinct triangles.

    w_a is the weight of a triangle in row a (cells.py). For triangle bins it is
    (2l+1) Σ_σ L_l(μ_σ(1)) / N_T, which gives the formula of `gaussian_covariance`.
    """
    size = len(bins)
    covariance = sparse.csr_array((size, size))
    for cells in cells_of(bins, volume, power.order_for(bins)):
        three_powers = power.in_shells(cells.shells, cells.mu).prod(axis=1)
        between_slots = cells.sums(volume * three_powers[:, None] * cells.weight)
        cell, slot_a, slot_b = between_slots.nonzero()
        entries = between_slots[cell, slot_a, slot_b]
        row_a = cells.rows[cell, slot_a]
        row_b = cells.rows[cell, slot_b]
        covariance += sparse.csr_array((entries, (row_a, row_b)), shape=(size, size))
    return covariance


def _check_edges(bins: Bins) -> None:
    if (bins.lower == bins.upper).any():
        raise InputError(
            "A covariance from a formula counts the modes in each bin, so effective k are "
            "not enough. Give `bin_width` or `bin_edges`."
        )


def of_gaussian_field(
    power_bins: Bins | None, bispectrum_bins: Bins | None, power: Power, volume: float
) -> sparse.csr_array:
    """`gaussian_covariance`, for a `power` that may be damped."""
    reject_unknown(map(str, power.multipoles), map(str, MULTIPOLES), "Covariance, multipoles")
    if not (0 < volume < np.inf and 0 < power.density < np.inf and (power_bins or bispectrum_bins)):
        raise InputError(
            "A covariance from a formula needs bins, and a volume and density above 0."
        )
    blocks = []
    if power_bins:
        _check_edges(power_bins)
        blocks.append(_of_power(power_bins, power, volume))
    if bispectrum_bins:
        _check_edges(bispectrum_bins)
        blocks.append(_of_bispectrum(bispectrum_bins, power, volume))
    return sparse_blocks(blocks)


def gaussian_covariance(
    power_bins: Bins | None,
    bispectrum_bins: Bins | None,
    *,
    multipoles: Multipoles,
    volume: float,
    density: float,
) -> sparse.csr_array:
    """The covariance of the multipoles of P and B for a Gaussian field.

    With P the spectrum plus 1/n, N_k modes in a shell and N_T closed triangles in a bin,

        Cov(P_l, P_m) = 2 (2l+1)(2m+1) <L_l(μ) L_m(μ) P(k, μ)²> / N_k
        Cov(B_l, B_m) = (2l+1)(2m+1) V Σ_σ <L_l(μ_1) L_m(μ_σ(1)) P(k_1) P(k_2) P(k_3)> / N_T

    where σ runs over the permutations of sides that share a shell. Different bins are
    independent, and so are P and B. Sugiyama rows are sums over such bins, with k3 up to k1 + k2,
    so two are correlated where they share triangles.

    Parameters
    ----------
    power_bins, bispectrum_bins : Bins or None
        The rows of P, and those of B. They need edges, not effective k. One may be None.
    multipoles : mapping
        For l = 0 and optionally 2 and 4, a function from k (m,) in h/Mpc to P_l (m,) in (Mpc/h)³,
        without shot noise.
    volume : float
        V in (Mpc/h)³.
    density : float
        The mean number density n in (h/Mpc)³.

    Returns
    -------
    (rows, rows) sparse array
        For the rows of P, in (Mpc/h)⁶, then those of B, in (Mpc/h)¹².
    """
    power = Power(multipoles=multipoles, density=density)
    return of_gaussian_field(power_bins, bispectrum_bins, power, volume)
