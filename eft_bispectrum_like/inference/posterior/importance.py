"""Weighted samples by adaptive importance sampling.

A draw is one set of shared parameters with many tries for each block. The blocks are integrated
over one by one, so the noise of the weights adds up over them instead of multiplying.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from ..._arrays import Floats
from ..._progress import progress_bar
from .blocks import climb_blocks
from .mixture import Mixture, effective_size
from .peaks import Peak
from .proposal import block_roots, first_proposal, flattened
from .samples import Samples, weighed
from .target import LOG_DENSITY, Target, Team

_OUT_OF_REACH = 0.02  # a place where a single draw would have had this share of the weight
_NEW_GROUND = 0.02  # a round that finds this share of the weight in such places is not the last
_KEPT = 4  # points kept from each draw
_EFFORT = 20  # the most draws, for each effective sample that is asked for
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Draw:
    """The `centre`; the (repeats, parameters) `offsets` that were tried about it, with (repeats,
    blocks) weights `within` each block; the points `kept`, their `rows`, and ln of their shares in
    the density of the shared parameters."""

    centre: Floats
    offsets: Floats
    within: Floats
    kept: Floats
    rows: Floats
    log_shares: Floats


def _evaluate(
    roots: Sequence[Floats], target: Target, given: tuple[Floats, Floats, Floats, int]
) -> _Draw | None:
    """None if all of the draw has zero density."""
    centre, offsets, densities, seed = given
    space, random = target.space, np.random.default_rng(seed)
    if np.any((np.clip(centre, space.lower, space.upper) != centre)[: space.shared]):
        return None
    kept, within, log_shares = centre[None], densities, np.zeros(1)
    if space.blocks:
        if (top := climb_blocks(target, centre, roots)) is None:
            return None
        centre, tries = top, top + offsets
        allowed = np.clip(tries, space.lower, space.upper)
        outside = allowed != tries
        factors = target.log_factors(allowed)
        factors[np.transpose([outside[:, block].any(axis=1) for block in space.blocks])] = -np.inf
        totals = np.logaddexp.reduce(factors - densities, axis=0)
        if not np.isfinite(totals).all():
            return None
        within, kept = np.exp(factors - densities - totals), np.repeat(kept, _KEPT, axis=0)
        log_shares = np.full(_KEPT, np.sum(totals - np.log(len(tries))) - np.log(_KEPT))
        for n, block in enumerate(space.blocks):
            chosen = random.choice(len(tries), _KEPT, p=within[:, n])
            kept[:, block] = tries[chosen, block]
            log_shares -= factors[chosen, n]
    # The whole density has the last word, so an error in the factors costs only efficiency.
    rows = target.rows(kept)
    log_shares += rows[:, LOG_DENSITY]
    draw = _Draw(centre, offsets, within, kept, rows, log_shares)
    return draw if np.isfinite(log_shares).any() else None


class _Pool:
    """The draws of all rounds that have some density.

    Attributes
    ----------
    points, heights : (draws, shared parameters), and the (draws,) ln density of those.
    log_draws : (draws,) ln of the sum of all rounds' densities of draws. Weights against that
        are best for learning from (Cornuet et al., arXiv:0907.1254).
    calm : how many of the last rounds found no new ground of the flattened density.
    """

    def __init__(self, dimension: int) -> None:
        self.draws: list[_Draw] = []
        self.points, self.heights, self.log_draws = np.empty((0, dimension)), *np.empty((2, 0))
        self.calm, self._rounds = 0, list[tuple[int, Mixture]]()
        self._own: list[Floats] = []  # by round, ln of its proposal at its draws

    @property
    def spent(self) -> int:
        return sum(count for count, _ in self._rounds)

    @property
    def exploring(self) -> bool:
        return self.calm < 2

    def _flat_weights(self) -> Floats:
        return softmax(flattened(self.heights, len(self.points.T)) - self.log_draws)

    def add(self, count: int, proposal: Mixture, draws: list[_Draw]) -> None:
        """A round of `count` draws from the `proposal`, of which these are left."""
        shape = len(draws), len(self.points.T)
        points = np.reshape([draw.centre[: shape[1]] for draw in draws], shape)
        parts = [np.log(n) + each.log_density(points) for n, each in self._rounds]
        before = np.r_[
            self.log_draws, np.logaddexp.reduce(np.reshape(parts, (len(parts), len(draws))))
        ]
        self.draws += draws
        self.points = np.vstack([self.points, points])
        self.heights = np.r_[self.heights, [np.logaddexp.reduce(d.log_shares) for d in draws]]
        latest = proposal.log_density(self.points)
        self.log_draws = np.logaddexp(before, np.log(count) + latest)
        self._rounds.append((count, proposal))
        self._own.append(latest[-len(draws) :])
        weights = self._flat_weights()
        new = weights @ (weights > _OUT_OF_REACH * np.exp(before - self.log_draws))
        self.calm = self.calm + 1 if new < _NEW_GROUND else 0

    def samples(self, random: np.random.Generator) -> tuple[Samples, int]:
        """Those of the rounds since exploring ended, or else of the last, and how many were drawn.

        Each is weighted against its own proposal: one that was fitted to it would understate it.
        """
        rounds = slice(-max(self.calm - 2, 1), None)
        log_proposal = np.concatenate(self._own[rounds])
        # In random order, so that any stretch of the samples is a fair one.
        order = random.permutation(len(log_proposal))
        draws = [self.draws[n - len(order)] for n in order]
        points, rows, shares = map(
            np.array, zip(*((d.kept, d.rows, d.log_shares) for d in draws), strict=True)
        )
        tail_size = 0.0 if self.exploring else effective_size(self._flat_weights())
        samples = weighed(points, rows, softmax(shares - log_proposal[order, None]), tail_size)
        return samples, sum(count for count, _ in self._rounds[rounds])


def sample(team: Team, peaks: Sequence[Peak], size: int, seed: int) -> Samples:
    """Explore and draw until the samples are `good_for(size)`, or the effort is spent."""
    space, random = team.space, np.random.default_rng(seed)
    repeats = 4 * max((block.stop - block.start for block in space.blocks), default=0) + 1
    proposal, pool = first_proposal(space, peaks), _Pool(space.shared)
    evaluate, least = partial(_evaluate, block_roots(space, peaks[0])), 80 + 20 * space.shared
    count, most, blocks_fitted_at = least, _EFFORT * max(size, least), 0
    while True:
        seeds = random.integers(2**32, size=count).tolist()
        given = [*zip(*proposal.draw(count, repeats, random), seeds, strict=True)]
        label = "Exploring" if pool.exploring else "Sampling"
        results = progress_bar(team.map(evaluate, given), label, total=count, leave=False)
        if not (draws := [draw for draw in results if draw]):
            return weighed(peaks[0].point[None, None], peaks[0].row[None, None], np.ones((1, 1)), 0)
        pool.add(count, proposal.shared, draws)
        samples, drawn = pool.samples(random)
        _log.info(
            "%s, %d draws so far: %.0f effective samples, Pareto k = %.2f",
            *(label, pool.spent, samples.effective_size, samples.pareto_k),
        )
        if (pool.calm > 2 and samples.good_for(size)) or pool.spent >= most:
            return samples
        missing = drawn * (1.05 * size / samples.effective_size - 1) if pool.calm > 2 else size / 2
        count = int(min(max(missing, pool.spent / 8), size / 2 + pool.spent / 4))
        count = least if pool.exploring else max(count, least)
        if space.blocks and pool.spent >= 2 * blocks_fitted_at:
            tried = zip(*((d.centre, d.offsets, d.within) for d in pool.draws), strict=True)
            centres, offsets, within = map(np.array, tried)
            log_weights, blocks_fitted_at = pool.heights - pool.log_draws, pool.spent
            proposal = proposal.with_blocks(centres, offsets, within, log_weights, random)
        proposal = proposal.with_shared(
            pool.points, pool.heights, pool.log_draws, count, pool.exploring
        )
