"""How many modes, pairs of modes or closed triangles a bin holds, in the continuum."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._arrays import Floats
from .bins import Bins, order_sides


def gauss_nodes(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights along a new last axis."""
    x, w = leggauss(count)
    half = (upper - lower)[..., None] / 2
    return lower[..., None] + half * (x + 1), half * w


def closed_part(bins: Bins) -> tuple[Floats, Floats]:
    """∫ k1 k2 k3 dk1 dk2 dk3 over each bin's closed triangles (n,), and their mean sides (n, 3).

    The sides of `bins` must descend.
    """
    (low1, low2, low3), (up1, up2, up3) = bins.lower.T, bins.upper.T
    k2, w2 = gauss_nodes(np.maximum(low2, low1 - up3), up2, 16)
    start = np.maximum(low3[:, None], low1[:, None] - k2)
    k3, w3 = gauss_nodes(start, up3[:, None], 16)
    k2 = k2[..., None]
    bottom = np.maximum(low1[:, None, None], np.abs(k2 - k3))
    top = np.maximum(bottom, np.minimum(up1[:, None, None], k2 + k3))
    outer = w2[..., None] * k2 * w3 * k3
    weight = outer * (top**2 - bottom**2) / 2
    moments = (outer * (top**3 - bottom**3) / 3, weight * k2, weight * k3)
    total = weight.sum(axis=(1, 2))
    mean = np.stack([moment.sum(axis=(1, 2)) / total for moment in moments], axis=1)
    # Sides in one shell have one mean, which the quadrature gives only roughly.
    centre = np.round(bins.centre, 9)
    alike = centre[:, :, None] == centre[:, None, :]
    return total, (alike * mean[:, None, :]).sum(axis=2) / alike.sum(axis=2)


def count_modes(bins: Bins, volume: float) -> Floats:
    """(n,) in a `volume` in (Mpc/h)³. Each side runs over its whole shell, k and −k alike."""
    if bins.sides < 3:
        return (volume * (bins.upper**3 - bins.lower**3) / (6 * np.pi**2)).prod(axis=1)
    measure = closed_part(order_sides(Bins(0 * bins.ell, bins.lower, bins.upper)))[0]
    return volume**2 * 8 * np.pi**2 * measure / (2 * np.pi) ** 6
