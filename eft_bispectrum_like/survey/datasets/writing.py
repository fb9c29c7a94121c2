"""Write a dataset as our own HDF5 file, or as a folder of text that people can read and edit."""

import io
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import yaml
from scipy import sparse

from ..._arrays import Floats
from ..._options import refusal
from ..._storage import atomic_write
from ...errors import InputError
from ..bao import Bao
from ..bins import EDGE_DECIMALS, Bins
from ..impurities import impurities_of
from ..matrices import Factored
from ..measurements import Fiducial, Measurement, statistic_of
from ..readers.formats.columns import TEXT_MARK
from ..readers.source import STATISTICS
from ..readers.stored import version_needed, write_hdf5
from ..sample import Dataset, Sample, with_formula
from .checksums import CHECKSUM_FILE, checksum_list, unchanged_files
from .description import DESCRIPTION_FILE

# A larger matrix is written as .npy: as text it would be slow, and of no use to a reader.
_LARGEST_TEXT = 1_000_000
_Files: TypeAlias = dict[str, bytes]  # the contents of each file, by its name
_Block: TypeAlias = dict[str, object]  # keys of the YAML; it takes no NumPy number and no enum


def _table(names: list[str], rows: Floats) -> bytes:
    """Text that reads back to the same bits."""
    lines = [f"# {TEXT_MARK}"]
    if names:
        lines.append(f"# {' '.join(names)}")
    for row in rows.tolist():
        lines.append(" ".join(repr(number).removesuffix(".0") for number in row))
    return "\n".join([*lines, ""]).encode()


def _matrix(stem: str, matrix: Floats, files: _Files) -> str:
    """Add a matrix to `files`, and return its name."""
    if matrix.size <= _LARGEST_TEXT:
        files[f"{stem}.txt"] = _table([], matrix)
        return f"{stem}.txt"
    buffer = io.BytesIO()
    np.save(buffer, matrix)
    files[f"{stem}.npy"] = buffer.getvalue()
    return f"{stem}.npy"


def _bin_columns(bins: Bins) -> dict[str, np.ndarray]:
    """The multipole and the edges of each side, by the names of their columns."""
    columns: dict[str, np.ndarray] = {"ell": bins.ell}
    for side, name in enumerate(_side_names(bins)):
        columns[f"{name}_min"] = bins.lower[:, side].round(EDGE_DECIMALS)
        columns[f"{name}_max"] = bins.upper[:, side].round(EDGE_DECIMALS)
    return columns


def _side_names(bins: Bins) -> list[str]:
    return ["k"] if bins.sides == 1 else ["k1", "k2", "k3"][: bins.sides]


def _column_table(columns: dict[str, np.ndarray]) -> bytes:
    return _table(list(columns), np.column_stack(list(columns.values())))


def _frame(redshift: float, fiducial: Fiducial | None) -> _Block:
    block: _Block = {"redshift": float(redshift), "fiducial": "none"}
    if fiducial:
        block["fiducial"] = {"hubble": float(fiducial.hubble), "distance": float(fiducial.distance)}
    return block


def _measurement(part: Measurement, stem: str, files: _Files) -> _Block:
    """Add the files of a measurement to `files`, and return the keys that describe them."""
    columns = _bin_columns(part.bins)
    columns[statistic_of(part.bins).value] = part.values
    if part.weights is not None:
        columns["weight"] = part.weights
    if part.modes is not None:
        columns["modes"] = part.modes
    if part.mean_k is not None:
        for side, name in enumerate(_side_names(part.bins)):
            columns[f"{name}_eff"] = part.mean_k[:, side]
    files[f"{stem}.txt"] = _column_table(columns)
    block: _Block = {
        "file": f"{stem}.txt",
        "shot_noise": "included" if part.shot_noise else "subtracted",
    }
    if part.bins.sides == 3:
        block["multipole_side"] = "first"
    if part.window:
        inputs = f"{stem}.window_input.txt"
        files[inputs] = _column_table(_bin_columns(part.window.bins))
        matrix = _matrix(f"{stem}.window", part.window.matrix, files)
        block["window"] = {"file": matrix, "input": inputs}
    return block


def _is_gaussian(sample: Sample, matrix: sparse.csr_array) -> bool:
    """Whether `covariance: gaussian` gives the sample's covariance back."""
    has_window = any(part.window for part in sample.measurements.values())
    if sample.mocks or sample.bao or has_window:
        return False
    try:
        gaussian = with_formula(sample, "gaussian", check=False).covariance
    except InputError:
        return False
    return (matrix != gaussian).nnz == 0


