"""Tables and matrices from any kind of file: text, .npy, .npz or HDF5."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..._arrays import Floats
from ..._storage import open_hdf5
from ...errors import InputError, reject_unknown
from ..limits import MAX_ROWS, check_size
from .stored import read_array
from .text import Table, read_text_table

_KINDS = {b"\x93NUM": "npy", b"PK\x03\x04": "npz", b"\x89HDF": "hdf5"}


def file_kind(path: Path) -> str:
    """One of npy, npz, hdf5 and text, by the file's first bytes and not its name."""
    try:
        with path.open("rb") as file:
            return _KINDS.get(file.read(4), "text")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@contextmanager
def _numpy_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read {path} as NumPy arrays of numbers ({error}). Save plain arrays with "
            "numpy.save or numpy.savez; pickled objects are never read."
        ) from error


def _npz_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        check_size(read(file)[0], f"{archive.filename}: {name}")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _read_arrays(path: Path, key: str | None) -> dict[str, np.ndarray]:
    """The array that `key` names, or all arrays of the file or of the HDF5 group `key`."""
    kind = file_kind(path)
    if kind == "hdf5":
        with open_hdf5(path) as file:
            if key is not None and key not in file:
                reject_unknown([key], file, f"{path}, key")
            node = file[key or "/"]
            found = {str(key): node} if isinstance(node, h5py.Dataset) else dict(node)
            return {name: read_array(n) for name, n in found.items() if isinstance(n, h5py.Dataset)}
    with _numpy_errors(path):
        if kind == "npy":
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
            check_size(mapped.shape, str(path))
            return {path.stem: np.array(mapped)}
        with zipfile.ZipFile(path) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            reject_unknown([key] if key else [], names, f"{path}, key")
            return {name: _npz_member(archive, f"{name}.npy") for name in ([key] if key else names)}


def _real(array: np.ndarray, path: Path) -> Floats:
    if array.dtype.kind not in "fiu" or array.size == 0:
        raise InputError(
            f"{path} holds an array of type {array.dtype} and shape {array.shape}. "
            "Save real numbers."
        )
    return array.astype(float, copy=False)


def _named_columns(arrays: dict[str, np.ndarray], path: Path) -> dict[str, Floats]:
    """The arrays as long as the array of k; a `k` of shape (n, 3) stands for k1, k2 and k3."""
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if name.lower() == "k" and array.ndim == 2 and array.shape[1] == 3:
            columns |= {f"k{side + 1}": array[:, side] for side in range(3)}
        elif array.ndim == 1 and array.dtype.kind in "fiuc":
            columns[name] = array
    lengths = {name: len(a) for name, a in columns.items() if name[:1].lower() in "kpb"}
    if len(set(lengths.values())) != 1:
        raise InputError(
            f"{path} does not hold columns of one length named like k, P0 or k1, k2, k3, B0 "
            f"(found: {lengths or list(arrays)}). Choose an array or a group with `key`."
        )
    length = next(iter(lengths.values()))
    return {name: _real(array, path) for name, array in columns.items() if len(array) == length}


def read_table(path: Path, key: str | None = None) -> Table:
    """Columns from text, a 2-d or structured array, or named 1-d arrays."""
    if file_kind(path) == "text":
        return read_text_table(path)
    arrays = _read_arrays(path, key)
    only = next(iter(arrays.values())) if len(arrays) == 1 else None
    if only is not None and only.dtype.names:
        arrays, only = {name: only[name] for name in only.dtype.names}, None
    if only is not None and only.ndim in (1, 2):
        table = Table(path, _real(only, path).reshape(len(only), -1))
    else:
        columns = _named_columns(arrays, path)
        table = Table(path, np.column_stack(list(columns.values())), names=tuple(columns))
    if len(table.values) > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows, the limit. Use wider bins.")
    return table


def read_matrix(path: Path, key: str | None = None) -> Floats:
    """A finite 2-d array; a vector comes back as one column."""
    if file_kind(path) == "text":
        return read_text_table(path).finite()
    arrays = _read_arrays(path, key)
    if len(arrays) != 1:
        raise InputError(f"{path} holds the arrays {list(arrays)}. Choose one with `key`.")
    (array,) = arrays.values()
    if array.ndim not in (1, 2):
        raise InputError(f"{path} holds an array of shape {array.shape}. Save a 2-d matrix.")
    return Table(path, _real(array, path).reshape(len(array), -1)).finite()
