"""Weighted samples by adaptive multiple importance sampling (Cornuet et al., arXiv:0907.1254).

A draw is one set of shared parameters with many tries for each block. The blocks are integrated
over one by one, so the noise of the weights adds up over them instead of multiplying.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import genpareto

from ..._arrays import Floats
from ..._progress import progress_bar
from .mixture import effective_size
from .peaks import Peak
from .proposal import Proposal, first_proposal, flattened
from .target import LOG_DENSITY, Target, Team

LARGEST_PARETO_K = 0.7
"""Above it, no feasible number of draws is reliable (Vehtari et al., arXiv:1507.02646)."""
_KEPT = 4  # points kept from each draw
_EFFORT = 20  # the most draws, for each effective sample that is asked for
_log = logging.getLogger(__name__)


def pareto_k(weights: Floats) -> float:
    """The shape of the generalised Pareto distribution that fits the largest weights."""
    ordered = np.sort(weights[weights > 0])
    count = int(min(len(ordered) / 5, 3 * np.sqrt(len(ordered))))
    if count < 10:
        return np.inf
    # A good proposal piles the weights up near one value, and a fit from inside that pile would
    # take its shoulder for a heavy tail.
    typical = min(
        ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)], 2 * ordered.mean()
    )
    threshold = max(ordered[-count - 1], 1.5 * typical)
    if len(tail := ordered[ordered > threshold] - threshold) < 20:
        return float(np.log(ordered[-count:] / ordered[-count - 1]).mean())  # Hill's estimate
    return max(float(genpareto.fit(tail / tail.mean(), 0.1, floc=0)[0]), -1.0)


@dataclass(frozen=True, eq=False)
class Samples:
    """(n, parameters) `points`, their (n, columns) `rows`, and `weights` that sum to 1.

    Points of one draw count as one in `effective_size` and `pareto_k`. `width_error` is the
    largest relative standard error of a parameter's width. `tail_size` is the effective size for a
    flattened density, which is low until the draws have reached the ends of the tails.
    """

    points: Floats
    rows: Floats
    weights: Floats
    draws: int
    effective_size: float
    pareto_k: float
    width_error: float
    tail_size: float

    def good_for(self, size: float) -> bool:
        """Whether they are worth about `size` independent samples."""
        return (
            self.effective_size >= size
            and self.pareto_k < LARGEST_PARETO_K
            and self.width_error < 1.25 / np.sqrt(size)
            and self.tail_size >= size / 4
        )


@dataclass(frozen=True, eq=False)
class _Draw:
    """The (repeats, parameters) `tries`, their (repeats, blocks) weights `within` each block, the
    points `kept` and their `rows`, and ln of their shares in the density of the shared parameters.
    """

    tries: Floats
    within: Floats
    kept: Floats
    rows: Floats
    log_shares: Floats


def _evaluate(target: Target, given: tuple[Floats, Floats, int]) -> _Draw | None:
    """None if all of the draw has zero density."""
    tries, densities, seed = given
    space, random = target.space, np.random.default_rng(seed)
    kept, within, log_shares = tries[:1], densities, np.zeros(1)
    if space.blocks:
        allowed = np.clip(tries, space.lower, space.upper)
        if np.any((outside := allowed != tries)[:, : space.shared]):
            return None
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
    elif not space.holds(tries[0]):
        return None
    # The whole density has the last word, so an error in the factors costs only efficiency.
    rows = target.rows(kept)
    log_shares += rows[:, LOG_DENSITY]
    return _Draw(tries, within, kept, rows, log_shares) if np.isfinite(log_shares).any() else None


@dataclass(frozen=True, eq=False)
class _Round:
    proposal: Proposal
    count: int
    draws: list[_Draw]


def _pooled(rounds: Sequence[_Round]) -> tuple[list[_Draw], Floats, Floats]:
    """The draws and (draws, kept) ln weights, as if all came from the sum of the proposals, and
    the (draws,) ln weights `flattened`."""
    draws = [draw for each in rounds for draw in each.draws]
    shared = np.array([draw.kept[0, : rounds[0].proposal.space.shared] for draw in draws])
    parts = [np.log(each.count) + each.proposal.shared.log_density(shared) for each in rounds]
    proposal = np.logaddexp.reduce(parts, axis=0)
    weights = np.array([draw.log_shares for draw in draws]) - proposal[:, None]
    return draws, weights, flattened(logsumexp(weights, axis=1), proposal, len(shared.T))


def _summary(rounds: Sequence[_Round], random: np.random.Generator) -> Samples:
    draws, log_weights, flatter = _pooled(rounds)
    order = random.permutation(len(draws))  # so that any stretch of the samples is a fair one
    draws, weights = [draws[n] for n in order], softmax(log_weights[order])
    points = np.array([draw.kept for draw in draws])
    squares = (points - np.einsum("gk,gkp->p", weights, points)) ** 2
    variance = np.einsum("gk,gkp->p", weights, squares)
    errors = np.linalg.norm(np.einsum("gk,gkp->gp", weights, squares - variance), axis=0)
    used = weights > 1e-12 * weights.max()
    return Samples(
        points[used],
        np.array([draw.rows for draw in draws])[used],
        weights[used] / weights[used].sum(),
        sum(each.count for each in rounds),
        effective_size(weights.sum(axis=1)),
        pareto_k(weights.sum(axis=1)),
        float(np.max(errors / (2 * variance + 1e-300))),
        effective_size(softmax(flatter)),
    )


def sample(team: Team, peaks: Sequence[Peak], size: int, seed: int) -> Samples:
    """Draw and adapt until the samples are `good_for(size)`, or the effort is spent."""
    space, random = team.space, np.random.default_rng(seed)
    widest = max((block.stop - block.start for block in space.blocks), default=0)
    repeats = (6 if space.slow else 4) * widest + 1
    proposal, first = first_proposal(space, peaks), 80 + 20 * space.shared
    rounds: list[_Round] = []
    count, spent, most = first, 0, _EFFORT * max(size, first)
    while True:
        seeds = random.integers(2**32, size=count).tolist()
        given = [*zip(*proposal.draw(count, repeats, random), seeds, strict=True)]
        label = f"Round {len(rounds) + 1}"
        results = progress_bar(team.map(_evaluate, given), label, total=count, leave=False)
        rounds.append(_Round(proposal, count, [draw for draw in results if draw]))
        spent += count
        # The early rounds are noisy: up to a third of all draws serve only to learn from.
        ends = np.cumsum([each.count for each in rounds])
        recent = rounds[min(int(np.sum(ends <= spent / 3)), len(rounds) - 1) :]
        if not any(each.draws for each in recent):
            point = peaks[0].point[None]
            return Samples(point, peaks[0].row[None], np.ones(1), spent, 1.0, np.inf, np.inf, 1.0)
        samples = _summary(recent, random)
        _log.info(
            "%d draws: %.0f effective samples, Pareto k = %.2f",
            *(spent, samples.effective_size, samples.pareto_k),
        )
        if (len(rounds) > 2 and samples.good_for(size)) or spent >= most:
            return samples
        draws, log_weights, flatter = _pooled(rounds)
        tries, within = (np.array([getattr(d, n) for d in draws]) for n in ("tries", "within"))
        proposal = proposal.refitted(tries, logsumexp(log_weights, axis=1), flatter, within, random)
        missing = samples.draws * (1.1 * size / samples.effective_size - 1)
        count = int(min(max(missing, first, spent / 4), spent, most - spent + first))
