"""Changes of variables that straighten a curved density, and keep volumes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from .mixture import Mixture, effective_size

_MOST_CURVED = 8  # variables whose products are features
_MOST_BENDS = 4


def quadratic_features(values: Floats) -> Floats:
    """(points, features): 1, the (points, d) `values`, and products of the first few."""
    i, j = np.triu_indices(min(len(values.T), _MOST_CURVED))
    return np.c_[np.ones(len(values)), values, values[:, i] * values[:, j]]


@dataclass(frozen=True, eq=False)
class Bend:
    """A shift in one `direction`, quadratic in the coordinates `across` it, which it leaves be."""

    centre: Floats
    direction: Floats
    across: Floats
    coefficients: Floats

    def __call__(self, points: Floats) -> Floats:
        features = quadratic_features((points - self.centre) @ self.across)
        return np.outer(features @ self.coefficients, self.direction)


def straightened(points: Floats, bends: Sequence[Bend]) -> Floats:
    for bend in bends:
        points = points - bend(points)
    return points


@dataclass(frozen=True, eq=False)
class BentMixture:
    """The distribution of points that follow the `mixture` once they are straightened."""

    mixture: Mixture
    bends: Sequence[Bend] = ()

    def log_density(self, points: Floats) -> Floats:
        return self.mixture.log_density(straightened(points, self.bends))

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        points = self.mixture.draw(count, random)
        for bend in reversed(self.bends):
            points = points + bend(points)
        return points


def _best_bend(points: Floats, weights: Floats) -> Bend | None:
    """Along a parameter or an axis of the third moments, if it narrows the points clearly."""
    centre, size, dimension = weights @ points, effective_size(weights), len(points.T)
    root = np.linalg.cholesky(np.cov(points.T, aweights=weights, ddof=0))
    whitener = np.linalg.inv(root)
    pulls = (points - centre) @ whitener.T
    third = np.einsum("n,ni,nj,nk->ijk", weights, pulls, pulls, pulls).reshape(dimension, -1)
    best, least = None, -0.1
    for axis in np.hstack([whitener, np.linalg.eigh(third @ third.T)[1]]).T:
        frame = np.linalg.qr(np.c_[axis, np.eye(dimension)])[0]
        features, along = quadratic_features(pulls @ frame[:, 1:]), pulls @ frame[:, 0]
        normal = (features.T * weights) @ features + np.eye(len(features.T)) / size
        coefficients = np.linalg.solve(normal, (features.T * weights) @ along)
        left = weights @ (along - features @ coefficients) ** 2
        if (score := np.log(left) + 4 * len(coefficients) / size) < least:
            best = Bend(centre, root @ frame[:, 0], whitener.T @ frame[:, 1:], coefficients)
            least = score
    return best


def fit_bends(points: Floats, weights: Floats) -> list[Bend]:
    """The bends of (n, d) `points`, whose `weights` sum to 1."""
    bends: list[Bend] = []
    while len(points.T) > 1 and len(bends) < _MOST_BENDS:
        if (bend := _best_bend(straightened(points, bends), weights)) is None:
            break
        bends.append(bend)
    return bends
