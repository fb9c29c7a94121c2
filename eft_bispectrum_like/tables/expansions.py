"""The diagrams' expansions, generated once and then kept in the cache."""

import logging
from contextlib import suppress
from dataclasses import fields
from functools import cache

from .._storage import atomic_hdf5, cache_folder, open_hdf5
from ..errors import InputError
from ..kernels.expansion import Expansion, expand_moment
from ..kernels.operators import kernel_fingerprint

_FORMAT_VERSION = 1
_log = logging.getLogger(__name__)


@cache
def cached_moment(name: str, first: int, second: int) -> Expansion:
    """`expand_moment`, which takes seconds, through a file that takes milliseconds."""
    path = cache_folder() / "kernels" / kernel_fingerprint() / f"{name}-{first}-{second}.moment"
    with suppress(InputError), open_hdf5(path, sealed_from=0) as file:
        if file.attrs["format_version"] == _FORMAT_VERSION:
            return Expansion(*(file[field.name][()] for field in fields(Expansion)))
    expansion = expand_moment(name, first, second)
    try:
        with atomic_hdf5(path) as file:
            file.attrs["format_version"] = _FORMAT_VERSION
            for key, array in vars(expansion).items():
                file.create_dataset(key, data=array, compression="lzf", shuffle=True)
    except InputError as error:
        _log.debug("The expansion is not kept: %s", error)
    return expansion
