"""The maxima of a density, found by SciPy's SLSQP in coordinates in which the peak is round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from ..._arrays import Floats
from .target import LOG_CORE, LOG_DENSITY, Space, Target, Team

# Differences are taken over these fractions of a width, far above a Boltzmann code's noise.
_SLOPE_STEP, _CURVATURE_STEP = 0.03, 0.25
_CLEARANCE = 1e-4  # widths, between a maximum and a wall
_NEGLIGIBLE = 12.0  # in ln density: a peak this far below the highest holds no weight
_HELD = 0.01  # of its scale: how nearly a value is held
Held = tuple[int, float, float]
"""A column of the rows, the value at which to hold it, and its scale."""


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum. `root` is the lower Cholesky factor of the covariance that its curvature gives.

    Being triangular, its later columns leave the slow parameters alone.
    """

    point: Floats
    row: Floats
    root: Floats
    settled: bool = True

    @property
    def height(self) -> float:
        return float(self.row[LOG_DENSITY])

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.point)))


def inward(space: Space, point: Floats, steps: Floats) -> Floats:
    """A point near `point` from which each of the (n, parameters) ± `steps` is allowed."""
    margin = 1.001 * np.abs(steps).max(axis=0)
    for _ in range(1 + 8 * len(space.walls)):  # in turns, for a corner
        for wall in space.walls:
            across = steps @ wall[:-1]
            excess = wall[:-1] @ point + 1.01 * np.abs(across).max() - wall[-1]
            if excess > 0 and across.any():
                point = point - excess * (across @ steps) / (across @ across)
        point = np.clip(point, space.lower + margin, space.upper - margin)
    return point


def curvature(function: Callable[[Floats], Floats], centre: Floats, steps: Floats) -> Floats:
    """−∂²function in units of the (n, parameters) `steps`. NaN where a step meets −inf."""
    size, (i, j) = len(steps), np.triu_indices(len(steps), 1)
    moves = np.vstack([steps, steps[i] + steps[j]])
    values = function(centre + np.vstack([0 * centre, moves, -moves]))
    values = np.where(np.isfinite(values), values, np.nan)
    along = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
    result = np.diag(along[:size])
    result[i, j] = result[j, i] = (along[size:] - along[i] - along[j]) / 2
    return result


def _root(team: Team, point: Floats, root: Floats) -> Floats:
    """`root`, corrected by the curvature at `point`. No width exceeds the prior's."""
    steps = _CURVATURE_STEP * root.T
    centre = inward(team.space, point, 2 * steps)
    found = curvature(lambda x: team.rows(x)[:, LOG_DENSITY], centre, steps) / _CURVATURE_STEP**2
    values, axes = np.linalg.eigh(np.where(np.isnan(found), np.eye(len(root)), found))
    mixed = root @ axes
    result = np.linalg.cholesky(mixed / np.maximum(np.abs(values), 0.01) @ mixed.T)
    widths, axes = np.linalg.eigh((relative := result / team.space.spread[:, None]) @ relative.T)
    if widths.max() <= 1:
        return result
    axes = axes * team.space.spread[:, None]
    return np.linalg.cholesky(axes * np.clip(widths, 1e-14, 1) @ axes.T)


def slopes(team: Team, point: Floats, root: Floats) -> Floats:
    """(columns, parameters): the derivatives of a row along the columns of `root`."""
    steps = _SLOPE_STEP * root.T
    centre = inward(team.space, point, steps)
    rows = team.rows(centre + np.vstack([0 * centre, steps, -steps]))
    rows[~np.isfinite(rows[:, LOG_DENSITY])] = np.nan
    up, down = (rows[1:] - rows[0]).reshape(2, len(steps), -1)
    # Beside an edge that the space does not tell of, one side must do.
    both = np.where(np.isnan(up), -down, up) - np.where(np.isnan(down), -up, down)
    return np.nan_to_num(both.T) / (2 * _SLOPE_STEP)


class _Arrived(Exception):
    """Ends a climb at a known peak. SLSQP in SciPy 1.15 cannot be stopped otherwise."""


