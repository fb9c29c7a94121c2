"""The `covariance` block of a dataset YAML: files, mocks or a formula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..data_warning import warn
from ..matrices import Factored, Matrix, as_covariance, dense, of_rows, scaled, sparse_blocks
from ..merging import only_merges
from ..readers.arrays import read_matrix
from ..readers.labelled import LabelledCovariance
from ..readers.notes import assumed
from ..readers.options import Options
from ..readers.source import Reading
from ..sample import FORMULAS, Sample, with_formula
from .covariance_files import RowName, read_covariance_file
from .listed_rows import listed_rows
from .mocks import covariance_from_mocks

_MATRIX_SOURCES = ("file", "variances", "entries")
_SOURCES = (*_MATRIX_SOURCES, "from_mocks", *FORMULAS)


@dataclass(frozen=True, eq=False)
class _ReadMatrix:
    """A covariance in the units of the data's files, with what its own files state beside it."""

    matrix: Matrix
    mocks: int | None
    notes: list[str]


def _from_files(block: Options, rows: Sequence[RowName], sizes: list[int]) -> _ReadMatrix:
    """One matrix for all the data, or one for each statistic, whose numbers of rows are `sizes`."""
    paths = block.paths("file")
    if len(paths) not in (1, len(sizes)):
        raise block.error("file", "one file, or one for P and one for B")
    if paths[0].is_dir():
        raise InputError(
            f"{block.where}: {paths[0]} is a folder. Give a file, or `from_mocks` for mocks."
        )
    if len(paths) == 1:
        sizes = [len(rows)]
    matrices = []
    stated_mocks = set()
    notes = []
    start = 0
    for path, size in zip(paths, sizes, strict=True):
        file = read_covariance_file(path, block.text("key"), rows[start : start + size])
        matrices.append(as_covariance(file.matrix, size, str(path)))
        if file.mocks:
            stated_mocks.add(file.mocks)
        notes += file.notes
        start += size
    if len(stated_mocks) > 1 and "mocks" not in block:
        raise block.error("mocks", f"one number, as the files state {sorted(stated_mocks)}")
    mocks = min(stated_mocks, default=None)
    if len(matrices) == 1:
        return _ReadMatrix(matrices[0], mocks, notes)
    return _ReadMatrix(dense(sparse_blocks(map(dense, matrices))), mocks, notes)


def _from_variances(block: Options, rows: Sequence[RowName]) -> _ReadMatrix:
    path = block.path("variances")
    size = len(rows)
    file = read_covariance_file(path, block.text("key"), rows)
    if file.matrix.shape not in ((size, 1), (1, size)):
        raise InputError(
            f"{path} has shape {file.matrix.shape}, but the data hold {size} numbers. Give one "
            "column with a variance for each."
        )
    return _ReadMatrix(as_covariance(file.matrix.ravel(), size, str(path)), file.mocks, file.notes)


def _from_entries(block: Options, rows: Sequence[RowName]) -> _ReadMatrix:
    """A sparse matrix from rows of i, j and value, plus U Uᵀ if the block has a `factor` U."""
    path = block.path("entries")
    size = len(rows)
    file = read_covariance_file(path, block.text("key"), rows)
    table = file.matrix
    if not np.isfinite(table).all():
        read_matrix(path, block.text("key"))  # which refuses it, and names the line
    index = np.sort(table[:, :2], axis=1)
    valid = table.shape[1] == 3 and np.isin(index, np.arange(size)).all()
    if not valid or len(np.unique(index, axis=0)) < len(index):
        raise InputError(
            f"{path} must have the columns i, j and value, with i and j from 0 to {size - 1} for "
            "these data, and each pair once."
        )
    upper = sparse.csr_array((table[:, 2], index.astype(int).T), shape=(size, size))
    matrix: Matrix = sparse.csr_array(upper + sparse.triu(upper, k=1).T)
    if "factor" in block:
        factor = read_matrix(block.path("factor"))
        matrix = as_covariance(Factored(matrix, factor), size, block.where)
    return _ReadMatrix(matrix, file.mocks, file.notes)


def _from_matrix_source(
    source: str, block: Options, sample: Sample, readings: dict[str, Reading]
) -> _ReadMatrix:
    """The covariance that one of `_MATRIX_SOURCES` gives, converted to our units."""
    listed = listed_rows(readings, sample.bao.kinds if sample.bao else ())
    repeats = len(listed.names) - len(listed.kept)
    try:
        if source == "file":
            read = _from_files(block, listed.names, listed.sizes)
        elif source == "variances":
            read = _from_variances(block, listed.names)
        else:
            read = _from_entries(block, listed.names)
    except InputError as error:
        if not repeats:
            raise
        order = f"The rows are those of each block in turn, with the {repeats} that are repeated."
        raise InputError(f"{error} {order}") from None
    matrix = scaled(read.matrix, listed.units)
    return replace(read, matrix=of_rows(matrix, listed.kept) if repeats else matrix)


