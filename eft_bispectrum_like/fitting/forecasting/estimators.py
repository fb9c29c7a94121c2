"""A survey with B in the form that `forecast --estimator` names (docs/forecast.md)."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._options import mapping, names, number
from ...errors import InputError, reject_unknown
from ...inference.choice import chosen_samples
from ...inference.options import Options
from ...survey import LABELS, Bins, Dataset, Sample
from ...survey.statistics import Statistic
from ...synthetic.design import ESTIMATORS, BispectrumForm
from ...synthetic.planned import with_planned_bispectrum

_B_LABELS = [label for label in LABELS if Statistic.of(label) is Statistic.BISPECTRUM]
_log = logging.getLogger(__name__)


def checked_estimators(estimator: object) -> list[str]:
    """The names of `ESTIMATORS` in the argument `estimator`, which may be "all"."""
    named = names(estimator, "estimator")
    reject_unknown(named, [*ESTIMATORS, "all"], "estimator")
    if not named:
        raise InputError(f"estimator is empty. Give all, or some of: {', '.join(ESTIMATORS)}.")
    return [name for name in ESTIMATORS if name in named or "all" in named]


def _without_b(cuts: Mapping[str, object]) -> dict[str, object]:
    """The option `cuts` without the labels of B, for all samples and for each."""
    others = {}
    for key, entry in cuts.items():
        if key not in _B_LABELS:
            others[key] = _without_b(entry) if isinstance(entry, Mapping) else entry
    return others


def _k_min(name: str, options: Options) -> float:
    """The highest k_min that the option `cuts` gives any multipole of B in the sample `name`."""
    cuts = {**options.cuts, **mapping(options.cuts.get(name), f"Option cuts: {name}")}
    k_min = 0.0
    for label in _B_LABELS:
        cut = cuts.get(label)
        if isinstance(cut, list | tuple) and cut:
            k_min = max(k_min, number(cut[0], f"Option cuts: {label}"))
    return k_min


def options_for_every_multipole(dataset: Dataset, options: Options, k_max: float) -> Options:
    """The `options`, with cuts that take every multipole of B in the `dataset` to `k_max`.

    All start at one k_min, so that no form is given scales that another is denied.
    """
    cuts = _without_b(options.cuts)
    for name, sample in dataset.samples.items():
        if sample.bispectrum:
            first_bin = float(sample.bispectrum.bins.centre.max(axis=1).min())
            cut = (_k_min(name, options), max(k_max, first_bin))
            labels = [label for label in sample.available() if label in _B_LABELS]
            of_sample = mapping(cuts.get(name), f"Option cuts: {name}")
            cuts[name] = of_sample | dict.fromkeys(labels, cut)
    return replace(options, cuts=cuts)


def _rows_in_form(bins: Bins, form: BispectrumForm) -> np.ndarray:
    """(n,) which of the `bins` the `form` has. It has none if they are only a simpler form."""
    in_form = np.isin([bins.label(ell) for ell in bins.ell.tolist()], form.labels)
    if form.is_sugiyama:
        on_diagonal = np.isclose(bins.centre[:, 0], bins.centre[:, 1])
        if form.grid:
            return in_form & (in_form & ~on_diagonal).any()
        return in_form & on_diagonal
    return in_form & (form.labels == ["B0"] or bins.ell.any())


def _with_own_rows(sample: Sample, estimator: str) -> Sample:
    """The `sample` with those rows of its B that the `estimator` has, and their covariance."""
    if sample.bispectrum is None:
        return sample
    form = ESTIMATORS[estimator]
    in_form = _rows_in_form(sample.bispectrum.bins, form)
    if not in_form.any():
        raise InputError(
            f"The B of {sample.name} is not in the form `{estimator}`. Other bins need the "
            "analytic covariance, and so a sample with P and a `volume`. Give those, or plan "
            "the survey with --redshift, --volume, --density and --b1."
        )
    is_kept = np.ones(len(sample.values), dtype=bool)
    is_kept[sample.rows[Statistic.BISPECTRUM]] = in_form
    sample = replace(
        sample,
        bispectrum=sample.bispectrum.take(np.flatnonzero(in_form)),
        covariance=sample.covariance_of(np.flatnonzero(is_kept)),
    )
    if lacking := [label for label in form.labels if label not in sample.available()]:
        _log.warning("%s lacks %s of `%s`.", sample.name, " and ".join(lacking), estimator)
    return sample


def dataset_in_form(
    dataset: Dataset, options: Options, estimator: str, k_max: float, analytic: bool
) -> Dataset:
    """A measured `dataset`, with the B of the samples that the `options` choose in one form.

    A sample that takes the `analytic` covariance gets new bins to `k_max`. Any other has only its
    own covariance, and so keeps a part of its own rows.
    """
    samples = {}
    for chosen in chosen_samples(dataset, options):
        sample = dataset.samples[chosen.name]  # before `bispectrum_scale`, which is yet to act
        if analytic and sample.power and sample.volume:
            samples[sample.name] = with_planned_bispectrum(sample, ESTIMATORS[estimator], k_max)
        else:
            samples[sample.name] = _with_own_rows(sample, estimator)
    if not any(sample.bispectrum for sample in samples.values()):
        raise InputError(
            f"No sample has a B for the estimator `{estimator}`. New bins need the analytic "
            "covariance, and so a sample with P and a `volume`."
        )
    return replace(dataset, samples=dataset.samples | samples)
