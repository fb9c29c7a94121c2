"""The tests that need no more than the maximum of a fit. `fit` and `check` both make them."""

from dataclasses import dataclass

from .flags import Flag
from .goodness import Goodness, goodness_flags, goodness_of
from .linear_fit import LinearFit
from .next_order import next_order_of
from .pulls import nuisance_flags


@dataclass(frozen=True)
class Diagnosis:
    """The `flags`, and by sample the `goodness` of fit."""

    flags: list[Flag]
    goodness: dict[str, Goodness]


def diagnose(fit: LinearFit) -> Diagnosis:
    """Test the counterterms, the goodness of fit and the nuisance parameters."""
    goodness = {name: goodness_of(fit, name, {}) for name in fit.samples}
    flags = [*next_order_of(fit).flags(), *goodness_flags(fit, goodness), *nuisance_flags(fit)]
    return Diagnosis(flags, goodness)
