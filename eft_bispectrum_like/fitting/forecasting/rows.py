"""The data of each row of a forecast: M and C of docs/forecast.md, and the row's label.

The model is computed once, in the unmerged bins that any row needs. Each row then cuts, merges and
makes its covariance as if there were no other.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...errors import InputError
from ...inference.choice import cuts_of, fits_bao
from ...inference.options import Options
from ...survey import Sample, Selection
from ...survey.bins import ROUNDING, row_keys
from ...survey.statistics import Statistic
from .fisher import ChosenPoints

_Cuts: TypeAlias = dict[str, tuple[float, float]]
_log = logging.getLogger(__name__)


def _of(statistic: Statistic, cuts: _Cuts) -> _Cuts:
    """Those of the `cuts` that are on this `statistic`."""
    return {label: cut for label, cut in cuts.items() if Statistic.of(label) is statistic}


def _has_data(sample: Sample, label: str, cut: tuple[float, float]) -> bool:
    try:
        sample.within({label: cut}, bao=False)
    except InputError:
        return False
    return True


def _takes_formula(sample: Sample) -> bool:
    """Whether the analytic covariance can be made. If it is wanted in vain, say why."""
    if sample.measurements and (sample.volume is None or sample.power is None):
        lacks = "`volume`" if sample.volume is None else "power spectrum"
        _log.warning("%s has no %s, so it keeps its own covariance.", sample.name, lacks)
    return sample.volume is not None and sample.power is not None


class ScannedSample:
    """One sample, whose cuts a forecast moves. If `analytic`, the formula gives its covariance.

    `modelled` is the part of it that the rows up to `k_max` need.
    """

    def __init__(self, sample: Sample, options: Options, k_max: float, analytic: bool) -> None:
        self._rebin, self._compress = options.rebin, options.compress
        self._bao = fits_bao(sample, options) and bool(sample.bao)
        self._cuts = cuts_of(sample, options)
        self._analytic = analytic and _takes_formula(sample)
        # B stays in the model even if none passes, so that the parameters do not follow k_max.
        widest = self._cuts | self._cuts_at(sample, np.inf, k_max)
        sample.within(widest, bao=self._bao)  # which refuses a cut that leaves nothing
        self.modelled = self._needed(sample, widest)

    @property
    def power_cut(self) -> float:
        """The highest k at which the input cuts P or Q0; 0 if it has none."""
        return max((high for _, high in _of(Statistic.POWER, self._cuts).values()), default=0.0)

    def _cuts_at(self, sample: Sample, power_k: float, bispectrum_k: float) -> _Cuts:
        """The input's cuts, with P's lowered to `power_k` and B's moved to `bispectrum_k`."""
        cuts = {}
        for label, (low, high) in self._cuts.items():
            is_power = Statistic.of(label) is Statistic.POWER
            cut = (low, min(high, power_k) if is_power else bispectrum_k)
            if _has_data(sample, label, cut):
                cuts[label] = cut
        return cuts

    def _needed(self, sample: Sample, cuts: _Cuts) -> Sample:
        """The rows that pass `cuts`, and the P from which the formula makes their covariance."""
        passing = sample.within(cuts, bao=self._bao)
        if not (self._analytic and sample.power and cuts):
            return passing
        ranges = list(_of(Statistic.POWER, self._cuts).values())
        if passing.bispectrum:
            # P must reach the upper edge of B's last bin, and a cut is on a bin's centre.
            bins = passing.bispectrum.bins
            power = sample.power.bins
            covering = power.centre[power.upper >= bins.upper.max() * (1 - ROUNDING)]
            ranges.append((bins.lower.min(), covering.min(initial=power.centre.max())))
        reach = (min(low for low, _ in ranges), max(high for _, high in ranges))
        wider = _of(Statistic.BISPECTRUM, cuts)
        wider |= {label: reach for label in ("P0", "P2", "P4") if _has_data(sample, label, reach)}
        return sample.within(wider, bao=self._bao)

    def chosen(self, fiducial: Floats, power_k: float, bispectrum_k: float) -> ChosenPoints | None:
        """The points of one row, if there are any. `fiducial` is the model of `modelled`."""
        whole = self.modelled.with_values(fiducial)
        cuts = self._cuts_at(whole, power_k, bispectrum_k)
        if not (cuts or self._bao):
            return None
        sample = self._needed(whole, cuts)
        if self._analytic and cuts:
            try:
                sample = sample.with_analytic_covariance()
            except InputError as error:
                remedy = "With `--covariance dataset` it keeps its own covariance."
                raise InputError(f"Sample {whole.name!r}: {error} {remedy}") from None
        # With an exact covariance, compression changes no error by as much as a percent.
        compress = self._compress and sample.mocks is not None
        sample = _without_windows(sample)
        selection = sample.select(cuts, rebin=self._rebin, bao=self._bao, compress=compress)
        return ChosenPoints(sample, selection, _mixing(whole, selection), compress)


