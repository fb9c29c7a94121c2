"""The highest density at each value of one quantity, and the intervals that follow."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._arrays import Floats
from ..._progress import progress_bar
from ...errors import InputError
from .peaks import Peak, find_peak
from .target import Target, Team

LEVELS = {"68%": 1.0, "95%": 3.841}
"""Δχ² at the ends of each interval, by Wilks's theorem."""
_STEP, _DEPTH = 0.6, 5.0  # in widths, and in Δχ²
_Solve = Callable[[Sequence[tuple[float, Peak]]], Iterable[Peak | None]]


@dataclass(frozen=True, eq=False)
class Curve:
    """Δχ² = −2 ln (density / its maximum) at ascending `values`, which include the best one."""

    values: Floats
    delta_chi2: Floats

    @property
    def best(self) -> float:
        return float(self.values[self.delta_chi2.argmin()])

    def __call__(self, values: Floats) -> Floats:
        """Interpolated in the signed root of Δχ², which is straight for a normal density."""
        roots = np.sign(self.values - self.best) * np.sqrt(self.delta_chi2)
        return PchipInterpolator(self.values, roots)(values) ** 2

    def interval(self, level: float) -> tuple[float | None, float | None]:
        """The outermost values with Δχ² = `level`. None where the range ends before that."""
        fine = np.linspace(self.values[0], self.values[-1], 4001)
        inside = np.flatnonzero(self(fine) <= level)
        lower, upper = (None if n in (0, 4000) else float(fine[n]) for n in inside[[0, -1]])
        return lower, upper


def _held(column: int, width: float, target: Target, task: tuple[float, Peak]) -> Peak | None:
    value, start = task
    peak = find_peak(Team(target), start.point, start.root, held=(column, value, width))
    return peak if peak.settled and np.isfinite(peak.height) else None


def _followed(
    solve: _Solve, peaks: Sequence[Peak], column: int, step: float, limits: tuple[float, float]
) -> dict[float, Peak]:
    """By value, the maxima outwards from each of the `peaks`, until they are deep or fail."""
    origin, found = peaks[0].row[column], {float(peak.row[column]): peak for peak in peaks[::-1]}
    # Each front is the last maximum on its way, and the number of the next step from the origin.
    fronts = [
        (peak, sign, int(np.floor(sign * (peak.row[column] - origin) / step + 0.2)) + 1)
        for peak in peaks
        for sign in (-1, 1)
    ]
    for _ in progress_bar(range(40), "Profiling", total=np.inf, leave=False):
        # The curvature at a peak can be far higher than elsewhere, so late steps grow.
        offsets = (sign * step * (n + max(n - 6, 0) ** 2 / 4) for _, sign, n in fronts)
        values = [float(np.clip(origin + offset, *limits)) for offset in offsets]
        results = solve([(value, front[0]) for value, front in zip(values, fronts, strict=True)])
        ahead = []
        for value, (_, sign, n), peak in zip(values, fronts, results, strict=True):
            if peak and (value not in found or peak.height > found[value].height + 1e-3):
                found[value], top = peak, max(each.height for each in found.values())
                if 2 * (top - peak.height) < _DEPTH and value not in limits:
                    ahead.append((peak, sign, n + 1))
        if not (fronts := ahead):
            break
    # Of values that nearly coincide, only the highest is a point of the profile.
    kept: dict[float, Peak] = {}
    for value in sorted(found, key=lambda value: -found[value].height):
        if all(abs(value - other) > 0.1 * step for other in kept):
            kept[value] = found[value]
    return kept


def _through(found: Mapping[float, Peak]) -> Curve:
    values = sorted(found)
    heights = np.array([found[value].height for value in values])
    return Curve(np.array(values), 2 * (heights.max() - heights))


def profile_curve(
    team: Team, peaks: Sequence[Peak], column: int, width: float, limits: tuple[float, float]
) -> Curve:
    """The profile of one `column` of the rows, which is about `width` wide, within `limits`."""
    solve = partial(team.map, partial(_held, column, width))
    found = _followed(solve, peaks, column, _STEP * width, limits)
    if len(found) < 2:
        raise InputError("The profile cannot leave the best fit. Widen the priors, or move `ref`.")
    # Interpolation alone would misplace an end where the curve steepens, so each end is computed.
    for _ in range(5):
        curve, tasks = _through(found), []
        for level in LEVELS.values():
            for end in (each for each in curve.interval(level) if each is not None):
                nearest = int(np.abs(curve.values - end).argmin())
                value = float(curve.values[nearest])
                if abs(curve.delta_chi2[nearest] / level - 1) > 0.04 and value != end:
                    tasks.append((end, found[value]))
        added = {float(peak.row[column]): peak for peak in solve(tasks) if peak}
        if added.keys() <= found.keys():
            break
        found |= added
    return _through(found)
