"""The part of parameter space in which a surrogate is fitted, checked and used."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from ._layout import Layout

Evaluate = Callable[[Floats], Floats]
"""Exact vectors (n, m) at points (n, d), with a row of NaN where the code fails."""

SHRINK = 0.75
_MOST_SHRINKS = 10
_NODES = np.array([0.0, 0.2, 0.5, 0.8, 1.0])
_ROUGH = 2e-3


@dataclass(frozen=True, eq=False)
class Region:
    """The part of a box that lies in an ellipsoid about `centre`. Each array has d entries.

    The ellipsoid leaves out the corners, where many parameters are extreme at once.
    """

    names: tuple[str, ...]
    centre: Floats
    lower: Floats
    upper: Floats
    semi_axes: Floats

    def contains(self, points: Floats) -> np.ndarray:
        """Whether each of `points` (..., d) is inside."""
        in_box = np.all((self.lower <= points) & (points <= self.upper), axis=-1)
        return in_box & (np.sum(((points - self.centre) / self.semi_axes) ** 2, axis=-1) <= 1)

    def with_semi_axes(self, semi_axes: Floats) -> "Region":
        """The region for a smaller ellipsoid, with the box drawn tight around it."""
        lower = np.maximum(self.lower, self.centre - semi_axes)
        upper = np.minimum(self.upper, self.centre + semi_axes)
        return replace(self, lower=lower, upper=upper, semi_axes=semi_axes)

    def points(self, seed: int) -> Iterator[Floats]:
        """Evenly spread points of the region: the same ones every time."""
        sequence = qmc.Sobol(len(self.names), seed=seed)
        for _ in range(256):
            block = self.lower + sequence.random(1024) * (self.upper - self.lower)
            yield from block[self.contains(block)]

    def __str__(self) -> str:
        ranges = zip(self.names, self.lower, self.upper, strict=True)
        return ", ".join(f"{name} {lower:.4g} to {upper:.4g}" for name, lower, upper in ranges)


def _is_rough(values: Floats, vectors: Floats, layout: Layout) -> bool:
    """Whether, along one parameter, no cubic in it or in its logarithm follows the code."""
    if np.isnan(vectors).any():
        return True
    weighted = (vectors * layout.importance)[:, : layout.linear_size]
    for x in [values, np.log(values)] if values[0] > 0 else [values]:
        powers = np.vander((x - x.mean()) / x.std(), 4)
        fitted = powers @ np.linalg.lstsq(powers, weighted, rcond=None)[0]
        if np.abs(fitted - weighted).max() < _ROUGH:
            return False
    return True


def find_region(box: Region, evaluate: Evaluate, layout: Layout, reach: float) -> Region:
    """The part of `box` in which the linear theory is smooth and within `reach` of the centre's.

    The size follows from the code's response to each parameter, so it needs no knowledge of
    names, and a prior that is far too wide does no harm.
    """
    upward = box.upper - box.centre > box.centre - box.lower
    steps = 0.01 * (box.upper - box.lower) * np.where(upward, 1, -1)
    centre, *moved = evaluate(np.vstack([box.centre, box.centre + np.diag(steps)]))
    changes = np.array([layout.change(centre, vector) for vector in moved])
    # A step that makes the code fail counts as one that goes too far.
    changes = np.maximum(np.nan_to_num(changes, nan=2 * reach), 1e-9)
    region = box.with_semi_axes(reach * np.abs(steps) / changes)

    rough = np.ones(len(steps), dtype=bool)
    for _ in range(_MOST_SHRINKS):
        axes = np.flatnonzero(rough)
        lines = np.tile(box.centre, (len(axes), len(_NODES), 1))
        for line, axis in zip(lines, axes, strict=True):
            line[:, axis] = (1 - _NODES) * region.lower[axis] + _NODES * region.upper[axis]
        vectors = np.split(evaluate(np.vstack(list(lines))), len(axes))
        for line, axis, along in zip(lines, axes, vectors, strict=True):
            rough[axis] = _is_rough(line[:, axis], along, layout)
        if not rough.any():
            break
        extent = np.maximum(region.upper - box.centre, box.centre - region.lower)
        region = region.with_semi_axes(np.where(rough, SHRINK * extent, region.semi_axes))
    return region
