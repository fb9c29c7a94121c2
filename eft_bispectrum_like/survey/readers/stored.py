"""Our own HDF5 file, which holds a whole dataset.

Version 2 is sealed with a checksum of all its bytes. It adds Sugiyama bins, a statistic's own
redshift, numbers of modes, BAO rows, a factored covariance and the notes to version 1.
Version 3 adds multipoles that are corrected for their leakage.
Version 4 adds a sample's redshift error and purity.
"""

from pathlib import Path

import h5py
import numpy as np
from scipy import sparse

from ..._storage import atomic_hdf5, open_hdf5
from ...errors import InputError
from ..bao import Bao
from ..impurities import IMPURITIES, impurities_of
from ..limits import check_size
from ..matrices import Factored, Matrix
from ..measurements import Bins, Fiducial, Measurement, Window
from ..sample import Dataset, Sample

FORMAT = "eft_bispectrum_like dataset"
VERSION = 4
_SEALED_FROM = 2
_STATISTICS = ("power", "bispectrum")
_SAMPLE = ("redshift", "density", "volume", "box_size", "mocks")
_FLAGS = ("redshift_space", "keep_partly_closed", "bao_default")
_COLUMNS = ("values", "weights", "modes", "mean_k")
_BAO = ("redshift", "hubble_distance", "transverse_distance")


def version_needed(dataset: Dataset) -> int:
    """The version that `dataset` is written in: the oldest that can hold it, for older releases."""
    samples = dataset.samples.values()
    if any(impurities_of(sample) for sample in samples):
        return 4
    parts = (part for sample in samples for part in sample.measurements.values())
    return 3 if any(part.corrected_lmax for part in parts) else 2


def read_array(node: h5py.Dataset) -> np.ndarray:
    """The contents of an HDF5 dataset, if it is within the size limit."""
    check_size(node.shape, f"{node.file.filename}: {node.name}")
    return np.asarray(node[()])


def _store(group: h5py.Group, **arrays: object) -> None:
    group.update({name: array for name, array in arrays.items() if array is not None})


def _set(group: h5py.Group, owner: object, names: tuple[str, ...]) -> None:
    """Attributes of `owner`, with its fiducial distances if it has any."""
    scalars = {name: getattr(owner, name) for name in names}
    if fiducial := getattr(owner, "fiducial", None):
        scalars["fiducial"] = (fiducial.hubble, fiducial.distance)
    group.attrs.update({name: value for name, value in scalars.items() if value is not None})


def _write_covariance(group: h5py.Group, matrix: Matrix) -> None:
    if isinstance(matrix, np.ndarray):
        _store(group, covariance=matrix)
        return
    base, factor = (matrix.base, matrix.factor) if isinstance(matrix, Factored) else (matrix, None)
    entries = base.tocoo()
    stored = group.create_group("covariance")
    _store(stored, row=entries.row, column=entries.col, value=entries.data, factor=factor)


def _write_measurement(group: h5py.Group, measurement: Measurement) -> None:
    _set(group, measurement, ("shot_noise", "redshift", "corrected_lmax"))
    columns = {key: getattr(measurement, key) for key in _COLUMNS}
    _store(group, **vars(measurement.bins), **columns)
    window = measurement.window
    if window:
        _store(group.create_group("window"), **vars(window.bins), matrix=window.matrix)


def _write_sample(group: h5py.Group, sample: Sample) -> None:
    _set(group, sample, _SAMPLE + _FLAGS)
    group.attrs.update(impurities_of(sample))
    _store(group, notes=np.array(sample.notes, dtype=h5py.string_dtype()))
    _store(group, true_scatter=sample.true_scatter)
    _write_covariance(group, sample.covariance)
    for name in _STATISTICS:
        measurement = getattr(sample, name)
        if measurement:
            _write_measurement(group.create_group(name), measurement)
    if sample.bao:
        stored_bao = group.create_group("bao")
        _set(stored_bao, sample.bao, ("kinds", *_BAO))
        _store(stored_bao, values=sample.bao.values)


