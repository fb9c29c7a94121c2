"""From a `SurveyDesign` to its bins, and to what `mock_dataset` needs to fill them.

like = empty_survey(design, "mine")
linear = run_class(COSMOLOGY, [design.redshift])
covariance = kaiser_covariance("gaussian", linear[design.redshift], b1=2.0)
mock = mock_dataset(like, linear, covariance=covariance, cuts=cuts_of_design(design, like))
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..cosmology.linear import LinearInputs
from ..errors import InputError
from ..inference.kaiser import kaiser_multipoles
from ..survey import Bao, Bins, Dataset, Sample
from ..survey.bins import (
    about_sides,
    is_isotropic,
    join_bins,
    regular_bins,
    sugiyama_bins,
)
from ..survey.desi import SOUND_HORIZON
from ..survey.measurements import HUBBLE_DISTANCE
from ..survey.sample import with_formula
from ..survey.statistics import Statistic
from .design import BispectrumForm, SurveyDesign
from .mock import measured_labels


def _power_bins(design: SurveyDesign) -> Bins:
    ells = [0] if design.real_space else sorted(set(design.power_multipoles))
    return regular_bins(design.power_bins, ells, 1)


def bispectrum_bins(form: BispectrumForm, grid: Sequence[float], redshift_space: bool) -> Bins:
    """The rows of B in this `form`, with the shells of `grid` = (k_min, k_max, width)."""
    ells = sorted({int(name) for name in form.multipoles})
    if not redshift_space:
        ells = [ell for ell in ells if is_isotropic(np.array(ell))] or [0]
    if form.is_sugiyama:
        return sugiyama_bins(grid, ells, diagonal=not form.grid)
    sides = {0: ["longest"], 2: form.quadrupole_sides, 4: form.hexadecapole_sides}
    return join_bins([about_sides(regular_bins(grid, [ell], 3), sides[ell]) for ell in ells])


def _with_bao(sample: Sample, errors: Mapping[str, float]) -> Sample:
    """Add BAO rows with these `errors`, independent of each other and of the rest."""
    if sample.fiducial is None or min(errors.values()) <= 0:
        raise InputError("BAO take errors above 0, and a fiducial cosmology: drop `no_ap`.")
    hubble_distance = HUBBLE_DISTANCE / sample.fiducial.hubble / SOUND_HORIZON  # D_H/r_d
    transverse_distance = sample.fiducial.distance / SOUND_HORIZON  # D_M/r_d
    ones = np.ones(len(errors))
    bao = Bao(tuple(errors), ones, sample.redshift, hubble_distance, transverse_distance)
    variances = np.concatenate([sample.covariance.diagonal(), np.square(list(errors.values()))])
    return replace(sample, bao=bao, covariance=variances)


def empty_survey(design: SurveyDesign, name: str) -> Dataset:
    """A dataset of this `name` with one sample. Ones stand in for its data and its covariance."""
    power_bins = _power_bins(design)
    of_b = bispectrum_bins(design.bispectrum_form, design.bispectrum_bins, not design.real_space)
    size = len(power_bins) + len(of_b)
    sample = Sample.from_bins(
        design.name,
        values=np.ones(size),
        covariance=np.ones(size),
        redshift=design.redshift,
        density=design.density,
        omega_m=None if design.no_ap else design.fiducial_omega_m,
        power_bins=power_bins,
        bispectrum_bins=of_b,
        volume=design.volume,
        redshift_space=not design.real_space,
        redshift_error=design.redshift_error,
        purity=design.purity,
    )
    if design.bao:
        sample = _with_bao(sample, design.bao)
    return Dataset(name, {sample.name: sample})


def cuts_of_design(design: SurveyDesign, survey: Dataset) -> dict[str, float]:
    """The option `cuts` that keeps every bin of the `design`'s empty `survey`."""
    _, power_k_max, _ = design.power_bins
    _, bispectrum_k_max, _ = design.bispectrum_bins
    k_max = {Statistic.POWER: power_k_max, Statistic.BISPECTRUM: bispectrum_k_max}
    labels = measured_labels(survey.samples[design.name])
    return {label: k_max[Statistic.of(label)] for label in labels}


def kaiser_covariance(formula: str, linear: LinearInputs, b1: float) -> Callable[[Sample], Sample]:
    """A `covariance` for `mock_dataset`: the `formula`, such as "analytic", with Kaiser's P."""

    def with_covariance(sample: Sample) -> Sample:
        return with_formula(sample, formula, kaiser_multipoles(sample, linear, b1))

    return with_covariance
