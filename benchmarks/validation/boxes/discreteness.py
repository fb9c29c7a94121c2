"""By how much a mean over the modes of a box exceeds that over the continuum, at tree level.

The model has no discrete modes for Sugiyama multipoles, and too many triangles to list at high k.
So this excess is taken out of the measurements. It is small, and so is its error beyond tree level.
"""

from itertools import combinations_with_replacement

import numpy as np
from numba import njit
from scipy.special import eval_legendre

from eft_bispectrum_like import LinearInputs
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.model.estimators.closure import triangle_nodes
from eft_bispectrum_like.model.estimators.quadrature import orientations

from .estimators import Estimator
from .gravity import linear_power

BIASES = (2.04, 0.37, -0.26)
"""b1, b2 and bG2, close to those of the boxes' galaxies (`checks.biases`)."""
_NODES = 8
"""Of the Gauss rule along each side of a bin."""
_DEGREE = 12
"""In the cosines: 8 of the tree-level B, and 4 of a multipole."""
# The last axis of the sums has the weights of the triangles, and their products with B and these.
_COUNT, _ONE, _L2_FIRST, _L2_SECOND, _L2_THIRD, _L4_FIRST, _L1_ANGLE, _L2_ANGLE = range(8)

# A side is (k², k μ, 1/k², Z1 P).
Side = tuple[float, float, float, float]


@njit(inline="always", fastmath=True)
def _side(square: float, along: float, power: float, model: tuple[float, ...]) -> Side:
    b1, _, _, f = model
    return square, along, 1 / square, (b1 + f * along**2 / square) * power


@njit(inline="always", fastmath=True)
def _tree(first: Side, second: Side, third: Side, model: tuple[float, ...]) -> float:
    """2 Z2(k1, k2) Z1(k1) Z1(k2) P(k1) P(k2)."""
    b1, b2, b_g2, f = model
    square1, along1, inverse1, leg1 = first
    square2, along2, inverse2, leg2 = second
    square3, along3, inverse3, _ = third
    dot = (square3 - square1 - square2) / 2
    tidal = dot**2 * inverse1 * inverse2 - 1
    transport = 1 + dot * (inverse1 + inverse2) / 2
    density = b1 * (transport + 2 / 7 * tidal) + b2 / 2 + b_g2 * tidal
    velocity = f * along3**2 * inverse3 * (transport + 4 / 7 * tidal)
    flow1 = along1 * inverse1 * (b1 + f * along2**2 * inverse2)
    flow2 = along2 * inverse2 * (b1 + f * along1**2 * inverse1)
    return 2 * (density + velocity - f * along3 * (flow1 + flow2) / 2) * leg1 * leg2


@njit(inline="always", fastmath=True)
def _add(
    sums: Floats, weight: float, one: Side, two: Side, three: Side, model: tuple[float, ...]
) -> None:
    """Add one triangle to the (8,) `sums` of its bin."""
    tree = _tree(one, two, three, model) + _tree(two, three, one, model)
    tree = weight * (tree + _tree(three, one, two, model))
    mu1_squared = one[1] ** 2 * one[2]
    cosine = (three[0] - one[0] - two[0]) / 2 * np.sqrt(one[2] * two[2])
    sums[_COUNT] += weight
    sums[_ONE] += tree
    sums[_L2_FIRST] += tree * (1.5 * mu1_squared - 0.5)
    sums[_L2_SECOND] += tree * (1.5 * two[1] ** 2 * two[2] - 0.5)
    sums[_L2_THIRD] += tree * (1.5 * three[1] ** 2 * three[2] - 0.5)
    sums[_L4_FIRST] += tree * (35 * mu1_squared**2 - 30 * mu1_squared + 3) / 8
    sums[_L1_ANGLE] += tree * cosine
    sums[_L2_ANGLE] += tree * (1.5 * cosine**2 - 0.5)


@njit(fastmath=True, error_model="numpy")
def _over_modes(
    sums: Floats, modes: np.ndarray, shell_of: np.ndarray, power: Floats, model: tuple[float, ...]
) -> None:
    """Fill `sums` from integer `modes` sorted by shell. `shell_of` and `power` are indexed by n².

    The first mode is taken from one sixteenth of the sphere, and stands for its mirror images.
    """
    for x, y, z in modes:
        if not (0 <= y <= x and z >= 0):
            continue
        in_plane = 4 if y in (0, x) else 8
        images = (in_plane if x else 1) * (2 if z else 1)
        square1 = x * x + y * y + z * z
        one = _side(square1, z, power[square1], model)
        for index in range(len(modes)):
            u, v, w = modes[index, 0], modes[index, 1], modes[index, 2]
            square2 = u * u + v * v + w * w
            if shell_of[square2] > shell_of[square1]:
                break
            square3 = square1 + square2 + 2 * (x * u + y * v + z * w)
            in_bin = sums[shell_of[square1], shell_of[square2], shell_of[square3]]
            if square3:
                two = _side(square2, w, power[square2], model)
                three = _side(square3, -z - w, power[square3], model)
                _add(in_bin, images, one, two, three, model)
            else:
                sums[shell_of[square1], shell_of[square2], -1, _COUNT] += images


