"""The `power` and `bispectrum` blocks of a dataset YAML: files in, a `Measurement` out."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import ROUNDING, check_bins, join_bins
from ..measurements import Bins, Window
from ..plausibility import warn
from .arrays import file_kind, read_matrix
from .binning import read_bins
from .cutting import with_window
from .formats import columns, format_of, full_shape_likelihoods, lsstypes
from .labelled import LabelledCovariance
from .layout import settle
from .options import Options
from .source import BINNING_KEYS, FileOptions, Reading, SampleFiles, Source, Units

_KEYS = (
    "file",
    "format",
    *BINNING_KEYS,
    "scale",
    "shot_noise",
    "weights",
    "window",
    "redshift",
    "fiducial",
)


def read_file(path: Path, options: FileOptions) -> Reading:
    """One file, in whichever format it is."""
    source = Source(path, options)
    reading = format_of(source).read(source)
    if options.format == "sugiyama" and reading.measurement.bins.lower.shape[1] != 2:
        raise options.error("format", f"another: {path} has no columns such as k1, k2, B000")
    return reading


def _read_files(paths: list[Path], options: FileOptions) -> Reading:
    """The rows of one or more files, one file after another."""
    readings = [read_file(path, options) for path in paths]
    if len(readings) == 1:
        return readings[0]
    parts = [reading.measurement for reading in readings]
    kinds = {(p.shot_noise, p.weights is None, p.bins.sides, p.window) for p in parts}
    if len(kinds) > 1 or len({r.unit for r in readings}) > 1 or readings[0].covariance is not None:
        raise InputError(
            f"{options.where}: list only column files with the same basis, units and shot noise."
        )
    bins = join_bins([part.bins for part in parts])
    origin = np.repeat(np.arange(len(parts)), [len(part.bins) for part in parts])
    check_bins(bins, lambda row: str(paths[origin[row]]))
    weights = [part.weights for part in parts if part.weights is not None]
    modes = [part.modes for part in parts if part.modes is not None]
    measurement = replace(
        parts[0],
        mean_k=None,
        places=tuple(
            p
            for part, path in zip(parts, paths, strict=True)
            for p in part.places or [str(path)] * len(part.bins)
        ),
        modes=np.concatenate(modes) if len(modes) == len(parts) else None,
        bins=bins,
        values=np.concatenate([part.values for part in parts]),
        weights=np.concatenate(weights) if weights else None,
    )
    notes = dict.fromkeys(note for reading in readings for note in reading.notes)
    return replace(readings[0], measurement=measurement, notes=tuple(notes))


def _weights(path: Path, bins: Bins, options: FileOptions) -> Floats:
    weights, multipoles = read_matrix(path, gaps=True), len(np.unique(bins.ell))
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


def _multipoles(block: Options) -> list[float]:
    """Names such as B022 stand for their digits, which YAML reads as the octal number 18."""
    digits = [
        str(ell).upper().lstrip("PB") if ell != 0o22 else 22 for ell in block.items("multipoles")
    ]
    return replace(block, given={"multipoles": digits}).numbers("multipoles")


def _window_input(block: Options, measured: FileOptions, count: int) -> Bins:
    """Where a window takes the theory: points, unless the block or its file gives bins."""
    source = Source(block.path("file"), FileOptions.parse(block, measured.letter, measured.units))
    table, sides = source.table, ("k",) if count == 1 else ("k1", "k2", "k3")[:count]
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
    return read_bins(table, roles, options, _multipoles(block) or None, repeats=count == 2)[0]


def _window(block: Options, measured: FileOptions, data: Bins) -> Window:
    rows, sides = data.lower.shape
    if "input" not in block:
        raise block.error("input", "the file of the k at which the window takes the theory")
    bins = _window_input(
        block.block("input").only(("file", "multipoles", *BINNING_KEYS)), measured, sides
    )
    matrix = read_matrix(block.path("file"), block.text("key"), gaps=True)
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
        if lsstypes.is_lsstypes(path := window.path("file")):
            window.only(["file"])
            return with_window(
                replace(reading, measurement=part), lsstypes.read_window(path, letter)
            )
        if reading.templates:
            raise block.error("window", "none, as the file has a window with templates")
        part = replace(part, window=_window(window, options, part.bins))
    return replace(reading, measurement=part)


def read_sample_files(options: Options) -> SampleFiles:
    """A sample's `file`: one that holds data, window and covariance, or a list of those parts."""
    block = options.block("file").only(("file", "format"))
    for keys in (options, block):
        keys.choice("format", [lsstypes.NAME])
    for path in block.paths("file"):
        if not lsstypes.is_lsstypes(path):
            file_kind(path)  # Says so if it cannot be read.
            raise InputError(
                f"{options.where}: {path} is not an lsstypes file, the one format that a sample's "
                "`file` takes. Give it as `power` or `bispectrum`."
            )
    return lsstypes.read_sample(block.paths("file"), options.where)


def labelled_covariances(
    options: Options, own: LabelledCovariance | None
) -> list[LabelledCovariance]:
    """The files of a sample's `covariance` if they name their rows; `own` if it names no source."""
    given = options.given.get("covariance", {})
    if isinstance(given, Mapping) and set(given) <= {"mocks", "scale", "mean_of"}:
        return [own] if own else []
    block = options.block("covariance")
    paths = block.paths("file") if "file" in block else []
    if not any(map(lsstypes.is_lsstypes, paths)):
        return []
    block.only(("file", "mocks", "scale", "mean_of"))
    if not all(map(lsstypes.is_lsstypes, paths)):
        raise block.error("file", "lsstypes files for all the statistics or for none")
    return [lsstypes.read_covariance(path) for path in paths]
