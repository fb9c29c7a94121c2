"""The likelihood of all the samples, integrated over their linear parameters.

Write each linear parameter as its prior's mean + width × x, and call x its pull. The pulls have a
normal prior with precision Π, and χ² = χ₀² + 2 g·x + x F x. So the integral is Gaussian:

    −2 ln L = min over x of (χ² + x Π x) + ln det(F + Π) − ln det Π.

The treatments "jeffreys" and "profile" leave out the determinants.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arrays import Floats
from .._names import ParameterName
from ..survey import Selection
from .forms import integrate
from .marginal import SampleLikelihood, SampleTemplates
from .nuisance import Nuisance, NuisancePoint
from .weigher import Weigher


@dataclass(frozen=True)
class Fit:
    """The best fit of the marginalised parameters, at given values of the others.

    Attributes
    ----------
    linear : the value of each, by its full name, in the units of docs/parameters.md.
    model : by sample, the (points,) theory vector, in the order and units of the data.
    chi2 : by sample, χ² of all its points, compressed or not, without the priors.
    constrained : by sample, how many linear parameters the data, not the priors, determine.
    """

    linear: dict[str, float]
    model: dict[str, Floats]
    chi2: dict[str, float]
    constrained: dict[str, float]


class _LinkedSamples(NamedTuple):
    """Samples whose priors are correlated, so that one integral covers them all."""

    samples: list[str]
    prior_precision: Floats  # Π, (pulls, pulls)
    prior_log_det: float


class JointLikelihood:
    """That of the `selections`, by sample, with their `weighers` and the priors of `nuisance`.

    Attributes
    ----------
    samples : the likelihood of each. Models read this same dict, and so follow `with_selections`.
    """

    def __init__(
        self,
        selections: Mapping[str, Selection],
        weighers: Mapping[str, Weigher],
        nuisance: Nuisance,
    ) -> None:
        self._nuisance = nuisance
        self._has_determinants = nuisance.options.linear_treatment == "marginalise"
        self.samples: dict[str, SampleLikelihood] = {}
        for name, selection in selections.items():
            self.samples[name] = self._sample_likelihood(name, selection, weighers[name])

        groups = [list(selections)] if nuisance.correlated else [[name] for name in selections]
        self._groups = []
        for samples in groups:
            precision = nuisance.precision(nuisance.linear_names(samples))
            log_det = float(np.linalg.slogdet(precision).logabsdet)
            self._groups.append(_LinkedSamples(samples, precision, log_det))

    def _sample_likelihood(
        self, sample: str, selection: Selection, weigher: Weigher
    ) -> SampleLikelihood:
        nuisance = self._nuisance
        terms = [*nuisance.rules[sample], *nuisance.options.fnl]
        return SampleLikelihood(selection, nuisance.linear[sample], weigher, terms)

    @contextmanager
    def with_selections(self, selections: Mapping[str, Selection]) -> Iterator[None]:
        """Meanwhile, some samples have these `selections`, which differ only in their values."""
        before = dict(self.samples)
        try:
            for name, selection in selections.items():
                self.samples[name] = self._sample_likelihood(name, selection, before[name].weigher)
            yield
        finally:
            self.samples.update(before)

    def _form(self, sample: str, templates: SampleTemplates, point: NuisancePoint) -> Floats:
        """The sample's χ², as a quadratic form in (1, pulls)."""
        means, widths = self._nuisance.linear_prior_at(sample, point)
        return self.samples[sample].quadratic_form(templates, point.values[sample], means, widths)

    def log_marginals(
        self, templates: Mapping[str, SampleTemplates], point: NuisancePoint
    ) -> dict[str, float]:
        """ln L of each group of samples with linked priors, under the name of its first."""
        log_marginals = {}
        for samples, prior_precision, prior_log_det in self._groups:
            forms = [self._form(sample, templates[sample], point) for sample in samples]
            chi2, log_det, _ = integrate(forms, prior_precision)
            if self._has_determinants:
                chi2 += log_det - prior_log_det
            log_marginals[samples[0]] = -chi2 / 2
        return log_marginals

    def best_fit(self, templates: Mapping[str, SampleTemplates], point: NuisancePoint) -> Fit:
        """The linear parameters at the minimum of χ² + x Π x, and the model there."""
        fit = Fit(linear={}, model={}, chi2={}, constrained={})
        for samples, prior_precision, _ in self._groups:
            forms = [self._form(sample, templates[sample], point) for sample in samples]
            _, _, pulls = integrate(forms, prior_precision)
            # The diagonal of (F + Π)⁻¹ F: 1 for a pull that the data fix, 0 for one they miss.
            fisher = scipy.linalg.block_diag(*(form[1:, 1:] for form in forms))
            share_of_data = np.linalg.solve(fisher + prior_precision, fisher).diagonal()

            start = 0
            for sample in samples:
                means, widths = self._nuisance.linear_prior_at(sample, point)
                block = slice(start, start + len(means))
                start = block.stop
                best = (means + widths * pulls[block]).tolist()
                linear = dict(zip(self._nuisance.linear[sample], best, strict=True))
                for base, value in linear.items():
                    fit.linear[str(ParameterName(base, sample))] = value
                fit.model[sample] = templates[sample].model_vector(point.values[sample] | linear)
                likelihood = self.samples[sample]
                residual = likelihood.selection.values - fit.model[sample]
                fit.chi2[sample] = likelihood.weigher.weighting.chi2(residual)
                fit.constrained[sample] = float(share_of_data[block].sum())
        return fit
