"""The best fit and the posterior of a Cobaya input, without a chain (docs/exploration.md)."""

import logging
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from cobaya.mpi import is_main_process
from getdist import MCSamples

from .._arrays import Floats
from .._options import flag, refusal, whole_number
from .._parallel import limited_workers
from ..errors import AccuracyWarning, InputError
from ..posterior.draws import WeightedDraws
from ..posterior.importance import importance_sample, peak_alone
from ..posterior.peaks import Peak, distinct_peaks, peak_above
from ..posterior.search import SearchResult, search
from ..posterior.target import LOG_DENSITY, TargetPool
from .checking.diagnosis import diagnose
from .checking.flags import Flag
from .checking.linearising import linearised
from .density import FIRST_PARAMETER, ModelDensity
from .held_values import checked_values
from .inputs import Source, opened
from .output import check_prefix, with_whole_weights, write_fit
from .workers import on_first_rank, with_workers

_FEWEST_ASKED = 100  # effective samples: a mean is then good to only a tenth of a width
_RELIABLE_SIZE = 200  # effective samples for means to 0.07 of a width, and widths to 5%
_DRAWS_PER_PARAMETER = 4  # effective ones: with fewer, the curvature is the safer covariance
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Estimate:
    """A parameter's posterior `mean` and `std`, NaN if unreliable, and its value at the maximum."""

    mean: float
    std: float
    best: float


@dataclass(frozen=True, eq=False)
class FitResult:
    """What `fit` finds.

    Attributes
    ----------
    parameters : the sampled ones, and then the derived ones.
    chi2, points : by sample, the χ² of the data at the maximum, and their number.
    reliable : if False, run a chain. `samples` is then None.
    effective_samples : how many independent draws the weighted ones are worth.
    pareto_k : the shape of the tail of the weights, which must be under 0.7.
    peaks : how many maxima hold weight.
    varied : the names of the sampled parameters that were not `fixed`.
    covariance : (varied, varied), as a proposal for a chain.
    samples : the weighted draws, for GetDist.
    twin : with `prior_shift`, the fit of noise-free data that were made at `truth`.
    search_complete : False if there were too many maxima to find them all.
    flags : those of `check` that cost nothing: reasons not to publish the fit as it is.
    p_value : by sample, the chance of a χ² as high.
    """

    parameters: dict[str, Estimate]
    chi2: dict[str, float]
    points: dict[str, int]
    reliable: bool
    effective_samples: float
    pareto_k: float
    peaks: int
    varied: tuple[str, ...]
    covariance: Floats
    samples: MCSamples | None
    twin: "FitResult | None" = None
    truth: dict[str, float] = field(default_factory=dict)
    search_complete: bool = True
    flags: list[Flag] = field(default_factory=list)
    p_value: dict[str, float] = field(default_factory=dict)

    @property
    def prior_shift(self) -> dict[str, float]:
        """The twin's mean less the truth, for each parameter."""
        if self.twin is None:
            return {}
        estimates = self.twin.parameters
        return {name: estimate.mean - self.truth[name] for name, estimate in estimates.items()}


