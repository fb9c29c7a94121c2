"""A flag, and the change of the input that would remove it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import yaml

from ..._arrays import Floats
from .cuts import PARTS, Limits, ladder
from .linear_fit import Cuts, LinearFit

CHANCE = 0.01
"""How often noise alone may raise each kind of flag that noise can raise, in a whole fit."""
LEAST_SIGNIFICANCE = 3.0
"""In σ. Nothing less is flagged, however few the tests are."""
MARGIN = 0.8
"""A cut is safe if a test stays under this share of its limit, since a new fit differs a little."""
_CHANCE_DRAWS = 10_000  # of which a hundred exceed the level of `CHANCE`


@dataclass(frozen=True)
class Flag:
    """A reason not to publish a fit as it is.

    Attributes
    ----------
    sample : the sample that it concerns.
    kind : "expansion", "drift", "goodness_of_fit", "nuisance" or "prior_shift".
    message : what was found, and the remedy.
    remedy : options that replace those of the sample's likelihood. Empty if no option is a remedy.
    """

    sample: str
    kind: str
    message: str
    remedy: dict[str, Any] = field(default_factory=dict)


def level_by_chance(covariance: Floats) -> float:
    """What the largest |x| exceeds only by `CHANCE`, for normal x with an (m, m) `covariance`."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    draws = np.random.default_rng(0).standard_normal((_CHANCE_DRAWS, len(root))) @ root.T
    largest = np.abs(draws).max(axis=1, initial=0)
    return max(float(np.quantile(largest, 1 - CHANCE)), LEAST_SIGNIFICANCE)


def _plain(value: object) -> Any:
    """An option as YAML can write it, whatever containers and numbers it was given in."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def with_remedy(
    fit: LinearFit, sample: str, kind: str, words: str, remedy: Mapping[str, object]
) -> Flag:
    """A flag whose message is the `words`, and then the one option of the `remedy`, to paste."""
    options = _plain(remedy)
    text = yaml.safe_dump(options, default_flow_style=True, sort_keys=False, width=np.inf)
    likelihoods = {fitted.likelihood for fitted in fit.samples.values()}
    place = f" under {fit.samples[sample].likelihood}" if len(likelihoods) > 1 else ""
    return Flag(sample, kind, f"{words}{place}: `{text.strip()[1:-1]}`", options)


def main_causes(shares: Mapping[str, float]) -> list[str]:
    """The samples that have at least half as much of an effect as the one with the most."""
    return [name for name, share in shares.items() if share >= max(shares.values()) / 2]


def _candidates(fit: LinearFit, names: Sequence[str]) -> list[Limits]:
    """All cuts of these samples that lie on their ladders, with the fewest steps down first."""
    samples = [fit.samples[name].cuts for name in names]
    ladders = {part: ladder(samples, part) for part in PARTS}
    ladders = {part: rungs for part, rungs in ladders.items() if rungs}
    every_descent = product(*(range(len(rungs)) for rungs in ladders.values()))
    candidates: list[Mapping[str, float]] = []
    for descent in sorted(every_descent, key=sum):
        limits = {part: ladders[part][steps] for part, steps in zip(ladders, descent, strict=True)}
        # B is the first to fail, so P is never lowered past it.
        is_p_lowered = "P" in ladders and limits["P"] < ladders["P"][0]
        if is_p_lowered and limits["P"] < limits.get("B", 0):
            continue
        if all(sample.kept(limits).any() for sample in samples):
            candidates.append(limits)
    return candidates


def safe_cuts(fit: LinearFit, names: Sequence[str], is_safe: Callable[[Cuts], bool]) -> Cuts | None:
    """The highest cuts of these samples that pass `is_safe`, or None if none do.

    They are lowered together, and then each is raised as far as it can be alone.
    """
    together = (dict.fromkeys(names, limits) for limits in _candidates(fit, names))
    cuts = next(filter(is_safe, together), None)
    if cuts is None or len(names) == 1:
        return cuts
    for name in names:
        alone = [cuts | {name: limits} for limits in _candidates(fit, [name])]
        cuts = next(filter(is_safe, alone), cuts)
    return cuts


def _option_cuts(fit: LinearFit, likelihood: str, cuts: Cuts) -> dict[str, object]:
    """The whole option `cuts` of this `likelihood`: the user's, with the lower `cuts` put in."""
    samples = {
        key: fitted for key, fitted in fit.samples.items() if fitted.likelihood == likelihood
    }
    option = _plain(next(iter(samples.values())).analysis.options.cuts)
    for key, sample in samples.items():
        if key in cuts and not sample.cuts.kept(cuts[key]).all():
            option[sample.name] = (option.get(sample.name) or {}) | sample.cuts.written(cuts[key])
    return option


def cut_flags(
    fit: LinearFit, kind: str, findings: Mapping[str, str], cuts: Cuts | None
) -> list[Flag]:
    """For each sample with a finding. The remedy is the safe `cuts`, or else to leave it out."""
    flags = []
    for name, finding in findings.items():
        sample = fit.samples[name]
        others = [
            fitted.name
            for key, fitted in fit.samples.items()
            if fitted.likelihood == sample.likelihood and key not in findings
        ]
        if cuts is None and others:
            words = f"{finding} No lower cut cures this. Leave the sample out"
            flags.append(with_remedy(fit, name, kind, words, {"samples": others}))
        elif cuts is None:
            flags.append(Flag(name, kind, f"{finding} No lower cut cures this: do not use {name}."))
        elif not sample.cuts.kept(cuts[name]).all():  # or else the others' cuts are enough
            option = _option_cuts(fit, sample.likelihood, cuts)
            flags.append(
                with_remedy(fit, name, kind, f"{finding} Lower the cuts", {"cuts": option})
            )
    return flags
