"""The rows that a sample's files list. A covariance file covers them all, repeated ones too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Integers
from ..readers.source import Reading
from .covariance_files import RowName


@dataclass(frozen=True, eq=False)
class ListedRows:
    """The m rows of the files of P, then of B, and then those of BAO.

    Attributes
    ----------
    names : what each is.
    sizes : how many of them each statistic has.
    units : (m,) the factors that took the files' values to ours.
    kept : (n,) those that are the sample's `values`. The others repeat one of these.
    """

    names: list[RowName]
    sizes: list[int]
    units: Floats
    kept: Integers


def listed_rows(readings: Mapping[str, Reading], bao_kinds: Sequence[str] = ()) -> ListedRows:
    """Those of the `readings` of P and B, and of these BAO parameters."""
    names: list[RowName] = []
    sizes = []
    units: list[float] = []
    kept: list[int] = []
    for reading in readings.values():
        start = len(names)
        for block in reading.as_listed:
            bins = block.measurement.bins
            for ell, centre in zip(bins.ell.tolist(), bins.centre[:, 0].tolist(), strict=True):
                names.append(RowName(bins.label(ell), centre if bins.sides == 1 else None))
            units += [block.unit] * len(bins)
        sizes.append(len(names) - start)
        kept += list(start + reading.blocks.kept) if reading.blocks else range(start, len(names))
    if bao_kinds:
        kept += range(len(names), len(names) + len(bao_kinds))
        names += [RowName(kind) for kind in bao_kinds]
        units += [1.0] * len(bao_kinds)
        sizes.append(len(bao_kinds))
    return ListedRows(names, sizes, np.array(units), np.array(kept, dtype=int))