def _climb(
    team: Team, start: Floats, root: Floats, known: Sequence[Peak], held: Held | None
) -> Peak:
    """Towards the maximum above `start`, or to the first of the `known` ones on the way."""
    space = team.space

    def point(z: Floats) -> Floats:
        return np.clip(start + root @ z, space.lower, space.upper)

    # SLSQP asks for the function and for the constraint at the same points.
    row = lru_cache(4)(lambda *z: team.rows(point(np.array(z))[None])[0])
    slope = lru_cache(1)(lambda *z: slopes(team, point(np.array(z)), root))
    origin = np.zeros(len(start))
    base = row(*origin)[LOG_DENSITY]
    if not np.isfinite(base):
        return Peak(start, row(*origin), root, False)
    closed, unit = np.isfinite(space.lower) | np.isfinite(space.upper), np.linalg.norm(root, axis=1)
    limits = ((space.lower - start) / unit)[closed], ((space.upper - start) / unit)[closed]
    constraints = [LinearConstraint((root / unit[:, None])[closed], *limits)] if any(closed) else []
    for wall in space.walls:
        size = np.linalg.norm(across := wall[:-1] @ root)
        room = (wall[-1] - wall[:-1] @ start) / size
        constraints.append(LinearConstraint(across / size, ub=room - _CLEARANCE))
    column, value, scale = held or (0, 0.0, 1.0)

    def gap(z: Floats) -> float:
        return np.nan_to_num((row(*z)[column] - value) / scale, nan=1e3) if held else 0.0

    def reached(z: Floats) -> Peak | None:
        return next((peak for peak in known if peak.distance(point(z)) < 1), None)

    def stop_at_known(z: Floats) -> None:
        if peak := reached(z):
            raise _Arrived(peak)

    if held:
        constraints.append(NonlinearConstraint(gap, 0, 0, lambda z: slope(*z)[[column]] / scale))
    try:
        result = minimize(
            lambda z: min(base - row(*z)[LOG_DENSITY], 1e6),
            origin,
            jac=lambda z: -slope(*z)[LOG_DENSITY],
            method="SLSQP",
            constraints=constraints,
            callback=stop_at_known if known else None,
            options={"ftol": 5e-4, "maxiter": 40},
        )
    except _Arrived as arrival:
        return arrival.args[0]
    before, after = abs(gap(origin)), abs(gap(result.x))
    if before < min(_HELD, after + _HELD / 20) and (result.fun > 0 or after >= _HELD):
        return Peak(start, row(*origin), root)  # it has only lost
    return reached(result.x) or Peak(point(result.x), row(*result.x), root, after < _HELD)


def find_peak(
    team: Team, start: Floats, root: Floats, known: Sequence[Peak] = (), held: Held | None = None
) -> Peak:
    """Climb and measure the curvature in turn, until neither changes.

    With the curvature of another place, a climb ends early and takes that for success.
    """
    height = -np.inf
    for _ in range(8):
        peak = _climb(team, start, root, known, held)
        if peak in known or not np.isfinite(peak.height):
            return peak
        start, before, root = peak.point, root, _root(team, peak.point, root)
        change = np.abs(np.log(np.linalg.svd(np.linalg.solve(before, root))[1])).max()
        if peak.height - height < 0.01 and change < 1:
            break
        gain, height = peak.height - height, peak.height
    else:
        return Peak(start, peak.row, root, peak.settled and gain < 0.01)
    return Peak(start, peak.row, root, peak.settled)


def _scan(peak: Peak, target: Target, way: tuple[int, int]) -> list[Floats]:
    """The points where the density rises again, on a walk away from `peak` in one parameter.

    The other parameters follow it as they are correlated, but for the slow ones if it is fast.
    """
    (index, sign), space = way, target.space
    slow = index < space.slow
    root = peak.root[:, 0 if slow else space.slow :]
    step = sign * root @ root[index] / np.linalg.norm(root[index])
    reach = 4 * space.spread[index] / abs(step[index])
    point, heights, points = peak.point, [peak.height], [peak.point]
    for n in range(1, 17 if slow else 65):
        point = point + step * (1.5 if slow else max(1.5, n * reach / 64**2 * 2))
        if not space.lower[index] <= point[index] <= space.upper[index]:
            break
        points.append(np.clip(point, space.lower, space.upper))
        row = target.rows(points[-1][None])[0]
        heights.append(row[LOG_DENSITY])
        if slow and not row[LOG_CORE] > peak.row[LOG_CORE] - 8:
            break
    rises = np.array([*heights, -np.inf])
    tops = (rises[1:-1] > rises[:-2]) & (rises[1:-1] >= rises[2:])
    return [points[n + 1] for n in np.flatnonzero(tops & (rises[1:-1] > peak.height - 100))]


def _from_start(known: Sequence[Peak], target: Target, start: Floats) -> Peak:
    return find_peak(Team(target), start, known[0].root, known)


def find_peaks(team: Team, starts: Floats) -> list[Peak]:
    """The maxima, highest first, above the (n, parameters) `starts` and along each parameter.

    The density must be finite at the first start.
    """
    space = team.space
    root = np.diag(np.minimum(space.scale, space.spread))
    peaks = [find_peak(team, starts[0], _root(team, starts[0], root))]
    ways = [(index, sign) for index in range(len(root)) for sign in (-1, 1)]
    others = [point for found in team.map(partial(_scan, peaks[0]), ways) for point in found]
    for peak in team.map(partial(_from_start, tuple(peaks)), [*starts[1:], *others]):
        if np.isfinite(peak.height) and all(each.distance(peak.point) > 1 for each in peaks):
            peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.height)
    return [peak for peak in peaks if peak.height > peaks[0].height - _NEGLIGIBLE]
