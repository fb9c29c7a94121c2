"""Fisher errors from P, the tree-level B and the one-loop B, over a range of k_max."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ...errors import InputError
from ...inference import bases, choice
from ...inference.fisher import Linearised, fisher_matrix, linearised
from ...inference.posterior.peaks import curvature, inward
from ...inference.posterior.target import LOG_DENSITY, Target, Team
from ...inference.priors import number
from ...survey import Selection
from ...survey.bins import ROUNDING
from .density import ModelDensity, templates_of
from .fiducial import fiducial_input
from .fit import check_counts
from .inputs import Source, galaxy_blocks, model_of, read
from .teams import together

K_MAX = (0.08, 0.12, 0.16, 0.20)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The `errors` of the sampled and derived parameters, and the `covariance` of the former.

    `statistics` is "P", with P cut at `k_max`; or "P + tree B" or "P + one-loop B", with B.
    """

    statistics: str
    k_max: float
    errors: dict[str, float]
    varied: tuple[str, ...]
    covariance: Floats


@dataclass(frozen=True, eq=False)
class ForecastResult:
    """The `forecasts` about the `fiducial` values. `shared` names those that no sample owns."""

    forecasts: list[Forecast]
    fiducial: dict[str, float]
    shared: tuple[str, ...]
    latex: dict[str, str]


def _state(target: Target, point: Floats) -> tuple[Floats, Linearised]:
    density = cast(ModelDensity, target)
    (row,), (likelihood,) = density.rows(point[None]), density.ours.values()
    if not np.isfinite(row[LOG_DENSITY]):
        where = dict(zip(density.space.names, point.tolist(), strict=True))
        raise InputError(f"The posterior is zero at {where}. Move `ref`, or shrink `proposal`.")
    values = density.model.parameterization.input_params()
    return row, linearised(likelihood.analysis, templates_of(likelihood), values)


class _Expansion:
    """The model of one input and its derivatives, in units of the `steps`."""

    def __init__(self, density: ModelDensity, centre: Floats, team: Team) -> None:
        space, model = density.space, density.model
        self._steps = np.minimum(space.scale, space.spread / 5) / 2
        steps = np.diag(self._steps)
        centre = inward(space, centre, 2 * steps)
        points = centre + np.vstack(
            [0 * centre, np.hstack([steps, -steps]).reshape(-1, len(steps))]
        )
        rows, states = zip(*team.map(_state, list(points)), strict=True)

        def slopes(values: Sequence[Floats]) -> Floats:
            return np.subtract(values[1::2], values[2::2]).T / 2

        def rest(points: Floats) -> Floats:
            """ln of the sampler's priors and of the other likelihoods."""
            if len(model.likelihood) == 1:
                return np.array([model.logprior(density.whole(point)) for point in points])
            found = team.rows(points)
            ours = density.columns.index(f"loglike__{next(iter(density.ours))}")
            return found[:, LOG_DENSITY] - found[:, ours]

        self._centre, self._row, self._row_slopes = states[0], rows[0], slopes(rows)
        self._slopes = {s: slopes([x.vectors[s] for x in states]) for s in self._centre.vectors}
        pulls = slopes([each.pulls for each in states])
        self._prior = np.nan_to_num(curvature(rest, centre, steps))
        self._prior += pulls.T @ self._centre.pull_precision @ pulls
        # A trace of the prior's width, so that what the data do not measure spoils nothing else.
        self._prior += np.diag(1e-6 * (self._steps / space.spread) ** 2)

    def values(self, density: ModelDensity, row: Floats | None = None) -> dict[str, float]:
        names = [*density.sampled, *density.derived]
        return dict(zip(names, (self._row if row is None else row)[2:].tolist(), strict=False))

    def forecasts(
        self, density: ModelDensity, statistics: str, k_max: Sequence[float]
    ) -> list[Forecast]:
        """One for each of `k_max` that adds data."""
        analysis = next(iter(density.ours.values())).analysis
        results, before = [], 0
        for k in k_max:
            used = {s: _used(own, statistics, k) for s, own in analysis.selections.items()}
            if before == (before := sum(each.sum() for each in used.values())):
                continue
            fisher = fisher_matrix(analysis, self._centre, self._slopes, used) + self._prior
            if np.linalg.eigvalsh(fisher).min() <= 0:
                raise InputError(
                    "A prior or another likelihood curves upwards at the fiducial point, so there"
                    " is no Fisher error. Put each `ref` near the best fit."
                )
            covariance = np.linalg.inv(fisher)
            errors = np.sqrt(np.sum(self._row_slopes @ covariance * self._row_slopes, axis=1))
            covariance *= np.outer(self._steps, self._steps)
            named = self.values(density, errors)
            results.append(Forecast(statistics, k, named, density.space.names, covariance))
        return results


