"""Which terms the model has, and how exactly they are computed."""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._portable import Portable
from ..kernels.declaration import LOOP_B, TREE_B, Declared, StatisticAtOrder
from ..kernels.non_gaussian import NonGaussianity
from ..kernels.parameters import declared_in
from ..kernels.shapes import Shape, is_built_in

_DISTORTION_UNIT = 0.02
"""A large ε for a fit. In this unit the powers of ε are all of about one size."""
_LOOSENESS = 40
"""Loops and counterterms are a small part of B, so they may have this much more relative error."""


@dataclass(frozen=True, kw_only=True)
class Settings(Portable):
    """`bispectrum` is "one-loop" or "tree", and `counterterms` "complete" or "published".

    `shapes` are those of primordial non-Gaussianity, by name; none for Gaussian initial conditions.
    """

    bispectrum: str = "one-loop"
    counterterms: str = "complete"
    shapes: dict[str, Shape] = field(default_factory=dict)

    @property
    def has_bispectrum_loops(self) -> bool:
        return self.bispectrum == "one-loop"

    @property
    def bispectrum_order(self) -> StatisticAtOrder:
        return LOOP_B if self.has_bispectrum_loops else TREE_B

    def declared(self, statistics: StatisticAtOrder) -> Declared:
        """The parameters that these `statistics` depend on, in redshift space."""
        preset = "published" if self.counterterms == "published" else "default"
        return declared_in(statistics, preset, self.shapes)

    @property
    def key(self) -> list[object] | None:
        """All that the terms depend on beside our source, for a cache.

        None with a user's own shape: no key can hold all that an arbitrary function depends on.
        """
        if not all(map(is_built_in, self.shapes.values())):
            return None
        values = {setting.name: getattr(self, setting.name) for setting in fields(self)}
        values["shapes"] = {name: shape.__name__ for name, shape in self.shapes.items()}
        return list(values.values())

    @cached_property
    def non_gaussianity(self) -> NonGaussianity:
        """The kernels of the `shapes`."""
        return NonGaussianity(self.shapes, published=self.counterterms == "published")


@dataclass(frozen=True, kw_only=True)
class Precision:
    """The defaults are those of a fit.

    Attributes
    ----------
    tolerance : the relative error of the tree term.
    distortions : the ε at which kernels are computed, to be interpolated between. Corrections
        take the first three.
    mu_nodes : the terms of a spectrum's series in μ².
    exact : work in double precision, at the very wavenumbers asked for, and keep nothing on disk.
    """

    tolerance: float = 2.5e-6
    distortions: tuple[float, ...] = (0.0, -0.02, 0.02, -0.04, 0.04)
    mu_nodes: int = 4
    exact: bool = False

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """That in which the sums are stored. A step adds them up in double precision."""
        return np.dtype(np.float64 if self.exact else np.float32)

    @property
    def loose(self) -> float:
        """The relative error of the corrections to the tree term."""
        return _LOOSENESS * self.tolerance


def distortion_powers(distortion: float | Floats, count: int) -> Floats:
    """(…, count) the powers of ε, in units of a large one in a fit."""
    return (np.asarray(distortion)[..., None] / _DISTORTION_UNIT) ** np.arange(count)


def to_distortion_powers(distortions: Floats) -> Floats:
    """The matrix from values at `distortions` to the coefficients of `distortion_powers`."""
    return np.linalg.inv(distortion_powers(distortions, len(distortions)))
