"""Priors of the nuisance parameters: the defaults, and the `priors` option that overrides them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from .._options import number
from ..errors import InputError, reject_unknown
from ..kernels.parameters import DECLARATIONS

TYPICAL_B1 = 2.0
"""That of luminous red galaxies."""
# Wider priors narrow the peak of fNL by a tenth or more. See docs/parameters.md.
_WIDEST_BPHI = 0.45  # relative to its mean
_WIDEST_BPSI = 10.0
_SATELLITE_DENSITY = 4e-4
"""In (h/Mpc)³. Galaxies that share a halo add a noise of about 1/this, however dense the sample."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Gaussian:
    """A normal prior.

    Attributes
    ----------
    mean, width : its mean and standard deviation, in the parameter's unit.
    """

    mean: float
    width: float


@dataclass(frozen=True)
class Flat:
    """A uniform prior.

    Attributes
    ----------
    lower, upper : its bounds, in the parameter's unit.
    """

    lower: float
    upper: float


@dataclass(frozen=True)
class Parameter:
    """A parameter that a sampler must supply.

    Attributes
    ----------
    prior : the one that the sampler must apply.
    start : a value at which to start, in the parameter's unit (docs/parameters.md).
    step : the size of a first step, in the same unit.
    latex : its label in figures, without dollar signs.
    """

    prior: Gaussian | Flat
    start: float
    step: float
    latex: str


@dataclass(frozen=True)
class Rule:
    """How one nuisance parameter is treated.

    With `bounds` it is sampled under a flat prior. If `universal`, it follows from the Gaussian
    biases. Otherwise its prior is normal, about mean + slope (b1 − 1); it is marginalised unless
    `sampled`, or fixed by a `width` of zero. `order` is the power of the linear amplitude that it
    goes with.
    """

    latex: str
    order: int
    width: float = 0.0
    mean: float = 0.0
    slope: float = 0.0
    sampled: bool = False
    bounds: tuple[float, float] | None = None
    universal: bool = False

    @property
    def marginalised(self) -> bool:
        return self.width > 0 and not self.sampled

    @property
    def moments(self) -> tuple[float, float]:
        """The prior's mean, at the typical b1, and its standard deviation."""
        if self.bounds:
            lower, upper = self.bounds
            return (lower + upper) / 2, (upper - lower) / 12**0.5
        return self.mean + self.slope * (TYPICAL_B1 - 1), self.width


NONLINEAR = tuple(base for base, declaration in DECLARATIONS.items() if not declaration.linear)
"""These enter with higher powers or beside other parameters, so they cannot be marginalised."""


def default_rules(preset: str) -> dict[str, Rule]:
    """The rule of every nuisance parameter (docs/parameters.md), for a `preset` of options."""
    return {
        base: Rule(
            latex=declaration.latex,
            order=declaration.order,
            width=declaration.width,
            mean=declaration.mean,
            slope=declaration.slope,
            sampled=not (declaration.linear or declaration.universal),
            bounds=declaration.bounds[preset] if declaration.bounds else None,
            universal=declaration.universal,
        )
        for base, declaration in DECLARATIONS.items()
    }


def damped_rules(preset: str, density: float) -> dict[str, Rule]:
    """The `default_rules` of a sample that has a `damping`, and this `density` in (h/Mpc)³.

    Satellites make both the fingers of God and a noise that does not fall as 1/n̄. So each power of
    1/n̄ in a prior of the noise is no smaller than it is at `_SATELLITE_DENSITY`.
    """
    widening = max(density / _SATELLITE_DENSITY, 1)
    rules = default_rules(preset)
    for base, declaration in DECLARATIONS.items():
        mean, width = declaration.damped_prior or (declaration.mean, declaration.width)
        if declaration.noise or declaration.mixed_noise:
            width *= widening
        elif declaration.pure_noise:
            width *= widening**2
        rules[base] = replace(rules[base], mean=mean, width=width)
    return rules


def warn_if_wide(base: str, mean: float, width: float) -> None:
    """Warn of a wide prior, if the parameter with the plain name `base` is bphi or bpsi.

    They enter only times fNL, so their prior volume grows as 1/|fNL|.
    """
    limits = {"bphi": _WIDEST_BPHI * abs(mean), "bpsi": _WIDEST_BPSI}
    if width > limits.get(base, inf):
        _log.warning(
            "The prior of %s, %.3g ± %.3g, is wide. It enters only times fNL, so its volume pulls"
            " fNL to zero, and the limit follows the prior. Keep the width under %.3g, or fix it"
            " and quote fNL for that value, or use `eft-bispectrum profile`, which has no volume.",
            base,
            mean,
            width,
            limits[base],
        )


def overridden(base: str, rule: Rule, entry: object, where: str) -> Rule:
    """The `rule` of the parameter `base`, as one `entry` of the option `priors` changes it."""
    blank = Rule(rule.latex, rule.order)
    if not isinstance(entry, Mapping):  # a number fixes the parameter
        return replace(blank, mean=number(entry, where))
    reject_unknown(entry, ("mean", "width", "slope", "sample", "min", "max"), where)
    numbers = {key: number(entry[key], f"{where}: {key}") for key in entry if key != "sample"}

    if "min" in numbers or "max" in numbers:
        if numbers.keys() != {"min", "max"} or numbers["min"] >= numbers["max"]:
            raise InputError(f"{where}: a flat prior takes `min` and a larger `max`, and no more.")
        return replace(blank, sampled=True, bounds=(numbers["min"], numbers["max"]))

    has_no_normal_prior = rule.bounds or rule.universal
    if has_no_normal_prior and not ("mean" in numbers and "width" in numbers):
        raise InputError(f"{where}: give both `mean` and `width`, or `min` and `max`, or a number.")
    width = numbers.get("width", rule.width)
    mean = numbers.get("mean", rule.mean)
    # A new mean is the whole mean, unless a slope comes with it.
    slope = numbers.get("slope", 0.0 if "mean" in numbers else rule.slope)
    if width < 0 or (base == "b1" and slope):
        raise InputError(f"{where}: `width` cannot be negative, and b1 cannot have a `slope`.")

    sampled = entry.get("sample", rule.sampled or base in NONLINEAR)
    if not isinstance(sampled, bool) or (base in NONLINEAR and not sampled and width):
        raise InputError(
            f"{where}: `sample` is true or false, and true for {', '.join(NONLINEAR)}, which do not"
            " enter linearly."
        )
    if entry.get("sample") and not width:
        raise InputError(f"{where}: `sample: true` needs a `width` above zero.")
    return replace(blank, width=width, mean=mean, slope=slope, sampled=sampled and width > 0)
