"""Nuisance parameters that lie far outside their priors."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from ..._names import ParameterName
from .flags import CHANCE, Flag, with_remedy
from .linear_fit import FittedSample, LinearFit, level_by_chance

_LEAST_PULL = 3.0  # in the prior's widths: nearer than that is not far outside


def pulls_by_sample(fit: LinearFit) -> dict[str, dict[str, float]]:
    """By sample and plain name, each parameter's distance from its prior's mean, in its widths."""
    by_sample: dict[str, dict[str, float]] = {name: {} for name in fit.samples}
    pulls = fit.pulls
    for name, sample, pull in zip(pulls.names, pulls.samples, pulls.values.tolist(), strict=True):
        by_sample[sample][name.base] = pull
    return by_sample


def _limit(fit: LinearFit) -> float:
    """What the largest pull exceeds only by `CHANCE`, if the true values follow the priors.

    The best values then scatter with the prior's covariance less the posterior's.
    """
    pulls = fit.pulls
    posterior = pulls.slopes @ fit.whole.covariance @ pulls.slopes.T
    return max(level_by_chance(scipy.linalg.inv(pulls.precision) - posterior, CHANCE), _LEAST_PULL)


def _wider_priors(sample: FittedSample, pulls: Mapping[str, float]) -> dict[str, object]:
    """The whole option `priors`: the user's, with widths that put these `pulls` at 1."""
    option = dict(sample.analysis.options.priors)
    for base, pull in pulls.items():
        key = str(ParameterName(base, sample.name))
        width = abs(pull) * sample.rules[base].width
        entry = option.get(key)
        option[key] = {
            **(entry if isinstance(entry, Mapping) else {}),
            "width": float(f"{width:.2g}"),
        }
    return option


def nuisance_flags(fit: LinearFit) -> list[Flag]:
    """For each sample that has such parameters."""
    return [*_outside_normal_priors(fit), *_outside_bounds(fit)]


def _outside_bounds(fit: LinearFit) -> list[Flag]:
    """For each parameter that the data would take `_LEAST_PULL` of its errors past a bound."""
    flags = []
    for parameter in fit.bounded:
        wanted = parameter.best + parameter.slopes @ fit.origin
        error = np.sqrt(parameter.slopes @ fit.whole.covariance @ parameter.slopes)
        bound = np.clip(wanted, parameter.lower, parameter.upper)
        if abs(wanted - bound) > _LEAST_PULL * error:
            message = (
                f"{parameter.name} is held at {bound:g} by a bound of its prior, and the data would"
                f" have it near {wanted:.3g}. Move that bound, under `priors` or `params`."
            )
            flags.append(Flag(parameter.sample, "nuisance", message))
    return flags


def _outside_normal_priors(fit: LinearFit) -> list[Flag]:
    if not np.any(np.abs(fit.pulls.values) > _LEAST_PULL):
        return []
    limit = _limit(fit)
    flags = []
    for name, pulls in pulls_by_sample(fit).items():
        sample = fit.samples[name]
        far = {base: pull for base, pull in pulls.items() if abs(pull) > limit}
        if not far:
            continue
        listed = ", ".join(
            f"{base} = {sample.values[base]:.3g} ({pull:+.1f} widths)" for base, pull in far.items()
        )
        finding = (
            f"{name} has parameters far outside their priors, which then pull on the results:"
            f" {listed}. Check its density, its shot noise and its cuts. If they are right, widen"
        )
        if any(str(ParameterName(base, sample.name)) in sample.users_priors for base in far):
            flags.append(Flag(name, "nuisance", f"{finding} those priors under `params`."))
        else:
            remedy = {"priors": _wider_priors(sample, far)}
            flags.append(with_remedy(fit, name, "nuisance", f"{finding} the priors", remedy))
    return flags
