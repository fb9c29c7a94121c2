"""The one way to keep a result that can be made again.

    name = f"{cache_key(source_digest(__file__), inputs)}.h5"
    result = CacheEntry(FOLDED_SUMS, name, file_format).load_or_make(make)

The cache only ever saves time:

- A file's name holds a digest of the inputs and of the code, so no stale result is found.
- A file appears whole or not at all. One that is damaged, or of another format, is made again.
- Processes take a lock, so that only one of them makes a result.
- A disk that is read-only or full costs one warning.
- Any file may be deleted at any moment, as those are that pass their kind's limit on size.

The loop tables lie in the same folder, but are no part of this: they take minutes to build, and
later versions promise to read them. See `tables/folder.py`.
"""

import hashlib
import logging
import os
import re
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Generic, TypeVar

import h5py
import numpy as np

from ._storage import (
    atomic_hdf5,
    cache_folder,
    if_writable,
    locked,
    open_hdf5,
    stored_checksum,
    target_of_scratch,
)
from .errors import InputError

_KEY_DIGITS = 32
"""128 bits, so that two results never share a key by chance."""
_KEY = "[0-9a-f]{16,32}"
"""The pattern of a key in a file's name. Earlier releases had shorter ones."""
_ABANDONED_SECONDS = 24 * 3600
"""No write takes this long, so an older scratch file was left by a process that was killed."""
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


@dataclass(frozen=True)
class CacheKind:
    """One kind of result.

    Attributes
    ----------
    folder : the name of its folder in the cache.
    meaning : what it holds, for `eft-bispectrum cache list`.
    name_pattern : a regular expression for the path of each of its files within that folder. The
        cache may be a folder with a user's own files, and nothing else is ever deleted.
    most_bytes : past this size, the files that have not been used for longest go.
    """

    folder: str
    meaning: str
    name_pattern: str
    most_bytes: float

    @property
    def path(self) -> Path:
        """Its folder."""
        return cache_folder() / self.folder


# Each limit trades room on the disk against the time to make a result again.
EXPANSIONS = CacheKind(
    folder="kernels",
    meaning="the diagrams' expansions",
    name_pattern=rf"{_KEY}(-{_KEY})?/\w+-\d+-\d+\.moment",
    most_bytes=2e8,
)
FOLDED_SUMS = CacheKind(
    folder="folded",
    meaning="sums of B over bins and windows",
    name_pattern=rf"{_KEY}\.h5",
    most_bytes=4e9,
)
SURROGATES = CacheKind(
    folder="surrogates",
    meaning="surrogates and their runs",
    name_pattern=rf"(fit|runs)-(v\d+-)?{_KEY}(-[\d.e+-]+|-inf)?\.h5",
    most_bytes=4e9,
)
SYNTHETIC_SURVEYS = CacheKind(
    folder="datasets",
    meaning="the synthetic surveys like DESI's",
    name_pattern=rf"desi_like-{_KEY}\.h5",
    most_bytes=2e8,
)
KINDS = (EXPANSIONS, FOLDED_SUMS, SURROGATES, SYNTHETIC_SURVEYS)


def cache_key(source: str, inputs: Iterable[object]) -> str:
    """A text that changes with the code that makes a result, and with any of its `inputs`.

    `source` is the `source_digest` of that code. An input is an array, a list, tuple, dict or
    dataclass of inputs, or something that its `repr` describes in full.
    """
    digest = hashlib.sha256(source.encode())
    for part in _as_bytes(list(inputs)):
        digest.update(part)
    return digest.hexdigest()[:_KEY_DIGITS]


def _as_bytes(value: object) -> Iterator[bytes | memoryview]:
    """Containers are opened, since the `repr` of an array in one drops digits and elements."""
    if isinstance(value, np.ndarray):
        yield f"{value.shape} {value.dtype},".encode()
        yield np.ascontiguousarray(value).data
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items,".encode()
        for item in value:
            yield from _as_bytes(item)
    elif isinstance(value, dict):
        yield from _as_bytes(list(value.items()))
    elif is_dataclass(value):
        yield type(value).__name__.encode()
        yield from _as_bytes([getattr(value, field.name) for field in fields(value)])
    else:
        yield f"{value!r},".encode()


@dataclass(frozen=True)
class FileFormat(Generic[_T]):
    """How a result is put in a file and taken from it.

    Attributes
    ----------
    read : gives None for another version of the format, and raises `InputError` for a file that is
        absent or damaged, as `open_hdf5` does.
    write : must go through `atomic_hdf5`.
    """

    read: Callable[[Path], _T | None]
    write: Callable[[_T, Path], None]