def _covariance(sample: Sample, files: _Files) -> _Block | str:
    """Add the covariance to `files` in its shortest form, and return the key that describes it."""
    stem = f"{sample.name}.covariance"
    matrix = sample.covariance
    block: _Block = {"mocks": int(sample.mocks)} if sample.mocks else {}
    if isinstance(matrix, np.ndarray):
        return {"file": _matrix(stem, matrix, files)} | block
    if isinstance(matrix, Factored):
        block["factor"] = _matrix(f"{stem}_factor", matrix.factor, files)
        matrix = matrix.base
    elif _is_gaussian(sample, matrix):
        return "gaussian"
    elif not sparse.triu(matrix, k=1).nnz:
        files[f"{stem}.txt"] = _column_table({"variance": matrix.diagonal()})
        return {"variances": f"{stem}.txt"} | block
    upper = sparse.triu(matrix, format="coo")
    files[f"{stem}.txt"] = _column_table({"i": upper.row, "j": upper.col, "value": upper.data})
    return {"entries": f"{stem}.txt"} | block


def _bao(bao: Bao, default: bool) -> _Block:
    return {
        **dict(zip(bao.kinds, bao.values.tolist(), strict=True)),
        "redshift": float(bao.redshift),
        "DH_over_rd": float(bao.hubble_distance),
        "DM_over_rd": float(bao.transverse_distance),
        "default": bool(default),
    }


def _sample(sample: Sample, files: _Files) -> _Block:
    """Add the files of a sample to `files`, and return its keys."""
    block = _frame(sample.redshift, sample.fiducial)
    for key in ("density", "volume", "box_size"):
        if getattr(sample, key) is not None:
            block[key] = float(getattr(sample, key))
    block["space"] = "redshift" if sample.redshift_space else "real"
    block |= impurities_of(sample)
    is_corrected = any(part.corrected_lmax for part in sample.measurements.values())
    if sample.box_size:
        block["discrete_modes"] = "corrected" if is_corrected else True
    if sample.keep_partly_closed:
        block["keep_partly_closed"] = True
    for key in STATISTICS:
        part = getattr(sample, key)
        if part is None:
            continue
        keys = _measurement(part, f"{sample.name}.{key}", files)
        if sample.frame(part) != sample.frame(None):
            keys |= _frame(*sample.frame(part))
        if is_corrected:
            keys["corrected_lmax"] = int(part.corrected_lmax)
        block[key] = keys
    if sample.bao:
        block["bao"] = _bao(sample.bao, sample.bao_default)
    block["covariance"] = _covariance(sample, files)
    return block


def _write_folder(dataset: Dataset, folder: Path) -> None:
    """Write the description, its data files and their checksums, and remove our older files."""
    files: _Files = {}
    description: _Block = {"format_version": version_needed(dataset)}
    for key in ("name", "description", "citation"):
        if getattr(dataset, key):
            description[key] = getattr(dataset, key)
    samples = {name: _sample(sample, files) for name, sample in dataset.samples.items()}
    description["samples"] = samples
    text = yaml.safe_dump(description, sort_keys=False, allow_unicode=True).encode()
    files[CHECKSUM_FILE] = checksum_list(files | {DESCRIPTION_FILE: text})
    files[DESCRIPTION_FILE] = text
    leftovers = [path for path in unchanged_files(folder) if path.name not in files]
    # Every file is written before any is put in place, and the description goes in last.
    with ExitStack() as stack:
        for name, contents in reversed(files.items()):
            stack.enter_context(atomic_write(folder / name)).write_bytes(contents)
    for path in leftovers:
        # Where the file system ignores letter case, such a name is now one of the new files.
        if not any(path.samefile(folder / name) for name in files):
            path.unlink()


def write_dataset(dataset: Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a dataset so that `load_dataset` reads it back, and return the path.

    Parameters
    ----------
    dataset : Dataset
        What to write.
    path : str or path
        One that ends in .h5 or .hdf5 becomes one HDF5 file. Any other becomes a folder with
        `dataset.yaml`, text files and their checksums; a matrix of over a million numbers is an
        .npy file.
    overwrite : bool
        Whether to replace what is there already. In a folder, the other files of an earlier
        dataset are removed, unless they were edited.
    """
    if not isinstance(dataset, Dataset):
        raise InputError(
            "write_dataset takes a Dataset and then a path, but its first argument is of type "
            f"{type(dataset).__name__}. For a sample give Dataset(name, {{sample.name: sample}})."
        )
    if not isinstance(path, str | PathLike):
        raise refusal(path, "write_dataset: `path`", "a folder, or a .h5 file")
    target = Path(path).expanduser()
    if target.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{target}: give a folder, which will hold dataset.yaml, or a .h5 file.")
    is_taken = target.is_file() or (target.is_dir() and any(target.iterdir()))
    if is_taken and not overwrite:
        raise InputError(f"{target} exists already. Choose another path, or remove it first.")
    if target.suffix.lower() in (".h5", ".hdf5"):
        write_hdf5(dataset, target)
    else:
        _write_folder(dataset, target)
    return target
