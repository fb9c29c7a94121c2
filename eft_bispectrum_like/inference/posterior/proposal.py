"""The distribution that importance sampling draws from, and how it learns from its draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ..._arrays import Floats
from .bends import BentMixture, fit_bends, quadratic_features, straightened
from .mixture import Mixture, blend, effective_size, fit_mixture
from .peaks import Peak
from .target import Space

_MOST_POINTS = 4000  # that a block's mixture is fitted to


def _guarded(mixture: Mixture, reach: float) -> Mixture:
    """With tails heavier than the target's, which keeps the weights bounded."""
    return blend((0.88, mixture.widened(1.05)), (0.12, mixture.widened(reach)))


def flattened(log_weights: Floats, log_proposal: Floats, dimension: int) -> Floats:
    """ln weights for a power of the density, which follows a curved tail much further out."""
    return (log_weights + log_proposal) / (1 + 3 / np.sqrt(dimension)) - log_proposal


def _tempered(log_weights: Floats, least: float) -> Floats:
    """The weights, to the highest power up to 1 that leaves `least` effective samples."""
    finite = np.isfinite(log_weights)
    least = min(least, finite.sum() / 2)

    def weights(power: float) -> Floats:
        return softmax(np.where(finite, power * np.where(finite, log_weights, 0), -np.inf))

    if effective_size(weights(1)) >= least:
        return weights(1)
    return weights(brentq(lambda power: effective_size(weights(power)) - least, 0, 1))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture for the `shared` parameters. Given them, each block is a quadratic function of
    them plus a draw from its own mixture, which straightens the bend of biases against amplitude.
    """

    space: Space
    peaks: Sequence[Peak]
    shared: BentMixture
    coefficients: Floats  # (features, parameters in blocks)
    residuals: Sequence[Mixture]

    def features(self, shared: Floats) -> Floats:
        """(points, features): 1, the pulls from the highest peak, and their products."""
        count, peak = self.space.shared, self.peaks[0]
        pulls = np.linalg.solve(peak.root[:count, :count], (shared - peak.point[:count]).T).T
        return quadratic_features(pulls)

    def draw(self, count: int, repeats: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """(count, repeats, parameters) points, and the (count, repeats, blocks) ln densities of
        their blocks. The repeats share their shared parameters."""
        shared = self.shared.draw(count, random)
        centres = np.c_[shared, self.features(shared) @ self.coefficients]
        points = np.repeat(centres[:, None], repeats, axis=1)
        densities = np.empty((count, repeats, len(self.residuals)))
        for n, (block, mixture) in enumerate(zip(self.space.blocks, self.residuals, strict=True)):
            offsets = mixture.draw(count * repeats, random)
            order = random.permutation(count)  # or the two sequences would be correlated
            points[..., block] += offsets.reshape(count, repeats, -1)[order]
            densities[..., n] = mixture.log_density(offsets).reshape(count, repeats)[order]
        return points, densities

    def refitted(
        self,
        points: Floats,
        log_weights: Floats,
        flatter: Floats,
        within: Floats,
        random: np.random.Generator,
    ) -> "Proposal":
        """Fitted to draws, with (count,) `log_weights`, those `flattened`, and (count, repeats,
        blocks) weights `within` each draw."""
        count = self.space.shared
        shared, weights = points[:, 0, :count], _tempered(log_weights, 20 + 8 * count)
        if np.count_nonzero(weights) < 10 + 2 * count:
            return self
        mixture = _fit_shared(shared, weights, _tempered(flatter, 20 + 8 * count), self.peaks)
        # A draw tells of the blocks at its place even if that place is improbable.
        weights = np.sqrt(weights) / np.sqrt(weights).sum()
        features, size = self.features(shared), effective_size(weights)
        normal = (features.T * weights) @ features + np.eye(len(features.T)) / size
        coefficients, residuals = self.coefficients.copy(), []
        for n, block in enumerate(self.space.blocks):
            own, columns = points[..., block], slice(block.start - count, block.stop - count)
            left = (
                np.einsum("gr,grp->gp", within[..., n], own) - features @ coefficients[:, columns]
            )
            coefficients[:, columns] += np.linalg.solve(normal, (features.T * weights) @ left)
            offsets = (own - (features @ coefficients[:, columns])[:, None]).reshape(-1, len(own.T))
            joint = (weights[:, None] * within[..., n]).ravel()
            chosen = offsets[random.choice(len(joint), _MOST_POINTS, p=joint / joint.sum())]
            worth = min(effective_size(joint), _MOST_POINTS) / 4
            if worth < 2 + len(own.T):
                return Proposal(self.space, self.peaks, mixture, self.coefficients, self.residuals)
            residuals.append(_guarded(fit_mixture(chosen, np.ones(len(chosen)), worth), 2.0))
        return Proposal(self.space, self.peaks, mixture, coefficients, residuals)


def _fit_shared(
    points: Floats, weights: Floats, flatter: Floats, peaks: Sequence[Peak]
) -> BentMixture:
    """Most draws go to the bulk, some to the tails, and a few beyond the furthest ends found."""
    bends = fit_bends(points, flatter)
    points = straightened(points, bends)
    core, tails = (fit_mixture(points, each, effective_size(each)) for each in (weights, flatter))
    ends = np.argsort(flatter)[-6:]
    roots = tails.roots[tails.log_parts(points[ends]).argmax(axis=0)]
    scouts = Mixture(flatter[ends] / flatter[ends].sum(), points[ends], 0.8 * roots)
    around = _around(peaks, len(points.T))
    around = Mixture(around.shares, straightened(around.means, bends), around.roots)
    parts = (0.78, core.widened(1.03)), (0.16, tails.widened(1.1)), (0.04, scouts), (0.02, around)
    return BentMixture(blend(*parts), bends)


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
    coefficients = np.zeros((quadratic_features(np.zeros((1, count))).size, len(best.root) - count))
    coefficients[0], coefficients[1 : count + 1] = best.point[count:], best.root[count:, :count].T
    shared = BentMixture(_guarded(_around(peaks, count).widened(1.1), 1.6))
    points = np.array([peak.point for peak in peaks])
    features = Proposal(space, peaks, shared, coefficients, ()).features(points[:, :count])
    offsets = points - np.c_[points[:, :count], features @ coefficients]
    residuals = []
    for block in space.blocks:
        rows = np.array([peak.root[block, count:] for peak in peaks])
        roots = np.linalg.cholesky(rows @ rows.swapaxes(1, 2))
        residuals.append(_guarded(Mixture(_shares(peaks), offsets[:, block], 1.15 * roots), 2.0))
    return Proposal(space, peaks, shared, coefficients, residuals)
