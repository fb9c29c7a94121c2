"""What every estimator of B comes down to: weights on triangles and lines of sight.

    row r = Σ_qd W[r, q, d] B(triangle q, direction d),    W[r, q, d] = Σ_c R[r, q, c] A[q, c, d]

This is step 1 of docs/precompute.md. The channels c are the few functions of direction that the
rows are made of, such as L_0, L_2 and L_4.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..attenuation import Attenuation, Role
from .quadrature import even_rule

_KERNEL_DEGREE = 12
"""Of B without its loops, as a polynomial in the line of sight."""
_HIGHEST_DEGREE = 72
"""The directions of a triangle grow as the square of the degree, and here are 25 times as many."""
_DIRECTION_ERROR = 3e-4
"""Allowed in the mean over directions of the most squeezed triangle, at the highest k. Other
triangles have far less."""
_TYPICAL_BETA = 0.5
"""f/b1, for a stand-in for the kernels."""
_POINTS_AT_ONCE = 6000
"""Triangles × directions in a batch. More saves calls to NumPy, and takes more memory."""
_FEWEST_DIRECTIONS = 4
"""A triangle counts as at least this many points, since it also has work of its own."""


def direction_degree(attenuation: Attenuation, longest_side: float) -> int:
    """The degree of a polynomial in the line of sight that can stand for B times `attenuation`.

    A strong attenuation lets through only a narrow band of directions. It is narrowest where two
    sides are opposite and have the `longest_side`, in h/Mpc.
    """

    def mean(nodes: int) -> float:
        mu, weight = even_rule(nodes)
        kernel = (1 + _TYPICAL_BETA * mu**2) ** 3
        return float(weight @ (kernel * attenuation.power_weight(Role.TREE, longest_side * mu)))

    exact = mean(_HIGHEST_DEGREE)
    for degree in range(_KERNEL_DEGREE, _HIGHEST_DEGREE + 1, 4):
        if abs(mean(degree // 4 + 1) / exact - 1) < _DIRECTION_ERROR:  # n nodes reach 4n − 1
            return degree
    raise InputError(
        f"B cannot be averaged up to k = {longest_side:.3g} h/Mpc with a `redshift_error` of"
        f" {attenuation.smearing:.3g} Mpc/h and a `damping` of {attenuation.damping:g} Mpc/h: next"
        " to nothing of it is left there. Lower the cuts of B, or set `bispectrum: off`."
    )


@dataclass(frozen=True, eq=False)
class Patch:
    """Triangles whose sides each lie in one cell of k. It adds to row `rows[r]`

        Σ_qc radial[r, q, c] Σ_d angular[q, c, d] B(sides[q], mu[q, d]).

    Attributes
    ----------
    rows : (r,) the rows of the estimator that it adds to.
    cells : the index of each side's cell.
    sides, mu : (q, 3) in h/Mpc, and (q, d, 3) their signed cosines to the line of sight.
    angular, radial : (q, c, d) A and (r, q, c) R.
    fading : (q,) the factor on terms of one-loop order: 1 where they are whole, 0 where gone.
    """

    rows: Integers
    cells: tuple[int, ...]
    sides: Floats
    mu: Floats
    angular: Floats
    radial: Floats
    fading: Floats

    @property
    def kz(self) -> Floats:
        """(3, q, d) each side's component along the line of sight, in h/Mpc."""
        return self.sides.T[..., None] * self.mu.transpose(2, 0, 1)

    def take(self, which: slice | np.ndarray) -> "Patch":
        """Some of the triangles."""
        return Patch(
            rows=self.rows,
            cells=self.cells,
            sides=self.sides[which],
            mu=self.mu[which],
            angular=self.angular[which],
            radial=self.radial[:, which],
            fading=self.fading[which],
        )


class Estimator(Protocol):
    """A linear map from B to some rows.

    Attributes
    ----------
    rows : how many there are.
    cells : (cells, 2) the edges in h/Mpc of the intervals that its patches refer to, by lower edge.
    degree : the highest L of its weights on the line of sight.
    longest_loop_side : the longest side, in h/Mpc, on which it needs terms of one-loop order.
    attenuation : what weakens B before it is measured. The patches have enough directions for it.
    """

    rows: int
    cells: Floats
    degree: int
    longest_loop_side: float
    attenuation: Attenuation

    def patches(self, error: float) -> Iterator[Patch]:
        """A quadrature with about this relative `error`."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Several patches, whose sums over directions are taken together.

    Attributes
    ----------
    triangles : those of all the patches, in turn. Its `rows`, `cells` and `radial` differ from
        patch to patch, so they must be taken from `patches`.
    patches : each patch, with the place of its triangles among them.
    """

    triangles: Patch
    patches: list[tuple[Patch, slice]]


def _joined(patches: Sequence[Patch]) -> Batch:
    """One batch of these `patches`."""
    triangles = replace(
        patches[0],
        sides=np.concatenate([patch.sides for patch in patches]),
        mu=np.concatenate([patch.mu for patch in patches]),
        angular=np.concatenate([patch.angular for patch in patches]),
        fading=np.concatenate([patch.fading for patch in patches]),
    )
    placed = []
    start = 0
    for patch in patches:
        stop = start + len(patch.sides)
        placed.append((patch, slice(start, stop)))
        start = stop
    return Batch(triangles, placed)


def batches(patches: Iterable[Patch]) -> Iterator[Batch]:
    """The patches in groups of a size that suits NumPy. A patch that is too large is cut."""
    group: list[Patch] = []
    triangles = 0
    for patch in patches:
        directions = patch.mu.shape[1]
        most_triangles = _POINTS_AT_ONCE // max(directions, _FEWEST_DIRECTIONS)
        for first in range(0, len(patch.sides), most_triangles):
            part = patch.take(slice(first, first + most_triangles))
            if group and triangles + len(part.sides) > most_triangles:
                yield _joined(group)
                group = []
                triangles = 0
            group.append(part)
            triangles += len(part.sides)
    if group:
        yield _joined(group)
