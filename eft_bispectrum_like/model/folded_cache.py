"""Keeping what an estimator has summed, so that a second start need not sum it again."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from .._storage import atomic_hdf5, cache_folder, locked, open_hdf5
from ..errors import InputError
from .bispectrum_loop import FoldedLoop, Tier
from .compression import Packed
from .series import SeriesMap
from .term_folding import FoldedTerm

_FORMAT_VERSION = 1
_MOST_BYTES = 4e9
"""Past this, the files that have not been used for longest go."""
_CLASSES: dict[str, type] = {
    kind.__name__: kind for kind in (FoldedLoop, FoldedTerm, Packed, SeriesMap, Tier)
}
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


@cache
def _code() -> bytes:
    """A digest of all the code that a result depends on, so that no version can be forgotten."""
    package, digest = Path(__file__).resolve().parents[1], hashlib.sha256()
    rooms = (package / room for room in ("engine", "kernels", "tables", "model"))
    for path in sorted([package / "survey/modes.py", *(p for r in rooms for p in r.rglob("*.py"))]):
        digest.update(path.read_bytes())
    return digest.digest()


def digest_of(things: Iterable[object]) -> str:
    """Of arrays, and of things that their `repr` describes in full."""
    digest = hashlib.sha256(_code())
    for thing in things:
        if isinstance(thing, np.ndarray):
            digest.update(f"{thing.shape} {thing.dtype}".encode())
            digest.update(np.ascontiguousarray(thing).data)
        else:
            digest.update(repr(thing).encode())
    return digest.hexdigest()[:32]


def _write(group: h5py.Group, name: str, value: object) -> None:
    if isinstance(value, np.ndarray):
        group[name] = value
    elif is_dataclass(value):
        own = group.create_group(name)
        own.attrs["class"] = type(value).__name__
        for field in fields(value):
            _write(own, field.name, getattr(value, field.name))
    elif isinstance(value, list | tuple) and any(map(is_dataclass, value)):
        own = group.create_group(name)
        for n, item in enumerate(value):
            _write(own, str(n), item)
    else:
        group[name] = json.dumps(value)


def _tuples(value: object) -> object:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _read(node: h5py.Group | h5py.Dataset) -> object:
    if isinstance(node, h5py.Dataset):
        return node[()] if node.shape else _tuples(json.loads(node[()]))
    if "class" in node.attrs:
        return _CLASSES[node.attrs["class"]](**{name: _read(own) for name, own in node.items()})
    return tuple(_read(node[str(n)]) for n in range(len(node)))


def _tidy(folder: Path) -> None:
    with suppress(OSError):
        files = sorted(folder.glob("*.h5"), key=lambda path: -path.stat().st_mtime)
        sizes = np.cumsum([path.stat().st_size for path in files])
        for path in files[max(int(np.searchsorted(sizes, _MOST_BYTES)), 1) :]:
            path.unlink()


def kept(key: str, make: Callable[[], _T]) -> _T:
    """`make()`, or what it gave for this `key` before. The cache may be read-only."""
    path = cache_folder() / "folded" / f"{key}.h5"
    with ExitStack() as stack:
        for last_try in (False, True):
            with suppress(InputError), open_hdf5(path, sealed_from=0) as file:
                if file.attrs["format_version"] == _FORMAT_VERSION:
                    with suppress(OSError):
                        os.utime(path)
                    return _read(file["value"])  # type: ignore[return-value]
            if not last_try:
                with suppress(InputError):
                    stack.enter_context(locked(path))
        value = make()
        try:
            with atomic_hdf5(path) as file:
                file.attrs["format_version"] = _FORMAT_VERSION
                _write(file, "value", value)
            _tidy(path.parent)
        except InputError as error:
            _log.debug("The sums are not kept: %s", error)
        return value
