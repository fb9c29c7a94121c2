"""The `power` and `bispectrum` blocks of a dataset YAML: files in, a `Measurement` out."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import ROUNDING
from ..measurements import Bins
from ..plausibility import warn
from .arrays import check_key, file_kind, read_matrix
from .blocks import joined_blocks
from .cutting import with_window
from .formats import format_of, full_shape_likelihoods, lsstypes
from .joining import joined
from .labelled import LabelledCovariance
from .options import Options
from .source import BINNING_KEYS, STATISTICS, FileOptions, Reading, SampleFiles, Source, Units
from .windows import with_plain_window

_OF_ALL_BLOCKS = ("redshift", "fiducial", "corrected_lmax")  # a statistic has one of each
_KEYS = (
    "file",
    "format",
    *BINNING_KEYS,
    "multipoles",
    "scale",
    "shot_noise",
    "weights",
    "window",
    *_OF_ALL_BLOCKS,
)


def read_file(path: Path, options: FileOptions) -> Reading:
    """One file, in whichever format it is."""
    if path.is_file():
        check_key(path, options.key)
    source = Source(path, options)
    reading = format_of(source).read(source)
    bins = reading.measurement.bins
    if options.format == "sugiyama" and bins.sides != 2:
        raise options.error("format", f"another: {path} has no columns such as k1, k2, B000")
    if bins.sides < 3:
        options.refuse(["multipole_side"], f"{path} holds no triangles")
    held = list(dict.fromkeys(bins.ell.tolist()))
    if options.multipoles and sorted(options.multipoles) != sorted(held):
        raise InputError(
            f"{options.where}: {path} reads as {', '.join(map(bins.label, held))}, but "
            f"`multipoles` gives it {list(options.multipoles)}. The key names only a column that "
            f"is called plain {options.letter} or has no name: correct it, the header or `columns`."
        )
    return reading


def read_files(paths: list[Path], options: FileOptions) -> Reading:
    """The rows of one or more files, one file after another."""
    if len(paths) == 1:
        return read_file(paths[0], options)
    by_file = [options] * len(paths)
    if options.multipoles:
        if len(options.multipoles) != len(paths):
            raise options.error("multipoles", f"one for each of the {len(paths)} files")
        by_file = [replace(options, multipoles=(ell,)) for ell in options.multipoles]
    readings = [read_file(path, keys) for path, keys in zip(paths, by_file, strict=True)]
    return replace(joined(readings, paths, options.where), options=options)


def _weights(path: Path, bins: Bins, options: FileOptions) -> Floats:
    """(rows,) the factors on the theory, from a file with a column for each multipole or one."""
    weights = read_matrix(path, gaps=True)
    multipoles = len(np.unique(bins.ell))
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


def _read_block(block: Options, letter: str, units: Units) -> Reading:
    """One block, with its weights and window."""
    options = FileOptions.parse(block.only(_KEYS), letter, units)
    reading = read_files(block.paths("file"), options)
    if "weights" in block:
        part = reading.measurement
        path = block.path("weights")
        if part.weights is not None:
            raise block.error("weights", "it or a column `weight`, not both")
        part = replace(part, weights=_weights(path, part.bins, options))
        reading = replace(reading, measurement=part).noting(f"{path.name} multiplies the theory")
    if "window" not in block:
        return reading
    window = block.block("window").only(("file", "key", "input"))
    if lsstypes.is_lsstypes(window.path("file")):
        window.only(["file"])
        return with_window(reading, lsstypes.read_window(window.path("file"), letter))
    if reading.templates:
        raise block.error("window", "none, as the file has a window with templates")
    return with_plain_window(reading, window)


def read_measurement(options: Options, key: str, units: Units) -> Reading:
    """The `key` "power" or "bispectrum" of a sample: one block, or a list of them."""
    blocks = options.blocks(key)
    readings = [_read_block(block, STATISTICS[key], units) for block in blocks]
    if len(blocks) == 1:
        return readings[0]
    for block, name in product(blocks, _OF_ALL_BLOCKS):
        if block.given.get(name) != blocks[0].given.get(name):
            raise block.error(name, "the same in every block, or leave it out of all")
    return joined_blocks(readings, f"{options.where}, {key}")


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
    return lsstypes.read_sample(block.paths("file"), options.where, options.positive("box_size"))


def labelled_covariances(
    options: Options, of_data: LabelledCovariance | None
) -> list[LabelledCovariance]:
    """The files of a sample's `covariance` if they name their rows; else that `of_data`'s file."""
    keys = options.given.get("covariance", {})
    if isinstance(keys, Mapping) and set(keys) <= {"mocks", "scale", "mean_of"}:
        return [of_data] if of_data else []
    block = options.block("covariance")
    paths = block.paths("file") if "file" in block else []
    if not any(map(lsstypes.is_lsstypes, paths)):
        return []
    block.only(("file", "mocks", "scale", "mean_of"))
    if not all(map(lsstypes.is_lsstypes, paths)):
        raise block.error("file", "lsstypes files for all the statistics or for none")
    return [lsstypes.read_covariance(path) for path in paths]
