"""Integrals over the closed triangles in a box of sides, with weight k1 k2 k3."""

from functools import lru_cache
from itertools import product

import numpy as np
import scipy.optimize

from ..._arrays import Floats
from .quadrature import gauss_rule

_ROUNDING = 1e-9
_SLACK = 2e-6
"""Sides written with seven digits may miss closing by this fraction."""
_FINEST_THINNED = 5
"""Past this many nodes a side, thinning a partly closed box's rule takes too long."""


def closes(sides: Floats) -> np.ndarray:
    """Whether each (…, 3) triple is a triangle. A flat one is, also when rounding opens it."""
    return 2 * sides.max(axis=-1) <= sides.sum(axis=-1) * (1 + _SLACK)


def closed(sides: Floats) -> Floats:
    """(…, 3) sides, with those that rounding has opened made exactly flat again."""
    return np.minimum(sides, np.roll(sides, 1, axis=-1) + np.roll(sides, 2, axis=-1))


def stretches(lower: float, upper: float, kinks: Floats, count: int) -> tuple[Floats, Floats]:
    """A Gauss rule on each stretch between the `kinks` in the interval. A point has weight 1."""
    if upper == lower:
        return np.array([lower]), np.ones(1)
    margin = _ROUNDING * upper
    inside = np.unique(np.round(kinks[(kinks > lower + margin) & (kinks < upper - margin)], 13))
    edges = np.r_[lower, inside, upper]
    nodes, weights = gauss_rule(edges[:-1], edges[1:], count)
    return nodes.ravel(), np.outer(np.diff(edges), weights).ravel()


def _closed_part(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
    """A rule with many nodes that follows the planes on which triangles go flat."""
    first, second = np.array([lower[0], upper[0]]), np.array([0, lower[1], upper[1]])
    kinks = np.abs([np.add.outer(first, second), np.subtract.outer(first, second)])
    points, weights = [np.empty((0, 3))], [np.empty(0)]
    for k3, w3 in zip(*stretches(lower[2], upper[2], kinks.ravel(), count), strict=True):
        k2, w2 = stretches(lower[1], upper[1], np.abs(np.r_[first + k3, first - k3]), count)
        start, stop = np.maximum(lower[0], np.abs(k2 - k3)), np.minimum(upper[0], k2 + k3)
        k1, w1 = gauss_rule(start, stop, count)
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
    kept = scipy.optimize.nnls(moments * share, moments @ share, maxiter=100_000)[0] * weights
    return points[kept > 0], kept[kept > 0]


@lru_cache(maxsize=2000)
def _partly_closed(edges: tuple[float, ...], count: int) -> tuple[Floats, Floats]:
    points, weights = _closed_part(np.array(edges[:3]), np.array(edges[3:]), count + 2)
    return _thinned(points, weights, 2 * count - 1) if len(points) else (points, weights)


def triangle_nodes(lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats]:
    """(nodes, 3) triangles in h/Mpc and the weights of ∫ k1 k2 k3 dk1 dk2 dk3; none if none close.

    The rule has the degree of `count` Gauss nodes a side, also where only part of the box closes.
    """
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    if closes(corners).all():
        rules = [stretches(*side, np.empty(0), count) for side in zip(lower, upper, strict=True)]
        points = np.stack(np.meshgrid(*(k for k, _ in rules), indexing="ij"), -1).reshape(-1, 3)
        weights = np.einsum("a,b,c->abc", *(weight for _, weight in rules)).ravel()
    elif (lower > upper.sum() - upper).any():
        points, weights = np.empty((0, 3)), np.empty(0)
    else:
        # Moving the longest side with another keeps the planes that cut the box, so most boxes
        # share a rule.
        shift = np.maximum(lower - 2 * np.max(upper - lower), 0)
        longest = np.argmax(lower + upper)
        shift[longest] = shift.sum() - shift[longest]
        edges = np.concatenate([lower - shift, upper - shift]).round(12)
        points, weights = _partly_closed(tuple(edges), min(count, _FINEST_THINNED))
        points = points + shift
    return closed(points), weights * points.prod(axis=1)
