"""The posterior of a Cobaya model, as a density that inference/posterior can explore."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from cobaya.model import Model

from ..._arrays import Floats
from ...errors import InputError, reject_unknown
from ...inference import Fit
from ...inference.marginal import Compressed
from ...inference.posterior.peaks import Peak, slopes
from ...inference.posterior.target import LOG_DENSITY, Space, Team
from ...inference.posterior.walls import find_walls
from ..cobaya.likelihood import GalaxyLikelihood
from .inputs import galaxy_likelihoods, refusals

_ONE_SIGMA = 0.6827
_STARTS = 4


def _width(distribution: object) -> float:
    """Half the central 68% of one of Cobaya's priors or references; NaN for a single value."""
    interval = getattr(distribution, "interval", None)
    return float(np.diff(interval(_ONE_SIGMA))[0] / 2) if interval else np.nan


def templates_of(likelihood: GalaxyLikelihood) -> dict[str, Compressed]:
    """At the point last evaluated."""
    assert likelihood.provider is not None
    return likelihood.provider.get_galaxy_templates(likelihood.analysis)


class ModelDensity:
    """A `Target`, in the sampled parameters that are not `fixed`.

    `columns` names its rows, as Cobaya's chains do, but for the signs and factors of 2.
    """

    def __init__(self, model: Model, fixed: Mapping[str, float] | None = None) -> None:
        self.model, self.ours = model, galaxy_likelihoods(model)
        blocks = model.parameterization.sampled_params_info()
        self.sampled, self.derived = list(blocks), list(model.parameterization.derived_params())
        fixed = fixed or {}
        reject_unknown(fixed, self.sampled, "The parameters to hold")
        if not (free := [name for name in self.sampled if name not in fixed]):
            raise InputError("The input varies no parameter. Give one a `prior`.")
        likelihoods = list(model.likelihood.values())
        depend = model.sampled_dependence
        slow = [n for n in free if any(each not in likelihoods for each in depend[n])]
        self._owners, members = self._blocks([name for name in free if name not in slow])
        if sum(map(len, members)) == len(free):  # something has to be shared
            self._owners, members = self._owners[1:], members[1:]
        local = [name for names in members for name in names]
        names = [*slow, *(name for name in free if name not in slow + local), *local]
        self._order = np.array([self.sampled.index(name) for name in names])
        self._fixed = np.array([fixed.get(name, np.nan) for name in self.sampled])
        self._priors = [model.prior.pdf[n] for n in self._order]
        self._references = [model.prior.ref_pdf[n] for n in self._order]
        spread = np.array([_width(each) for each in self._priors])
        scale = np.array([_width(each) for each in self._references])
        scale = np.where(np.isnan(scale), spread / 30, scale)
        scale = np.array(
            [blocks[n].get("proposal") or s for n, s in zip(names, scale, strict=True)]
        )
        ends = len(names) - len(local) + np.cumsum([0, *map(len, members)])
        lower, upper = model.prior.bounds()[self._order].T
        slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.space = Space(tuple(names), lower, upper, scale, spread, len(slow), slices)
        if model.prior.external:
            with refusals():
                walls = find_walls(self._is_allowed, self.space, self.centre())
            self.space = replace(self.space, walls=walls)
        self.columns = [
            *("logpost", "logcore", *self.sampled, *self.derived),
            *(f"logprior__{name}" for name in model.prior),
            *(f"loglike__{name}" for name in model.likelihood),
        ]
        self._is_ours = np.array([name in self.ours for name in model.likelihood])
        self._tilt: Floats = np.zeros(len(names))

    def _blocks(self, fast: list[str]) -> tuple[list[set[str]], list[list[str]]]:
        """The sets of samples that are independent given the rest, and the parameters of each."""
        analyses = [each.analysis for each in self.ours.values()]
        owners = [{name} for name in dict.fromkeys(s for a in analyses for s in a.selections)]
        if any(each.options.prior_correlation["same_redshift"] for each in analyses):
            owners = [set().union(*owners)]
        feeding = self.model.parameterization.sampled_input_dependence()
        own = [
            name
            for name in fast
            if any(name in each.parameters for each in analyses)
            and not name.startswith("fNL_")
            and not feeding.get(name)
        ]
        members = [[name for name in own if name.partition("_")[2] in each] for each in owners]
        return [o for o, m in zip(owners, members, strict=True) if m], [*filter(None, members)]

    def whole(self, point: Floats) -> Floats:
        """All sampled parameters, in Cobaya's order."""
        values = self._fixed.copy()
        values[self._order] = point
        return values

    def _is_allowed(self, point: Floats) -> bool:
        return bool(self.model.logprior(self.whole(point)) > -np.inf)

    def rows(self, points: Floats) -> Floats:
        rows = np.full((len(points), len(self.columns)), np.nan)
        rows[:, LOG_DENSITY] = -np.inf
        with refusals():
            for row, point in zip(rows, points, strict=True):
                result = self.model.logposterior(values := self.whole(point))
                if result.logpost > -np.inf:
                    core = result.logpriors[0] + np.sum(result.loglikes, where=self._is_ours)
                    row[:2] = result.logpost - self._tilt @ point, core
                    row[2:] = *values, *result.derived, *result.logpriors, *result.loglikes
        return rows

    def log_factors(self, points: Floats) -> Floats:
        factors = np.zeros((len(points), len(self._owners)))
        with refusals():
            results = (self.model.logposterior(self.whole(point)) for point in points)
            loglikes = next((each.loglikes for each in results if len(each.loglikes)), None)
        if loglikes is None or not np.isfinite(loglikes[self._is_ours]).all():
            return factors - np.inf
        values = dict(self.model.parameterization.input_params())
        shared = self.space.shared
        for likelihood in self.ours.values():
            analysis, templates = likelihood.analysis, templates_of(likelihood)
            adds = np.array([[s in each for each in self._owners] for s in analysis.selections])
            for row, point in zip(factors, points[:, shared:].tolist(), strict=True):
                values.update(zip(self.space.names[shared:], point, strict=True))
                row += analysis.log_factors(templates, values) @ adds
        for n, block in enumerate(self.space.blocks):
            for index in range(block.start, block.stop):
                if self._priors[index].dist.name != "uniform":
                    factors[:, n] += self._priors[index].logpdf(points[:, index])
        return factors

    def centre(self) -> Floats:
        """The median of each parameter's `ref`, or else of its prior."""
        medians = [r.median() if hasattr(r, "median") else r for r in self._references]
        return np.where(np.isnan(medians), [prior.median() for prior in self._priors], medians)

    def starts(self, seed: int) -> Floats:
        """The `centre`, and points where chains would start. The first has a finite density."""
        random, points = np.random.default_rng(seed), [self.centre()]
        with refusals():
            for _ in range(100):
                if len(points) > _STARTS and np.isfinite(self.rows(points[0][None])[0, 0]):
                    return np.array(points)
                drawn = self.model.prior.reference(1000, warn_if_no_ref=False, random_state=random)
                points = [*points, drawn[self._order]][-_STARTS - 1 :]
        raise InputError("The posterior is zero wherever `ref` starts. Move `ref`, or the priors.")

    def best_fits(self, point: Floats) -> dict[str, Fit]:
        """By likelihood, the best linear parameters at `point`, with the model and its χ²."""
        self.rows(point[None])
        return {name: each.best_fit() for name, each in self.ours.items()}

    @contextmanager
    def noise_free(self, peak: Peak) -> Iterator[None]:
        """With the model at `peak` in place of our data.

        The data of other likelihoods cannot be replaced. They lose their slope at the peak
        instead, which is the same thing for a likelihood that is normal in the parameters.
        """
        tilt = np.zeros(len(peak.point))
        if not self._is_ours.all():
            found = slopes(Team(self), peak.point, peak.root)[-len(self._is_ours) :]
            tilt = np.linalg.solve(peak.root.T, found[~self._is_ours].sum(axis=0))
        with ExitStack() as stack:
            stack.callback(self._forget, self._tilt)
            for name, best in self.best_fits(peak.point).items():
                stack.enter_context(self.ours[name].analysis.with_data(best.model))
            self._forget(tilt)
            yield

    def _forget(self, tilt: Floats) -> None:
        self._tilt = tilt
        self.model.set_cache_size(3)  # this also empties Cobaya's caches
