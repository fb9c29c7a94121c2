"""The samples of `desi_like`, and what the model gives for them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._sources import source_digest
from ...cosmology.boltzmann import run_class
from ...cosmology.linear import LinearInputs
from ...survey import Bao, Dataset, Measurement, Sample
from ...survey.bins import regular_bins, sugiyama_bins
from ...survey.desi import SOUND_HORIZON, desi_fiducial
from ...survey.measurements import HUBBLE_DISTANCE
from ..mock import mock_dataset
from .cache import kept_survey
from .reconstruction import with_bao_covariance
from .windows import bispectrum_window, power_window

COSMOLOGY = {
    **{"h": 0.6736, "omega_b": 0.02237, "omega_cdm": 0.12, "A_s": 2.083e-9, "n_s": 0.9649},
    **{"N_ur": 2.0328, "N_ncdm": 1, "m_ncdm": 0.06},
}
"""The truth, which is DESI's fiducial cosmology, in the names of CLASS."""
_TRUTH = ", ".join(f"{name} = {value}" for name, value in COSMOLOGY.items())
DESCRIPTION = (
    "Synthetic data made by eft_bispectrum_like from its own model, with no noise: like DESI's "
    f"in form and size, but no number was measured.\nLinear theory: CLASS with {_TRUTH}."
)
_SKY = 10_000 * (np.pi / 180) ** 2  # 10,000 deg² in steradians
# The lowest edge, the highest and the width, in h/Mpc.
_POWER_BINS = (0.02, 0.3, 0.005)
_BISPECTRUM_BINS = (0.02, 0.16, 0.01)
# B has DESI's cuts. A fit takes all of it by default, and so finds each window already folded.
_CUTS = {"P0": 0.3, "P2": 0.3, "B000": 0.12, "B202": 0.08}
# Those that a fit chooses at the default cuts.
_BASES = {"P": "bao", "B": "paper"}
# P and B weigh the galaxies differently, so their effective redshifts differ.
_BISPECTRUM_OFFSET = 0.005
_SOURCE = source_digest(__file__)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tracer:
    """A sample's redshifts, its density in (h/Mpc)³, its true biases and its kinds of BAO."""

    redshift: float
    limits: tuple[float, float]
    density: float
    b1: float
    b2: float
    bG2: float
    bao: tuple[str, ...] = ("qpar", "qper")


TRACERS = {
    "bgs": Tracer(0.295, (0.1, 0.4), 8e-4, 1.6, -0.8, -0.17, ("qiso",)),
    "lrg1": Tracer(0.510, (0.4, 0.6), 4e-4, 2.0, -0.5, -0.29),
    "lrg2": Tracer(0.706, (0.6, 0.8), 4e-4, 2.1, -0.3, -0.31),
    "lrg3": Tracer(0.919, (0.8, 1.1), 2.5e-4, 2.3, 0.0, -0.37),
    "elg2": Tracer(1.317, (1.1, 1.6), 2.5e-4, 1.4, -0.9, -0.11),
    "qso": Tracer(1.491, (0.8, 2.1), 3e-5, 2.3, 0.0, -0.37, ("qiso",)),
}


def empty_sample(name: str) -> Sample:
    """One of `TRACERS`, with its bins but without windows, data or covariance."""
    tracer = TRACERS[name]
    power = regular_bins(_POWER_BINS, (0, 2), 1)
    pairs = sugiyama_bins(_BISPECTRUM_BINS, (0, 202))
    z = tracer.redshift
    bispectrum_z = round(z + _BISPECTRUM_OFFSET, 3)
    fiducial = desi_fiducial(z)
    near, far = (desi_fiducial(end).distance for end in tracer.limits)
    distances = np.array([HUBBLE_DISTANCE / fiducial.hubble, fiducial.distance]) / SOUND_HORIZON
    return Sample(
        name=name,
        redshift=z,
        density=tracer.density,
        fiducial=fiducial,
        volume=_SKY / 3 * (far**3 - near**3),
        power=Measurement(bins=power, values=np.ones(len(power)), shot_noise=False),
        bispectrum=Measurement(
            bins=pairs,
            values=np.ones(len(pairs)),
            shot_noise=False,
            redshift=bispectrum_z,
            fiducial=desi_fiducial(bispectrum_z),
        ),
        bao=Bao(tracer.bao, np.ones(len(tracer.bao)), z, *distances),
        covariance=np.ones(len(power) + len(pairs) + len(tracer.bao)),
    )


def made_sample(like: Sample, linear: Mapping[float, LinearInputs], **options: object) -> Sample:
    """One of `TRACERS` with data and covariance, for these `options` of `mock_dataset`."""
    name = like.name
    tracer = TRACERS[name]

    def covariance(sample: Sample) -> Sample:
        analytic = sample.with_analytic_covariance()
        return with_bao_covariance(analytic, linear[like.redshift], tracer.b1)

    biases = {"b1": tracer.b1, "b2": tracer.b2, "bG2": tracer.bG2}
    empty = Dataset(name, {name: like})
    options = {"cuts": _CUTS, "basis": _BASES} | options
    mock = mock_dataset(empty, linear, biases, seed=None, covariance=covariance, **options)
    return mock.samples[name]


def with_windows(sample: Sample, present: bool = True) -> Sample:
    """With its windows, or without: they take 15 MB, and are quickly made."""
    power, pairs = sample.measurements.values()
    size = (sample.volume or 0) ** (1 / 3) / 3  # the footprint's R: a third of the side of a cube
    return replace(
        sample,
        power=replace(power, window=power_window(power.bins, size) if present else None),
        bispectrum=replace(pairs, window=bispectrum_window(pairs.bins, size) if present else None),
    )


def _made() -> Dataset:
    """The survey as it is stored: made through its windows, but without them."""
    empty = [empty_sample(name) for name in TRACERS]
    linear = run_class(COSMOLOGY, sorted({z for sample in empty for z in sample.redshifts}))
    samples = {}
    for sample in empty:
        _log.info("Making sample %s.", sample.name)
        with_data = made_sample(with_windows(sample), linear)
        samples[sample.name] = with_windows(with_data, present=False)
    return Dataset("desi_like", samples, description=DESCRIPTION)


def desi_like() -> Dataset:
    """The six samples, with their windows."""
    dataset = kept_survey("desi_like", _SOURCE, _made)
    samples = {name: with_windows(sample) for name, sample in dataset.samples.items()}
    return replace(dataset, samples=samples)
