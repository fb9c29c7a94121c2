"""Progress bars, which a log file is spared."""

from collections.abc import Iterable

from tqdm import tqdm


def progress_bar(
    items: Iterable[object] | None = None, label: str = "", *, shown: bool = True, **options: object
) -> tqdm:
    """A `tqdm` bar with these `options`, drawn only if `shown` and standard error is a terminal."""
    return tqdm(items, label, disable=None if shown else True, **{"mininterval": 1, **options})
