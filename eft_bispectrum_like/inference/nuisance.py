"""The nuisance parameters of a fit: which exist, the prior of each, and their values."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import hyp2f1

from .._arrays import Floats
from .._names import ParameterName, fnl_name
from ..errors import InputError, reject_unknown
from ..kernels.counterterms import COUNTERTERMS
from ..kernels.declaration import P
from ..kernels.parameters import REDSHIFT_SPACE_ONLY
from ..model.settings import Settings
from ..survey import Setup
from .options import Options
from .priors import Parameter, Rule, damped_rules, default_rules, overridden, warn_if_wide
from .starts import fnl_parameter, sampled_parameter

_DELTA_C = 1.686  # the linear overdensity at spherical collapse
# The flat ΛCDM in which rescaling changes no prior: Planck's, rounded.
_REFERENCE_MATTER, _REFERENCE_LAMBDA, _REFERENCE_SIGMA8 = 0.31, 0.69, 0.81


class NuisancePoint(NamedTuple):
    """One point of the sampler, as the samples see it. Both fields are by sample."""

    values: dict[str, dict[str, float]]  # `Nuisance.values`
    amplitudes: dict[str, float]  # `Nuisance.amplitude`


def _present(setup: Setup, settings: Settings) -> set[str]:
    """The parameters that the model of this sample depends on. With BAO alone there are none."""
    of_power = set(settings.declared(P))
    names: set[str] = set()
    if len(setup.power_bins):
        names |= of_power
    if len(setup.bispectrum_bins):
        names.update(settings.declared(settings.bispectrum_order))
        if settings.bispectrum == "one-loop" and setup.bispectrum_shot_noise:
            # The Poisson noise of B holds the one-loop P, with all its counterterms.
            names |= of_power.intersection(COUNTERTERMS)
    return names if setup.redshift_space else names.difference(REDSHIFT_SPACE_ONLY)


def universal_biases(values: Mapping[str, float], p: float) -> dict[str, float]:
    """bphi, bphidelta and bphi2 for a universal mass function, from b1, b2, bG2 (and any bphi).

    `p` is the option `universality_p`, in bphi = 2 δc (b1 − p).
    """
    lagrangian_b1 = values["b1"] - 1
    # The term in bG2 changes the basis of operators from G2 to K².
    lagrangian_b2 = values["b2"] - 4 / 3 * values["bG2"] - 8 / 21 * lagrangian_b1
    bphi = values.get("bphi", 2 * _DELTA_C * (values["b1"] - p))
    return {
        "bphi": bphi,
        "bphidelta": bphi + 2 * (_DELTA_C * lagrangian_b2 - lagrangian_b1),
        "bphi2": 4 * _DELTA_C * (_DELTA_C * lagrangian_b2 - 2 * lagrangian_b1),
    }


@cache
def reference_sigma8(redshift: float) -> float:
    """σ8(z) of the reference cosmology, which grows as a ₂F₁(1/3, 1; 11/6; −a³ Ω_Λ/Ω_m)."""
    a = np.array([1, 1 / (1 + redshift)])
    today, then = a * hyp2f1(1 / 3, 1, 11 / 6, -_REFERENCE_LAMBDA / _REFERENCE_MATTER * a**3)
    return float(_REFERENCE_SIGMA8 * then / today)


def _correlation(setups: Sequence[Setup], option: Mapping[str, float]) -> Floats:
    """(samples, samples) correlation of the priors of any one parameter."""
    z = np.array([setup.redshift for setup in setups])
    correlation = np.where(z[:, None] == z, option["same_redshift"], option["other_redshift"])
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _check_prior_keys(options: Options, known_samples: Sequence[str]) -> None:
    """Refuse a key of the option `priors` that names no nuisance parameter, or no sample."""
    defaults = default_rules(options.preset)
    for key in options.priors:
        base, sample = ParameterName.parse(str(key))
        if base == "fNL":
            raise InputError(f"Option priors: give {key} its prior under the sampler's `params`.")
        reject_unknown([base], defaults, f"Option priors: {key}")
        if sample is not None:
            reject_unknown([sample], known_samples, f"Option priors: {key}")


def prior_keys(name: ParameterName) -> tuple[str, str]:
    """The keys of the option `priors` that concern a parameter. The second wins."""
    return name.base, str(name)


def _rules_of(setup: Setup, options: Options) -> dict[str, Rule]:
    """By plain name, the rules of one sample: the defaults, as the option `priors` changes them."""
    present = _present(setup, options.settings)
    defaults = default_rules(options.preset)
    if setup.damping:
        defaults = damped_rules(options.preset, setup.purity * setup.density)
    rules = {base: rule for base, rule in defaults.items() if base in present}
    for base in rules:
        for key in prior_keys(ParameterName(base, setup.name)):
            if key in options.priors:
                where = f"Option priors: {key}"
                rules[base] = overridden(base, rules[base], options.priors[key], where)
    return rules


class Nuisance:
    """The rule of every parameter of the samples with these `setups`, and what follows from it.

    The `options` may name any of `known_samples`, fitted or not. Nothing here changes once made.

    Attributes
    ----------
    rules : by sample and plain name.
    sampled : the rules of those that a sampler supplies.
    parameters : what the sampler is told of those, and of each fNL, by full name.
    linear : by sample, the plain names of those that are marginalised.
    correlated : whether the priors of different samples are linked.
    unused_priors : the keys of the option `priors` that concern no parameter of this fit.
    """

    def __init__(
        self, setups: Sequence[Setup], options: Options, known_samples: Sequence[str]
    ) -> None:
        self.options = options
        self._setups = {setup.name: setup for setup in setups}
        self._correlation = _correlation(setups, options.prior_correlation)
        self.correlated = bool(np.triu(self._correlation, 1).any())

        _check_prior_keys(options, known_samples)
        self.rules = {setup.name: _rules_of(setup, options) for setup in setups}
        self._by_name = {
            ParameterName(base, sample): rule
            for sample, rules in self.rules.items()
            for base, rule in rules.items()
        }
        distinct = dict.fromkeys((name.base, rule) for name, rule in self._by_name.items())
        for base, rule in distinct:
            warn_if_wide(base, *rule.moments)
        used_keys = {key for name in self._by_name for key in prior_keys(name)}
        self.unused_priors = [key for key in options.priors if key not in used_keys]
        if isinstance(options.mock_parameters, Mapping):
            reject_unknown(options.mock_parameters, known_samples, "Option mock_parameters")

        self.sampled = {name: rule for name, rule in self._by_name.items() if rule.sampled}
        self.linear = {
            sample: [base for base, rule in rules.items() if rule.marginalised]
            for sample, rules in self.rules.items()
        }
        if self.correlated:
            self._refuse_split_priors()
        self.parameters = self._parameters()

        # For the step, which must be quick.
        self._fnl_names = [fnl_name(shape) for shape in options.fnl]
        self._unmarginalised = {sample: self._unmarginalised_rules(sample) for sample in self.rules}
        self._linear_priors = {sample: self._linear_table(sample) for sample in self.rules}

    def rule(self, name: ParameterName) -> Rule:
        return self._by_name[name]

    def linear_names(self, samples: Iterable[str]) -> list[ParameterName]:
        """The marginalised parameters of these `samples`, in the order of their pulls."""
        return [ParameterName(base, sample) for sample in samples for base in self.linear[sample]]

    def is_held(self, rule: Rule) -> bool:
        """Whether ln L holds the normal prior of a sampled parameter. See held_priors.py."""
        depends_on_others = bool(rule.slope) or self.correlated or self.options.rescaled_priors
        return depends_on_others and not rule.bounds

    def _refuse_split_priors(self) -> None:
        marginalised = {name.base for name in self.linear_names(self.linear)}
        for (base, sample), rule in self.sampled.items():
            if base in marginalised and self.is_held(rule):
                raise InputError(
                    f"Option priors: {base} is sampled for {sample} and marginalised for another"
                    " sample, so `prior_correlation` cannot link them. Treat all samples alike."
                )

    def _parameters(self) -> dict[str, Parameter]:
        parameters = {}
        for name, rule in self.sampled.items():
            parameters[str(name)] = sampled_parameter(
                name, rule, is_held=self.is_held(rule), is_rescaled=self.options.rescaled_priors
            )
        for shape in self.options.fnl:
            parameters[fnl_name(shape)] = fnl_parameter(shape)
        return parameters

    def _unmarginalised_rules(self, sample: str) -> list[tuple[str, str, Rule]]:
        """The plain name, full name and rule of each parameter that is sampled, tied or fixed."""
        return [
            (base, str(ParameterName(base, sample)), rule)
            for base, rule in self.rules[sample].items()
            if not rule.marginalised
        ]

    def _linear_table(self, sample: str) -> Floats:
        """(4, marginalised parameters): the mean, slope, width and order of each prior."""
        rules = [self.rules[sample][base] for base in self.linear[sample]]
        rows = [(rule.mean, rule.slope, rule.width, rule.order) for rule in rules]
        return np.array(rows).reshape(-1, 4).T

    def counted(self, sample: str, setup: Setup | None = None) -> int:
        """p of Percival's correction: about how many parameters the sample's data determine.

        The correction multiplies the whole χ², so it must not follow the model, or two models could
        not be compared. We count the Gaussian model with the tree-level B, whatever is fitted: the
        further parameters of the loops are set mostly by their priors. A `setup` counts for part of
        the sample's data.
        """
        count = self.options.mock_parameters
        if isinstance(count, Mapping):
            count = count.get(sample)
        if count is not None:
            return count
        present = _present(setup or self._setups[sample], Settings(bispectrum="tree"))
        return len(present - {"ctilde6"})  # which only a damped model has

    def precision(self, names: Sequence[ParameterName]) -> Floats:
        """(names, names): the inverse of the correlation matrix of their priors."""
        places = [list(self._setups).index(str(name.sample)) for name in names]
        bases = np.array([name.base for name in names])
        same_parameter = bases[:, None] == bases
        correlation = np.where(same_parameter, self._correlation[np.ix_(places, places)], 0.0)
        return scipy.linalg.inv(correlation) if len(names) else correlation

    def amplitude(self, sample: str, sigma8: float) -> float:
        """A, where priors are on parameter × A^order; 1 unless the priors are rescaled.

        `sigma8` is that at the sample's redshift.
        """
        if not self.options.rescaled_priors:
            return 1.0
        return sigma8 / reference_sigma8(self._setups[sample].redshift)

    def values(self, sample: str, sampled: Mapping[str, float]) -> dict[str, float]:
        """By plain name, the sample's parameters that are not marginalised.

        `sampled` holds those of `parameters`, by full name.
        """
        values = {name: sampled[name] for name in self._fnl_names}
        universal: dict[str, float] = {}
        # In the order of the declarations, so b1, b2 and bG2 come before what follows from them.
        for base, full_name, rule in self._unmarginalised[sample]:
            if rule.sampled:
                values[base] = sampled[full_name]
            elif rule.universal:
                universal = universal or universal_biases(values, self.options.universality_p)
                values[base] = universal[base]
            else:
                values[base] = rule.mean + rule.slope * (values.get("b1", 1) - 1)
        return values

    def linear_prior(self, sample: str, b1: float, amplitude: float) -> tuple[Floats, Floats]:
        """The means and widths of the sample's marginalised parameters, in the order of `linear`.

        The prior is θ A^order = mean + slope (b1 A − 1) ± width, and these are for θ itself.
        """
        mean, slope, width, order = self._linear_priors[sample]
        scale = amplitude**-order
        return (mean + slope * (b1 * amplitude - 1)) * scale, width * scale

    def linear_prior_at(self, sample: str, point: NuisancePoint) -> tuple[Floats, Floats]:
        """`linear_prior` at a `point`."""
        b1 = point.values[sample].get("b1", 1.0)  # a sample of BAO alone has none, and needs none
        return self.linear_prior(sample, b1, point.amplitudes[sample])
