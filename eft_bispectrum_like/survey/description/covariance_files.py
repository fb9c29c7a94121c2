"""A covariance file, and what its header or its other arrays say of it.

The rows of a covariance are taken in the order of the data. So a file that states another order
is refused, and whatever else it states is followed or becomes a note.
"""

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import h5py
import numpy as np

from ..._arrays import Floats
from ..._storage import open_hdf5
from ...errors import InputError, quoted
from ..bao import BAO_KINDS
from ..bins import MULTIPOLES, SUGIYAMA
from ..readers.arrays import file_kind, read_matrix, read_table
from ..readers.formats.columns import TEXT_MARK
from ..readers.notes import left_out, listed

_NAMES_OF_MULTIPOLES = ("ell", "ells")
_NAMES_OF_MOCKS = ("mocks", "nmocks", "n_mocks", "num_mocks")
# Only an array below this size can be a list of multipoles or a count, so no other is loaded.
_MOST_BYTES = 2**21
# Such as P2, B_202 or P0_0.015: a statistic, a multipole, and perhaps the bin.
_ROW_NAME = re.compile(r"([PB])_?(\d{1,3})(?:[_(:@\[](.*))?", re.I)
_STANDARD_DEVIATION = re.compile(
    r"(sigma|σ|err(or)?s?|std|std_?dev|stdev|rms)([_( ]?[PB]\d*\)?)?\s*(\[.*\])?", re.I
)
# The comments that `write_dataset` puts above a covariance.
_OUR_COMMENTS = (TEXT_MARK, "variance", "i j value")
_ORDER = "Put the matrix in the order of the data (docs/covariance.md)"


@dataclass(frozen=True)
class RowName:
    """What a row of a covariance is: a label such as P2 or qpar, and for P its k if known."""

    label: str
    k: float | None = None


@dataclass(frozen=True, eq=False)
class CovarianceFile:
    """The numbers of a file, its number of mocks if it states one, and the notes on the rest."""

    matrix: Floats
    mocks: int | None = None
    notes: list[str] = field(default_factory=list)


def _parsed_name(word: str) -> RowName | None:
    """The row that a word of a header names, if any."""
    if word.lower() in BAO_KINDS:
        return RowName(word.lower())
    match = _ROW_NAME.fullmatch(word)
    if match is None:
        return None
    letter, digits, bin_text = match.groups()
    if int(digits) not in (*MULTIPOLES, *SUGIYAMA):
        return None
    k = None
    with suppress(ValueError):
        k = float((bin_text or "").strip("k=)]"))
    return RowName(letter.upper() + digits, k)


def _names_on(line: str) -> list[RowName]:
    """The rows that a line of a header names; none unless it does nothing else."""
    words = re.findall(r"[^\s,;|\"']+", line)
    parsed = [_parsed_name(word) for word in words]
    names = [name for name in parsed if name]
    return names if len(names) == len(words) else []


def _without_zeros(label: str) -> str:
    """One spelling for B0 and B000, or for B22 and B022."""
    return re.sub(r"^([PB])0+(?=\d)", r"\1", label)


def _in_same_order(stated: Sequence[object], actual: Sequence[object]) -> bool:
    """Whether `stated` gives each row of `actual`, or else some of its blocks in their order."""
    if len(stated) == len(actual):
        return list(stated) == list(actual)
    blocks = (value for value, _ in groupby(actual))
    # `in` uses up the blocks that it passes, so each value must come after the one before.
    return all(value in blocks for value, _ in groupby(stated))


def _k_in_same_order(stated: Sequence[RowName], rows: Sequence[RowName]) -> bool:
    """Whether k rises and falls alike in both. A header may give it in any unit, or count bins."""
    if len(stated) != len(rows):
        return True
    for label in {row.label for row in rows}:
        pairs = [(a.k, b.k) for a, b in zip(stated, rows, strict=True) if b.label == label]
        k = np.array(pairs, dtype=float)  # None becomes NaN, which contradicts nothing
        if (np.diff(k, axis=0).prod(axis=1) < 0).any():
            return False
    return True


def _check_row_names(path: Path, line: str, rows: Sequence[RowName]) -> None:
    stated = _names_on(line)
    stated_labels = [_without_zeros(name.label) for name in stated]
    labels = [_without_zeros(row.label) for row in rows]
    if _in_same_order(stated_labels, labels) and _k_in_same_order(stated, rows):
        return
    blocks = listed(list(dict.fromkeys(row.label for row in rows)))
    remedy = _ORDER
    if all(name.label in BAO_KINDS for name in stated):
        remedy = "List the values under `bao` in the order of the file"
    raise InputError(
        f"{path}: the header {quoted(line)} does not name the rows as the data have them: "
        f"{blocks}, each in the order of its file. {remedy}, or correct the header."
    )


