"""The best fit and the posterior of a Cobaya input, without a chain."""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from cobaya.model import Model
from cobaya.mpi import is_main_process
from getdist import MCSamples

from ..._arrays import Floats
from ...errors import AccuracyWarning, InputError
from ...inference.posterior.importance import sample
from ...inference.posterior.peaks import Peak, find_peak, find_peaks
from ...inference.posterior.samples import Samples
from ...inference.posterior.target import LOG_DENSITY, Team
from .density import ModelDensity
from .inputs import Source, model_of, read
from .output import check_prefix, write_fit
from .teams import on_first_rank, together

_LEAST_SIZE = 200  # effective samples for means to 0.07 of a width, and widths to 5%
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
    peaks : how many maxima hold weight.
    covariance : of the `varied` parameters, as a proposal for a chain.
    samples : for GetDist.
    twin : with `prior_shift`, the fit of noise-free data that were made at `truth`.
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

    @property
    def prior_shift(self) -> dict[str, float]:
        """The twin's mean less the truth, for each parameter."""
        found = self.twin.parameters if self.twin else {}
        return {name: each.mean - self.truth[name] for name, each in found.items()}


def _explore(starts: Floats, size: int, seed: int, team: Team) -> tuple[list[Peak], Samples]:
    _log.info("Looking for the maximum in %d parameters.", len(team.space.names))
    peaks = find_peaks(team, starts)
    samples = sample(team, peaks, size, seed)
    highest = samples.points[samples.rows[:, LOG_DENSITY].argmax()]
    other = find_peak(team, highest, peaks[0].root, peaks)
    return [other, *peaks] if other.height > peaks[0].height else peaks, samples


def _result(density: ModelDensity, peaks: list[Peak], samples: Samples, size: int) -> FitResult:
    reliable = samples.good_for(min(size, _LEAST_SIZE))
    names = [*density.sampled, *density.derived]
    columns = slice(2, 2 + len(names))
    values = samples.rows[:, columns]
    mean = samples.weights @ (values - values[0]) + values[0] if reliable else np.nan * values[0]
    std = np.sqrt(samples.weights @ (values - mean) ** 2)
    estimates = np.c_[mean, std, peaks[0].row[columns]].tolist()
    chi2, points = {}, {}
    for likelihood, best in density.best_fits(peaks[0].point).items():
        for name, selection in density.ours[likelihood].analysis.selections.items():
            key = f"{likelihood}: {name}" if name in chi2 else name
            chi2[key], points[key] = best.chi2[name], len(selection.values)
    covariance = peaks[0].root @ peaks[0].root.T
    if samples.effective_size > 4 * len(covariance):
        covariance = np.atleast_2d(np.cov(samples.points.T, aweights=samples.weights, ddof=0))
    return FitResult(
        {name: Estimate(*row) for name, row in zip(names, estimates, strict=True)},
        *(chi2, points, reliable, samples.effective_size, samples.pareto_k, len(peaks)),
        *(density.space.names, (covariance + covariance.T) / 2),
        _for_getdist(density, samples, names) if reliable else None,
    )


def _for_getdist(density: ModelDensity, samples: Samples, names: list[str]) -> MCSamples:
    space, labels = density.space, density.model.parameterization.labels()
    bounds = [
        [x if np.isfinite(x) else None for x in pair] for pair in np.c_[space.lower, space.upper]
    ]
    return MCSamples(
        samples=samples.rows[:, 2 : 2 + len(names)],
        weights=samples.weights * len(samples.weights),
        loglikes=-samples.rows[:, LOG_DENSITY],
        names=[name + "*" * (name in density.derived) for name in names],
        labels=[labels.get(name, name) for name in names],
        ranges=dict(zip(space.names, bounds, strict=True)),
    )


def check_counts(**counts: int | None) -> None:
    """Refuse a number of samples or workers, or a seed, that cannot be."""
    for name, value in counts.items():
        least = {"effective_samples": 100, "seed": 0}.get(name, 1)
        if value is not None and not (isinstance(value, int) and value >= least):
            raise InputError(f"{name} is {value!r}; give a whole number from {least} up.")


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
    """Fit `source`: a Cobaya input as a file or a mapping, or a Cobaya model. See docs/fitting.md.

    Files are written only under a prefix `output`, and replace a chain there only with `force`.
    The sampled parameters in `fixed` are held. `prior_shift` also fits noise-free data, made at
    the best fit, or at the best fit that has the values in `truth`. Under MPI all ranks call it.
    """
    check_counts(effective_samples=effective_samples, workers=workers, seed=seed)
    if truth and not prior_shift:
        raise InputError("`truth` goes with `prior_shift`.")
    if output is not None:
        if fixed:
            raise InputError("With `output`, fix parameters in the input, which is written too.")
        on_first_rank(partial(check_prefix, str(output), force))
    model = source if isinstance(source, Model) else model_of(read(source), packages_path)
    density = ModelDensity(model, fixed)

    def explore(starts: Floats) -> tuple[list[Peak], Samples]:
        return together(density, workers, partial(_explore, starts, effective_samples, seed))

    peaks, samples = explore(starts := density.starts(seed))
    result = _result(density, peaks, samples, effective_samples)
    if output is not None:
        kept = samples if result.reliable else None
        on_first_rank(partial(write_fit, str(output), density, peaks[0], kept, result.covariance))
    if prior_shift and result.reliable:
        _log.info("Fitting the noise-free twin.")
        peak = _peak_at(density, peaks[0], {**(fixed or {}), **truth}, seed) if truth else peaks[0]
        with density.noise_free(peak):
            twin = _result(density, *explore(np.vstack([peak.point, starts])), effective_samples)
        made_at = dict(zip(density.columns, peak.row.tolist(), strict=True))
        result = replace(result, twin=twin, truth={n: made_at[n] for n in result.parameters})
    for each, name in ((result, "The fit"), (result.twin, "The fit of the twin")):
        if each and not each.reliable and is_main_process():
            warnings.warn(
                f"{name} is not reliable ({each.effective_samples:.0f} effective samples, Pareto"
                f" k = {each.pareto_k:.2f}), so it gives no means or errors. Run a chain.",
                AccuracyWarning,
                stacklevel=2,
            )
    if not peaks[0].settled:
        _log.warning("The search for the maximum did not settle: the best values are rough.")
    if model is not source:
        model.close()
    return result


def _peak_at(density: ModelDensity, peak: Peak, held: Mapping[str, float], seed: int) -> Peak:
    """The maximum with some parameters `held`, as a point of `density`."""
    narrower = ModelDensity(density.model, held)
    found = on_first_rank(lambda: find_peaks(Team(narrower), narrower.starts(seed))[0])
    point = found.row[[density.columns.index(name) for name in density.space.names]]
    return Peak(point, found.row, peak.root)
