"""An estimator's triangles, as the loop tables see them (step 4 of docs/precompute.md).

The tables hold a tensor T at the nodes g of each piece, for sides in descending order. On triangle
q, seen from direction d, it is

    Σ_h f_h[q, d] Σ_g I_g[q] T[s, h, g],

with f_h the angular functions, I_g the weights that interpolate, and s the slot.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Integers
from ...kernels.diagrams import DIAGRAMS
from ...tables.angular import angular_functions
from ..attenuation import Attenuation, Role
from ..estimators.patches import Patch
from ..loop_sources import Interpolant, LoopSource
from .orders import EACH_PAIR, EACH_SIDE, ONCE, Orders


@dataclass(frozen=True)
class LoopFamily:
    """Diagrams with as many spectra inside the loop, and the same ones outside. They are added.

    In each of the `orders`, one side stands apart from the other two: the one at the place
    `side_apart`. The rank of its length is the slot. It is None if no side does.
    """

    diagrams: tuple[str, ...]
    orders: Orders
    side_apart: int | None

    @property
    def outer(self) -> int:
        """The number of spectra outside the loop."""
        return len(DIAGRAMS[self.diagrams[0]].outer)

    def slots(self, ranks: Integers) -> Integers:
        """s[o, q], from the (triangles, 3) `ranks` of the sides. No two orders share a slot."""
        if self.side_apart is None:
            return np.zeros((1, len(ranks)), dtype=int)
        sides = [order[self.side_apart] for order in self.orders]
        return ranks.T[sides]


FAMILIES = (
    LoopFamily(("222",), ONCE, side_apart=None),
    LoopFamily(("321I",), EACH_SIDE, side_apart=0),  # the side with the spectrum
    LoopFamily(("321II", "411"), EACH_PAIR, side_apart=2),  # the side without one
)


@dataclass(frozen=True, eq=False)
class TrianglesInPiece:
    """The (n,) `indices` of the triangles that lie in a piece, and their (n, nodes) I_g."""

    piece: Interpolant
    indices: Integers
    node_weights: Floats


@dataclass(frozen=True, eq=False)
class LocatedTriangles:
    """Where some triangles lie in the tables.

    Attributes
    ----------
    ranks : (triangles, 3) 0 for the longest side, and 2 for the shortest.
    functions : (triangles, components, directions) f_h, times the fading and the attenuation.
    """

    ranks: Integers
    functions: Floats
    by_piece: list[TrianglesInPiece]

    def pieces_within(self, place: slice) -> list[TrianglesInPiece]:
        """`by_piece` for the triangles at `place` alone, which are counted from its start."""
        parts = []
        for part in self.by_piece:
            inside = (part.indices >= place.start) & (part.indices < place.stop)
            if inside.any():
                indices = part.indices[inside] - place.start
                parts.append(TrianglesInPiece(part.piece, indices, part.node_weights[inside]))
        return parts


def locate(
    triangles: Patch, attenuation: Attenuation, source: LoopSource, degree: int, dtype: np.dtype
) -> LocatedTriangles:
    """Sort each triangle's sides, and find its piece, its I_g, and its f_h up to L = `degree`."""
    descending = np.argsort(-triangles.sides, axis=1, kind="stable")
    sides = np.take_along_axis(triangles.sides, descending, axis=1)
    mu = np.take_along_axis(triangles.mu, descending[:, None], axis=2)
    weight = triangles.fading[:, None] * attenuation.weight(Role.CORRECTION, triangles.kz)
    functions = angular_functions(sides[:, None], mu, degree) * weight[..., None]
    pieces, piece_of_triangle = source.pieces(sides)
    by_piece = []
    for n, piece in enumerate(pieces):
        indices = np.flatnonzero(piece_of_triangle == n)
        node_weights = piece.weights(sides[indices]).astype(dtype)
        by_piece.append(TrianglesInPiece(piece, indices, node_weights))
    ranks = np.argsort(descending, axis=1)
    return LocatedTriangles(ranks, functions.swapaxes(1, 2).astype(dtype), by_piece)
