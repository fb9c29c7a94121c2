"""The loops of B, folded once for all cosmologies (steps 4 to 6 of docs/precompute.md).

In row r a family of diagrams has the templates

    template[m, r] = Σ_u y[r, u] Σ_n η^n Σ_e F[r, n, u, m, e] b_e.

A cosmology gives the amplitudes y of its outer spectra (patterns.py), the products b of its
coefficients β inside the loop, and its AP distortion η. This file computes the folded tensors F.

F is a sum of loop tensors over a great many triangles, and a tensor is large. But each is
interpolated from the same few nodes, so the sum over triangles can be taken first, on the weights:

    weigh:  w[r, s, u, h, g] = Σ_triangles (estimator × pattern × angular function × interpolation)
    flush:  F[r, n, u, m, e] = Σ_pieces Σ_shg w[r, s, u, h, g] (D_n T)[s, h, g, m, e]

So no tensor is ever interpolated to a triangle.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats, Integers
from ..._progress import progress_bar
from ..estimators.patches import Batch, Estimator, Patch, batches
from ..loop_sources import Interpolant, LoopSource
from ..settings import Precision
from .bispectrum_loop import FoldedLoop, outer_spectrum
from .distortion import distortion_operators
from .legs import LegCells, Legs
from .loop_packing import FoldedTensors, pack_loop
from .loop_tensors import FamilyTensors, TensorSketcher
from .loop_triangles import FAMILIES, LocatedTriangles, LoopFamily, locate
from .patterns import PatternFinder, Patterns, RowPatterns
from .series import Series
from .sums import direction_sums

_HIGHEST_TABULATED_L = 4
_ANISOTROPY = 0.05
"""The outer spectra depend on the observed μ through the AP distortion alone. Each degree in μ²
makes their coefficients smaller by about this."""
_COST_OF_A_POWER = 8.0
"""Each power of η makes a folded tensor smaller by about this factor, or more."""
_MOST_PENDING = 50_000_000
"""Weights that may wait for their tensors: 200 MB in single precision."""


def loop_degree(estimator: Estimator, precision: Precision) -> int:
    """The highest L of the loops that is needed.

    At first order a distortion or a damping mixes L with L ± 2. A redshift error may mix them all.
    """
    if estimator.attenuation.smearing:
        return _HIGHEST_TABULATED_L
    is_mixed = any(precision.distortions) or estimator.attenuation.damping
    degree = estimator.degree + 2 if is_mixed else estimator.degree
    return min(degree, _HIGHEST_TABULATED_L)


def _patches_with_loops(estimator: Estimator, precision: Precision) -> Iterator[Patch]:
    """The estimator's patches, less the triangles on which the loops have faded to nothing."""
    # Straight from the engine each triangle is dear, so it gets no more of them than a fit.
    tolerance = Precision().loose if precision.exact else precision.loose
    for patch in estimator.patches(2 * tolerance):
        has_loops = patch.fading > 0
        if has_loops.any():
            yield patch.take(has_loops)


def pieces_needed(
    estimator: Estimator, source: LoopSource, precision: Precision
) -> list[Interpolant]:
    """The pieces that the estimator's triangles lie in, in the order in which they are met."""
    needed: dict[Interpolant, None] = {}
    for batch in batches(_patches_with_loops(estimator, precision)):
        descending_sides = -np.sort(-batch.triangles.sides)
        pieces, _ = source.pieces(descending_sides)
        needed |= dict.fromkeys(pieces)
    return list(needed)


def _triangle_weights(
    patterns: RowPatterns,
    radial_parts: Sequence[tuple[LegCells, Floats]],
    angular_sums: Floats,
    slots: Integers,
) -> Floats:
    """The weight of each triangle's tensor in each pattern of one row, on one patch:

        v[q, s, u, h] = Σ_aj σ_aj U[a j, u] Φ_a^radial[o, q] G[o, q, j, h],    s = slots[o, q].

    `radial_parts` has, for each order o, the legs' cells and Φ^radial as (triangles, radial parts).
    `angular_sums` is G, as (orders, triangles, angular parts, components).
    """
    orders, triangles, _, components = angular_sums.shape
    by_slot = np.zeros((triangles, orders, len(patterns.strengths), components), angular_sums.dtype)
    for order, (cells, radial) in enumerate(radial_parts):
        # The sum over a, as (triangles, patterns, angular parts); then that over j.
        shares = np.tensordot(radial, patterns.weights[cells], 1).swapaxes(1, 2)
        by_slot[np.arange(triangles), slots[order]] = shares @ angular_sums[order]
    return by_slot


