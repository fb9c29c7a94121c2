"""Datasets by name, with those that the model itself makes on first use."""

from collections.abc import Mapping
from os import PathLike

from ..survey import Dataset, load_dataset

EXAMPLES = {"desi_like": "Six synthetic samples like DESI's, with windows and BAO"}


def find_dataset(
    dataset: str | PathLike[str] | Mapping[str, object],
    *,
    packages_path: str | PathLike[str] | None = None,
) -> Dataset:
    """`survey.load_dataset`, which here also knows the name `desi_like`."""
    if dataset == "desi_like":
        from .desi_like import desi_like  # it is made with `Analysis`, which calls this function

        return desi_like()
    return load_dataset(dataset, packages_path=packages_path)
