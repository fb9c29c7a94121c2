"""The highest density at each value of one quantity, and the intervals that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._arrays import Floats
from ..._progress import progress_bar
from .peaks import Peak, climb
from .target import Target, Team

LEVELS = {"68%": 1.0, "95%": 3.841}
"""Δχ² at the ends of each interval, by Wilks's theorem."""
_STEP, _DEPTH = 0.6, 5.0  # in widths, and in Δχ²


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
    for _ in range(2):  # a second start clears SLSQP's estimate of the curvature
        start = climb(Team(target), start.point, start.root, held=(column, value, width))
        if start.settled and np.isfinite(start.height):
            return start
    return None


def profile_curve(
    team: Team, peaks: Sequence[Peak], column: int, width: float, limits: tuple[float, float]
) -> Curve:
    """The profile of one `column` of the rows, which is about `width` wide, within `limits`.

    It is followed outwards from each of the `peaks`, until it is deep or the value cannot be had.
    """
    step, origin = _STEP * width, peaks[0].row[column]
    heights = {float(peak.row[column]): peak.height for peak in peaks[::-1]}
    # Each front is the last maximum on its way, and the number of the next step from the origin.
    fronts = [
        (peak, sign, int(np.floor(sign * (peak.row[column] - origin) / step + 0.2)) + 1)
        for peak in peaks
        for sign in (-1, 1)
    ]
    for _ in progress_bar(range(40), "Profiling", total=np.inf, leave=False):
        tasks = [
            (float(np.clip(origin + sign * n * step, *limits)), peak) for peak, sign, n in fronts
        ]
        found = team.map(partial(_held, column, width), tasks)
        ahead = []
        for (value, _), (_, sign, n), peak in zip(tasks, fronts, found, strict=True):
            if peak is not None and peak.height > heights.get(value, -np.inf) + 1e-3:
                heights[value] = peak.height
                if 2 * (max(heights.values()) - peak.height) < _DEPTH and value not in limits:
                    ahead.append((peak, sign, n + 1))
        if not (fronts := ahead):
            break
    # Of values that nearly coincide, only the highest is a point of the profile.
    kept: dict[float, float] = {}
    for value in sorted(heights, key=lambda value: -heights[value]):
        if all(abs(value - other) > 0.1 * step for other in kept):
            kept[value] = heights[value]
    values = np.array(sorted(kept))
    return Curve(values, 2 * (max(kept.values()) - np.array([kept[value] for value in values])))
