"""Every nuisance parameter, and which of them a model has."""

from collections.abc import Collection

from .counterterms import COUNTERTERMS
from .declaration import Declaration, Statistic
from .noise import NOISE
from .non_gaussian import PRIMORDIAL_BIASES
from .operators import OPERATORS
from .published import PUBLISHED

DECLARATIONS = OPERATORS | PRIMORDIAL_BIASES | COUNTERTERMS | NOISE | PUBLISHED
REDSHIFT_SPACE_ONLY = tuple(name for name, each in DECLARATIONS.items() if not each.real_space)


def declared_in(
    statistics: Statistic, preset: str, shapes: Collection[str] = ()
) -> dict[str, Declaration]:
    """Those of a model of these `statistics`, in redshift space."""
    return {
        name: each
        for name, each in DECLARATIONS.items()
        if each.statistics & statistics
        and preset in each.presets
        and (each.shapes is None or any(map(each.shapes, shapes)))
    }