def hdf5_format(
    version: int, read: Callable[[h5py.File], _T], write: Callable[[_T, h5py.File], None]
) -> FileFormat[_T]:
    """The format of a sealed HDF5 file of this `version`, from functions of the open file."""

    def read_file(path: Path) -> _T | None:
        with open_hdf5(path, "It will be made again", sealed_from=0) as file:
            return read(file) if file.attrs["format_version"] == version else None

    def write_file(result: _T, path: Path) -> None:
        with atomic_hdf5(path) as file:
            file.attrs["format_version"] = version
            write(result, file)

    return FileFormat(read_file, write_file)


class CacheEntry(Generic[_T]):
    """The place of one result in the cache. Its `name` holds a `cache_key`."""

    def __init__(self, kind: CacheKind, name: str, file_format: FileFormat[_T]) -> None:
        self.path = kind.path / name
        self._kind = kind
        self._format = file_format

    def load_or_make(self, make: Callable[[], _T]) -> _T:
        """What `make()` gave before; or else what it gives now, which is then kept."""
        result = self.load(warn_of_damage=False)  # a full cache needs no lock, and may be read-only
        if result is not None:
            return result
        with self.lock():
            result = self.load()  # another process may have made it meanwhile
            if result is None:
                result = make()
                self.store(result)
        return result

    def load(self, *, warn_of_damage: bool = True) -> _T | None:
        """The result, or None if its file is absent, damaged or of another format."""
        try:
            result = self._format.read(self.path)
        except InputError as error:
            was_absent = isinstance(error.__cause__, FileNotFoundError)
            # Unlike Path.exists, os.path.exists takes a forbidden folder.
            if warn_of_damage and not was_absent and os.path.exists(self.path):
                _log.warning("%s", error)
            return None
        with suppress(OSError):
            os.utime(self.path)  # the limit on size spares what was used last
        return result

    def store(self, result: _T) -> None:
        """Keep the `result`, if the disk takes it."""
        with if_writable():
            self._format.write(result, self.path)
        _enforce_limit(self._kind)

    @contextmanager
    def lock(self, part: str = "") -> Iterator[None]:
        """Keep other processes from working on this result, or on a named `part` of it.

        If the cache cannot be written, the block runs unlocked.
        """
        path = self.path.with_suffix(f".{part}") if part else self.path
        with ExitStack() as stack:
            with if_writable():
                stack.enter_context(locked(path))
            yield


@dataclass(frozen=True)
class FileOnDisk:
    """A file, with its size in bytes and the time at which it was last written or used."""

    path: Path
    size: int
    last_used: float


def plain_files(paths: Iterable[Path]) -> list[FileOnDisk]:
    """Those of `paths` that are files, and not links or folders. Any may vanish meanwhile."""
    files = []
    for path in paths:
        with suppress(OSError):
            status = path.lstat()
            if stat.S_ISREG(status.st_mode):
                files.append(FileOnDisk(path, status.st_size, status.st_mtime))
    return files


def _paths_under(folder: Path) -> Iterator[Path]:
    """The files in `folder` and one level down, which is as deep as any kind goes.

    Links to other folders are not followed, and a folder that cannot be read counts as empty.
    """
    for parent, subfolders, names in os.walk(folder):
        if Path(parent) != folder:
            subfolders.clear()
        for name in names:
            yield Path(parent, name)


def _files_named_as(kind: CacheKind) -> list[FileOnDisk]:
    """The files with the names of this kind's results, and the scratch files for such names."""
    folder = kind.path

    def has_such_a_name(path: Path) -> bool:
        name = (target_of_scratch(path) or path).relative_to(folder).as_posix()
        return re.fullmatch(kind.name_pattern, name) is not None

    return plain_files(filter(has_such_a_name, _paths_under(folder)))


def _may_delete(file: FileOnDisk) -> bool:
    """Whether a file with one of our names is surely ours, and no process is writing it."""
    if target_of_scratch(file.path):
        return time.time() - file.last_used > _ABANDONED_SECONDS
    try:
        return bool(stored_checksum(file.path))  # only this package seals its files so
    except OSError:
        return False


def cached_files(kind: CacheKind) -> list[FileOnDisk]:
    """The files of this kind, which may be deleted even while other processes use the cache.

    The empty files of locks are not among them: were one deleted, two processes could hold it.
    """
    return list(filter(_may_delete, _files_named_as(kind)))


def _enforce_limit(kind: CacheKind) -> None:
    """Delete the files that do not fit in `kind.most_bytes`. The newest stays, however large."""
    newest_first = sorted(_files_named_as(kind), key=lambda file: -file.last_used)
    total_bytes = 0
    for position, file in enumerate(newest_first):
        total_bytes += file.size
        if position > 0 and total_bytes >= kind.most_bytes and _may_delete(file):
            with suppress(OSError):
                file.path.unlink()