def _mixing(modelled: Sample, selection: Selection) -> sparse.csr_array:
    """M (points, rows), which takes the rows of the model to the points of a `selection`."""
    keys = []
    for measurement in modelled.measurements.values():
        keys += row_keys(measurement.bins)
    row_of = {key: row for row, key in enumerate(keys)}
    passed = row_keys(selection.setup.power_bins) + row_keys(selection.setup.bispectrum_bins)
    size = len(modelled.values)
    bao_rows = list(range(len(keys), size))
    rows = [row_of[key] for key in passed] + bao_rows
    picking = sparse.eye_array(size, format="csr")[rows]
    if selection.response is None:
        return picking
    # Without windows, the response takes the bins that passed to the points.
    return sparse.csr_array(selection.response) @ picking


def _without_windows(sample: Sample) -> Sample:
    """Nor anything else that an estimator does to a bin: the model has been through that."""
    power, bispectrum = (
        part and replace(part, window=None, weights=None, corrected_lmax=0)
        for part in (sample.power, sample.bispectrum)
    )
    return replace(sample, power=power, bispectrum=bispectrum)


@dataclass(frozen=True, eq=False)
class ForecastRow:
    """The points of one forecast, by sample, and the `k_max` of the statistic that is scanned."""

    k_max: float
    chosen: dict[str, ChosenPoints]

    def reach(self, statistic: Statistic) -> float:
        """The upper edge of the last bin of P or B in any sample, in h/Mpc; 0 if there is none."""
        reach = 0.0
        for points in self.chosen.values():
            setup = points.selection.setup
            bins = setup.power_bins if statistic is Statistic.POWER else setup.bispectrum_bins
            reach = max(reach, float(bins.upper.max(initial=0)))
        return reach

    def statistics(self, order: str) -> str:
        """Its name, with B at this `order`, such as "P + tree B". BAO beside P go unnamed."""
        names = []
        if self.reach(Statistic.POWER):
            names.append("P")
        elif any(points.selection.setup.bao for points in self.chosen.values()):
            names.append("BAO")
        if self.reach(Statistic.BISPECTRUM):
            names.append(f"{order} B")
        return " + ".join(names)


def _row(
    samples: Mapping[str, ScannedSample],
    fiducial: Mapping[str, Floats],
    statistic: Statistic,
    k: float,
) -> ForecastRow:
    """With P cut at `k`, or with B cut at `k` beside all of P. The label is the k that it uses."""
    if statistic is Statistic.POWER:
        power_k, bispectrum_k = k, 0.0
    else:
        power_k, bispectrum_k = np.inf, k
    chosen = {}
    for name, sample in samples.items():
        points = sample.chosen(fiducial[name], power_k, bispectrum_k)
        if points:
            chosen[name] = points
    row = ForecastRow(k, chosen)
    reach = row.reach(statistic)
    return row if reach >= k * (1 - ROUNDING) else replace(row, k_max=round(reach, 9))


def scan(
    samples: Mapping[str, ScannedSample],
    fiducial: Mapping[str, Floats],
    statistic: Statistic,
    k_max: Sequence[float],
) -> list[ForecastRow]:
    """The rows for the cuts `k_max` of P or B, ascending, with one row to a label.

    Those of P end with all that the rows of B have beside B. `fiducial` is d₀ by sample.
    """
    scans_power = statistic is Statistic.POWER
    power_cut = max(sample.power_cut for sample in samples.values())
    if scans_power:
        has_statistic = power_cut > 0
    else:
        has_statistic = any(sample.modelled.bispectrum for sample in samples.values())

    rows: dict[float, ForecastRow] = {}
    for k in k_max if has_statistic else ():
        row = _row(samples, fiducial, statistic, k)
        if not row.k_max:
            _log.warning(
                "No bin of %s lies below k_max = %g, so that row is left out.", statistic, k
            )
            continue
        if row.k_max < k:
            other_cut = " and the option `cuts`" if scans_power and k > power_cut else ""
            _log.warning(
                "The bins of %s that pass k_max = %g%s end at %g h/Mpc, so that is the label.",
                statistic,
                k,
                other_cut,
                row.k_max,
            )
        rows.setdefault(row.k_max, row)
    if scans_power:
        last = _row(samples, fiducial, statistic, power_cut)
        if last.chosen:
            rows.setdefault(last.k_max, last)
    return list(rows.values())