def write_hdf5(dataset: Dataset, path: Path, *, origin: str = "") -> None:
    """Write atomically. `origin` identifies what an installed dataset was made from."""
    with atomic_hdf5(path) as file:
        file.attrs.update(format=FORMAT, format_version=version_needed(dataset), origin=origin)
        _set(file, dataset, ("name", "citation", "description"))
        samples = file.create_group("samples", track_order=True)
        for name, sample in dataset.samples.items():
            _write_sample(samples.create_group(name), sample)


def _read_bins(group: h5py.Group) -> Bins:
    return Bins(*(read_array(group[name]) for name in ("ell", "lower", "upper")))


def _read_fiducial(group: h5py.Group) -> Fiducial | None:
    return Fiducial(*group.attrs["fiducial"].tolist()) if "fiducial" in group.attrs else None


def _read_measurement(group: h5py.Group) -> Measurement:
    window = group.get("window")
    attrs = group.attrs
    weights, modes, mean_k = (read_array(group[k]) if k in group else None for k in _COLUMNS[1:])
    return Measurement(
        bins=_read_bins(group),
        values=read_array(group["values"]),
        shot_noise=bool(attrs["shot_noise"]),
        weights=weights,
        window=Window(_read_bins(window), read_array(window["matrix"])) if window else None,
        redshift=float(attrs["redshift"]) if "redshift" in attrs else None,
        fiducial=_read_fiducial(group),
        modes=modes,
        mean_k=mean_k,
        corrected_lmax=int(attrs.get("corrected_lmax", 0)),
    )


def _read_covariance(node: h5py.Group | h5py.Dataset, size: int) -> Matrix:
    if isinstance(node, h5py.Dataset):
        return read_array(node)
    row, column, value = (read_array(node[key]) for key in ("row", "column", "value"))
    base = sparse.csr_array((value, (row, column)), shape=(size, size))
    return Factored(base, read_array(node["factor"])) if "factor" in node else base


def _read_sample(name: str, group: h5py.Group) -> Sample:
    """The inverse of `_write_sample`. What an older format lacks takes its default."""
    power, bispectrum = (_read_measurement(group[k]) if k in group else None for k in _STATISTICS)
    bao = None
    stored_bao = group.get("bao")
    if stored_bao:
        distances = (float(stored_bao.attrs[key]) for key in _BAO)
        bao = Bao(tuple(stored_bao.attrs["kinds"]), read_array(stored_bao["values"]), *distances)
    size = sum(len(part.values) for part in (power, bispectrum, bao) if part)
    scalars = (*_SAMPLE, *_FLAGS, *IMPURITIES)
    return Sample(
        name=name,
        fiducial=_read_fiducial(group),
        covariance=_read_covariance(group["covariance"], size),
        power=power,
        bispectrum=bispectrum,
        bao=bao,
        true_scatter=read_array(group["true_scatter"]) if "true_scatter" in group else None,
        notes=tuple(group["notes"].asstr()[()]) if "notes" in group else (),
        **{key: group.attrs[key].item() for key in scalars if key in group.attrs},
    )


def is_dataset_file(path: Path) -> bool:
    """Whether `path` is an HDF5 file in our own format."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with open_hdf5(path) as file:
        return str(file.attrs.get("format")) == FORMAT


def read_hdf5(path: Path, remedy: str = "Copy or write it again") -> Dataset:
    """Read a file written by `write_hdf5`, in this or any earlier version."""
    with open_hdf5(path, remedy, sealed_from=_SEALED_FROM) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(
                f"{path} was not written by this package. Name it as a `file` in a dataset YAML "
                "(see docs/own-data.md)."
            )
        if file.attrs["format_version"] not in range(1, VERSION + 1):
            raise InputError(
                f"{path} has format version {file.attrs['format_version']}, and this release "
                f"reads up to version {VERSION}. Upgrade eft_bispectrum_like."
            )
        samples = {name: _read_sample(name, group) for name, group in file["samples"].items()}
        name, citation, description = (file.attrs[k] for k in ("name", "citation", "description"))
        return Dataset(name, samples, citation, description)
