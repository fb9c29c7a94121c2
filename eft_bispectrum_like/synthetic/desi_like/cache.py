"""Keeping a synthetic survey, which takes minutes to make."""

import logging
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from ..._cache import SYNTHETIC_SURVEYS, CacheEntry, FileFormat
from ...model.precompute.folded_cache import digest_of
from ...survey import Dataset
from ...survey.readers.stored import read_hdf5, write_hdf5

_log = logging.getLogger(__name__)


def _class_build() -> list[tuple[str, int, int]]:
    """The name, size and time of CLASS's compiled files. People modify it and keep its version."""
    module = Path(import_module("classy").__file__ or "")
    is_package = module.stem == "__init__"
    files = sorted(module.parent.glob("*classy*")) if is_package else [module]
    return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def kept_survey(name: str, source: str, made: Callable[[], Dataset]) -> Dataset:
    """`made()`, from the cache, where it is put on first use, and again if it is damaged.

    `source` is the `source_digest` of the code that makes it. Another CLASS makes it anew too.
    """
    file_format = FileFormat(
        read=lambda path: read_hdf5(path, "It will be made again"), write=write_hdf5
    )
    key = digest_of([name, source, *_class_build()])
    entry = CacheEntry(SYNTHETIC_SURVEYS, f"desi_like-{key}.h5", file_format)

    def make() -> Dataset:
        _log.info("Making the synthetic survey %s, which is then kept in %s.", name, entry.path)
        return made()

    return entry.load_or_make(make)
