"""The profile likelihood of one parameter of a Cobaya input."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
from cobaya.model import Model

from ..._arrays import Floats
from ...errors import InputError, reject_unknown
from ...inference.posterior.peaks import find_peaks, slopes
from ...inference.posterior.profile import LEVELS, Curve, profile_curve
from ...inference.posterior.target import Team
from .density import ModelDensity
from .fit import FitResult, check_counts, fit
from .inputs import Source, galaxy_blocks, model_of, read
from .teams import together

_ALWAYS_ON_OFFER = ("sigma8", "Omega_m", "S8")
_POSTERIOR_SIZE = 400
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ProfileResult:
    """The `curve` of Δχ² against the `parameter`, and the `posterior` of the same input."""

    parameter: str
    latex: str
    curve: Curve
    posterior: FitResult | None

    @property
    def best(self) -> float:
        return self.curve.best

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        """At "68%" and "95%". An end is None where the range stops before Δχ² is high enough."""
        return {name: self.curve.interval(level) for name, level in LEVELS.items()}


def _curve(name: str, column: int, starts: Floats, team: Team) -> Curve:
    space = team.space
    peaks = find_peaks(team, starts)
    width = float(np.linalg.norm(slopes(team, peaks[0].point, peaks[0].root)[column]))
    if not width > 1e-12 * abs(peaks[0].row[column]):
        raise InputError(f"{name} does not change with the sampled parameters. Choose another.")
    limits = dict(zip(space.names, zip(space.lower, space.upper, strict=True), strict=True))
    return profile_curve(team, peaks, column, width, limits.get(name, (-np.inf, np.inf)))


def _check(density: ModelDensity, parameter: str) -> None:
    if any(parameter in each.analysis.linear_parameters for each in density.ours.values()):
        raise InputError(
            f"{parameter} is marginalised. To profile it, give it `sample: true` under `priors`."
        )
    reject_unknown(
        [parameter], density.sampled + density.derived, "The sampled or derived parameter"
    )
    for name, prior in zip(density.sampled, density.model.prior.pdf, strict=True):
        if prior.dist.name not in ("uniform", "norm"):
            _log.warning("The %s prior of %s counts as data in the profile.", prior.dist.name, name)


def profile(
    source: Source,
    parameter: str,
    *,
    posterior: bool = True,
    workers: int | None = None,
    seed: int = 0,
    packages_path: str | None = None,
) -> ProfileResult:
    """The profile of a sampled or derived `parameter` of `source`, which is as for `fit`.

    All other parameters are at their maximum, the marginalised ones too. Priors that are not flat
    count as data, and no volume factor does: see docs/fitting.md.
    """
    check_counts(workers=workers, seed=seed)
    info = read(source)
    if parameter in _ALWAYS_ON_OFFER:
        info["params"] = {parameter: None} | (info.get("params") or {})
    profiled = read(info)
    for options in galaxy_blocks(profiled).values():
        options["linear_treatment"] = "profile"
    density = ModelDensity(model_of(profiled, packages_path))
    _check(density, parameter)
    _log.info("Profiling %s.", parameter)
    work = partial(_curve, parameter, density.columns.index(parameter), density.starts(seed))
    curve = together(density, workers, work)
    latex = density.model.parameterization.labels().get(parameter, parameter)
    density.model.close()
    if not posterior:
        return ProfileResult(parameter, latex, curve, None)
    known = isinstance(source, Model) and parameter in source.parameterization.labels()
    found = fit(
        source if known else info,
        effective_samples=_POSTERIOR_SIZE,
        workers=workers,
        seed=seed,
        packages_path=packages_path,
    )
    return ProfileResult(parameter, latex, curve, found)
