"""Goodness of fit: the chance of a χ² as high as each sample's."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.stats

from ...survey.bins import format_k
from ...survey.statistics import Statistic
from .flags import CHANCE, Flag, cut_flags, safe_cuts
from .linear_fit import Cuts, LinearFit

_ACCEPTABLE = 0.05  # the p-value that a remedy must reach
_LEAST_FREEDOM = 1.0  # for data that the parameters fit almost wholly


@dataclass(frozen=True)
class Goodness:
    """How well one sample is fitted.

    Attributes
    ----------
    chi2, points : the χ² of the data at the maximum, and their number.
    degrees_of_freedom : the points, less the parameters that they determine beyond the priors.
    p_value : the chance of a worse fit.
    """

    chi2: float
    points: int
    degrees_of_freedom: float
    p_value: float


def _chance_of_more(chi2: float, freedom: float, mocks: int | None) -> float:
    """For a χ² that has no correction. With a covariance from N `mocks` it is Hotelling's T²:

    T² (N − ν) / (ν (N − 1)) follows the F distribution with ν and N − ν degrees of freedom.
    """
    if mocks is None:
        return float(scipy.stats.chi2.sf(chi2, freedom))
    ratio = chi2 * (mocks - freedom) / (freedom * (mocks - 1))
    return float(scipy.stats.f.sf(ratio, freedom, mocks - freedom))


def goodness_of(fit: LinearFit, name: str, cuts: Cuts) -> Goodness:
    """That of one sample, at these `cuts`."""
    sample = fit.samples[name]
    limits = cuts.get(name, {})
    solution = fit.solve(cuts) if cuts else fit.whole
    kept = sample.cuts.kept(limits)
    residual = (sample.residual - sample.slopes @ solution.step[sample.columns])[kept]
    # tr F⁻¹ Jᵀ W J counts 1 for a parameter that the sample alone fixes, and 0 for one it misses.
    fisher = sample.weighted_slopes(limits).T @ sample.slopes
    determined = float(np.sum(solution.covariance[np.ix_(sample.columns, sample.columns)] * fisher))

    weighting = sample.weighting(limits)
    chi2 = weighting.chi2(residual)
    freedom = max(len(residual) - determined, _LEAST_FREEDOM)
    of_numbers = np.sum((weighting.whitener @ residual) ** 2) / weighting.precision_factor
    freedom_of_numbers = max(weighting.numbers - determined, _LEAST_FREEDOM)
    p_value = _chance_of_more(of_numbers, freedom_of_numbers, weighting.mocks)
    if weighting.is_compressed:
        # A smooth failure shows best in the few numbers, and any other only among all the points.
        smaller = min(p_value, _chance_of_more(chi2, freedom, None))
        p_value = smaller * (2 - smaller)  # the chance that either of two is as small
    return Goodness(float(chi2), len(residual), freedom, p_value)


def _worst_point(fit: LinearFit, name: str) -> str:
    """In words, the point that lies furthest from the model."""
    sample = fit.samples[name]
    selection = sample.selection
    in_errors = sample.residual / np.sqrt(selection.covariance.diagonal())
    worst = int(np.abs(in_errors).argmax())
    label = selection.labels[worst]
    k = selection.k[worst]
    sides = k[k > 0] if Statistic.of(label) is Statistic.BISPECTRUM else k[:1]
    place = f" at k = {format_k(sides)}" if k.any() else ""
    return f"{label}{place}, by {in_errors[worst]:+.1f}σ"


def _fits_well(fit: LinearFit, names: list[str], cuts: Cuts) -> bool:
    return all(goodness_of(fit, name, cuts).p_value > _ACCEPTABLE for name in names)


def goodness_flags(fit: LinearFit, goodness: dict[str, Goodness]) -> list[Flag]:
    """For each sample whose `goodness` is too poor for chance."""
    findings = {}
    for name, of_sample in goodness.items():
        if of_sample.p_value < CHANCE / len(goodness):
            findings[name] = (
                f"The model does not fit {name}: χ² is {of_sample.chi2:.1f} for"
                f" {of_sample.degrees_of_freedom:.0f} degrees of freedom,"
                f" and p = {of_sample.p_value:.1g}."
                f" Furthest off is {_worst_point(fit, name)}. Check the covariance and the window."
            )
    if not findings:
        return []
    names = list(findings)
    cuts = safe_cuts(fit, names, partial(_fits_well, fit, names))
    return cut_flags(fit, "goodness_of_fit", findings, cuts)
