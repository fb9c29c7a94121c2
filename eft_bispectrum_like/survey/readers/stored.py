"""Our own HDF5 file, which holds a whole dataset."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..._storage import atomic_hdf5, open_hdf5
from ...errors import InputError
from ..limits import check_size
from ..measurements import Bins, Fiducial, Measurement, Window
from ..sample import Dataset, Sample

FORMAT = "eft_bispectrum_like dataset"
VERSION = 1
_STATISTICS = ("power", "bispectrum")
_ATTRIBUTES = {
    "redshift": float,
    "density": float,
    "volume": float,
    "box_size": float,
    "mocks": int,
    "redshift_space": bool,
    "keep_partly_closed": bool,
}


def read_array(node: h5py.Dataset) -> np.ndarray:
    """The contents of an HDF5 dataset, if it is within the size limit."""
    check_size(node.shape, f"{node.file.filename}: {node.name}")
    return np.asarray(node[()])


def _store(group: h5py.Group, **arrays: Any) -> None:
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, fletcher32=True)


def _write_sample(group: h5py.Group, sample: Sample) -> None:
    scalars = {key: getattr(sample, key) for key in _ATTRIBUTES}
    if sample.fiducial:
        scalars["fiducial"] = (sample.fiducial.hubble, sample.fiducial.distance)
    group.attrs.update({key: value for key, value in scalars.items() if value is not None})
    if isinstance(sample.covariance, np.ndarray):
        _store(group, covariance=sample.covariance)
    else:
        entries = sample.covariance.tocoo()
        _store(
            group.create_group("covariance"),
            row=entries.row,
            column=entries.col,
            value=entries.data,
        )
    for name in _STATISTICS:
        if measurement := getattr(sample, name):
            part = group.create_group(name)
            part.attrs["shot_noise"] = measurement.shot_noise
            _store(
                part,
                **vars(measurement.bins),
                values=measurement.values,
                weights=measurement.weights,
            )
            if window := measurement.window:
                _store(part.create_group("window"), **vars(window.bins), matrix=window.matrix)


def write_hdf5(dataset: Dataset, path: Path, *, origin: str = "") -> None:
    """Write atomically. `origin` identifies what an installed dataset was made from."""
    with atomic_hdf5(path) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=VERSION,
            name=dataset.name,
            citation=dataset.citation,
            description=dataset.description,
            origin=origin,
        )
        samples = file.create_group("samples", track_order=True)
        for name, sample in dataset.samples.items():
            _write_sample(samples.create_group(name), sample)


def _read_bins(group: h5py.Group) -> Bins:
    return Bins(*(read_array(group[name]) for name in ("ell", "lower", "upper")))


def _read_measurement(group: h5py.Group) -> Measurement:
    window = group.get("window")
    return Measurement(
        bins=_read_bins(group),
        values=read_array(group["values"]),
        shot_noise=bool(group.attrs["shot_noise"]),
        weights=read_array(group["weights"]) if "weights" in group else None,
        window=Window(_read_bins(window), read_array(window["matrix"])) if window else None,
    )


def _read_sample(name: str, group: h5py.Group) -> Sample:
    parts: dict[str, Any] = {k: _read_measurement(group[k]) for k in _STATISTICS if k in group}
    stored = group["covariance"]
    if isinstance(stored, h5py.Group):
        row, column, value = (read_array(stored[key]) for key in ("row", "column", "value"))
        size = sum(len(part.values) for part in parts.values())
        covariance = sparse.csr_array((value, (row, column)), shape=(size, size))
    else:
        covariance = read_array(stored)
    attrs = group.attrs
    parts |= {key: kind(attrs[key]) for key, kind in _ATTRIBUTES.items() if key in attrs}
    fiducial = Fiducial(*attrs["fiducial"].tolist()) if "fiducial" in attrs else None
    return Sample(name=name, fiducial=fiducial, covariance=covariance, **parts)


def is_dataset_file(path: Path) -> bool:
    """Whether `path` is an HDF5 file in our own format."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with open_hdf5(path) as file:
        return str(file.attrs.get("format")) == FORMAT


def read_hdf5(path: Path, remedy: str = "Copy or write it again") -> Dataset:
    """Read a file written by `write_hdf5`."""
    with open_hdf5(path, remedy) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(
                f"{path} was not written by this package. Name it as a `file` in a dataset YAML "
                "(see docs/own-data.md)."
            )
        if file.attrs["format_version"] != VERSION:
            raise InputError(
                f"{path} has format version {file.attrs['format_version']}, and this release "
                f"reads version {VERSION}. Upgrade eft_bispectrum_like."
            )
        samples = {name: _read_sample(name, group) for name, group in file["samples"].items()}
        name, citation, description = (file.attrs[k] for k in ("name", "citation", "description"))
        return Dataset(name, samples, citation, description)
