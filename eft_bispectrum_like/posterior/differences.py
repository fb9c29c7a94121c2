"""The slopes and widths of a density, by finite differences (docs/exploration.md, step 2).

The steps are fractions of the columns of a `root`, as in roots.py. So they are fractions of a
width, whatever the parameters' units.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .roots import marginal_root
from .target import LOG_DENSITY, TINY, Density, Space

# Differences are taken over these fractions of a width, far above a Boltzmann code's noise.
_SLOPE_STEP = 0.03
_CURVATURE_STEP = 0.25
# A point stays a little more than a step from an edge, or rounding could take the step across.
_BOUND_MARGIN = 1.001
_CONSTRAINT_MARGIN = 1.01
_TURNS_PER_CONSTRAINT = 8  # in a corner, a move away from one edge is a move towards another
_CLIFF = 30.0  # a drop in ln density this many times that on the other side is an edge
_LEEWAY = 3.0  # the factor by which a width may be off for its curvature to be measured
_MOST_RESCALINGS = 12
# Of a width in one rescaling: the curvature over a step that is far off says little more.
_MOST_SHRINKING = 0.1
_MOST_STRETCHING = 10
_LEAST_CURVATURE = 0.01  # so that a flat direction gets 10 times wider, and not infinitely
_LEAST_WIDTH = 1e-14  # of the prior's: less is lost to rounding, and a root must have an inverse


def moved_inside(space: Space, point: Floats, steps: Floats) -> Floats:
    """A point near `point` from which each of the (n, parameters) ± `steps` is allowed."""
    margin = _BOUND_MARGIN * np.abs(steps).max(axis=0)
    constraints = space.constraints_at(point)
    for _ in range(1 + _TURNS_PER_CONSTRAINT * len(constraints)):
        for constraint in constraints:
            across = steps @ constraint.normal
            farthest = constraint.normal @ point + _CONSTRAINT_MARGIN * np.abs(across).max()
            excess = farthest - constraint.limit
            if excess > 0 and across.any():
                # The shortest combination of the steps that removes the excess.
                point = point - excess * (across @ steps) / (across @ across)
        point = np.clip(point, space.lower + margin, space.upper - margin)
    return point


def stencil(steps: Floats) -> Floats:
    """(1 + 2 n, parameters) offsets: zero, the (n, parameters) `steps`, and their opposites."""
    return np.vstack([np.zeros(steps.shape[1]), steps, -steps])


def _past_an_edge(centre: float, sides: Floats) -> NDArray[np.bool_]:
    """Which of the (2, n) ln densities, at a `centre` ± n steps, are zero or as good as zero.

    Users often end a density by a drop to a very low value. That is no slope to be followed.
    """
    drops = centre - np.where(np.isfinite(sides), sides, -np.inf)
    opposite_drops = drops[::-1]
    return np.isinf(drops) | (drops > _CLIFF * (1 + np.abs(opposite_drops)))


def slopes(density: Density, point: Floats, root: Floats) -> Floats:
    """(columns, parameters): the derivatives of a row along the columns of `root`."""
    steps = _SLOPE_STEP * root.T
    centre = moved_inside(density.space, point, steps)
    rows = density.rows(centre + stencil(steps))
    if not np.isfinite(rows[0, LOG_DENSITY]):
        return np.zeros((rows.shape[1], len(steps)))
    sides = rows[1:].reshape(2, len(steps), -1)
    sides[_past_an_edge(rows[0, LOG_DENSITY], sides[..., LOG_DENSITY])] = np.nan
    up, down = sides - rows[0]
    # Beside an edge that the space does not tell of, one side must do.
    forward = np.where(np.isnan(up), -down, up)
    backward = np.where(np.isnan(down), -up, down)
    return np.nan_to_num((forward - backward).T) / (2 * _SLOPE_STEP)


def _curvature(function: Callable[[Floats], Floats], centre: Floats, steps: Floats) -> Floats:
    """H = −∂²function in units of the (n, parameters) `steps`. NaN where a step passes an edge.

    With D(s) = 2 f(0) − f(s) − f(−s):  H_ii = D(s_i),  H_ij = [D(s_i + s_j) − H_ii − H_jj]/2.
    """
    size = len(steps)
    i, j = np.triu_indices(size, 1)
    moves = np.vstack([steps, steps[i] + steps[j]])
    values = function(centre + stencil(moves))
    if not np.isfinite(values[0]):
        return np.full((size, size), np.nan)
    sides = values[1:].reshape(2, -1)
    sides = np.where(_past_an_edge(values[0], sides), np.nan, sides)
    along = 2 * values[0] - sides.sum(axis=0)
    result = np.diag(along[:size])
    result[i, j] = result[j, i] = (along[size:] - along[i] - along[j]) / 2
    return result


def _widths_along(density: Density, point: Floats, root: Floats) -> Floats:
    """(parameters,): the width along each column of `root`, as a multiple of that column."""
    steps = _CURVATURE_STEP * root.T
    centre = moved_inside(density.space, point, steps)
    heights = density.rows(centre + stencil(steps))[:, LOG_DENSITY]
    if not np.isfinite(heights[0]):  # the steps are so long that `centre` is not allowed
        return np.zeros(len(root))
    sides = heights[1:].reshape(2, -1)
    up, down = np.where(_past_an_edge(heights[0], sides), -np.inf, sides) - heights[0]
    # Beside an edge that the space does not tell of, one side must do.
    second_differences = np.where(np.isfinite(up + down), up + down, 2 * np.maximum(up, down))
    return _CURVATURE_STEP / np.sqrt(np.abs(second_differences) + TINY)


def rescaled_root(density: Density, point: Floats, root: Floats) -> Floats:
    """`root`, with each column stretched or shrunk until it is about a width long at `point`.

    So no result hangs on the first guess of a width. None exceeds the prior's.
    """
    has_shrunk = np.zeros(len(root), bool)  # such a column may not grow again, or it could cycle
    for _ in range(_MOST_RESCALINGS):
        factors = _widths_along(density, point, root)
        up_to_prior = 1 / (np.abs(root) / density.space.spread[:, None]).max(axis=0)
        largest = np.where(has_shrunk, 1, np.minimum(up_to_prior, _MOST_STRETCHING))
        factors = np.minimum(np.maximum(factors, _MOST_SHRINKING), largest)
        factors[np.abs(np.log(factors)) < np.log(_LEEWAY)] = 1
        if np.all(factors == 1):
            break
        has_shrunk |= factors < 1
        root = root * factors
    return root


def curvature(density: Density, point: Floats, root: Floats) -> Floats:
    """(parameters, parameters): H = −∂² ln density along the columns of `root`.

    An entry is NaN if it cannot be measured, beside an edge that the space does not tell of.
    """

    def log_density(points: Floats) -> Floats:
        return density.rows(points)[:, LOG_DENSITY]

    steps = _CURVATURE_STEP * root.T
    centre = moved_inside(density.space, point, 2 * steps)
    return _curvature(log_density, centre, steps) / _CURVATURE_STEP**2


def measured_root(density: Density, point: Floats, root: Floats) -> Floats:
    """`root`, corrected by the curvature H at `point`: L → L H^(−1/2), made triangular again.

    No width exceeds the prior's.
    """
    root = rescaled_root(density, point, root)
    measured = curvature(density, point, root)
    eigenvalues, axes = np.linalg.eigh(np.where(np.isnan(measured), np.eye(len(root)), measured))
    corrected = (root @ axes) / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE))

    spread = density.space.spread[:, None]
    axes, widths, _ = np.linalg.svd(corrected / spread)
    within_prior = spread * axes * np.clip(widths, _LEAST_WIDTH, 1)
    return marginal_root(within_prior, range(len(root)))
