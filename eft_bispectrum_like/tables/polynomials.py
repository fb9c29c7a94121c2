"""Interpolation in the cube [−1, 1]³, by the polynomials whose degrees lie in an ellipsoid.

They resolve as much in every direction as a full product of polynomials does along its axes
(Trefethen, arXiv:1608.02216), with fewer nodes.
"""

from functools import cache

import numpy as np
import scipy.linalg
from numpy.polynomial.legendre import legvander

from .._arrays import Floats, Integers

Reach = tuple[float, float, float]
"""The half-axes of the ellipsoid: along each axis, the degrees are those below it."""

_CANDIDATES = 3000
_LEAST_GAIN = 1.02


@cache
def degrees(reach: Reach) -> Integers:
    """(G, 3) the degrees of each polynomial."""
    box = np.indices(np.ceil(reach).astype(int).tolist()).reshape(3, -1).T
    return box[((box / reach) ** 2).sum(axis=1) < 1 - 1e-9]


def legendre(reach: Reach, points: Floats) -> Floats:
    """(n, G) the polynomials at `points` (n, 3). They are orthogonal, with a mean square of 1."""
    values = np.ones((len(points), len(degrees(reach))))
    for x, own in zip(points.T, degrees(reach).T, strict=True):
        values *= (legvander(x, own.max()) * np.sqrt(2 * np.arange(own.max() + 1) + 1))[:, own]
    return values


@cache
def nodes(reach: Reach) -> Floats:
    """(G, 3) points inside the cube that nearly maximise the determinant of the polynomials.

    Each point's row is normalised, which in one dimension gives Gauss's nodes (Guo, Narayan, Yan
    and Zhou, arXiv:1708.01296).
    """
    # Evenly spread, with no symmetry that would leave a choice to rounding.
    spread = np.outer(np.arange(1, _CANDIDATES + 1), 1.2207440846057596 ** -np.arange(1.0, 4)) % 1
    margin = 0.7 / (np.ceil(reach) + 0.5)
    candidates = np.cos(np.pi * (margin + (1 - 2 * margin) * spread))
    rows = legendre(reach, candidates)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    chosen = np.argsort(scipy.linalg.lu(rows * (1 + 1e-3 * spread[:, :1]), p_indices=True)[0])
    chosen = chosen[: rows.shape[1]]
    gains = np.asfortranarray(rows @ np.linalg.inv(rows[chosen]))
    while True:  # an exchange multiplies the determinant by its gain
        old, new = divmod(scipy.linalg.blas.idamax(gains.ravel("F")), _CANDIDATES)
        if abs(gains[new, old]) < _LEAST_GAIN:
            return candidates[np.sort(chosen)]
        change = gains[new] - (np.arange(len(chosen)) == old)
        column = gains[:, old] / gains[new, old]
        gains = scipy.linalg.blas.dger(-1.0, column, change, a=gains, overwrite_a=True)
        chosen[old] = new


@cache
def to_coefficients(reach: Reach) -> Floats:
    """(G, G) takes values at the `nodes` to the coefficients of `legendre`."""
    return np.linalg.inv(legendre(reach, nodes(reach)))
