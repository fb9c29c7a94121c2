"""The key `from_mocks`: a covariance from files that are read like the data."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..._arrays import Floats
from ...errors import InputError, quoted
from ..bins import Bins, format_k, row_keys
from ..limits import check_size
from ..matrices import covariance_of_mocks
from ..measurements import Measurement
from ..readers.blocks import check_copies
from ..readers.labelled import averaging
from ..readers.options import Options
from ..readers.reading import read_files
from ..readers.source import Reading

_Matches: TypeAlias = dict[str, Path]  # the files of one pattern, by the name of their mock


def _mock_files(options: Options, key: str, pattern: Path) -> _Matches:
    """The files of a folder or of a pattern, by the mock's name: the part that * stands for."""
    if pattern.is_dir():
        pattern /= "*"
    if "*" not in str(pattern):
        raise options.error(key, "a folder, or a pattern such as mocks/pk_*.txt")
    folder = next(parent for parent in pattern.parents if "*" not in str(parent))
    fixed_parts = [re.escape(part) for part in str(pattern).split("*")]
    expression = re.compile("(.*)".join(fixed_parts))
    files = {}
    for path in sorted(folder.glob(str(pattern.relative_to(folder)))):
        match = expression.fullmatch(str(path))
        if match and path.is_file() and not path.name.startswith("."):
            files["/".join(match.groups())] = path
    if len(files) < 2:
        raise InputError(f"{options.where}: {pattern} matches {len(files)} files. Check the path.")
    return files


def _merged_values(mock: Measurement, bins: Bins, path: Path) -> Floats:
    """The mock in wider `bins`, as the data may have been merged to those of their window."""
    merging = averaging(mock.bins, mock.modes, bins)
    empty_rows = np.flatnonzero(np.diff(merging.indptr) == 0)
    if len(empty_rows):
        row = empty_rows[0]
        raise InputError(
            f"{path} lacks {bins.label(bins.ell[row])} at k = "
            f"{format_k(bins.centre[row])}. Every mock needs all the bins of the data."
        )
    return merging @ mock.values


def _mock_vectors(mocks: list[list[Path]], data: Reading) -> Floats:
    """(mocks, len(bins)). The files of each are read like the data, in any order of rows."""
    bins = data.measurement.bins
    options = replace(data.options, has_window=True)  # only the data need theirs
    check_size((len(mocks), len(bins)), f"{options.where}: the array of mocks")
    wanted = row_keys(bins)
    vectors = np.empty((len(mocks), len(bins)))
    for number, paths in enumerate(mocks):
        mock = read_files(paths, options).measurement
        row_of = {key: row for row, key in enumerate(row_keys(mock.bins))}
        if all(key in row_of for key in wanted):
            vectors[number] = mock.values[[row_of[key] for key in wanted]]
        else:
            vectors[number] = _merged_values(mock, bins, paths[0])
    return vectors


def _patterns(block: Options, readings: dict[str, Reading]) -> Options:
    """The patterns of "power" and "bispectrum". With one statistic, its key may be left out."""
    patterns = block.given["from_mocks"]
    if not hasattr(patterns, "keys"):
        if len(readings) > 1:
            example = '{power: "mocks/pk_*.txt", bispectrum: "mocks/bk_*.txt"}'
            raise block.error("from_mocks", f"a pattern for each statistic, as in {example}")
        patterns = dict.fromkeys(readings, patterns)
    return Options(patterns, f"{block.where}, from_mocks", block.folder).only(readings)


def _files_of_blocks(patterns: Options, key: str, data: Reading) -> list[list[_Matches]]:
    """For each block of a statistic, the files that each of its patterns matches.

    A block has several patterns where each multipole has a file of its own.
    """
    count = len(data.as_listed)
    entries = patterns.items(key)
    if count == 1:
        is_nested = len(entries) == 1  # a list of one block's patterns, or a plain pattern
        entries = entries if is_nested else [entries]
    elif len(entries) == 1:  # the blocks read different columns of one file
        entries = entries * count
    if len(entries) != count:
        raise patterns.error(key, f"a pattern for each of the {count} blocks, or one for all")
    files = []
    for entry in entries:
        paths = replace(patterns, given={key: entry or None}).paths(key)
        files.append([_mock_files(patterns, key, pattern) for pattern in paths])
    return files


def _mock_names(files: dict[str, list[list[_Matches]]], where: str) -> list[str]:
    """The names of the mocks, sorted. Every pattern of every statistic must match them all."""
    names = [set(matches) for blocks in files.values() for block in blocks for matches in block]
    unpaired = set.union(*names) - set.intersection(*names)
    if unpaired:
        lacks = "only one of P and B" if len(names) == len(files) else "not all of its files"
        raise InputError(
            f"{where}: mock {quoted(min(unpaired))} has {lacks}. They are paired by the "
            "part of the path that * stands for."
        )
    return sorted(names[0])


def _of_statistic(
    files: list[list[_Matches]], names: list[str], data: Reading, where: str
) -> Floats:
    """(mocks, rows of `data`), from the `files` of each of its blocks."""
    of_blocks = []
    for patterns, block in zip(files, data.as_listed, strict=True):
        mocks = [[matches[name] for matches in patterns] for name in names]
        of_blocks.append(_mock_vectors(mocks, block))
    vectors = np.hstack(of_blocks)
    if data.blocks is None:
        return vectors
    # This finds patterns that are not in the order of the blocks.
    check_copies(data.blocks, vectors[0], f"{where}, mock {quoted(names[0])}")
    return vectors[:, data.blocks.kept]


def covariance_from_mocks(block: Options, readings: dict[str, Reading]) -> tuple[Floats, int]:
    """The covariance (n, n) of the mocks that the `covariance` block names, and their number."""
    patterns = _patterns(block, readings)
    files = {key: _files_of_blocks(patterns, key, data) for key, data in readings.items()}
    names = _mock_names(files, patterns.where)
    vectors = np.hstack(
        [_of_statistic(files[key], names, data, patterns.where) for key, data in readings.items()]
    )
    if len(np.unique(vectors, axis=0)) < len(vectors):
        raise InputError(f"{patterns.where}: some mocks are identical. Remove the copies.")
    return covariance_of_mocks(vectors), len(vectors)
