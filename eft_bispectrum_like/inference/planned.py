"""A survey that has no data yet: only redshifts, volumes, densities and biases."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, reject_unknown
from ..survey import Dataset, Sample
from ..survey.bins import regular_bins
from .options import mapping
from .priors import number

_NEEDED = ("redshift", "volume", "density", "b1")
_BIASES = ("b1", "b2", "bG2")
_POWER_WIDTH, _BISPECTRUM_WIDTH = 0.01, 0.02  # h/Mpc; the bins start one width from zero
_FIDUCIAL_OMEGA_M = 0.31
_LEAST_VOLUME = 1e5


def is_planned(dataset: object) -> bool:
    """Whether this is the description of a dataset that gives a `b1`, as no measured one does."""
    if not isinstance(dataset, Mapping):
        return False
    samples = dataset.get("samples")
    blocks = [dataset, *(samples.values() if isinstance(samples, Mapping) else ())]
    return any(isinstance(each, Mapping) and "b1" in each for each in blocks)


def planned_dataset(
    description: Mapping[str, object], power_k: float, bispectrum_k: float, ells: Sequence[int]
) -> tuple[Dataset, dict[str, float]]:
    """Empty bins up to these k, with these multipoles of B, and the biases by full name.

    A key beside `samples` holds for all of them. The covariance stands in for a real one.
    """
    power, triangles = (
        regular_bins((width, width * max(np.ceil(k / width - 1e-6), 2), width), own, sides)
        for width, k, own, sides in (
            (_POWER_WIDTH, power_k, (0, 2, 4), 1),
            (_BISPECTRUM_WIDTH, bispectrum_k, ells, 3),
        )
    )
    common = {key: value for key, value in description.items() if key not in ("samples", "name")}
    listed = mapping(description.get("samples", {"galaxies": {}}), "The survey's `samples`")
    samples = {}
    biases: dict[str, float] = {}
    for name, own in listed.items():
        where = f"Planned sample {name!r}"
        given = {**common, **mapping(own, where)}
        reject_unknown(given, dict.fromkeys(_NEEDED + _BIASES), where)
        if missing := [key for key in _NEEDED if key not in given]:
            raise InputError(f"{where} needs {', '.join(missing)}.")
        values = {key: number(value, f"{where}: {key}") for key, value in given.items()}
        if values["volume"] < _LEAST_VOLUME:
            raise InputError(f"{where}: give the volume in (Mpc/h)³, such as 5e9 for 5 (Gpc/h)³.")
        biases |= {f"{key}_{name}": values[key] for key in _BIASES if key in values}
        sizes = np.repeat([1e4, 1e9], [len(power), len(triangles)])
        samples[str(name)] = Sample.from_bins(
            str(name),
            values=sizes,
            covariance=sizes**2,
            redshift=values["redshift"],
            density=values["density"],
            omega_m=_FIDUCIAL_OMEGA_M,
            power_bins=power,
            bispectrum_bins=triangles,
            volume=values["volume"],
        )
    return Dataset("planned", samples), biases
