"""Where files live, and how they are written so that none is ever half there."""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import platformdirs
from filelock import FileLock

from .errors import InputError


def shipped(folder: str) -> Path:
    """The project's `data`, `tables` or `yaml` folder, in a checkout or an installed wheel."""
    package = Path(__file__).resolve().parent
    in_checkout = (package.parent / "pyproject.toml").is_file()
    return package.parent / folder if in_checkout else package / "_shipped" / folder


def cache_folder() -> Path:
    """The folder of built tables and surrogates; `EFT_BISPECTRUM_CACHE` moves it."""
    chosen = os.environ.get("EFT_BISPECTRUM_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("eft-bispectrum")


def _cannot_write(path: Path, error: Exception) -> InputError:
    remedy = "Free some space or choose a writable folder"
    if path.is_relative_to(cache_folder()):
        remedy += " (EFT_BISPECTRUM_CACHE moves the cache)"
    return InputError(f"Cannot write {path}: {error}. {remedy}.")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


class _PatientFile(io.FileIO):
    """Holds a failed write back until HDF5 has closed the file, since HDF5 crashes on one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def atomic_hdf5(path: Path) -> Iterator[h5py.File]:
    """`atomic_write` for an HDF5 file."""
    with atomic_write(path) as scratch, _PatientFile(scratch, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock between processes that belongs to `path`. It dies with its process."""
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise _cannot_write(path, error) from error
    try:
        yield
    finally:
        lock.release()
