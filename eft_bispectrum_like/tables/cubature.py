"""Averages over a bin: of its wavenumbers, or of its closed triangles with weight k1 k2 k3."""

from functools import cache, lru_cache
from itertools import product

import numpy as np
import scipy.optimize

from .._arrays import Floats
from ..errors import InputError

_ROUNDING = 1e-9
_SLACK = 2e-6
"""Sides written with seven digits may miss closing by this fraction."""
_FINEST_THINNED = 5
"""Past this many nodes a side, thinning a partly closed bin's rule takes too long."""


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def side_nodes(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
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


def side_weights(lower: Floats, upper: Floats, count: int, k: Floats) -> Floats:
    """k.shape + (count,) weights that interpolate from the `side_nodes` to `k`."""
    width = np.asarray(upper - lower)
    position = np.where(width > 0, (k - lower) / np.where(width > 0, width, 1), 0.5)
    return lagrange(_gauss(count)[0], position)


def closes(sides: Floats) -> np.ndarray:
    """Whether each (…, 3) triple is a triangle. A flat one is, also when rounding opens it."""
    return 2 * sides.max(axis=-1) <= sides.sum(axis=-1) * (1 + _SLACK)


def closed(sides: Floats) -> Floats:
    """(…, 3) sides, with those that rounding has opened made exactly flat again."""
    return np.minimum(sides, np.roll(sides, 1, axis=-1) + np.roll(sides, 2, axis=-1))


def _pieces(lower: float, upper: float, kinks: Floats, count: int) -> tuple[Floats, Floats]:
    """A Gauss rule on each stretch between the `kinks` that lie in the interval."""
    if upper == lower:
        return np.array([lower]), np.ones(1)
    margin = _ROUNDING * upper
    inside = np.unique(np.round(kinks[(kinks > lower + margin) & (kinks < upper - margin)], 13))
    edges = np.r_[lower, inside, upper]
    nodes, weights = side_nodes(edges[:-1], edges[1:], count)
    return nodes.ravel(), np.outer(np.diff(edges), weights).ravel()


def _closed_part(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
    """A rule with many nodes that follows the planes on which triangles go flat."""
    first, second = np.array([lower[0], upper[0]]), np.array([0, lower[1], upper[1]])
    kinks = np.abs([np.add.outer(first, second), np.subtract.outer(first, second)])
    points, weights = [np.empty((0, 3))], [np.empty(0)]
    for k3, w3 in zip(*_pieces(lower[2], upper[2], kinks.ravel(), count), strict=True):
        k2, w2 = _pieces(lower[1], upper[1], np.abs(np.r_[first + k3, first - k3]), count)
        start, stop = np.maximum(lower[0], np.abs(k2 - k3)), np.minimum(upper[0], k2 + k3)
        k1, w1 = side_nodes(start, stop, count)
        length = np.maximum(stop - start, 0) if upper[0] > lower[0] else stop >= start
        points.append(np.stack(np.broadcast_arrays(k1, k2[:, None], k3), axis=-1).reshape(-1, 3))
        weights.append(np.outer(w3 * w2 * length, w1).ravel())
    weight = np.concatenate(weights)
    return np.concatenate(points)[weight > 0], weight[weight > 0]


def _thinned(points: Floats, weights: Floats, degree: int) -> tuple[Floats, Floats]:
    """A few of the points, with positive weights that integrate polynomials to `degree` alike."""
    span = np.ptp(points, axis=0)
    scaled = 2 * (points - points.min(axis=0)) / np.where(span > 0, span, 1) - 1
    x, y, z = (np.polynomial.legendre.legvander(column, degree).T for column in scaled.T)
    powers = (p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree)
    moments = np.array([x[a] * y[b] * z[c] for a, b, c in powers])
    share = weights / weights.sum()
    # Scaling by the weights steers the choice to the interior, away from flat triangles.
    kept = scipy.optimize.nnls(moments * share, moments @ share, maxiter=100_000)[0] * share
    return points[kept > 0], kept[kept > 0]


def triangle_nodes(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
    """(nodes, 3) triangles in h/Mpc and weights that sum to 1, for the bin with these (3,) edges.

    The rule has the degree of `count` Gauss nodes a side, also where only part of the bin closes.
    """
    return _triangle_nodes(tuple(lower), tuple(upper), int(count))


@lru_cache(maxsize=20_000)
def _triangle_nodes(
    first: tuple[float, ...], last: tuple[float, ...], count: int
) -> tuple[Floats, Floats]:
    lower, upper = np.array(first), np.array(last)
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    if closes(corners).all():
        counts = np.where(upper > lower, count, 1)
        rules = [side_nodes(*side) for side in zip(lower, upper, counts, strict=True)]
        points = closed(np.array(list(product(*(nodes for nodes, _ in rules)))))
        weights = np.prod(list(product(*(weights for _, weights in rules))), axis=1)
    else:
        count = min(count, _FINEST_THINNED)
        points, weights = _closed_part(lower, upper, count + 2)
        if not len(points):
            raise InputError(
                f"No triangle closes with sides from {lower.tolist()} to {upper.tolist()} h/Mpc."
                " Remove that bin."
            )
        points, weights = _thinned(points, weights, 2 * count - 1)
    weights = weights * points.prod(axis=1)
    return points, weights / weights.sum()