def _from_formula(formula: str, block: Options, sample: Sample) -> Sample:
    if sample.power and 0 not in sample.power.bins.ell:
        starts_with_quadrupole = sample.power.bins.ell[0] == 2
        first = "P2, the quadrupole" if starts_with_quadrupole else "P4, the hexadecapole"
        raise InputError(f"{block.where}: a formula needs P0, but the data start with {first}.")
    if any(part.window and not only_merges(part) for part in sample.measurements.values()):
        warn(f"{block.where}: the formula ignores how a window correlates the bins.")
    return with_formula(sample, formula)


def _covariance_block(options: Options) -> Options:
    """The checked keys of `covariance`. The word `analytic` is short for {analytic: true}."""
    if "covariance" not in options or options.says("covariance", *FORMULAS):
        flags = {formula: options.says("covariance", formula) for formula in FORMULAS}
        return Options(flags, f"{options.where}, covariance", options.folder)
    block = options.block("covariance")
    for formula in FORMULAS:
        block.flag(formula, False)  # which refuses all but true and false
    keys = [*_SOURCES, "key", "mocks", "mean_of", "scale"]
    if "entries" in block:
        keys.append("factor")
    return block.only(keys)


def _mocks_key(block: Options) -> int | None:
    return None if block.says("mocks", "none", "false") else block.count("mocks")


def _mocks_to_correct_for(block: Options, in_file: int | None) -> tuple[int | None, list[str]]:
    """The key `mocks`, or else the number that the file states; and the notes on that."""
    if "mocks" in block:
        mocks = _mocks_key(block)
        if in_file and in_file != mocks:
            return mocks, [f"covariance: `mocks` overrides the file's {in_file}"]
        return mocks, []
    if in_file:
        what = f"the covariance of {in_file} mocks has no correction for their number yet"
        return in_file, [assumed(what, "if it has, set `mocks: none` under `covariance`")]
    remedy = "if it is from mocks, give their number as `mocks` under `covariance`"
    return None, [assumed("the covariance needs no correction for a number of mocks", remedy)]


def _mocks_of_labelled(block: Options, stated: LabelledCovariance) -> tuple[int | None, list[str]]:
    """As `_mocks_to_correct_for`, for a file that may say that it has the correction already."""
    if not stated.corrected:
        return _mocks_to_correct_for(block, stated.mocks)
    if _mocks_key(block):
        raise InputError(
            f"{block.where}: {stated.path} is corrected for its number of mocks already "
            f"({stated.corrected}). Remove `mocks`."
        )
    return None, [f"covariance: already corrected for its mocks ({stated.corrected})"]


def _check_computed_source(source: str, block: Options, sample: Sample) -> None:
    """Refuse what a covariance from mocks or from a formula cannot take."""
    for key in ("mocks", "key"):
        if key in block:
            raise InputError(f"{block.where}: `{key}` does not apply to `{source}`. Remove it.")
    if sample.bao:
        raise InputError(
            f"{block.where}: `{source}` has no rows for BAO. Give them as `covariance` under `bao`."
        )


def with_covariance(
    sample: Sample,
    options: Options,
    readings: dict[str, Reading],
    stated: LabelledCovariance | None,
) -> Sample:
    """`sample` with the covariance that its `options` describe.

    `readings` holds what the files of "power" and "bispectrum" gave. `stated` is a covariance that
    named its rows and has been cut to the sample's; it stands for the key `file`.
    """
    block = _covariance_block(options)
    sources = [key for key in _SOURCES if key in block and block.given[key] is not False]
    if len(sources) > 1 or not (sources or stated):
        raise options.error(
            "covariance", f"a file, `analytic`, `gaussian`, or one of: {', '.join(_SOURCES)}"
        )
    source = str(stated.path.name) if stated else sources[0]

    covariance: Matrix
    mocks: int | None = None
    notes: list[str] = []
    if stated:
        covariance = stated.matrix
        mocks, notes = _mocks_of_labelled(block, stated)
    elif source in _MATRIX_SOURCES:
        read = _from_matrix_source(source, block, sample, readings)
        covariance = read.matrix
        mocks, notes = _mocks_to_correct_for(block, read.mocks)
        notes += read.notes
    else:
        _check_computed_source(source, block, sample)
        if source == "from_mocks":
            covariance, mocks = covariance_from_mocks(block, readings)
        else:
            sample = _from_formula(source, block, sample)
            covariance = sample.covariance
    if len(block.items("file")) > 1:
        notes.append(assumed("the files of the covariance are of uncorrelated data"))

    factor = (block.positive("scale") or 1) / (block.count("mean_of") or 1)
    origin = f"covariance: {source}"
    if factor != 1:
        # `with_formula` looks for these words, to warn that it does not keep the factor.
        origin += f", multiplied by {factor:.6g}"
    all_notes = (*sample.notes, origin, *notes)
    return replace(sample, covariance=covariance * factor, mocks=mocks, notes=all_notes)
