"""Gauss rules in k and in direction, with as many nodes as a spectrum with wiggles needs."""

from functools import cache
from itertools import product
from math import ceil, sqrt

import numpy as np
from scipy.special import eval_legendre, factorial2

from ..._arrays import Floats, Integers

PARTITION = np.r_[0, 0.04 / 2 ** np.arange(5, 0, -1), 0.04 * np.arange(1, 9), 0.4, 0.5, 0.6, 0.8, 2]
"""Edges in h/Mpc, between which a spectrum is close to a short polynomial."""
HIGHEST_DEGREE = 16
_DEGREES = np.arange(HIGHEST_DEGREE + 1)
_DOUBLE_FACTORIALS = factorial2(2 * _DEGREES + 1) / (2 * _DEGREES + 1)
_WIGGLE_SIZE, _WIGGLE_LENGTH = 0.1, 110.0  # generous, as a fraction and in Mpc/h


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_rule(lower: Floats | float, upper: Floats | float, count: int) -> tuple[Floats, Floats]:
    """Gauss nodes of each interval, shape lower.shape + (count,), and weights that sum to 1."""
    nodes, weights = _gauss(count)
    return np.asarray(lower)[..., None] + np.asarray(upper - lower)[..., None] * nodes, weights


def lagrange(nodes: Floats, x: Floats) -> Floats:
    """x.shape + (nodes,) weights that interpolate from `nodes` to `x`."""
    weights = np.ones((*np.shape(x), len(nodes)))
    for n, m in product(range(len(nodes)), repeat=2):
        if n != m:
            weights[..., n] *= (x - nodes[m]) / (nodes[n] - nodes[m])
    return weights


def coefficient_sizes(lower: Floats, upper: Floats, rate: Floats | float = 0.0) -> Floats:
    """(…, degrees) about how large a spectrum's Legendre coefficients are, relative to the first.

    They fall as a power of the interval's distance from the pole at k = 0, or else as `rate`, and
    as the Bessel functions of its width in wiggles.
    """
    pole = np.minimum((upper - lower) / (np.sqrt(upper) + np.sqrt(lower)) ** 2, 0.29)
    phase = _WIGGLE_LENGTH * (upper - lower)[..., None] / 2
    wiggles = np.minimum(phase**_DEGREES / _DOUBLE_FACTORIALS, 1.5) * _WIGGLE_SIZE
    smooth = (2 * _DEGREES + 1) * np.maximum(pole, rate)[..., None] ** _DEGREES
    return np.minimum(smooth + wiggles / (1 + (lower[..., None] / 0.25) ** 6), 1)


def nodes_needed(
    lower: Floats, upper: Floats, error: Floats | float, rate: Floats | float = 0.0
) -> Integers:
    """How many Gauss nodes average a spectrum over each interval to a relative `error`."""
    missed = 0.4 * coefficient_sizes(lower, upper, rate)[..., 2::2]
    return 1 + (missed > np.asarray(error)[..., None]).sum(axis=-1)


def cells_of(lower: float, upper: float) -> Floats:
    """(cells, 2) an interval, cut where it is too wide or too near k = 0 for one polynomial."""
    edges = list(np.linspace(lower, upper, max(ceil((upper - lower) / 0.03 - 1e-9), 1) + 1))
    # From k = 0 the cutting stops at a part that holds next to no modes.
    while edges[1] > 3.2 * lower and edges[1] > upper / 8 * (lower < 1e-3 * upper):
        edges.insert(1, max(edges[1] / 3, sqrt(edges[1] * lower)))
    return np.column_stack([edges[:-1], edges[1:]]).round(12)


@cache
def even_rule(count: int) -> tuple[Floats, Floats]:
    """The Gauss rule for even functions of a cosine."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * count)
    return nodes[count:], weights[count:]


def multipole_weights(ell: Integers, mu: Floats, weight: Floats) -> Floats:
    """(ells, points): (2ℓ + 1) L_ℓ(μ) × weight."""
    return (2 * ell[:, None] + 1) * eval_legendre(ell[:, None], mu) * weight


def orientations(sides: Floats, degree: int) -> tuple[Floats, Floats]:
    """(triangles, directions, 3) signed cosines, and weights, exact for polynomials to `degree`.

    The line of sight has a height above the triangle's plane and an azimuth from the first side.
    """
    turns = degree // 2 + 1
    height, height_weight = even_rule(ceil(turns / 2))
    azimuth = (np.arange(turns) + 0.5) * np.pi / turns
    along, across = (
        np.outer(np.sqrt(1 - height**2), part(azimuth)).ravel() for part in (np.cos, np.sin)
    )
    k1, k2, k3 = sides.T[..., None]
    cosine = np.clip((k3**2 - k1**2 - k2**2) / (2 * k1 * k2), -1, 1)
    second = cosine * along + np.sqrt(1 - cosine**2) * across
    mu = np.stack(np.broadcast_arrays(along, second, -(k1 * along + k2 * second) / k3), axis=-1)
    return np.clip(mu, -1, 1), np.repeat(height_weight, turns) / turns
