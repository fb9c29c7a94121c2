"""The density that is explored, and the processes that evaluate it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ..._arrays import Floats

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
LOG_DENSITY, LOG_CORE = 0, 1
"""The first columns of `Target.rows`."""


@dataclass(frozen=True, eq=False)
class Space:
    """The parameters: first the `slow` ones, then other shared ones, and last the `blocks`.

    Given the shared parameters, the blocks are nearly independent of each other. `scale` is a
    first guess of each width, and `spread` is the prior's. Beside the bounds, the density is zero
    beyond each of the `walls` (n, c): where n · x > c.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    scale: Floats
    spread: Floats
    slow: int = 0
    blocks: tuple[slice, ...] = ()
    walls: tuple[Floats, ...] = ()

    @property
    def shared(self) -> int:
        return self.blocks[0].start if self.blocks else len(self.names)


class Target(Protocol):
    """A density. Consecutive points with the same slow parameters are cheap."""

    space: Space

    def rows(self, points: Floats) -> Floats:
        """(points, columns): ln density, or −inf; ln of its core; then any derived values.

        The core is a factor that is known to have one peak in the slow parameters.
        """

    def log_factors(self, points: Floats) -> Floats:
        """(points, blocks): each block's share of ln density, at points that differ only there.

        They only guide the draws, so they may be approximate, but not −inf where the density isn't.
        """


class Team:
    """Evaluates a `target` in this process. Subclasses share the work out."""

    def __init__(self, target: Target) -> None:
        self.target, self.space = target, target.space

    def map(
        self, function: Callable[[Target, _Item], _Result], items: Sequence[_Item]
    ) -> Iterable[_Result]:
        """function(target, item) for each item, in order."""
        return (function(self.target, item) for item in items)

    def rows(self, points: Floats) -> Floats:
        """`Target.rows`, with each set of slow parameters visited once."""
        labels = np.unique(points[:, : self.space.slow], axis=0, return_inverse=True)[1].ravel()
        groups = [np.flatnonzero(labels == n) for n in range(labels.max() + 1)]
        rows = np.vstack([*self.map(_rows, [points[group] for group in groups])])
        return rows[np.argsort(np.concatenate(groups))]


def _rows(target: Target, points: Floats) -> Floats:
    return target.rows(points)
