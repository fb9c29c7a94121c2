"""One measurement from a list of blocks, each of which was read by its own keys.

Blocks may repeat a row: B0 may stand in each, and B2 about either of two sides in one shell is one
number. Such a row is kept once. See "Several blocks" in docs/own-data.md.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..bins import COMPARED_DECIMALS, Bins, distinct_rows, distinct_shells, format_k, join_bins
from ..limits import check_size
from ..measurements import Measurement, Window
from .joining import check_alike, stacked, with_stated_facts
from .notes import assumed, left_out
from .source import Blocks, Reading

# Two files round an edge differently by less than this share of its bin's width.
_SAME_EDGE = 0.01
# Relative. Two runs of an estimator give a bin's mean k to this, and bins lie further apart.
_SAME_MEAN_K = 2e-3
# Two copies of a value differ by less than this share of its size, even if two programs made them.
_SAME_VALUE = 0.02


def _with_shells_of(earlier: Bins, bins: Bins) -> Bins:
    """`bins`, with the edges of the `earlier` ones where a shell is the same but for rounding."""
    known, _ = distinct_shells(earlier)
    edges, shell = distinct_shells(bins)
    distance, nearest = KDTree(known).query(edges, p=np.inf)
    is_known = distance < _SAME_EDGE * (edges[:, 1] - edges[:, 0])
    edges[is_known] = known[nearest[is_known]]
    return Bins(bins.ell, edges[shell, 0], edges[shell, 1])


def _on_common_shells(parts: Sequence[Measurement]) -> list[Measurement]:
    """The `parts`, each with the edges of those before it."""
    common = [parts[0]]
    for part in parts[1:]:
        earlier = join_bins([other.bins for other in common])
        common.append(replace(part, bins=_with_shells_of(earlier, part.bins)))
    return common


def _coordinates(bins: Bins) -> Floats:
    """(n, 1 + 2 sides), in which two rows are the same if no coordinate differs by more than 1."""
    is_point = np.tile(bins.lower == bins.upper, 2)
    of_edges = np.hstack([bins.lower, bins.upper]) * 10**COMPARED_DECIMALS
    of_points = np.tile(np.log(bins.centre), 2) / _SAME_MEAN_K
    return np.column_stack([2 * bins.ell, np.where(is_point, of_points, of_edges)])


def _originals(parts: Sequence[Measurement]) -> Integers:
    """For each row of all the `parts`, the first that is the same number and has a value."""
    coordinates = _coordinates(join_bins([part.bins for part in parts]))
    original = np.arange(len(coordinates))
    stops = np.cumsum([len(part.bins) for part in parts])
    for start, stop in pairwise(stops):
        distance, nearest = KDTree(coordinates[:start]).query(coordinates[start:stop], p=np.inf)
        repeats = np.flatnonzero(distance <= 1)
        original[start + repeats] = original[nearest[repeats]]

    # Some files hold NaN in place of all but one copy.
    has_value = np.isfinite(np.concatenate([part.values for part in parts]))
    for row in np.flatnonzero(has_value & ~has_value[original]):
        if not has_value[original[row]]:
            original[original == original[row]] = row
    return original


def check_copies(blocks: Blocks, values: Floats, where: str) -> None:
    """Refuse `values`, one for each row that the blocks list, if two copies of a row differ."""
    bins = blocks.bins
    size = np.nan_to_num(np.abs(values))
    for ell in np.unique(bins.ell):  # A noisy multipole may lie near zero by chance.
        size[bins.ell == ell] += np.median(size[bins.ell == ell])
    differs = np.abs(values - values[blocks.original]) > _SAME_VALUE * size
    if not differs.any():
        return
    row = int(np.argmax(differs))
    first = blocks.original[row]
    sizes = [len(reading.measurement.bins) for reading in blocks.readings]
    block_of = np.repeat(np.arange(len(sizes)) + 1, sizes)
    remedy = "Check `multipoles`, `columns` and `scale`"
    if bins.sides == 3 and bins.ell[row]:
        remedy = "Check `multipole_side`, `columns` and `scale`"
    raise InputError(
        f"{where}: blocks {block_of[first]} and {block_of[row]} both give "
        f"{bins.label(bins.ell[row])} at k = {format_k(bins.centre[row])}, but as "
        f"{values[first]:.6g} and {values[row]:.6g}. {remedy}, or leave it out of one block."
    )


def _joined_window(parts: Sequence[Measurement], where: str) -> Window | None:
    """Each block's rows by its own window. One that has none takes the theory in its own bins."""
    if not any(part.window for part in parts):
        return None
    inputs = join_bins([(part.window or part).bins for part in parts])
    check_size((sum(len(part.bins) for part in parts), len(inputs)), f"{where}: the joint window")
    matrices = [part.window.matrix if part.window else np.eye(len(part.bins)) for part in parts]
    side_by_side = block_diag(*matrices)

    # An input that several blocks have gets one column.
    distinct, column = distinct_rows(inputs)
    matrix = np.zeros((len(side_by_side), len(distinct)))
    np.add.at(matrix.T, column, side_by_side.T)
    return Window(inputs.take(distinct), matrix)


def _joined_templates(blocks: Blocks) -> dict[str, Floats]:
    """Each systematic error on the rows that are kept. It is zero in a block that lacks it."""
    templates = {}
    for name in dict.fromkeys(name for reading in blocks.readings for name in reading.templates):
        columns = []
        for reading in blocks.readings:
            columns.append(reading.templates.get(name, np.zeros(len(reading.measurement.bins))))
        templates[name] = np.concatenate(columns)[blocks.kept]
    return templates


def _notes(blocks: Blocks) -> list[str]:
    """Those of each block, and what joining them has assumed and left out."""
    notes = []
    has_window = any(reading.measurement.window for reading in blocks.readings)
    for number, reading in enumerate(blocks.readings, start=1):
        notes += [f"block {number}: {note}" for note in reading.notes]
        if has_window and not reading.measurement.window:
            notes.append(assumed(f"block {number}: no window, though another block has one"))
    bins = blocks.bins
    repeated = np.delete(bins.ell, blocks.kept)
    if len(repeated):
        ells, counts = np.unique(repeated, return_counts=True)
        rows = [f"{n} rows of {bins.label(ell)}" for ell, n in zip(ells, counts, strict=True)]
        notes.append(left_out(rows, "another block gives the same number"))
    return notes


def joined_blocks(readings: Sequence[Reading], where: str) -> Reading:
    """The rows of all the blocks, one block after another, and each number once."""
    names = [f"block {number}" for number in range(1, len(readings) + 1)]
    check_alike(readings, names, where, ("basis", "shot noise"))
    parts = _on_common_shells([reading.measurement for reading in readings])
    blocks = Blocks(tuple(readings), _originals(parts))
    check_copies(blocks, np.concatenate([part.values for part in parts]), where)

    is_kept = blocks.original == np.arange(len(blocks.original))
    stops = np.cumsum([len(part.bins) for part in parts])
    new_parts, new_names = [], []
    for part, name, keeps in zip(parts, names, np.split(is_kept, stops[:-1]), strict=True):
        if keeps.any():
            new_parts.append(part.take(np.flatnonzero(keeps)))
            new_names.append(name)
    measurement, notes = stacked(new_parts, new_names)
    return replace(
        with_stated_facts(readings, where),
        measurement=replace(measurement, window=_joined_window(new_parts, where)),
        options=replace(readings[0].options, where=where),
        notes=(*_notes(blocks), *notes),
        templates=_joined_templates(blocks),
        blocks=blocks,
    )
