"""The names that a sampler may ask of an analysis, and those that it may not."""

import difflib
from collections.abc import Iterable, Mapping

from ..errors import InputError
from .analysis import Analysis
from .marginal import Compressed
from .priors import NONLINEAR, default_rules


def derived_names(analysis: Analysis) -> list[str]:
    """The derived parameters on offer: each linear parameter's best fit, each sample's χ²."""
    fits = [f"{name}_fit" for name in analysis.linear_parameters]
    return [*fits, *(f"chi2_{sample}" for sample in analysis.selections)]


def derived_values(
    analysis: Analysis, templates: Mapping[str, Compressed], values: Mapping[str, float]
) -> dict[str, float]:
    """The value of each of `derived_names`."""
    fit = analysis.best_fit(templates, values)
    fits = {f"{name}_fit": float(value) for name, value in fit.linear.items()}
    return fits | {f"chi2_{sample}": float(value) for sample, value in fit.chi2.items()}


def reject_strays(analysis: Analysis, names: Iterable[str]) -> None:
    """Refuse any of `names` that looks meant for `analysis`, and that it would not read."""
    offered = [*analysis.parameters, *derived_names(analysis)]
    endings = tuple(f"_{sample}" for sample in analysis.dataset.samples)
    stems = default_rules("default")
    for name in names:
        if name in offered:
            continue
        if name in analysis.linear_parameters:
            raise InputError(
                f"{name} is marginalised analytically, so the sampler cannot set it. To fix it, "
                "sample it or change its prior, use the likelihood's option `priors`. For its "
                f"best-fit value, ask for the derived parameter {name}_fit."
            )
        if name.startswith("fNL_"):
            raise InputError(f"{name} is not in the model. Add its shape to the option `fnl`.")
        # A sample may be called `b`, so an ending alone must not condemn omega_b.
        stem, ends_well = name.partition("_")[0], name.removesuffix("_fit").endswith(endings)
        close = difflib.get_close_matches(name, offered, n=1, cutoff=0.75)
        if stem in NONLINEAR or (ends_well and (stem in stems or close)):
            raise InputError(
                f"{name} is not a parameter of this likelihood, given its options `samples`, "
                "`bispectrum` and `priors`." + (f" Did you mean {close[0]}?" if close else "")
            )
