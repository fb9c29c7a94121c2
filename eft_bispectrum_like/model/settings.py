"""Which terms the model has."""

from dataclasses import dataclass, field
from functools import cached_property

from ..kernels.non_gaussian import NonGaussianity
from ..kernels.shapes import Shape


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`bispectrum` is "one-loop" or "tree", and `counterterms` "complete" or "published".

    `shapes` are those of primordial non-Gaussianity, by name; none for Gaussian initial conditions.
    """

    bispectrum: str = "one-loop"
    counterterms: str = "complete"
    shapes: dict[str, Shape] = field(default_factory=dict)

    @cached_property
    def non_gaussianity(self) -> NonGaussianity:
        """The kernels of the `shapes`."""
        return NonGaussianity(self.shapes, published=self.counterterms == "published")
