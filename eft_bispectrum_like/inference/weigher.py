"""The `Weighting` that the options give one sample, with all its points or with some of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..survey import Sample, Selection
from ..survey.bins import no_bins
from ..survey.statistics import Statistic
from .compression.rough import RoughCovariance, rough_covariance
from .compression.slopes import TypicalModel
from .mock_correction import MockCorrection
from .nuisance import Nuisance
from .weighting import CompressedWeighting, Weighting, whitener_of


class Weigher:
    """For a `selection` from a `sample`. It reads their covariance, and never their values.

    If `typical` is given, the points are compressed by its slopes. `mixing` (points, its points)
    is needed only where it is the model of other points than these.

    A compression is made on first use, since it needs the loops' tables.
    """

    def __init__(
        self,
        sample: Sample,
        selection: Selection,
        nuisance: Nuisance,
        typical: TypicalModel | None,
        mixing: sparse.csr_array | None = None,
    ) -> None:
        self._sample, self._selection, self._nuisance = sample, selection, nuisance
        self.typical = typical
        identity = sparse.eye_array(len(selection.values), format="csr")
        self._mixing = identity if mixing is None else mixing

    @cached_property
    def _rough(self) -> RoughCovariance:
        """An exact covariance is its own best weight."""
        assert self.typical is not None
        if self._selection.mocks is None:
            return RoughCovariance(self._selection.covariance)
        return rough_covariance(self._sample, self._selection, self._mixing @ self.typical.vector)

    def _counted(self, kept: np.ndarray) -> int | None:
        """Percival's p for the `kept` points; None leaves it to their compression."""
        setup = self._selection.setup
        if self.typical:
            count = self._nuisance.options.mock_parameters
            return count.get(setup.name) if isinstance(count, Mapping) else count
        statistics = set(map(Statistic.of, np.array(self._selection.labels)[kept]))
        if Statistic.BISPECTRUM not in statistics:
            setup = replace(setup, bispectrum_bins=no_bins(3))
        if Statistic.POWER not in statistics:
            setup = replace(setup, power_bins=no_bins(1))
        return self._nuisance.counted(setup.name, setup)

    def of_points(self, kept: np.ndarray) -> Weighting:
        """As for a fit to only the points that the mask `kept` (points,) has."""
        selection = self._selection
        kind = self._nuisance.options.mock_correction
        correction = MockCorrection(kind, selection.mocks, self._counted(kept))
        block = (slice(None), slice(None)) if kept.all() else np.ix_(kept, kept)  # which copies
        if not self.typical:
            return Weighting(selection.covariance[block], correction)
        rough = replace(self._rough, matrix=self._rough.matrix[block])
        slopes = self.typical.slopes.mixed(self._mixing[kept])
        where = f"Sample {selection.setup.name!r}"
        return CompressedWeighting(selection.covariance[block], correction, rough, slopes, where)

    @cached_property
    def weighting(self) -> Weighting:
        """That of all the points, with a warning if their mocks are few."""
        weighting = self.of_points(np.ones(len(self._selection.values), dtype=bool))
        name = self._selection.setup.name
        compressed = weighting.is_compressed
        weighting.correction.warn_if_few(name, weighting.numbers, compressed=compressed)
        return weighting

    @cached_property
    def uncompressed_whitener(self) -> Floats:
        """W (points, points), or the nearest to it that singular mocks allow. It needs no table."""
        return whitener_of(self._rough.matrix) if self.typical else self.weighting.whitener