def fit(
    source: Source,
    *,
    output: str | Path | None = None,
    prior_shift: bool = False,
    truth: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    effective_samples: int = 1000,
    workers: int | None = None,
    seed: int = 0,
    force: bool = False,
    packages_path: str | None = None,
) -> FitResult:
    """The best fit and the posterior of a Cobaya input. See docs/fitting.md.

    Under MPI all ranks call it, and all get the result.

    Parameters
    ----------
    source : path, mapping or cobaya.model.Model
        The input that `cobaya-run` takes. Its `sampler` and every `proposal` are ignored.
    output : str or Path, optional
        The prefix of the files to write. Without it none is written.
    prior_shift : bool
        Whether to fit the twin too: noise-free data, made at the best fit.
    truth : mapping of str to float, optional
        With `prior_shift`, values of sampled parameters, in the input's units. The twin is made at
        the best fit that has them.
    fixed : mapping of str to float, optional
        Values at which to hold sampled parameters, in the input's units. Not with `output`.
    effective_samples : int
        How many independent draws the result is to be worth, from 100 up.
    workers : int, optional
        The most processes. By default one for each core on Linux, and one elsewhere.
    seed : int
        Of all random numbers, from 0 up.
    force : bool
        Whether the files may replace a chain under `output`.
    packages_path : str, optional
        The folder of Cobaya's external packages.

    Returns
    -------
    FitResult
        If it is not `reliable`, it has no means or errors, and an `AccuracyWarning` says why.
    """
    whole_number(effective_samples, "effective_samples", least=_FEWEST_ASKED)
    if workers is not None:
        whole_number(workers, "workers", least=1)
    whole_number(seed, "seed")
    flag(prior_shift, "prior_shift")
    flag(force, "force")
    if truth and not prior_shift:
        raise InputError("`truth` goes with `prior_shift`.")
    if output is not None:
        _check_output(output, fixed, force)

    with limited_workers(workers), opened(source, packages_path) as model:
        fixed = checked_values(model, fixed, "fixed")
        truth = checked_values(model, truth, "truth")
        for name in truth:
            if name in fixed and truth[name] != fixed[name]:
                raise InputError(f"`fixed` and `truth` differ in {name}. Give it in only one.")
        density = ModelDensity(model, fixed)
        starts = density.starts(seed)
        result, best, draws = _fit(density, starts, effective_samples, seed, workers)
        if output is not None:
            kept = draws if result.reliable else None
            write = partial(write_fit, str(output), density, best, kept, result.covariance, force)
            on_first_rank(write)
        diagnosis = on_first_rank(lambda: diagnose(linearised(density, best)))
        p_value = {name: goodness.p_value for name, goodness in diagnosis.goodness.items()}
        result = replace(result, flags=diagnosis.flags, p_value=p_value)

        if prior_shift and result.reliable:
            true_peak = _peak_at(density, best, fixed | truth, seed) if truth else best
            twin = fit_twin(density, true_peak, starts, effective_samples, seed, workers)
            true_row = dict(zip(density.columns, true_peak.row.tolist(), strict=True))
            true_values = {name: true_row[name] for name in result.parameters}
            result = replace(result, twin=twin, truth=true_values)

    _warn_if_unreliable(result, "The fit")
    if result.twin is not None:
        _warn_if_unreliable(result.twin, "The fit of the twin")
    if not best.settled:
        _log.warning("The search for the maximum did not settle: the best values are rough.")
    if result.flags and is_main_process():
        flagged = ", ".join(dict.fromkeys(raised.sample for raised in result.flags))
        _log.warning("The model may not hold for %s: read the fit's flags.", flagged)
    return result


def _fit(
    density: ModelDensity, starts: Floats, size: int, seed: int, workers: int | None
) -> tuple[FitResult, Peak, WeightedDraws]:
    """The result, with the highest maximum and the draws that it was made from."""
    maxima, draws = with_workers(density, workers, partial(_explore, starts, size, seed))
    return _result(density, maxima, draws, size), maxima.peaks[0], draws


def fit_twin(
    density: ModelDensity, truth: Peak, starts: Floats, size: int, seed: int, workers: int | None
) -> FitResult:
    """The fit of noise-free data, which are the model at `truth`, to this effective `size`."""
    _log.info("Fitting the noise-free twin.")
    with density.noise_free(truth):
        twin, _, _ = _fit(density, np.vstack([truth.point, starts]), size, seed, workers)
    return twin


def _check_output(output: object, fixed: object, force: bool) -> None:
    """Refuse, before any work is done, a prefix under which the fit could not be written."""
    if not isinstance(output, str | os.PathLike):
        raise refusal(output, "output", "a prefix, such as 'chains/mine'")
    if fixed:
        raise InputError("With `output`, fix parameters in the input, which is written too.")
    on_first_rank(partial(check_prefix, str(output), force))


def _explore(
    starts: Floats, size: int, seed: int, pool: TargetPool
) -> tuple[SearchResult, WeightedDraws]:
    """The maxima, and draws about them that are worth `size` independent ones if that can be."""
    _log.info("Looking for the maxima in %d parameters.", len(pool.space.names))
    maxima = search(pool, starts, seed)
    best = maxima.peaks[0]
    if not maxima.complete:
        return maxima, peak_alone(best)
    draws = importance_sample(pool, maxima.peaks, size, seed)

    # The draws may have come upon a higher peak than the search did.
    highest_point = draws.points[draws.rows[:, LOG_DENSITY].argmax()]
    reached = peak_above(pool, highest_point, best.root, maxima.peaks)
    if reached.height > best.height:
        maxima = replace(maxima, peaks=distinct_peaks(pool, [reached], maxima.peaks))
    # Rounded here, so that the table, `samples` and the file all give the same means.
    return maxima, with_whole_weights(draws)


def _peak_at(density: ModelDensity, peak: Peak, held: Mapping[str, float], seed: int) -> Peak:
    """The maximum with some parameters `held`, as a point of `density` with the root of `peak`."""
    values = dict(held)
    if values.keys() < set(density.sampled):
        narrower = ModelDensity(density.model, held)
        maxima = on_first_rank(lambda: search(TargetPool(narrower), narrower.starts(seed), seed))
        values |= zip(narrower.space.names, maxima.peaks[0].point.tolist(), strict=True)
    point = np.array([values[name] for name in density.space.names])
    row = density.rows(point[None])[0]
    if not np.isfinite(row[LOG_DENSITY]):
        raise InputError(f"truth: the posterior is zero at {values}. Give values that it allows.")
    return Peak(point, row, peak.root)


