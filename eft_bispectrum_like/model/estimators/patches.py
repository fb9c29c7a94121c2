"""What every estimator of B comes down to: weights on triangles and lines of sight."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._arrays import Floats, Integers

KERNEL_DEGREE = 12
"""Of B without its loops, as a polynomial in the line of sight."""
_POINTS_AT_ONCE = 6000


@dataclass(frozen=True, eq=False)
class Patch:
    """Triangles whose sides each lie in one cell of k. It adds to row `rows[r]`

        Σ_qc radial[r, q, c] Σ_d angular[q, c, d] B(sides[q], mu[q, d]).

    Attributes
    ----------
    cells : the index of each side's cell.
    sides, mu : (q, 3) in h/Mpc, and (q, d, 3) their signed cosines to the line of sight.
    trust : (q,) the factor on terms of one-loop order.
    """

    rows: Integers
    cells: tuple[int, ...]
    sides: Floats
    mu: Floats
    angular: Floats
    radial: Floats
    trust: Floats

    def take(self, which: slice | np.ndarray) -> "Patch":
        """Some of the triangles."""
        sides, mu, angular = self.sides[which], self.mu[which], self.angular[which]
        return Patch(
            self.rows, self.cells, sides, mu, angular, self.radial[:, which], self.trust[which]
        )


class Estimator(Protocol):
    """A linear map from B to some rows.

    Attributes
    ----------
    cells : (cells, 2) the edges of the intervals that its patches refer to, by lower edge.
    degree : the highest L of its weights on the line of sight.
    trusted : the longest side on which it needs terms of one-loop order.
    """

    rows: int
    cells: Floats
    degree: int
    trusted: float

    def patches(self, error: float) -> Iterator[Patch]:
        """A quadrature with about this relative `error`."""


def batches(patches: Iterable[Patch]) -> Iterator[tuple[Patch, list[tuple[Patch, slice]]]]:
    """The patches in groups of a size that suits NumPy.

    Each comes as the triangles of all its members, and as the members with their places there.
    """
    members: list[tuple[Patch, slice]] = []

    def joined() -> Patch:
        parts = ((p.sides, p.mu, p.angular, p.trust) for p, _ in members)
        sides, mu, angular, trust = map(np.concatenate, zip(*parts, strict=True))
        return replace(members[0][0], sides=sides, mu=mu, angular=angular, trust=trust)

    for patch in patches:
        most = _POINTS_AT_ONCE // max(patch.mu.shape[1], 4)
        for first in range(0, len(patch.sides), most):
            part, start = patch.take(np.s_[first : first + most]), 0
            if members and members[-1][1].stop + len(part.sides) > most:
                yield joined(), members
                members = []
            elif members:
                start = members[-1][1].stop
            members.append((part, np.s_[start : start + len(part.sides)]))
    if members:
        yield joined(), members
