"""Where files live, and how they are written so that none is ever half there."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
