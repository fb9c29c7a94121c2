"""The diagrams' expansions, generated once and then kept in the cache."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache

from .._storage import atomic_hdf5, cache_folder, open_hdf5
from ..errors import InputError
from ..kernels.expansion import Expansion, expand, expand_moment
from ..kernels.operators import kernel_fingerprint

_FORMAT_VERSION = 1
_log = logging.getLogger(__name__)


@cache
def cached_expansion(name: str, ell: int, side: int) -> Expansion:
    """`kernels.expansion.expand`, which takes seconds, through a file that takes milliseconds."""
    return _cached(f"{name}-{ell}-{side}.expansion", lambda: expand(name, ell, side))


@cache
def cached_moment(name: str, first: int, second: int) -> Expansion:
    """`expand_moment`, which takes seconds, through a file that takes milliseconds."""
    return _cached(f"{name}-{first}-{second}.moment", lambda: expand_moment(name, first, second))


def _cached(file_name: str, make: Callable[[], Expansion]) -> Expansion:
    path = cache_folder() / "kernels" / kernel_fingerprint() / file_name
    with suppress(InputError), open_hdf5(path, sealed_from=0) as file:
        if file.attrs["format_version"] == _FORMAT_VERSION:
            return Expansion(*(file[field.name][()] for field in fields(Expansion)))
    expansion = make()
    try:
        with atomic_hdf5(path) as file:
            file.attrs["format_version"] = _FORMAT_VERSION
            for key, array in asdict(expansion).items():
                file.create_dataset(
                    key, data=array, compression="gzip", fletcher32=bool(array.size)
                )
    except InputError as error:
        _log.debug("The expansion is not kept: %s", error)
    return expansion
