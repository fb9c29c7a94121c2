"""Write a dataset as our own HDF5 file, or as a folder of text that people can read and edit."""

from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import yaml

from ..._arrays import Floats
from ..._storage import atomic_write
from ...errors import InputError
from ..measurements import Bins
from ..readers.formats.columns import TEXT_MARK
from ..readers.source import STATISTICS
from ..readers.stored import write_hdf5
from ..sample import Dataset, Measurement, Sample
from .description import DESCRIPTION_FILE, VERSION


def _table(names: list[str], rows: Floats) -> str:
    """Text that reads back to the same bits."""
    lines = (" ".join(repr(x).removesuffix(".0") for x in row) for row in rows.tolist())
    return "\n".join([f"# {TEXT_MARK}", *([f"# {' '.join(names)}"] if names else []), *lines, ""])


def _binned(bins: Bins, columns: dict[str, Floats | None]) -> str:
    sides = ["k"] if bins.lower.shape[1] == 1 else ["k1", "k2", "k3"]
    given = {name: column for name, column in columns.items() if column is not None}
    names = ["ell", *(f"{side}_{edge}" for side in sides for edge in ("min", "max")), *given]
    edges = np.stack([bins.lower, bins.upper], axis=2).reshape(len(bins), -1)
    return _table(names, np.column_stack([bins.ell, np.round(edges, 12), *given.values()]))


def _measurement(
    part: Measurement, letter: str, stem: str, files: dict[str, str]
) -> dict[str, Any]:
    files[f"{stem}.txt"] = _binned(part.bins, {letter: part.values, "weight": part.weights})
    block: dict[str, Any] = {
        "file": f"{stem}.txt",
        "shot_noise": "included" if part.shot_noise else "subtracted",
    }
    if letter == "B":
        block["multipole_side"] = "first"
    if part.window:
        block["window"] = {"file": f"{stem}.window.txt", "input": f"{stem}.window_input.txt"}
        files[block["window"]["file"]] = _table([], part.window.matrix)
        files[block["window"]["input"]] = _binned(part.window.bins, {})
    return block


def _is_gaussian(sample: Sample) -> bool:
    """Whether `covariance: gaussian` gives the sample's covariance back."""
    if sample.mocks is None and not any(part.window for part in sample.measurements.values()):
        with suppress(InputError):
            return not (sample.with_gaussian_covariance().covariance != sample.covariance).nnz  # type: ignore[union-attr]
    return False


def _covariance(sample: Sample, files: dict[str, str]) -> Any:
    name, matrix = f"{sample.name}.covariance.txt", sample.covariance
    if isinstance(matrix, np.ndarray):
        key, files[name] = "file", _table([], matrix)
    elif _is_gaussian(sample):
        return "gaussian"
    elif not sparse.triu(matrix, k=1).nnz:
        key, files[name] = "variances", _table(["variance"], matrix.diagonal()[:, None])
    else:
        upper = sparse.triu(matrix, format="coo")
        entries = np.column_stack([upper.row, upper.col, upper.data])
        key, files[name] = "entries", _table(["i", "j", "value"], entries)
    return {key: name} | ({"mocks": int(sample.mocks)} if sample.mocks else {})


def _sample(sample: Sample, files: dict[str, str]) -> dict[str, Any]:
    numbers = {key: getattr(sample, key) for key in ("redshift", "density", "volume", "box_size")}
    block: dict[str, Any] = {key: float(x) for key, x in numbers.items() if x is not None}
    fiducial = sample.fiducial and {key: float(x) for key, x in vars(sample.fiducial).items()}
    block |= {
        "fiducial": fiducial or "none",
        "space": "redshift" if sample.redshift_space else "real",
    }
    flags = {"discrete_modes": sample.box_size, "keep_partly_closed": sample.keep_partly_closed}
    block |= {key: True for key, on in flags.items() if on}
    for key, letter in STATISTICS.items():
        if part := getattr(sample, key):
            block[key] = _measurement(part, letter, f"{sample.name}.{key}", files)
    return block | {"covariance": _covariance(sample, files)}


def _write_folder(dataset: Dataset, folder: Path) -> None:
    files: dict[str, str] = {}
    texts = {"name": dataset.name, "description": dataset.description, "citation": dataset.citation}
    description = {
        "format_version": VERSION,
        **{key: text for key, text in texts.items() if text},
        "samples": {name: _sample(sample, files) for name, sample in dataset.samples.items()},
    }
    files[DESCRIPTION_FILE] = yaml.safe_dump(description, sort_keys=False, allow_unicode=True)
    # Every file is written before any is put in place, and the description goes in last.
    with ExitStack() as stack:
        for name, text in reversed(files.items()):
            stack.enter_context(atomic_write(folder / name)).write_text(text, encoding="utf-8")


def write_dataset(dataset: Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write `dataset` for `load_dataset`, and return the path.

    A path that ends in .h5 or .hdf5 becomes one HDF5 file. Any other becomes a folder with
    `dataset.yaml` and text files. What is there already is replaced only with `overwrite`.
    """
    target = Path(path).expanduser()
    if target.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{target}: give a folder, which will hold dataset.yaml, or a .h5 file.")
    if not overwrite and (target.is_file() or (target.is_dir() and any(target.iterdir()))):
        raise InputError(f"{target} exists already. Choose another path, or remove it first.")
    if target.suffix.lower() in (".h5", ".hdf5"):
        write_hdf5(dataset, target)
    else:
        _write_folder(dataset, target)
    return target
