"""`desi_like_full`: the red galaxies of `desi_like`, with every multipole and no window."""

from dataclasses import replace

import numpy as np

from ..._sources import source_digest
from ...cosmology.boltzmann import run_class
from ...survey import Dataset, Measurement, Sample
from ...survey.bins import regular_bins
from ..design import ESTIMATORS
from ..empty_survey import bispectrum_bins
from .cache import kept_survey
from .survey import COSMOLOGY, DESCRIPTION, empty_sample, made_sample

RED_GALAXIES = ("lrg1", "lrg2", "lrg3")
# The lowest edge, the highest and the width, in h/Mpc.
_POWER_BINS = (0.02, 0.25, 0.01)
_BISPECTRUM_BINS = (0.02, 0.16, 0.02)
_CUTS = {"P0": 0.25, "P2": 0.25, "P4": 0.25}
_BASES = {"P": "bao", "B": "bao3"}
"""Those that a fit chooses."""
_SOURCE = source_digest(__file__)


def _with_all_multipoles(name: str) -> Sample:
    """One of `RED_GALAXIES` with its bins, but without data or covariance."""
    sample = empty_sample(name)
    assert sample.bao
    power = regular_bins(_POWER_BINS, (0, 2, 4), 1)
    triangles = bispectrum_bins(ESTIMATORS["multipoles"], _BISPECTRUM_BINS, redshift_space=True)
    return replace(
        sample,
        power=Measurement(bins=power, values=np.ones(len(power)), shot_noise=False),
        bispectrum=Measurement(bins=triangles, values=np.ones(len(triangles)), shot_noise=False),
        covariance=np.ones(len(power) + len(triangles) + len(sample.bao.values)),
    )


def _made() -> Dataset:
    empty = [_with_all_multipoles(name) for name in RED_GALAXIES]
    linear = run_class(COSMOLOGY, [sample.redshift for sample in empty])
    samples = {like.name: made_sample(like, linear, cuts=_CUTS, basis=_BASES) for like in empty}
    return Dataset("desi_like_full", samples, description=DESCRIPTION)


def desi_like_full() -> Dataset:
    """The three samples of red galaxies, with all multipoles of P and of B in triangle bins."""
    return kept_survey("desi_like_full", _SOURCE, _made)
