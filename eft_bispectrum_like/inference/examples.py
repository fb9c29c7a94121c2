"""Datasets by name, with those that the model itself makes on first use."""

from collections.abc import Mapping
from importlib import import_module
from os import PathLike

from ..survey import Dataset, load_dataset

EXAMPLES = {
    "desi_like": "Six synthetic samples like DESI's, with windows and BAO",
    "desi_like_full": "Its three samples of red galaxies, with all multipoles of B and no windows",
}


def find_dataset(
    dataset: str | PathLike[str] | Mapping[str, object],
    *,
    packages_path: str | PathLike[str] | None = None,
) -> Dataset:
    """`survey.load_dataset`, which here also knows the names of `EXAMPLES`."""
    if isinstance(dataset, str) and dataset in EXAMPLES:
        # It is made with `Analysis`, our caller. So it loads late, as a plug-in does.
        return getattr(import_module("...synthetic.desi_like", __name__), dataset)()
    return load_dataset(dataset, packages_path=packages_path)
