"""Lower cuts of a fit: which of its points they keep, and how they are written in the input."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ...inference import Analysis
from ...inference.choice import cuts_of
from ...survey import Sample
from ...survey.bins import COMPARED_DECIMALS, ROUNDING
from ...survey.statistics import Statistic

Limits: TypeAlias = Mapping[str, float]
"""The k_max in h/Mpc of some of a sample's `PARTS`. At 0 a part is left out."""

PARTS = ("P", "Q0", "B")
"""The parts of a sample that are cut apart from each other. BAO rows are never cut."""
_STEP = {"P": 0.02, "Q0": 0.04, "B": 0.02}  # h/Mpc, from one cut to the next
_LOWEST = {"P": 0.06, "Q0": 0.0, "B": 0.06}  # h/Mpc: below, too few modes are left to test anything


def _part_of(label: str) -> str:
    return label if label == "Q0" else Statistic.of(label).value


def _round_number_between(low: float, high: float) -> float:
    """Near the middle of the two, with few decimals."""
    middle = (low + high) / 2
    for decimals in range(2, COMPARED_DECIMALS):
        if abs(round(middle, decimals) - middle) < (high - low) / 4:
            return round(middle, decimals)
    return middle


def _shell_centres(sample: Sample, label: str) -> Floats:
    """Those of the bins from which the points of this `label` are made, ascending."""
    bins = sample.measurements[Statistic.of(label)].bins
    measured = "P0" if label == "Q0" else label
    has_label = [bins.label(ell) == measured for ell in bins.ell.tolist()]
    return np.unique(bins.centre[has_label].round(COMPARED_DECIMALS))


def _cuts_that_keep(k: Floats, centres: Floats, cut: tuple[float, float], merged: int) -> Floats:
    """For the points whose longest sides are at `k`, the k_max that keeps each whole, and no more.

    A cut acts on the `centres` of the measured shells. Those within the fit's `cut` were then
    `merged` so many at a time, so a lower cut must end where a merged shell does.
    """
    k_min, k_max = cut
    is_fitted = (centres >= k_min * (1 - ROUNDING)) & (centres <= k_max * (1 + ROUNDING))
    fitted = np.flatnonzero(is_fitted)
    shells = np.split(fitted, range(merged, len(fitted), merged))
    spacing = np.diff(centres, prepend=0)[-1]
    following = np.append(centres[1:], centres[-1] + spacing)
    ends = [_round_number_between(centres[shell[-1]], following[shell[-1]]) for shell in shells]
    middles = np.array([centres[shell].mean() for shell in shells])
    return np.array(ends)[np.abs(k[:, None] - middles).argmin(axis=1)]


class SampleCuts:
    """The cuts of the sample `name` in an `analysis`, which can be lowered."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        sample = analysis.dataset.samples[name]
        selection = analysis.selections[name]
        self._fitted = cuts_of(sample, analysis.options)
        self._labels = np.array(selection.labels)
        self._parts = np.array([_part_of(label) for label in selection.labels])
        self._ends = np.zeros(len(self._labels))  # the least k_max that keeps each point
        for label, cut in self._fitted.items():
            points = self._labels == label
            merged = analysis.options.rebin[Statistic.of(label)]
            longest_side = selection.k[points].max(axis=1)
            centres = _shell_centres(sample, label)
            self._ends[points] = _cuts_that_keep(longest_side, centres, cut, merged)

    def ends(self, part: str) -> set[float]:
        """Every k_max at which this `part` can be cut. There is none if it is not fitted."""
        return set(self._ends[self._parts == part].tolist())

    def kept(self, limits: Limits) -> NDArray[np.bool_]:
        """(points,): those that pass."""
        is_kept = np.ones(len(self._ends), bool)
        for part, k_max in limits.items():
            is_kept &= (self._parts != part) | (self._ends <= k_max)
        return is_kept

    def written(self, limits: Limits) -> dict[str, object]:
        """The sample's entry in the option `cuts`, for the labels that the `limits` change."""
        is_kept = self.kept(limits)
        entries: dict[str, object] = {}
        for label, (k_min, _) in self._fitted.items():
            points = self._labels == label
            # Unless it is told where to start, Q0 follows the multipoles down.
            if is_kept[points].all() and label != "Q0":
                continue
            ends = self._ends[points & is_kept]
            if not len(ends):
                entries[label] = None
            elif k_min > 0:
                entries[label] = [k_min, float(ends.max())]
            else:
                entries[label] = float(ends.max())
        return entries


def ladder(samples: Iterable[SampleCuts], part: str) -> list[float]:
    """The k_max at which a `part` of these `samples` is tried, from that of the fit downwards.

    It is empty if they lack the part. If they have P to fall back on, the others end at 0.
    """
    samples = list(samples)
    ends = np.array(sorted(set().union(*(sample.ends(part) for sample in samples))))
    if not len(ends):
        return []
    rungs = [float(ends[-1])]
    lowest = min(_LOWEST[part], rungs[0] / 2) * (1 - ROUNDING)
    for aim in np.arange(
        rungs[0] - _STEP[part], max(lowest, ends[0] * (1 - ROUNDING)), -_STEP[part]
    ):
        nearest = float(ends[np.abs(ends - aim).argmin()])
        if nearest < rungs[-1]:
            rungs.append(nearest)
    if part != "P" and any(sample.ends("P") for sample in samples):
        rungs.append(0.0)
    return rungs
