"""Which terms the model has."""

from dataclasses import dataclass, field
from functools import cached_property

from ..kernels.declaration import LOOP_B, TREE_B, Declared, Statistic
from ..kernels.non_gaussian import NonGaussianity
from ..kernels.parameters import declared_in
from ..kernels.shapes import Shape


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`bispectrum` is "one-loop" or "tree", and `counterterms` "complete" or "published".

    `shapes` are those of primordial non-Gaussianity, by name; none for Gaussian initial conditions.
    """

    bispectrum: str = "one-loop"
    counterterms: str = "complete"
    shapes: dict[str, Shape] = field(default_factory=dict)

    @property
    def bispectrum_order(self) -> Statistic:
        return LOOP_B if self.bispectrum == "one-loop" else TREE_B

    def declared(self, statistics: Statistic) -> Declared:
        """The parameters that these `statistics` depend on, in redshift space."""
        preset = "published" if self.counterterms == "published" else "default"
        return declared_in(statistics, preset, self.shapes)

    @cached_property
    def non_gaussianity(self) -> NonGaussianity:
        """The kernels of the `shapes`."""
        return NonGaussianity(self.shapes, published=self.counterterms == "published")
