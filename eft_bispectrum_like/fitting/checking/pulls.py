"""Nuisance parameters that lie far outside their priors."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from ..._arrays import Floats
from ..._names import ParameterName
from .flags import LEAST_SIGNIFICANCE, Flag, level_by_chance, with_remedy
from .linear_fit import FittedSample, LinearFit

_ROOM = 2  # a true value lies further out than the best one, which the prior holds back
_LEAST_SCATTER = 0.6  # in the prior's widths, so that a pull of under 1.8 is never flagged


def pulls_by_sample(fit: LinearFit) -> dict[str, dict[str, float]]:
    """By sample and plain name, each parameter's distance from its prior's mean, in its widths."""
    by_sample: dict[str, dict[str, float]] = {name: {} for name in fit.samples}
    pulls = fit.pulls
    for name, sample, pull in zip(pulls.names, pulls.samples, pulls.values.tolist(), strict=True):
        by_sample[sample][name.base] = pull
    return by_sample


def _limits(fit: LinearFit) -> Floats:
    """(pulls,): what any of them exceeds only by rare chance, if the true values follow the priors.

    The best values then scatter with the prior's covariance less the posterior's: a parameter that
    the data hardly see stays near its prior's mean, wherever it truly is.
    """
    pulls = fit.pulls
    posterior = pulls.slopes @ fit.whole.covariance @ pulls.slopes.T
    covariance = scipy.linalg.inv(pulls.precision) - posterior
    units = np.sqrt(covariance.diagonal().clip(_LEAST_SCATTER**2))
    return units * level_by_chance(covariance / np.outer(units, units))


def _wider_priors(sample: FittedSample, pulls: Mapping[str, float]) -> dict[str, object]:
    """The whole option `priors`: the user's, with widths that take in these `pulls`."""
    option = dict(sample.analysis.options.priors)
    for base, pull in pulls.items():
        key = str(ParameterName(base, sample.name))
        width = _ROOM * abs(pull) * sample.rules[base].width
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
    """For each parameter that the data would take well past a bound."""
    flags = []
    for parameter in fit.bounded:
        wanted = parameter.best + parameter.slopes @ fit.origin
        error = np.sqrt(parameter.slopes @ fit.whole.covariance @ parameter.slopes)
        bound = np.clip(wanted, parameter.lower, parameter.upper)
        if abs(wanted - bound) > LEAST_SIGNIFICANCE * error:
            message = (
                f"{parameter.name} is held at {bound:g} by a bound of its prior, and the data would"
                f" have it near {wanted:.3g}. Move that bound, under `priors` or `params`."
            )
            flags.append(Flag(parameter.sample, "nuisance", message))
    return flags


def _outside_normal_priors(fit: LinearFit) -> list[Flag]:
    """One for each sample, which lists its parameters whose pulls are beyond their `_limits`."""
    pulls = fit.pulls
    if not np.any(np.abs(pulls.values) > LEAST_SIGNIFICANCE * _LEAST_SCATTER):
        return []
    far_by_sample: dict[str, dict[str, float]] = {}
    for n in np.flatnonzero(np.abs(pulls.values) > _limits(fit)):
        far_by_sample.setdefault(pulls.samples[n], {})[pulls.names[n].base] = pulls.values[n]
    flags = []
    for name, far in far_by_sample.items():
        sample = fit.samples[name]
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
