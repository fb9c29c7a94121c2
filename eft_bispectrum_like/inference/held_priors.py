"""The priors of sampled parameters that ln L holds, because a sampler cannot apply them.

Such a prior depends on b1, on the amplitude A of the linear spectrum, or on other samples. A
parameter θ that goes with the power n of A has the pull

    p = (θ Aⁿ − mean − slope (b1 A − 1)) / width,

and with Π the inverse of the priors' correlation matrix,

    ln prior = −p Π p / 2 + Σ n ln A.

The last term is the Jacobian from θ Aⁿ to θ. Without `rescaled_priors`, A is 1.
"""

from collections.abc import Mapping, Sequence, Set
from math import log
from typing import Self

import numpy as np

from .._arrays import Floats
from .._names import ParameterName
from .nuisance import Nuisance, NuisancePoint


class HeldPriors:
    """The `normal` priors that ln L holds, and the Jacobians of those and of the `flat` ones."""

    def __init__(
        self, nuisance: Nuisance, normal: Sequence[ParameterName], flat: Sequence[ParameterName]
    ) -> None:
        self._nuisance, self.normal, self._flat = nuisance, normal, flat
        self._precision = nuisance.precision(normal)
        # These two are read at every step.
        self._normal_rules = [(name.base, str(name.sample), nuisance.rule(name)) for name in normal]
        self._jacobians: list[tuple[str, int]] = []
        options = nuisance.options
        # A profile is a maximum, not a density, and has no Jacobian.
        if options.rescaled_priors and options.linear_treatment != "profile":
            self._jacobians = [(str(x.sample), nuisance.rule(x).order) for x in (*normal, *flat)]

    @classmethod
    def of(cls, nuisance: Nuisance) -> Self:
        """All that the options put into ln L."""
        normal = []
        flat = []
        for name, rule in nuisance.sampled.items():
            if nuisance.is_held(rule):
                normal.append(name)
            # A flat prior limits the plain parameter, except b1's, which is meant not to matter.
            elif name.base == "b1" and rule.bounds and nuisance.options.rescaled_priors:
                flat.append(name)
        return cls(nuisance, normal, flat)

    def without(self, fixed: Set[ParameterName], changed: Set[ParameterName]) -> Self:
        """What is left when a sampler holds some parameters `fixed`, and has `changed` priors.

        New bounds on b1 keep its rescaling, as those of the option `priors` do.
        """
        normal = [name for name in self.normal if name not in fixed and name not in changed]
        flat = [name for name in self._flat if name not in fixed]
        return type(self)(self._nuisance, normal, flat)

    def in_words(self) -> dict[str, str]:
        """Each prior, by full name. Chains record this text, so it must not change."""
        descriptions = {}
        for name in (*self.normal, *self._flat):
            rule = self._nuisance.rule(name)
            slope = f" + {rule.slope:g} (b1 - 1)" if rule.slope else ""
            words = ["flat" if rule.bounds else f"normal {rule.mean:g}{slope} +- {rule.width:g}"]
            if self._nuisance.options.rescaled_priors:
                words.append("rescaled")
            if self._nuisance.correlated and not rule.bounds:
                words.append("correlated")
            descriptions[str(name)] = ", ".join(words)
        return descriptions

    def pulls(
        self, values: Mapping[str, Mapping[str, float]], amplitudes: Mapping[str, float]
    ) -> tuple[Floats, Floats]:
        """p (priors,) and Π (priors, priors). The arguments are those of a `NuisancePoint`."""
        pulls = np.empty(len(self._normal_rules))
        for n, (base, sample, rule) in enumerate(self._normal_rules):
            amplitude = amplitudes[sample]
            centre = rule.mean + rule.slope * (values[sample]["b1"] * amplitude - 1)
            pulls[n] = (values[sample][base] * amplitude**rule.order - centre) / rule.width
        return pulls, self._precision

    def log_prior_shares(self, point: NuisancePoint) -> dict[str, float]:
        """−p Π p / 2, split by the sample of the first p."""
        pulls, precision = self.pulls(point.values, point.amplitudes)
        squares = (pulls @ precision * pulls).tolist()
        shares = dict.fromkeys(point.values, 0.0)
        for (_, sample, _), square in zip(self._normal_rules, squares, strict=True):
            shares[sample] -= square / 2
        return shares

    def log_prior(self, point: NuisancePoint) -> float:
        """The whole of the formula above."""
        log_jacobian = sum(n * log(point.amplitudes[sample]) for sample, n in self._jacobians)
        return sum(self.log_prior_shares(point).values()) + log_jacobian
