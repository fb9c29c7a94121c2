"""A dataset from its YAML description, or from its name."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ..._storage import shipped
from ...errors import InputError, reject_unknown
from ..covariance.sources import STATISTICS, with_covariance
from ..measurements import Fiducial
from ..plausibility import warn_of_measurement_units, warn_of_sample_units
from ..public.install import PUBLIC_DATASETS, load_public
from ..readers.arrays import file_kind
from ..readers.options import Options, read_yaml
from ..readers.reading import read_measurement
from ..readers.source import Reading, Units
from ..readers.stored import read_hdf5
from ..sample import Dataset, Sample, flat_fiducial

VERSION = 1
DESCRIPTION_FILE = "dataset.yaml"
_DATASET_KEYS = ("format_version", "name", "description", "citation", "samples")
_SAMPLE_KEYS = (
    *("redshift", "density", "fiducial", "space", "volume", "box_size", "discrete_modes", "h"),
    *("keep_partly_closed", *STATISTICS, "covariance"),
)


def _fiducial(options: Options, redshift: float, stated: Reading) -> Fiducial | None:
    expected = "{Omega_m: ...}, {hubble: ..., distance: ...}, or `none` for no AP effect"
    if "fiducial" not in options.given:
        if stated.fiducial:
            return None if stated.fiducial == "none" else stated.fiducial
        raise options.error("fiducial", expected)
    given = options.given["fiducial"]
    if str(given).lower() in ("none", "false"):
        return None
    if not isinstance(given, Mapping):
        raise options.error("fiducial", expected)
    block = options.block("fiducial").only(("Omega_m", "hubble", "distance"))
    omega_m, hubble, distance = (block.positive(key) for key in ("Omega_m", "hubble", "distance"))
    if omega_m and not (hubble or distance):
        return flat_fiducial(omega_m, redshift)
    if omega_m or not (hubble and distance):
        raise options.error("fiducial", expected)
    # These bounds hold for 0.1 < Omega_m < 1; they catch km/s/Mpc, Gpc and c/H0 as units.
    low, high = flat_fiducial(0.1, redshift), flat_fiducial(1, redshift)
    if not (low.hubble <= hubble <= high.hubble and high.distance <= distance <= low.distance):
        raise options.error("fiducial", "hubble as H(z)/H0, and distance as (1 + z) D_A in Mpc/h")
    return Fiducial(hubble, distance)


def _read_sample(name: str, options: Options) -> Sample:
    discrete, box_size = options.flag("discrete_modes", False), options.positive("box_size")
    if discrete and box_size is None:
        raise options.error("box_size", "the side of the box in Mpc/h, for `discrete_modes`")
    units = Units(h=options.positive("h"), box_size=box_size, discrete_modes=discrete)
    readings = {
        key: read_measurement(options.block(key), letter, units)
        for key, letter in STATISTICS.items()
        if key in options
    }
    if not readings:
        raise options.error("power", "`power`, `bispectrum` or both")
    stated = next(iter(readings.values()))
    redshift = options.number("redshift") if "redshift" in options else stated.redshift
    density = options.positive("density")
    if redshift is None:
        raise options.error("redshift", "the effective redshift")
    if density is None:
        raise options.error("density", "the mean number density in (h/Mpc)^3")
    parts = {key: reading.measurement for key, reading in readings.items()}
    sample = Sample(
        name=name,
        redshift=redshift,
        density=density,
        fiducial=_fiducial(options, redshift, stated),
        redshift_space=options.choice("space", ("redshift", "real")) != "real",
        volume=options.positive("volume") or (box_size and box_size**3),
        box_size=box_size if discrete else None,
        keep_partly_closed=options.flag("keep_partly_closed", False),
        covariance=np.ones(sum(len(part.values) for part in parts.values())),
        notes=tuple(f"{key}: {note}" for key, r in readings.items() for note in r.notes),
        power=parts.get("power"),
        bispectrum=parts.get("bispectrum"),
    )
    for key, part in parts.items():
        warn_of_measurement_units(part, readings[key].options.where)
    sample = with_covariance(sample, options, readings)
    warn_of_sample_units(sample, options.where)
    return sample


def _read_description(options: Options, default_name: str) -> Dataset:
    if options.given.get("format_version", VERSION) != VERSION:
        raise options.error("format_version", f"{VERSION}, or upgrade eft_bispectrum_like")
    options.only(_DATASET_KEYS + _SAMPLE_KEYS)
    name = options.text("name") or default_name
    common = {key: value for key, value in options.given.items() if key in _SAMPLE_KEYS}
    listed = options.given.get("samples", {"galaxies": {}})
    samples = {}
    for key, own in Options(listed, f"{options.where}, samples", options.folder).given.items():
        block = Options(own, f"{options.where}, sample {key}", options.folder).only(_SAMPLE_KEYS)
        samples[str(key)] = _read_sample(str(key), replace(block, given={**common, **own}))
    return Dataset(name, samples, options.text("citation") or "", options.text("description") or "")


def shipped_datasets() -> tuple[str, ...]:
    """The names of the datasets that come with the package."""
    return tuple(sorted(p.parent.name for p in shipped("data").glob(f"*/{DESCRIPTION_FILE}")))


def load_dataset(
    dataset: str | PathLike[str] | Mapping[str, object],
    *,
    packages_path: str | PathLike[str] | None = None,
) -> Dataset:
    """Read a dataset and check it.

    Parameters
    ----------
    dataset : the name of a shipped or installed dataset; the path of a dataset YAML, of a folder
        with `dataset.yaml` or of our own HDF5 file; or a mapping with the keys of a dataset YAML,
        whose paths are relative to the working folder. A name wins over a path: write `./name`.
    packages_path : where public datasets are installed. By default COBAYA_PACKAGES_PATH, then
        the path in Cobaya's configuration.
    """
    if isinstance(dataset, Mapping):
        return _read_description(Options(dataset, "dataset", Path()), "inline")
    if not isinstance(dataset, str | PathLike) or not dataset:
        raise InputError(f"dataset is {dataset!r}. Give a name, a path or a mapping.")
    if dataset in PUBLIC_DATASETS:
        return load_public(str(dataset), packages_path)
    path = (
        shipped("data") / dataset if dataset in shipped_datasets() else Path(dataset).expanduser()
    )
    if not path.exists():
        if path.suffix or str(dataset) != path.name:
            raise InputError(
                f"Dataset {path} does not exist. Check the path; a relative one starts from the "
                f"working folder, {Path.cwd()}."
            )
        reject_unknown([str(dataset)], shipped_datasets() + PUBLIC_DATASETS, "dataset")
    name = path.resolve().name if path.is_dir() else path.stem
    if path.is_dir():
        path /= DESCRIPTION_FILE
    if file_kind(path) == "hdf5":
        return read_hdf5(path)
    return _read_description(Options(read_yaml(path), str(path), path.parent), name)
