"""The tests of a fit that one makes before publishing it (docs/checking.md)."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._options import flag, whole_number
from .._parallel import limited_workers
from ..posterior.peaks import Peak
from ..posterior.search import search
from .checking.diagnosis import diagnose
from .checking.drift import CutResult, Drift
from .checking.flags import Flag
from .checking.goodness import Goodness
from .checking.linear_fit import LinearFit
from .checking.linearising import linearised
from .checking.next_order import next_order_of
from .checking.prior_shift import heaviest_sample, prior_shift_flags, pull_of_priors
from .checking.pulls import pulls_by_sample
from .density import ModelDensity
from .fit import FitResult, fit_twin, quality_of
from .inputs import Source, opened
from .workers import on_first_rank, with_workers

_TWIN_SIZE = 400  # effective samples, for shifts that are good to 0.05 of an error
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckedParameter:
    """One of the parameters that a fit is made for.

    Attributes
    ----------
    best, error : its value at the maximum, and its error from the curvature there.
    next_order : the shift, in that error, that the terms beyond the model could give it.
    prior_shift : the shift of the noise-free twin's mean, in the twin's standard deviation. It is
        NaN if it was not measured.
    prior_volume : the part of that which is not the pull of the nuisance parameters' priors.
    latex : its label in figures.
    """

    best: float
    error: float
    next_order: float
    prior_shift: float
    prior_volume: float
    latex: str


@dataclass(frozen=True, eq=False)
class CheckResult:
    """What `check` finds.

    Attributes
    ----------
    flags : the reasons not to publish the fit as it is. Empty if all is well.
    parameters : the cosmological ones and the fNL, sampled or derived; or else the biases.
    cuts : for "P", "Q0" and "B", if fitted, the results from a low k_max up to the fit's own.
    goodness_of_fit : by sample.
    pulls : by sample and plain name, how far each nuisance parameter lies from the mean of its
        normal prior, in widths.
    peaks : how many maxima hold weight. Only the highest is tested.
    """

    flags: list[Flag]
    parameters: dict[str, CheckedParameter]
    cuts: dict[str, list[CutResult]]
    goodness_of_fit: dict[str, Goodness]
    pulls: dict[str, dict[str, float]]
    peaks: int


def check(
    source: Source,
    *,
    prior_shift: bool = True,
    workers: int | None = None,
    seed: int = 0,
    packages_path: str | None = None,
) -> CheckResult:
    """Test whether the model holds for the data of a Cobaya input. See docs/checking.md.

    Under MPI all ranks call it, and all get the result.

    Parameters
    ----------
    source : path, mapping or cobaya.model.Model
        The input, as for `fit`.
    prior_shift : bool
        Whether to measure the shift from the priors, which takes most of the time.
    workers : int, optional
        The most processes. By default one for each core on Linux, and one elsewhere.
    seed : int
        Of all random numbers, from 0 up.
    packages_path : str, optional
        The folder of Cobaya's external packages.

    Returns
    -------
    CheckResult
        Its values are in each parameter's own unit, and its k in h/Mpc.
    """
    if workers is not None:
        whole_number(workers, "workers", least=1)
    whole_number(seed, "seed")
    flag(prior_shift, "prior_shift")
    with limited_workers(workers), opened(source, packages_path) as model:
        density = ModelDensity(model)
        starts = density.starts(seed)
        _log.info("Looking for the maxima in %d parameters.", len(density.space.names))
        peaks = with_workers(density, workers, partial(search, starts=starts, seed=seed)).peaks
        twin = None
        if prior_shift:
            twin = fit_twin(density, peaks[0], starts, _TWIN_SIZE, seed, workers)
        return on_first_rank(partial(_examine, density, peaks, twin))


def _examine(density: ModelDensity, peaks: list[Peak], twin: FitResult | None) -> CheckResult:
    """All the tests, about the highest of the `peaks`."""
    fit = linearised(density, peaks[0])
    diagnosis = diagnose(fit)
    drift = Drift(fit)
    flags = [*diagnosis.flags, *drift.flags()]
    parameters = _parameters(fit, density)
    if twin is not None and twin.reliable:
        for name, pull in zip(fit.results.names, pull_of_priors(fit).tolist(), strict=True):
            estimate = twin.parameters[name]
            shift = (estimate.mean - parameters[name].best) / estimate.std
            volume = shift - pull / estimate.std
            parameters[name] = replace(parameters[name], prior_shift=shift, prior_volume=volume)
        flags += prior_shift_flags(fit, _volume_shifts(parameters, density))
    elif twin is not None and parameters:
        message = (
            "The shift from the priors is unknown, since the posterior is too far from normal"
            f" to be sampled ({quality_of(twin)}). Compare a chain with `eft-bispectrum profile`."
        )
        flags.append(Flag(heaviest_sample(fit, fit.results.names[0]), "prior_shift", message))
    return CheckResult(
        flags=flags,
        parameters=parameters,
        cuts=drift.scans(),
        goodness_of_fit=diagnosis.goodness,
        pulls=pulls_by_sample(fit),
        peaks=len(peaks),
    )


def _parameters(fit: LinearFit, density: ModelDensity) -> dict[str, CheckedParameter]:
    """All but their shifts from the priors."""
    labels = density.model.parameterization.labels()
    next_order = np.sum(list(next_order_of(fit).shifts({}).values()), axis=0)
    table = np.c_[fit.results.best, fit.whole.errors, next_order].tolist()
    return {
        name: CheckedParameter(best, error, shift, np.nan, np.nan, labels.get(name, name))
        for name, (best, error, shift) in zip(fit.results.names, table, strict=True)
    }


def _volume_shifts(
    parameters: dict[str, CheckedParameter], density: ModelDensity
) -> dict[str, float]:
    """Those that count: no more than the whole shift, and none away from a bound.

    It is no fault that a mean cannot lie at a bound, as at m_ν = 0.
    """
    space = density.space
    shifts = {
        name: min(parameter.prior_volume, parameter.prior_shift, key=abs)
        for name, parameter in parameters.items()
    }
    for name, lower, upper in zip(space.names, space.lower, space.upper, strict=True):
        if name in parameters:
            best = parameters[name].best
            is_pushed_up = shifts[name] > 0 and best - lower < parameters[name].error
            is_pushed_down = shifts[name] < 0 and upper - best < parameters[name].error
            if is_pushed_up or is_pushed_down:
                del shifts[name]
    return shifts