class LoopFolder:
    """The second pass for one family.

    `weigh` every batch of triangles, `flush` every piece that has weights pending, and `finish`.
    """

    def __init__(
        self,
        family: LoopFamily,
        tensors: FamilyTensors,
        legs: Legs,
        patterns: Patterns,
        precision: Precision,
    ) -> None:
        self.tensors = tensors
        self._family = family
        self._legs = legs
        self._patterns = patterns
        self._precision = precision
        self._pending: dict[Interpolant, dict[int, Floats]] = defaultdict(dict)
        """By piece and row, w as (slots, patterns, components, nodes)."""
        self._folded: FoldedTensors = {}
        """By row and power of η, F as (patterns, monomial axes, entry axes)."""

    def weigh(self, batch: Batch, located: LocatedTriangles) -> None:
        """Add a batch of triangles to the weights that each pattern puts on the tables' nodes:

            w[r, s, u, h, g] += Σ_q I_g[q] Σ_p σ_p U[r, p, u] Σ_d W[r, q, d] Φ_p[o, q, d] f_h[q, d]

        Row r and pattern u give this weight to component h of the tensor at node g, in slot s.
        The order o is the one that has this slot on triangle q. Each piece has its own w, from the
        triangles that lie in it. No tensor is read: w waits for `flush`. This is equation (11) of
        docs/precompute.md.
        """
        # Σ_d A Φ^angular f, as (orders, triangles, channels × angular parts, components).
        over_directions = direction_sums(
            self._legs.direction_weights(batch.triangles), located.functions
        )
        orders, _, _, components = over_directions.shape
        dtype = over_directions.dtype
        slots = self._family.slots(located.ranks)
        for patch, place in batch.patches:
            rows, triangles, channels = patch.radial.shape
            # G = Σ_c R × that, as (orders, triangles, rows, angular parts, components).
            by_channel = over_directions[:, place].reshape(orders, triangles, channels, -1)
            angular_sums = patch.radial.swapaxes(0, 1).astype(dtype) @ by_channel
            angular_sums = angular_sums.reshape(orders, triangles, rows, -1, components)
            radial_parts = [
                (cells, parts.T.astype(dtype)) for cells, parts in self._legs.radial_parts(patch)
            ]
            by_piece = located.pieces_within(place)
            for n, row in enumerate(patch.rows):
                patterns = self._patterns.rows[row]
                if not len(patterns.strengths):
                    continue
                # The sum over p, as (triangles, slots, patterns, components).
                on_triangles = _triangle_weights(
                    patterns, radial_parts, angular_sums[:, :, n], slots[:, place]
                )
                for part in by_piece:
                    # The sum over q.
                    on_nodes = np.tensordot(on_triangles[part.indices], part.node_weights, (0, 0))
                    pending = self._pending[part.piece]
                    pending[row] = pending[row] + on_nodes if row in pending else on_nodes

    def _patterns_needed(self, row: int, power: int) -> int:
        """How many of a row's patterns matter at this power of η. The weak ones need few powers."""
        weakest = self._precision.loose / 2 * _COST_OF_A_POWER**power if power else 0
        return int(np.count_nonzero(self._patterns.rows[row].strengths > weakest))

    def flush(self, piece: Interpolant, tensor: Floats, operators: Sequence[Floats | None]) -> None:
        """Multiply the weights that `weigh` has gathered on one piece by that piece's loop tensor:

            F[r, n, u, m, e] += Σ_s Σ_hg Σ_h'g' w[r, s, u, h, g] D_n[h g, h' g'] T[s, h' g', m, e]

        So F[r, n, u] is the loop tensor averaged over the triangles and directions of row r, with
        pattern u in place of the outer spectra, at order n in the AP distortion. The weights are
        then forgotten. F is linear in them, so a piece may be flushed more than once. This is
        equation (14) of docs/precompute.md.

        Parameters
        ----------
        piece : the piece of the tables.
        tensor : its T, as (slots, components × nodes, monomial axes, entry axes).
        operators : its D_n for each power n of η, square in (components × nodes), or None for 1.
        """
        weights_by_row = self._pending.pop(piece)
        slots, components_and_nodes, monomial_axes, entry_axes = tensor.shape
        summed = slots * components_and_nodes
        tensor_matrix = tensor.reshape(summed, monomial_axes * entry_axes)
        for power, operator in enumerate(operators):
            # The patterns of all rows are stacked, so that one product of matrices serves them all.
            counts = {row: self._patterns_needed(row, power) for row in weights_by_row}
            stacked = np.concatenate(
                [weights_by_row[row][:, :count].swapaxes(0, 1) for row, count in counts.items()]
            )
            weights = stacked.reshape(-1, components_and_nodes)  # (patterns × slots, h g)
            if operator is not None:
                weights = weights @ operator  # (w D) T is much cheaper than w (D T)
            folded = weights.reshape(-1, summed) @ tensor_matrix
            folded = folded.reshape(-1, monomial_axes, entry_axes)

            start = 0
            for row, count in counts.items():
                added = folded[start : start + count]
                earlier = self._folded.get((row, power))
                self._folded[row, power] = added.copy() if earlier is None else earlier + added
                start += count

    def is_pending(self, piece: Interpolant) -> bool:
        """Whether any weights wait for this piece."""
        return piece in self._pending

    def count_pending(self) -> Counter[Interpolant]:
        """How many weights wait for each piece."""
        counts: Counter[Interpolant] = Counter()
        for piece, weights_by_row in self._pending.items():
            counts[piece] = sum(weights.size for weights in weights_by_row.values())
        return counts

    def finish(self) -> FoldedLoop:
        """Pack the folded tensors."""
        return pack_loop(self.tensors, self._patterns.amplitudes, self._folded, self._precision)


