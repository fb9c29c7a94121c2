"""Priors of the nuisance parameters: the defaults, and the `priors` option that overrides them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from ..errors import InputError, reject_unknown
from ..kernels import counterterms, noise, published


@dataclass(frozen=True)
class Gaussian:
    """A normal prior."""

    mean: float
    width: float


@dataclass(frozen=True)
class Flat:
    """A uniform prior."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Parameter:
    """A parameter that a sampler must supply, and whose `prior` it must apply."""

    prior: Gaussian | Flat
    start: float
    step: float
    latex: str


@dataclass(frozen=True)
class Rule:
    """How one nuisance parameter is treated.

    With `bounds` it is sampled under a flat prior. Otherwise its prior is normal, about
    mean + slope (b1 − 1); it is marginalised unless `sampled`, or fixed by a `width` of zero.
    `order` is the power of the linear amplitude that it goes with.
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


NONLINEAR = ("b1", "b2", "bG2", "bphi")
"""These enter with higher powers or beside other parameters, so they cannot be marginalised."""


def default_rules(preset: str) -> dict[str, Rule]:
    """The rule of every nuisance parameter (docs/parameters.md), for a `preset` of options."""
    rules = {
        "b1": Rule("b_1", 1, sampled=True, bounds=(0.2, 6.0)),
        "b2": Rule("b_2", 2, 1.0, sampled=True),
        "bG2": Rule(r"b_{\mathcal{G}_2}", 2, 1.0, sampled=True),
        "bGamma3": Rule(r"b_{\Gamma_3}", 3, 1.0, slope=23 / 42),
        "b3": Rule("b_3", 3, 5.0),
        "bdG2": Rule(r"b_{\delta\mathcal{G}_2}", 3, 2.0),
        "bG3": Rule(r"b_{\mathcal{G}_3}", 3, 2.0),
        "bdGamma3": Rule(r"b_{\delta\Gamma_3}", 4, 2.0),
        "bG2DD": Rule(r"b_{\mathcal{G}_2\Delta\Delta}", 4, 2.0),
        "bG3D": Rule(r"b_{\mathcal{G}_3\Delta}", 4, 2.0),
        "bGamma4": Rule(r"b_{\Gamma_4}", 4, 2.0),
        "bphi": Rule(r"b_\phi", 0, universal=True),
        "bphidelta": Rule(r"b_{\phi\delta}", 1, universal=True),
        "bphi2": Rule(r"b_{\phi^2}", 0, universal=True),
        "bpsi": Rule(r"b_\psi", 0, 5.0, mean=1.0),
    }
    labels = counterterms.DESCRIPTIONS | noise.DESCRIPTIONS | published.DESCRIPTIONS
    for names, order, mean, width in (
        ("c0", 1, 0, 15),
        ("c2 c4", 1, 0, 30),
        ("ctilde", 0, 500, 500),
        ("cd1 cd2 cd3 cd4 cm1 cm2", 2, 0, 8),
        ("cv1 cv2 cv3 cv4 cv5", 2, 0, 30),
        ("Pshot a0 a2 Bshot", 0, 0, 1),
        ("Ashot ap0 ap2", 0, 0, 2),
        ("am1 am2 am3", 1, 0, 5),
        ("am4 am5 am6 am7 am8 am9", 1, 0, 10),
        ("cs0 cs4", 2, 0, 30),
        ("cs2", 2, 30, 30),
        ("c1", 1, 0, 5),
    ):
        rules |= {name: Rule(labels[name].latex, order, width, mean) for name in names.split()}
    if preset == "published":
        rules["b1"] = replace(rules["b1"], bounds=(1.0, 4.0))
    return rules


def number(value: Any, where: str) -> float:
    """`value` as a finite number. YAML reads 1e3 as text, so such text counts too."""
    try:
        if not isinstance(value, bool) and isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where} is {value!r}; give a finite number.")


def overridden(name: str, rule: Rule, given: Any, where: str) -> Rule:
    """`rule` as one entry of the `priors` option changes it."""
    plain = Rule(rule.latex, rule.order)
    if not isinstance(given, Mapping):
        return replace(plain, mean=number(given, where))
    reject_unknown(given, ("mean", "width", "slope", "sample", "min", "max"), where)
    values = {key: number(given[key], f"{where}: {key}") for key in given if key != "sample"}
    if values.keys() & {"min", "max"}:
        if values.keys() != {"min", "max"} or values["min"] >= values["max"]:
            raise InputError(f"{where}: a flat prior takes `min` and a larger `max`, and no more.")
        return replace(plain, sampled=True, bounds=(values["min"], values["max"]))
    if (rule.bounds or rule.universal) and not {"mean", "width"} <= values.keys():
        raise InputError(f"{where}: give both `mean` and `width`, or `min` and `max`, or a number.")
    # A new mean is the whole mean, unless a slope comes with it.
    kept = {
        "width": rule.width,
        "mean": rule.mean,
        "slope": 0.0 if "mean" in values else rule.slope,
    }
    result = replace(plain, **(kept | values))  # type: ignore[arg-type]
    if result.width < 0 or (name == "b1" and result.slope):
        raise InputError(f"{where}: `width` cannot be negative, and b1 cannot have a `slope`.")
    sampled = given.get("sample", rule.sampled or name in NONLINEAR)
    if not isinstance(sampled, bool) or (name in NONLINEAR and not sampled and result.width):
        raise InputError(
            f"{where}: `sample` is true or false, and true for {', '.join(NONLINEAR)}, which do not"
            " enter linearly."
        )
    if given.get("sample") and not result.width:
        raise InputError(f"{where}: `sample: true` needs a `width` above zero.")
    return replace(result, sampled=sampled and result.width > 0)
