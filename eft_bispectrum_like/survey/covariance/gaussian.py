"""The covariance of P and B multipoles for a Gaussian field in a periodic volume."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations, product
from typing import TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.special import eval_legendre

from ..._arrays import Floats
from ...errors import InputError, reject_unknown
from ..bins import MULTIPOLES, ROUNDING, Bins, edge_keys, order_sides
from ..counting import closed_part, gauss_nodes
from ..measurements import Multipoles

_Entries: TypeAlias = Iterator[tuple[int, int, float]]

# Noisy measured multipoles can make P(k, μ) negative; it is held above this share of 1/n.
_NOISE_FLOOR = 0.1


def interpolated(bins: Bins, values: Floats, noise: float) -> Multipoles:
    """Measured multipoles as functions of k, with `noise` taken from the monopole."""
    bins, values = bins.take(np.isfinite(values)), values[np.isfinite(values)]
    if not (bins.ell == 0).any():
        raise InputError("A Gaussian covariance needs the monopole P0. Add it to the data.")

    def evaluate(ell: int, k: Floats) -> Floats:
        rows = np.flatnonzero(bins.ell == ell)
        rows = rows[np.argsort(bins.centre[rows, 0])]
        if ell == 0 and k.max() > bins.upper[rows].max() * (1 + ROUNDING):
            raise InputError(
                f"A Gaussian covariance needs P0 up to k = {k.max():.3g}, but it is measured only "
                f"to {bins.upper[rows].max():.3g}. Extend P or shorten B."
            )
        return np.interp(k, bins.centre[rows, 0], values[rows]) - (noise if ell == 0 else 0)

    return {ell: partial(evaluate, ell) for ell in np.unique(bins.ell).tolist()}


def _shell_power(multipoles: Multipoles, density: float, bins: Bins, mu: Floats) -> Floats:
    """P(k, μ) + 1/n averaged over each side's shell; (n, sides, directions) like `mu`."""
    k, w = gauss_nodes(bins.lower, bins.upper, 4)
    total = np.full(mu.shape, 1 / density)
    for ell, function in multipoles.items():
        values = np.broadcast_to(function(k.ravel()), k.size).reshape(k.shape)
        total += np.average(values, weights=w * k**2, axis=-1)[..., None] * eval_legendre(ell, mu)
    return np.maximum(total, _NOISE_FLOOR / density)


def _groups(bins: Bins) -> tuple[Bins, list[list[int]]]:
    """The distinct shells or triangle bins, sides descending, and the rows that share each."""
    shapes = order_sides(Bins(0 * bins.ell, bins.lower, bins.upper))
    rows: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(edge_keys(shapes)):
        rows.setdefault(key, []).append(row)
    return shapes.take(np.array([group[0] for group in rows.values()])), list(rows.values())


def _power_entries(bins: Bins, multipoles: Multipoles, volume: float, density: float) -> _Entries:
    shells, groups = _groups(bins)
    mu, w = leggauss(10)
    power = _shell_power(multipoles, density, shells, np.tile(mu, (len(shells), 1, 1)))[:, 0]
    modes = volume * (shells.upper**3 - shells.lower**3)[:, 0] / (6 * np.pi**2)
    legendre = {ell: (2 * ell + 1) * eval_legendre(ell, mu) for ell in MULTIPOLES}
    for rows, squared in zip(groups, w * power**2 / modes[:, None], strict=True):
        for a, b in product(rows, rows):
            yield a, b, float(squared @ (legendre[bins.ell[a]] * legendre[bins.ell[b]]))


