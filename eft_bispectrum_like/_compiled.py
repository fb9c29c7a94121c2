"""Compiling with numba, also where its cache cannot be written."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def compiled(function: Any = None, *, how: Callable[..., Any] = numba.njit, **options: Any) -> Any:
    """`numba.njit`, or another decorator `how`, with the machine code kept between runs.

    Hot loops index arrays in full. A row taken as a view costs a reference count, and one met by
    iterating is not known to be contiguous, which stops vectorising.

    With a read-only installation and home, and no NUMBA_CACHE_DIR, each process compiles anew.
    """
    if function is None:
        return partial(compiled, how=how, **options)
    try:
        return how(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder to write to
        return how(**options)(function)
