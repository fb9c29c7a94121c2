"""Results that the volume of the priors moves by well over their errors.

A noise-free twin's mean leaves its truth for two reasons. Each normal prior pulls its parameter
towards its own mean: the errors allow for that, unless the parameter is far outside its prior. The
rest comes from the priors' volume, which no error allows for.
"""

from collections.abc import Mapping

import numpy as np

from ..._arrays import Floats
from .flags import Flag, with_remedy
from .linear_fit import LinearFit

_LARGEST_SHIFT = 1.5
"""In the errors of a result. In a survey like BOSS the default priors themselves reach 1.25."""


def heaviest_sample(fit: LinearFit, result: str) -> str:
    """The sample whose data give a `result` most of its variance: it has the most say."""
    index = fit.results.names.index(result)
    no_prior = np.zeros_like(fit.whole.to_prior)
    variances = {
        name: fit.covariance_of(no_prior, {name: response})[index, index]
        for name, response in fit.whole.to_data.items()
    }
    return max(variances, key=variances.__getitem__)


def pull_of_priors(fit: LinearFit) -> Floats:
    """(results,): how far the nuisance parameters' normal priors pull them in the twin."""
    pulls = fit.pulls
    return -fit.whole.to_prior @ pulls.slopes.T @ pulls.precision @ pulls.values


def prior_shift_flags(fit: LinearFit, shifts: Mapping[str, float]) -> list[Flag]:
    """One flag, if any of the `shifts` is too large. They are by result, in its errors."""
    large = {name: shift for name, shift in shifts.items() if abs(shift) > _LARGEST_SHIFT}
    if not large:
        return []
    worst = max(large, key=lambda name: abs(large[name]))
    sample = heaviest_sample(fit, worst)
    listed = ", ".join(f"{name} by {shift:+.1f}σ" for name, shift in large.items())
    finding = f"The volume of the priors moves the means of noise-free data: {listed}."
    if len(fit.samples) > 1:
        finding += f" Of all samples, {sample} has the most weight in {worst}."
    finding += f" Quote `eft-bispectrum profile --parameter {worst}` too"

    options = fit.samples[sample].analysis.options
    remedy: dict[str, object]
    if not options.rescaled_priors:
        remedy = {"rescaled_priors": True}
    elif options.linear_treatment == "marginalise":
        remedy = {"linear_treatment": "jeffreys"}
    else:
        return [Flag(sample, "prior_shift", f"{finding}, or add data that fix {worst}.")]
    return [with_remedy(fit, sample, "prior_shift", f"{finding}, or try", remedy)]
