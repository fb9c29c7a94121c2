"""Several analyses in one fit: a parameter that they share has one prior, held by the first."""

import logging
from collections.abc import Collection, Iterable

from ..errors import InputError
from .analysis import Analysis

_log = logging.getLogger(__name__)


def shared_parameters(
    analysis: Analysis, earlier: Iterable[Analysis], settled: Collection[str]
) -> set[str]:
    """The parameters of `analysis` whose priors one of the `earlier` analyses holds.

    The two must agree on each prior, but for those `settled` by the sampler's own input.
    """
    shared: set[str] = set()
    for other in earlier:
        if samples := [name for name in analysis.selections if name in other.selections]:
            _log.warning(
                "Two likelihoods have samples named %s. They share their sampled parameters.",
                ", ".join(samples),
            )
        shared |= (common := analysis.parameters.keys() & other.parameters.keys())
        for name in sorted(common - set(settled)):
            priors = [
                (x.parameters[name].prior, x.held_priors.get(name)) for x in (other, analysis)
            ]
            if priors[0] != priors[1]:
                raise different_priors(name, *(words or prior for prior, words in priors))
    return shared


def different_priors(name: str, *priors: object) -> InputError:
    """The refusal of two `priors` for one parameter."""
    return InputError(
        f"Two likelihoods share {name}, and give it different priors: {priors[0]} and {priors[1]}."
        " Give both the same `priors`, `rescaled_priors` and `prior_correlation`."
    )
