"""The `power` and `bispectrum` blocks of a dataset YAML: files in, a `Measurement` out."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import ROUNDING, check_bins, join_bins
from ..measurements import Bins, Measurement, Window
from ..plausibility import warn
from .arrays import read_matrix
from .binning import read_bins
from .formats import columns, format_of, full_shape_likelihoods
from .layout import settle
from .options import Options
from .source import BINNING_KEYS, FileOptions, Reading, Source, Units

_KEYS = ("file", "format", *BINNING_KEYS, "scale", "shot_noise", "weights", "window")


def read_file(path: Path, options: FileOptions) -> Reading:
    """One file, in whichever format it is."""
    source = Source(path, options)
    return format_of(source).read(source)


def _read_files(paths: list[Path], options: FileOptions) -> Reading:
    """The rows of one or more files, one file after another."""
    readings = [read_file(path, options) for path in paths]
    if len(readings) == 1:
        return readings[0]
    parts = [reading.measurement for reading in readings]
    kinds = {(r.unit, r.measurement.shot_noise, r.measurement.weights is None) for r in readings}
    if len(kinds) > 1 or any(reading.covariance is not None for reading in readings):
        raise InputError(
            f"{options.where}: list only column files with the same units and shot noise."
        )
    bins = join_bins([part.bins for part in parts])
    origin = np.repeat(np.arange(len(parts)), [len(part.bins) for part in parts])
    check_bins(bins, lambda row: str(paths[origin[row]]))
    weights = [part.weights for part in parts if part.weights is not None]
    measurement = Measurement(
        bins=bins,
        values=np.concatenate([part.values for part in parts]),
        shot_noise=parts[0].shot_noise,
        weights=np.concatenate(weights) if weights else None,
    )
    notes = dict.fromkeys(note for reading in readings for note in reading.notes)
    return replace(readings[0], measurement=measurement, notes=tuple(notes))


def _weights(path: Path, bins: Bins, options: FileOptions) -> Floats:
    weights, multipoles = read_matrix(path), len(np.unique(bins.ell))
    if weights.size != len(bins) or weights.shape[1] not in (1, multipoles):
        raise InputError(
            f"{path} has shape {weights.shape}, but the data hold {len(bins)} numbers in "
            f"{multipoles} multipoles. Give a row for each bin and a column for each multipole."
        )
    others = bins.lower.sum(axis=1, keepdims=True) - bins.lower
    partly_closed = (bins.upper > others * (1 + ROUNDING)).any() and bins.lower.shape[1] == 3
    if partly_closed and options.format == full_shape_likelihoods.NAME:
        warn(
            f"{path}: these weights also undo the open triangles in that likelihood's own bin "
            "integrals. Ours leave them out already, so partly closed bins are corrected twice, "
            "by up to 18% in B0. Remove `weights` unless you mean that."
        )
    return weights.T.ravel()


def _window_input(block: Options, measured: FileOptions) -> Bins:
    """Where a window takes the theory: points, unless the block or its file gives bins."""
    source = Source(block.path("file"), FileOptions.parse(block, measured.letter, measured.units))
    table, sides = source.table, ("k",) if measured.letter == "P" else ("k1", "k2", "k3")
    if not (source.words or source.options.columns) and table.values.shape[1] == len(sides):
        source = Source(source.path, replace(source.options, columns=sides))
    roles, options = settle(columns.layout(source), source)
    points = not (options.bin_edges or options.bin_width or f"{sides[0]}_min" in roles)
    options = replace(
        options,
        k_unit=options.k_unit or measured.k_unit,
        multipole_side=source.options.multipole_side
        or measured.multipole_side
        or options.multipole_side,
        bin_width=0 if points else options.bin_width,
    )
    if ("ell" in roles) == ("multipoles" in block):
        raise block.error("multipoles", "either a list such as [0, 2, 4], or a column `ell`")
    return read_bins(table, roles, options, block.numbers("multipoles") or None)[0]


def _window(block: Options, measured: FileOptions, rows: int) -> Window:
    if "input" not in block:
        raise block.error("input", "the file of the k at which the window takes the theory")
    bins = _window_input(block.block("input").only(("file", "multipoles", *BINNING_KEYS)), measured)
    matrix = read_matrix(block.path("file"), block.text("key"))
    if matrix.shape != (rows, len(bins)):
        hint = "Transpose it" if matrix.shape == (len(bins), rows) else "Give it before any cut"
        raise InputError(
            f"{block.path('file')}: the window has shape {matrix.shape}, but it must take "
            f"{len(bins)} inputs to {rows} measured numbers, ({rows}, {len(bins)}). {hint}."
        )
    return Window(bins, matrix)


def read_measurement(block: Options, letter: str, units: Units) -> Reading:
    """One block, with its weights and window."""
    options = FileOptions.parse(block.only(_KEYS), letter, units)
    reading = _read_files(block.paths("file"), options)
    part = reading.measurement
    if "weights" in block:
        if part.weights is not None:
            raise block.error("weights", "it or a column `weight`, not both")
        part = replace(part, weights=_weights(block.path("weights"), part.bins, options))
    if "window" in block:
        window = block.block("window").only(("file", "key", "input"))
        part = replace(part, window=_window(window, options, len(part.bins)))
    return replace(reading, measurement=part)