def _directions(sides: Floats) -> tuple[Floats, Floats]:
    """μ of each side (n, 3, directions) and weights, exact for polynomials of degree 20."""
    mu, w = leggauss(12)
    azimuth = np.pi * (np.arange(11) + 0.5) / 11
    mu1, across = np.repeat(mu[6:], 11), np.outer(np.sqrt(1 - mu[6:] ** 2), np.cos(azimuth)).ravel()
    k1, k2, k3 = sides.T[..., None]
    cosine = np.clip((k3**2 - k1**2 - k2**2) / (2 * k1 * k2), -1, 1)
    mu2 = cosine * mu1 + np.sqrt(1 - cosine**2) * across
    all_mu = np.stack([np.broadcast_to(mu1, mu2.shape), mu2, -(k1 * mu1 + k2 * mu2) / k3], axis=1)
    return all_mu, np.repeat(w[6:], 11) / 11


def _bispectrum_entries(
    bins: Bins, multipoles: Multipoles, volume: float, density: float
) -> _Entries:
    shapes, groups = _groups(bins)
    measure, sides = closed_part(shapes)
    triangles = volume**2 * 8 * np.pi**2 * measure / (2 * np.pi) ** 6
    mu, w = _directions(sides)
    variance = w * _shell_power(multipoles, density, shapes, mu).prod(axis=1)
    variance *= volume / triangles[:, None]
    legendre = {ell: (2 * ell + 1) * eval_legendre(ell, mu) for ell in MULTIPOLES}
    first, centres = np.round(bins.centre[:, 0], 9).tolist(), np.round(shapes.centre, 9).tolist()
    for shape, (rows, centre) in enumerate(zip(groups, centres, strict=True)):
        # Each way to pair the modes of two triangles; 1, 2 or 6 as sides share a shell.
        pairings = [p for p in permutations(range(3)) if [centre[i] for i in p] == centre]
        # Summing over them on both sides keeps the matrix symmetric and positive under quadrature.
        summed = {
            row: legendre[bins.ell[row]][
                shape, [p[centre.index(first[row])] for p in pairings]
            ].sum(0)
            for row in rows
        }
        for a, b in product(rows, rows):
            yield a, b, float(variance[shape] @ (summed[a] * summed[b])) / len(pairings)


def gaussian_covariance(
    power_bins: Bins | None,
    bispectrum_bins: Bins | None,
    *,
    multipoles: Multipoles,
    volume: float,
    density: float,
) -> sparse.csr_array:
    """The covariance of the rows of `power_bins`, then `bispectrum_bins`, as a sparse matrix.

    With P the spectrum plus 1/n, N_k modes in a shell and N_T closed triangles in a bin,

        Cov(P_l, P_m) = 2 (2l+1)(2m+1) <L_l(μ) L_m(μ) P(k, μ)²> / N_k
        Cov(B_l, B_m) = (2l+1)(2m+1) V Σ_σ <L_l(μ_1) L_m(μ_σ(1)) P(k_1) P(k_2) P(k_3)> / N_T

    where σ runs over the permutations of sides that share a shell. Different bins are
    independent, and so are P and B.

    Parameters
    ----------
    multipoles : for l = 0 and optionally 2 and 4, a function from k (m,) in h/Mpc to P_l in
        (Mpc/h)³, without shot noise.
    volume, density : in (Mpc/h)³ and (h/Mpc)³.
    """
    reject_unknown(map(str, multipoles), map(str, MULTIPOLES), "Gaussian covariance, multipoles")
    if not (0 < volume < np.inf and 0 < density < np.inf and (power_bins or bispectrum_bins)):
        raise InputError("A Gaussian covariance needs bins, and a positive volume and density.")
    blocks = []
    for bins, entries in ((power_bins, _power_entries), (bispectrum_bins, _bispectrum_entries)):
        if not bins:
            continue
        if bins.sides == 2:
            raise InputError("The Gaussian covariance does not take Sugiyama multipoles.")
        if (bins.lower == bins.upper).any():
            raise InputError(
                "A Gaussian covariance counts the modes in each bin, so effective k are not "
                "enough. Give `bin_width` or `bin_edges`."
            )
        rows, columns, values = zip(*entries(bins, multipoles, volume, density), strict=True)
        blocks.append(sparse.csr_array((values, (rows, columns)), shape=(len(bins),) * 2))
    return sparse.csr_array(sparse.block_diag(blocks))
