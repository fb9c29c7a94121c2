"""The distribution that importance sampling draws from, and how it learns from its draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ..._arrays import Floats
from .mixture import Mixture, blend, effective_size, fit_mixture
from .peaks import Peak
from .scouts import scouts
from .target import Space

_MOST_POINTS = 4000  # that a block's mixture is fitted to
_SCOUTS = 8


def _guarded(mixture: Mixture, reach: float) -> Mixture:
    """With tails heavier than the target's, which keeps the weights bounded."""
    return blend((0.88, mixture.widened(1.05)), (0.12, mixture.widened(reach)))


def flattened(heights: Floats, dimension: int) -> Floats:
    """ln of a power of the density, which follows a tail much further out."""
    return heights / (1 + 3 / np.sqrt(dimension))


def _tempered(log_weights: Floats, least: float) -> Floats:
    """The weights, to the highest power up to 1 that leaves `least` effective samples."""
    least = min(least, len(log_weights) / 2)
    if effective_size(softmax(log_weights)) >= least:
        return softmax(log_weights)
    return softmax(
        log_weights * brentq(lambda x: effective_size(softmax(x * log_weights)) - least, 0, 1)
    )


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture for the `shared` parameters. Given them, each block is its maximum there plus a
    draw from its own mixture of `offsets`.

    The maxima are climbed to from a linear guess. No fit could be trusted with them: where it goes
    wrong the weights vanish, and a tail seems to end.
    """

    space: Space
    peaks: Sequence[Peak]
    shared: Mixture
    coefficients: Floats  # (1 + shared parameters, parameters in blocks)
    offsets: Sequence[Mixture]

    def draw(
        self, count: int, repeats: int, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """(count, parameters) points with the guesses, (count, repeats, parameters) offsets, and
        the (count, repeats, blocks) ln densities of those."""
        shared = self.shared.draw(count, random)
        guesses = np.c_[shared, _features(shared, self.peaks[0]) @ self.coefficients]
        offsets = np.zeros((count, repeats, len(guesses.T)))
        densities = np.empty((count, repeats, len(self.offsets)))
        for n, (block, mixture) in enumerate(zip(self.space.blocks, self.offsets, strict=True)):
            own = mixture.draw(count * repeats, random)
            order = random.permutation(count)  # or the two sequences would be correlated
            offsets[..., block] = own.reshape(count, repeats, -1)[order]
            densities[..., n] = mixture.log_density(own).reshape(count, repeats)[order]
        return guesses, offsets, densities

    def with_shared(
        self, points: Floats, heights: Floats, log_draws: Floats, count: int, exploring: bool
    ) -> Self:
        """Fitted for `count` more draws, from the logarithms of the density and of that of all
        draws so far, at the (n, shared parameters) `points`."""
        dimension = len(points.T)
        if len(points) < 20 + 4 * dimension:
            return self

        def fitted(own: Floats) -> Mixture:
            weights = _tempered(own - log_draws, 20 + 8 * dimension)
            return fit_mixture(points, weights, effective_size(weights))

        flat, share = flattened(heights, dimension), 0.65 if exploring else 0.12
        ahead = scouts(points, flat, log_draws, self.shared, _SCOUTS, share * count / _SCOUTS)
        parts = [(share, ahead), (0.02, _around(self.peaks, dimension))]
        if exploring:
            parts += [(0.33, fitted(flat).widened(1.1))]
        else:
            parts += [(0.12, fitted(flat).widened(1.1)), (0.74, fitted(heights).widened(1.03))]
        return replace(self, shared=blend(*parts))

    def with_blocks(
        self,
        centres: Floats,
        offsets: Floats,
        within: Floats,
        log_weights: Floats,
        random: np.random.Generator,
    ) -> Self:
        """Fitted to draws: their `centres`, their `offsets` with (count, repeats, blocks) weights
        `within` each draw, and their (count,) `log_weights`."""
        count = self.space.shared
        if len(centres) < 20 + 4 * count:
            return self
        # A draw tells of the blocks at its place even if that place is improbable.
        weights = _tempered(log_weights / 2, 20 + 8 * count)
        features = _features(centres[:, :count], self.peaks[0])
        normal = (features.T * weights) @ features + np.eye(1 + count) / effective_size(weights)
        left = centres[:, count:] - features @ self.coefficients
        coefficients = self.coefficients + np.linalg.solve(normal, (features.T * weights) @ left)
        mixtures = list(self.offsets)
        for n, block in enumerate(self.space.blocks):
            own = offsets[..., block].reshape(within[..., n].size, -1)
            joint = (weights[:, None] * within[..., n]).ravel()
            chosen = own[random.choice(len(joint), _MOST_POINTS, p=joint / joint.sum())]
            if (worth := min(effective_size(joint), _MOST_POINTS) / 4) >= 2 + len(own.T):
                mixtures[n] = _guarded(fit_mixture(chosen, np.ones(len(chosen)), worth), 2.0)
        return replace(self, coefficients=coefficients, offsets=mixtures)


def _features(shared: Floats, peak: Peak) -> Floats:
    """(points, 1 + shared parameters): 1, and the pulls from the `peak`."""
    count = len(shared.T)
    pulls = np.linalg.solve(peak.root[:count, :count], (shared - peak.point[:count]).T).T
    return np.c_[np.ones(len(shared)), pulls]


def block_roots(space: Space, peak: Peak) -> list[Floats]:
    """The Cholesky factor of each block's covariance at the `peak`, given the shared parameters."""
    rows = (peak.root[block, space.shared :] for block in space.blocks)
    return [np.linalg.cholesky(own @ own.T) for own in rows]


def _shares(peaks: Sequence[Peak]) -> Floats:
    """Laplace's estimate of each peak's weight, evened out because it is rough."""
    masses = softmax([peak.height + np.log(peak.root.diagonal()).sum() for peak in peaks])
    return np.sqrt(masses) / np.sqrt(masses).sum()


def _around(peaks: Sequence[Peak], count: int) -> Mixture:
    """The peaks' normal approximations, in the first `count` parameters."""
    means = np.array([peak.point[:count] for peak in peaks])
    return Mixture(_shares(peaks), means, np.array([peak.root[:count, :count] for peak in peaks]))


def first_proposal(space: Space, peaks: Sequence[Peak]) -> Proposal:
    """The peaks' normal approximations, widened."""
    count, best = space.shared, peaks[0]
    coefficients = np.vstack([best.point[count:], best.root[count:, :count].T])
    shared = _guarded(_around(peaks, count).widened(1.3), 1.5)
    points = np.array([peak.point for peak in peaks])
    offsets = points - np.c_[points[:, :count], _features(points[:, :count], best) @ coefficients]
    roots = zip(*(block_roots(space, peak) for peak in peaks), strict=True)
    mixtures = [
        _guarded(Mixture(_shares(peaks), offsets[:, block], 1.15 * np.array(own)), 2.0)
        for block, own in zip(space.blocks, roots, strict=True)
    ]
    return Proposal(space, peaks, shared, coefficients, mixtures)
