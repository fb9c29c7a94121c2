"""What has no data yet: a survey of only redshifts, volumes, densities and biases, or a new B."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._names import ParameterName
from .._options import mapping, number
from ..errors import InputError, reject_unknown
from ..inference.options import Options
from ..survey import LABELS, Bins, Dataset, Measurement, Sample
from ..survey.bins import regular_bins
from ..survey.impurities import IMPURITIES
from ..survey.matrices import dense
from ..survey.statistics import Statistic
from .design import FIDUCIAL_OMEGA_M, LEAST_VOLUME, BispectrumForm
from .empty_survey import bispectrum_bins

_NEEDED = ("redshift", "volume", "density", "b1")
_BIASES = ("b1", "b2", "bG2")
_POWER_WIDTH, _BISPECTRUM_WIDTH = 0.01, 0.02  # h/Mpc; the bins start one width from zero
_USUAL_POWER_K, _LARGEST_K = 0.2, 0.6  # h/Mpc: the default cut of P, and the end of the loops
_ON_AN_EDGE = 1e-6  # of a bin's width: a k that passes an edge by less does so only by rounding
_TYPICAL_P, _TYPICAL_B = 1e4, 1e9  # (Mpc/h)³ and (Mpc/h)⁶: they stand in for data and errors
_MOST_DENSITY = 1.0  # (h/Mpc)³. More is a number of galaxies, or a density on the sky


def is_planned(dataset: object) -> bool:
    """Whether this is the description of a dataset that gives a `b1`, as no measured one does."""
    if not isinstance(dataset, Mapping):
        return False
    samples = dataset.get("samples")
    blocks = [dataset]
    if isinstance(samples, Mapping):
        blocks += samples.values()
    return any(isinstance(block, Mapping) and "b1" in block for block in blocks)


def _named_cuts(name: str, options: Options) -> dict[str, float]:
    """The k_max of each statistic that the option `cuts` names for the sample `name`."""
    cuts = {**options.cuts, **mapping(options.cuts.get(name), f"Option cuts: {name}")}
    tops = {}
    for label, cut in cuts.items():
        if label in LABELS and cut:
            top = cut[-1] if isinstance(cut, list | tuple) else cut
            tops[label] = number(top, f"Option cuts: {label}")
    return tops


def _grid(width: float, k: float) -> tuple[float, float, float]:
    """(k_min, k_max, width) of the fewest bins that reach `k`."""
    last_edge = max(np.ceil(k / width - _ON_AN_EDGE), 2)
    return width, width * last_edge, width


def _check_reach(k: float) -> None:
    if k > _LARGEST_K:
        raise InputError(
            f"The loops are fitted only up to k = {_LARGEST_K} h/Mpc. Lower the cuts and k_max."
        )


def _bins(
    name: str, options: Options, k_max: float, form: BispectrumForm | None
) -> tuple[Bins, Bins]:
    """Those of P and of B, for the sample's cuts and for B up to `k_max`.

    Without a `form`, B has the monopole and the multipoles that the cuts name.
    """
    tops = _named_cuts(name, options)
    power_k, bispectrum_k = _USUAL_POWER_K, k_max
    for label, top in tops.items():
        if Statistic.of(label) is Statistic.BISPECTRUM:
            bispectrum_k = max(bispectrum_k, top)
        else:
            power_k = max(power_k, top)
    _check_reach(max(power_k, bispectrum_k))
    form = form or BispectrumForm(["0", *(ell for ell in ("2", "4") if f"B{ell}" in tops)])
    of_b = bispectrum_bins(form, _grid(_BISPECTRUM_WIDTH, bispectrum_k), redshift_space=True)
    power_k = max(power_k, of_b.upper.max())  # the covariance of B needs P as far
    return regular_bins(_grid(_POWER_WIDTH, power_k), (0, 2, 4), 1), of_b


def _numbers(keys: Mapping[str, object], where: str) -> dict[str, float]:
    """One sample's keys, checked."""
    reject_unknown(keys, dict.fromkeys([*_NEEDED, *_BIASES, *IMPURITIES]), where)
    missing = [key for key in _NEEDED if key not in keys]
    if missing:
        raise InputError(f"{where} needs {', '.join(missing)}.")
    values = IMPURITIES | {key: number(value, f"{where}: {key}") for key, value in keys.items()}
    if values["volume"] < LEAST_VOLUME:
        raise InputError(f"{where}: give the volume in (Mpc/h)³, such as 5e9 for 5 (Gpc/h)³.")
    if values["density"] > _MOST_DENSITY:
        raise InputError(f"{where}: give the density in (h/Mpc)³, such as 5e-4.")
    if values["redshift"] <= 0:
        raise InputError(f"{where}: give the survey's effective redshift, which is above 0.")
    return values


def planned_dataset(
    description: object, options: Options, k_max: float, form: BispectrumForm | None = None
) -> tuple[Dataset, dict[str, float]]:
    """Empty bins for the `options`, with B in this `form` up to `k_max`, and the biases by name.

    A key beside `samples` holds for all of them. The covariance stands in for a real one.
    """
    keys = mapping(description, "The survey")
    common = {key: value for key, value in keys.items() if key not in ("samples", "name")}
    listed = mapping(keys.get("samples", {"galaxies": {}}), "The survey's `samples`")
    samples = {}
    biases: dict[str, float] = {}
    for key, block in listed.items():
        name = str(key)
        where = f"Planned sample {name!r}"
        values = _numbers({**common, **mapping(block, where)}, where)
        if options.samples is None or name in options.samples:
            for bias in _BIASES:
                if bias in values:
                    biases[str(ParameterName(bias, name))] = values[bias]
        power, of_b = _bins(name, options, k_max, form)
        sizes = np.repeat([_TYPICAL_P, _TYPICAL_B], [len(power), len(of_b)])
        samples[name] = Sample.from_bins(
            name,
            values=sizes,
            covariance=sizes**2,
            redshift=values["redshift"],
            density=values["density"],
            omega_m=FIDUCIAL_OMEGA_M,
            power_bins=power,
            bispectrum_bins=of_b,
            volume=values["volume"],
            redshift_error=values["redshift_error"],
            purity=values["purity"],
        )
    return Dataset("planned", samples), biases


def with_planned_bispectrum(sample: Sample, form: BispectrumForm, k_max: float) -> Sample:
    """`sample` with the empty bins of a planned survey's B, to `k_max`, in place of its own.

    They have no window. P and BAO keep their covariance; that of B stands in for a real one.
    """
    _check_reach(k_max)
    bins = bispectrum_bins(form, _grid(_BISPECTRUM_WIDTH, k_max), sample.redshift_space)
    redshift, fiducial = sample.frame(sample.bispectrum or sample.power)
    planned = Measurement(
        bins=bins,
        values=np.full(len(bins), _TYPICAL_B),
        shot_noise=False,
        redshift=redshift,
        fiducial=fiducial,
    )
    rows = sample.rows[Statistic.BISPECTRUM]
    others = np.delete(np.arange(len(sample.values)), rows)
    new_rows = np.arange(rows.start, rows.start + len(bins))
    size = len(others) + len(bins)
    places = np.delete(np.arange(size), new_rows)
    covariance = np.zeros((size, size))
    covariance[new_rows, new_rows] = _TYPICAL_B**2
    covariance[np.ix_(places, places)] = dense(sample.covariance_of(others))
    # The modes of a box change no error much, and there are too many to list in new bins.
    power = sample.power and replace(sample.power, corrected_lmax=0)
    return replace(
        sample,
        power=power,
        bispectrum=planned,
        covariance=covariance,
        box_size=None,
        true_scatter=None,
    )