def _sketch_tensors(
    source: LoopSource, pieces: Sequence[Interpolant], degree: int, precision: Precision
) -> list[FamilyTensors]:
    """The sketches and common axes of each of the `FAMILIES`, from one reading of the pieces."""
    sketchers = [TensorSketcher(family.diagrams, source.basis, precision) for family in FAMILIES]
    for piece in pieces:
        blocks = source.blocks(piece, degree)
        for sketcher in sketchers:
            sketcher.add(piece, blocks)
    return [sketcher.finish() for sketcher in sketchers]


def _located_batches(
    estimator: Estimator, source: LoopSource, precision: Precision, label: str
) -> Iterator[tuple[Batch, LocatedTriangles]]:
    """One pass over the triangles. Every pass gives the same batches."""
    degree = loop_degree(estimator, precision)
    patches = _patches_with_loops(estimator, precision)
    for batch in progress_bar(batches(patches), label, delay=10, leave=False):
        yield batch, locate(batch.triangles, estimator.attenuation, source, degree, precision.dtype)


def _pieces_to_flush(
    folders: Sequence[LoopFolder], finished: set[Interpolant]
) -> list[Interpolant]:
    """Reading a piece is dear, so it waits until it is `finished`, as long as memory allows.

    If too many weights are left waiting, the pieces with the most go too.
    """
    pending: Counter[Interpolant] = Counter()
    for folder in folders:
        pending += folder.count_pending()
    waiting = pending.total()
    finished_then_largest = sorted(pending, key=lambda key: (key not in finished, -pending[key]))
    chosen = []
    for piece in finished_then_largest:
        if piece in finished or waiting > _MOST_PENDING:
            chosen.append(piece)
            waiting -= pending[piece]
    return chosen


def _flush_piece(
    folders: Sequence[LoopFolder],
    piece: Interpolant,
    source: LoopSource,
    degree: int,
    precision: Precision,
) -> None:
    """Read a piece, and `flush` it in every family that has weights on it."""
    blocks = source.blocks(piece, degree)
    operators = distortion_operators(piece, degree, precision)
    for folder in folders:
        if folder.is_pending(piece):
            folder.flush(piece, folder.tensors.reduced(blocks), operators)


def fold_loops(
    estimator: Estimator, series: Series, source: LoopSource, precision: Precision
) -> list[FoldedLoop]:
    """The loops in the rows of the `estimator`, for each of the `FAMILIES`; none if all fade."""
    degree = loop_degree(estimator, precision)
    pieces = pieces_needed(estimator, source, precision)
    if not pieces:
        return []
    source.prepare(pieces, degree)
    every_tensors = _sketch_tensors(source, pieces, degree, precision)

    # The first pass finds each row's patterns, and the last batch that needs each piece.
    anisotropy = _ANISOTROPY if any(precision.distortions) else 0.0
    finders = []
    for family, tensors in zip(FAMILIES, every_tensors, strict=True):
        spectra = [outer_spectrum] * family.outer
        legs = Legs(series, spectra, family.orders, anisotropy, precision.loose)
        finders.append(PatternFinder(family, tensors, legs, estimator.rows, precision))
    last_batch: dict[Interpolant, int] = {}
    first_pass = _located_batches(estimator, source, precision, "Sketching the loops")
    for n, (batch, located) in enumerate(first_pass):
        for part in located.by_piece:
            last_batch[part.piece] = n
        for finder in finders:
            finder.sketch(batch, located)

    # The second pass folds the tensors with those patterns.
    folders = [
        LoopFolder(finder.family, finder.tensors, finder.legs, finder.finish(), precision)
        for finder in finders
    ]
    second_pass = _located_batches(estimator, source, precision, "Averaging the loops")
    for n, (batch, located) in enumerate(second_pass):
        for folder in folders:
            folder.weigh(batch, located)
        finished = {piece for piece, last in last_batch.items() if last == n}
        for piece in _pieces_to_flush(folders, finished):
            _flush_piece(folders, piece, source, degree, precision)
    return [folder.finish() for folder in folders]