@njit(fastmath=True)
def _over_nodes(
    sums: Floats, k: Floats, mu: Floats, weights: Floats, power: Floats, model: tuple[float, ...]
) -> None:
    """Fill one bin's `sums` from `k` and `power` (n, 3), `mu` (n, d, 3) and `weights` (n, d)."""
    for n, d in np.ndindex(weights.shape):
        one = _side(k[n, 0] ** 2, k[n, 0] * mu[n, d, 0], power[n, 0], model)
        two = _side(k[n, 1] ** 2, k[n, 1] * mu[n, d, 1], power[n, 1], model)
        three = _side(k[n, 2] ** 2, k[n, 2] * mu[n, d, 2], power[n, 2], model)
        _add(sums, weights[n, d], one, two, three, model)


def _empty_sums(estimator: Estimator) -> tuple[Floats, float]:
    """Zeros by the shell of each side, counted from k = 0, and the width of the shells.

    The third side has one more, for the pairs with k3 = 0: the grid counts them, and B is 0 there.
    """
    width = float(estimator.shells.upper[0, 0])
    count = len(estimator.shells)
    if estimator.shells.lower[0, 0] != 0:
        raise ValueError("The shells of B must start at k = 0.")
    return np.zeros((count, count, 2 * count + 1, 8)), width


def _rows(estimator: Estimator, sums: Floats) -> dict[str, Floats]:
    """The statistics of B, from sums in which the first side's shell is not below the second's."""
    triangles = []
    for ell, *shells in zip(
        estimator.bins["triangles"].ell, *estimator.shells_of("triangles"), strict=True
    ):
        ordered = sorted(shells, reverse=True)
        column = {0: _ONE, 2: _L2_FIRST + ordered.index(shells[0]), 4: _L4_FIRST}[ell]
        in_bin = sums[tuple(ordered)]
        triangles.append((2 * ell + 1) * in_bin[column] / in_bin[_COUNT])
    grid = []
    for ell, first, second in zip(
        estimator.bins["grid"].ell, *estimator.shells_of("grid"), strict=True
    ):
        in_bin = sums[max(first, second), min(first, second)].sum(axis=0)
        weighted = {
            0: in_bin[_ONE],
            110: 3 * in_bin[_L1_ANGLE],
            220: 5 * in_bin[_L2_ANGLE],
            202: 5 * in_bin[_L2_FIRST if first >= second else _L2_SECOND],
        }
        grid.append(weighted[ell] / in_bin[_COUNT])
    return {"triangles": np.array(triangles), "grid": np.array(grid)}


def _kaiser(linear: LinearInputs, k: Floats, mu: Floats) -> Floats:
    return (BIASES[0] + linear.growth_rate * mu**2) ** 2 * linear_power(linear, k)


def on_modes(estimator: Estimator, linear: LinearInputs) -> dict[str, Floats]:
    """The tree-level statistics, averaged over the modes of the estimator's box."""
    mesh = estimator.mesh
    sums, width = _empty_sums(estimator)
    highest = int(len(sums) * width / mesh.fundamental)
    modes = np.indices((2 * highest + 1,) * 3).reshape(3, -1).T - highest
    squares = (modes**2).sum(axis=1)
    k = mesh.fundamental * np.sqrt(np.arange(12 * highest**2 + 1))
    shell_of = (k / width).astype(int)
    order = np.argsort(shell_of[squares], kind="stable")
    order = order[(squares[order] > 0) & (shell_of[squares[order]] < len(sums))]
    _over_modes(
        sums, modes[order], shell_of, linear_power(linear, k), (*BIASES, linear.growth_rate)
    )
    power = _kaiser(linear, mesh.k, mesh.wavevector[2] * mesh.inverse_k)
    return {"power": estimator.multipoles(power), **_rows(estimator, sums)}


def on_continuum(estimator: Estimator, linear: LinearInputs) -> dict[str, Floats]:
    """The same, averaged as the model does it."""
    sums, width = _empty_sums(estimator)
    model = (*BIASES, linear.growth_rate)
    for second, first in combinations_with_replacement(range(len(sums)), 2):
        for third in range(max(first - second - 1, 0), first + second + 2):
            lower = width * np.array([first, second, third])
            k, weights = triangle_nodes(lower, lower + width, _NODES)
            mu, share = orientations(k, _DEGREE)
            weights = np.outer(weights, share)
            _over_nodes(sums[first, second, third], k, mu, weights, linear_power(linear, k), model)

    bins = estimator.bins["power"]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    k = bins.centre + (bins.upper - bins.lower) / 2 * nodes
    ell = bins.ell[:, None]
    angular = (2 * ell + 1) * eval_legendre(ell, nodes) * weights / 2
    multipoles = np.einsum("rkm,rm->rk", _kaiser(linear, k[..., None], nodes), angular)
    power = np.average(multipoles, axis=1, weights=k**2 * weights)
    return {"power": power, **_rows(estimator, sums)}