def _refuse_standard_deviations(path: Path, name: str) -> None:
    if _STANDARD_DEVIATION.fullmatch(name.strip(" \"'")):
        raise InputError(
            f"{path}: {quoted(name)} names standard deviations, but a covariance holds their "
            "squares. Square them, and call them `variance`."
        )


def _text_file(path: Path, rows: Sequence[RowName]) -> CovarianceFile:
    table = read_table(path)
    if table.was_complex:
        raise InputError(f"{path} holds complex numbers. Save their real parts.")
    unread = []
    for line in table.preamble:
        _refuse_standard_deviations(path, line)
        if _names_on(line):
            _check_row_names(path, line, rows)
        elif line.strip("#=- ") and line not in _OUR_COMMENTS:
            unread.append(quoted(line))
    if not unread:
        return CovarianceFile(table.values)
    note = left_out(unread, f"the rows of {path.name} are taken in the order of the data")
    return CovarianceFile(table.values, notes=[f"covariance: {note}"])


def _beside_in_npz(path: Path, key: str) -> dict[str, np.ndarray | None]:
    """The other arrays by name; None for one that is large, or is not plain numbers or text."""
    arrays: dict[str, np.ndarray | None] = {}
    with np.load(path, allow_pickle=False) as archive:
        for member in archive.zip.infolist():
            name = member.filename.removesuffix(".npy")
            if name == key:
                continue
            arrays[name] = None
            is_wanted = name.lower() in _NAMES_OF_MULTIPOLES + _NAMES_OF_MOCKS
            if is_wanted and member.file_size < _MOST_BYTES:
                with suppress(ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile):
                    arrays[name] = np.asarray(archive[name])
    return arrays


def _beside_in_hdf5(path: Path, key: str | None) -> dict[str, np.ndarray | None]:
    """As `_beside_in_npz`, for the arrays in the matrix's group and the attributes of both."""
    arrays: dict[str, np.ndarray | None] = {}
    with open_hdf5(path) as file:
        node = file[key or "/"]
        if isinstance(node, h5py.Group):  # which then holds one array
            node = next(member for member in node.values() if isinstance(member, h5py.Dataset))
        for name, member in node.parent.items():
            if isinstance(member, h5py.Dataset) and member != node:
                arrays[name] = np.asarray(member[()]) if member.nbytes < _MOST_BYTES else None
        for owner in (node.parent, node):
            arrays |= {name: np.asarray(value) for name, value in owner.attrs.items()}
    return arrays


def _whole_numbers(array: np.ndarray | None) -> list[int]:
    """Those of the array; none if it holds anything else."""
    if array is None or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return []
    return [] if (array % 1).any() else [int(number) for number in array.ravel()]


def _check_multipoles(path: Path, name: str, stated: list[int], rows: Sequence[RowName]) -> None:
    ells = [int(row.label[1:]) for row in rows if row.label not in BAO_KINDS]
    if not _in_same_order(stated, ells):
        raise InputError(
            f"{path}: `{name}` is {quoted(stated)}, but the data have the multipoles "
            f"{list(dict.fromkeys(ells))} in this order. {_ORDER}, or correct `{name}`."
        )


def read_covariance_file(path: Path, key: str | None, rows: Sequence[RowName]) -> CovarianceFile:
    """A matrix or a column for these `rows` of the data. It may hold NaN.

    `key` chooses an array of an .npz or HDF5 file.
    """
    kind = file_kind(path)
    if kind == "text" and key is None:
        return _text_file(path, rows)
    matrix = read_matrix(path, key, gaps=True)
    _refuse_standard_deviations(path, key or "")
    beside: dict[str, np.ndarray | None] = {}
    if kind == "hdf5":
        beside = _beside_in_hdf5(path, key)
    elif kind == "npz" and key:
        beside = _beside_in_npz(path, key)

    mocks = None
    unread = []
    for name, array in beside.items():
        numbers = _whole_numbers(array)
        if name.lower() in _NAMES_OF_MULTIPOLES and numbers:
            _check_multipoles(path, name, numbers, rows)
        elif name.lower() in _NAMES_OF_MOCKS and len(numbers) == 1 and numbers[0] > 0:
            mocks = numbers[0]
        else:
            unread.append(name)
    if not unread:
        return CovarianceFile(matrix, mocks)
    note = left_out(unread, f"only the matrix of {path.name} is used")
    return CovarianceFile(matrix, mocks, [f"covariance: {note}"])