def _used(selection: Selection, statistics: str, k_max: float) -> NDArray[np.bool_]:
    is_b = np.array([label[0] == "B" for label in selection.labels])
    within = selection.k.max(axis=1) <= k_max * (1 + ROUNDING)
    return within & ~is_b if statistics == "P" else within | ~is_b


@contextmanager
def _unjudged() -> Iterator[None]:
    """A basis or a cut that would not do to fit a survey still gives its errors."""
    before = {
        log: log.disabled for log in map(logging.getLogger, (bases.__name__, choice.__name__))
    }
    try:
        for log in before:
            log.disabled = True
        yield
    finally:
        for log, disabled in before.items():
            log.disabled = disabled


@_unjudged()
def forecast(
    source: Source,
    *,
    k_max: Sequence[float] = K_MAX,
    survey: Mapping[str, Mapping[str, float]] | None = None,
    covariance: str = "analytic",
    workers: int | None = None,
    packages_path: str | None = None,
) -> ForecastResult:
    """Fisher errors for `source`, which is as for `fit`, at the centre of each `ref`.

    A `survey` replaces the input's dataset. It gives each sample's redshift, volume in (Mpc/h)³,
    density in (h/Mpc)³ and b1, and b2 or bG2 if wanted. `covariance` is "analytic", or "dataset"
    for the data's own. See docs/fitting.md.
    """
    check_counts(workers=workers)
    cuts = sorted({number(k, "k_max") for k in np.ravel(np.array(k_max, object))})
    if not cuts or cuts[0] <= 0:
        raise InputError(f"k_max is {k_max!r}; give one or more positive values, in h/Mpc.")
    info, biases = fiducial_input(read(source), cuts[-1], survey, covariance, packages_path)
    (options,) = galaxy_blocks(info).values()
    found: list[Forecast] = []
    for order in ("tree", "one-loop")[: 1 + (options.get("preset") != "published")]:
        options["bispectrum"] = order
        density = ModelDensity(model_of(info, packages_path))
        centre = np.array([*map(biases.get, density.space.names, density.centre())])
        expansion = together(density, workers, partial(_Expansion, density, centre))
        (likelihood,) = density.ours.values()
        selections = likelihood.analysis.selections.values()
        if order == "tree":  # the last forecast of P has all that those with B have
            top = max(own.k[_used(own, "P", np.inf)].max(initial=0) for own in selections)
            found += expansion.forecasts(density, "P", [*cuts, float(top)])
        if not any(label[0] == "B" for own in selections for label in own.labels):
            break
        found += expansion.forecasts(density, f"P + {order} B", cuts)
    space, analysis = density.space, likelihood.analysis
    for name, spread in zip(space.names, space.spread, strict=True):
        if any(each.errors.get(name, 0) > 1.05 * spread for each in found):
            _log.warning("Some errors of %s exceed its flat prior, which a forecast ignores.", name)
    fiducial = expansion.values(density)
    own = tuple(f"_{sample}{end}" for sample in analysis.selections for end in ("", "_fit"))
    nuisance = {*analysis.parameters, *likelihood.output_params}
    shared = [n for n in fiducial if not (n in nuisance and n.endswith(own)) and "chi2__" not in n]
    return ForecastResult(found, fiducial, tuple(shared), density.model.parameterization.labels())