def _result(
    density: ModelDensity, maxima: SearchResult, draws: WeightedDraws, size: int
) -> FitResult:
    """What the user gets of an exploration that aimed at this effective `size`."""
    best = maxima.peaks[0]
    reliable = maxima.complete and draws.good_for(min(size, _RELIABLE_SIZE))
    chi2, points = _chi2_and_points(density, best)
    return FitResult(
        parameters=_estimates(density, best, draws, reliable),
        chi2=chi2,
        points=points,
        reliable=reliable,
        effective_samples=draws.effective_size,
        pareto_k=draws.pareto_k,
        peaks=len(maxima.peaks),
        varied=density.space.names,
        covariance=_covariance(best, draws),
        samples=_for_getdist(density, draws) if reliable else None,
        search_complete=maxima.complete,
    )


def _parameter_columns(density: ModelDensity) -> slice:
    """Those of the sampled and the derived parameters, in a row."""
    return slice(FIRST_PARAMETER, FIRST_PARAMETER + len(density.sampled) + len(density.derived))


def _estimates(
    density: ModelDensity, best: Peak, draws: WeightedDraws, reliable: bool
) -> dict[str, Estimate]:
    columns = _parameter_columns(density)
    values = draws.rows[:, columns]
    if reliable:
        # About the first draw, so that a constant has exactly its value, and no width.
        means = draws.weights @ (values - values[0]) + values[0]
    else:
        means = np.full(values.shape[1], np.nan)
    stds = np.sqrt(draws.weights @ (values - means) ** 2)
    table = np.c_[means, stds, best.row[columns]].tolist()
    return {name: Estimate(*row) for name, row in zip(density.columns[columns], table, strict=True)}


def _chi2_and_points(density: ModelDensity, best: Peak) -> tuple[dict[str, float], dict[str, int]]:
    """By sample."""
    best_fits = density.best_fits(best.point)
    chi2: dict[str, float] = {}
    points: dict[str, int] = {}
    for key, (likelihood, sample) in density.samples().items():
        chi2[key] = best_fits[likelihood].chi2[sample]
        points[key] = len(density.ours[likelihood].analysis.selections[sample].values)
    return chi2, points


def _covariance(best: Peak, draws: WeightedDraws) -> Floats:
    """(varied, varied): that of the draws, or of the `best` peak's curvature if they are few."""
    if draws.effective_size > _DRAWS_PER_PARAMETER * len(best.point):
        covariance = np.atleast_2d(np.cov(draws.points.T, aweights=draws.weights, ddof=0))
    else:
        covariance = best.root @ best.root.T
    return (covariance + covariance.T) / 2


def _for_getdist(density: ModelDensity, draws: WeightedDraws) -> MCSamples:
    """GetDist marks a derived parameter by a star, and an open side of a range by None."""
    space = density.space
    columns = _parameter_columns(density)
    labels = density.model.parameterization.labels()
    ranges = {}
    for name, lower, upper in zip(space.names, space.lower, space.upper, strict=True):
        ranges[name] = [bound if np.isfinite(bound) else None for bound in (lower, upper)]
    return MCSamples(
        samples=draws.rows[:, columns],
        weights=draws.weights * len(draws.weights),
        loglikes=-draws.rows[:, LOG_DENSITY],
        names=density.sampled + [f"{name}*" for name in density.derived],
        labels=[labels.get(name, name) for name in density.columns[columns]],
        ranges=ranges,
    )


def _warn_if_unreliable(result: FitResult, subject: str) -> None:
    if not result.reliable and is_main_process():
        warnings.warn(
            f"{subject} is not reliable ({quality_of(result)}), so it gives no means or errors."
            f" {remedy_for(result)}.",
            AccuracyWarning,
            stacklevel=3,  # the caller of `fit`
        )


def quality_of(result: FitResult) -> str:
    """In words, what a fit's reliability was judged by."""
    if not result.search_complete:
        return f"{result.peaks} maxima were found, and there may be more"
    return f"{result.effective_samples:.0f} effective samples, Pareto k = {result.pareto_k:.2f}"


def remedy_for(result: FitResult) -> str:
    """In words, what to do about a fit that is not reliable."""
    if result.peaks > 1:  # a chain would stay on one of them
        return "There are several peaks: narrow the priors to one, or use a nested sampler"
    return "Run a chain"
