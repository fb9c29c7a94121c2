"""From a Cobaya model and its maximum to a `LinearFit`.

The step u begins with the sampled parameters, as the z of point = maximum + root z. Each sample's
marginalised parameters follow, as their pulls. So every entry is of order one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._arrays import Floats
from ..._names import ParameterName
from ...inference.names import derived_names
from ...inference.nuisance import NuisancePoint
from ...model.templates import Powers, Templates
from ...posterior.differences import curvature, slopes
from ...posterior.peaks import Peak
from ...posterior.target import LOG_DENSITY, Density, TargetPool
from ...samplers.cobaya._priors import users_priors
from ...samplers.cobaya.likelihood import GalaxyLikelihood
from ..density import ModelDensity, templates_of
from .cuts import SampleCuts
from .linear_fit import Bounded, FittedSample, LinearFit, Pulls, Results

# A derived parameter follows a sampled one if that gives it more than this share of its error.
_NEGLIGIBLE_SHARE = 0.01
_FAR_WIDER = 100  # than a prior with no bounds: this holds a parameter in a tail with no curvature


class _Polynomial:
    """`Templates.__call__`, made quick for many calls with the same monomials."""

    def __init__(self, templates: Templates) -> None:
        self._powers = Powers(templates.monomials)
        self.zeros = dict.fromkeys(self._powers.names, 0.0)

    def __call__(self, templates: Templates, values: Mapping[str, float]) -> Floats:
        return self._powers({**self.zeros, **values}) @ templates.values


def _nuisance_point(likelihood: GalaxyLikelihood) -> NuisancePoint:
    """At the point last evaluated."""
    nuisance = likelihood.analysis.nuisance
    sampled = likelihood.current_state["params"]
    point = NuisancePoint({}, {})
    for sample, templates in templates_of(likelihood).items():
        point.values[sample] = nuisance.values(sample, sampled)
        point.amplitudes[sample] = nuisance.amplitude(sample, templates.templates.sigma8)
    return point


class _SampleModel:
    """The model of one sample, with its marginalised parameters kept at their best pulls.

    It is made while the `likelihood` is at the maximum, where they have the values `best`.

    Attributes
    ----------
    pulls : (marginalised,) at the maximum.
    """

    def __init__(self, likelihood: GalaxyLikelihood, name: str, best: Mapping[str, float]) -> None:
        self.likelihood, self.name = likelihood, name
        self._nuisance = likelihood.analysis.nuisance
        self.linear = self._nuisance.linear[name]
        self._best_templates = templates_of(likelihood)[name].templates
        self._polynomial = _Polynomial(self._best_templates)

        point = _nuisance_point(likelihood)
        means, self._widths = self._nuisance.linear_prior_at(name, point)
        linear = [best[str(ParameterName(base, name))] for base in self.linear]
        self.pulls = (linear - means) / self._widths
        self._best_values = self._values(point)
        self._best_model = self(point)
        self._growth_rate = self._current_growth_rate()

    def _current_growth_rate(self) -> float:
        setup = self.likelihood.analysis.selections[self.name].setup
        assert self.likelihood.provider is not None
        theory = self.likelihood.provider.requirement_providers["galaxy_templates"]
        return theory.get_linear_inputs()[setup.redshift].growth_rate * setup.redshift_space

    def _users_priors(self) -> list[str]:
        """The sampled parameters whose prior is not the one that the likelihood wrote."""
        assert self.likelihood.provider is not None
        blocks = self.likelihood.provider.model.parameterization.sampled_params_info()
        ours = {name: blocks[name] for name in self._nuisance.parameters if name in blocks}
        return users_priors(ours, self.likelihood.written_priors)

    def _values(self, point: NuisancePoint) -> dict[str, float]:
        means, widths = self._nuisance.linear_prior_at(self.name, point)
        linear = dict(zip(self.linear, (means + widths * self.pulls).tolist(), strict=True))
        return point.values[self.name] | linear

    def __call__(self, point: NuisancePoint) -> Floats:
        """(points,) at the cosmology last evaluated."""
        templates = templates_of(self.likelihood)[self.name].templates
        return self._polynomial(templates, self._values(point))

    def _term(self, base: str) -> Floats:
        """(points,): the change for a unit of a parameter that enters linearly."""
        changed = self._best_values | {base: self._best_values[base] + 1}
        return self._polynomial(self._best_templates, changed) - self._best_model

    def fitted(self, likelihood_name: str, along_root: Floats, first_column: int) -> FittedSample:
        """With the (points, sampled) slopes `along_root`, and its pulls from this column of u."""
        analysis = self.likelihood.analysis
        terms = {base: self._term(base) for base in self._nuisance.rules[self.name]}
        along_pulls = [
            terms[base] * width for base, width in zip(self.linear, self._widths, strict=True)
        ]
        return FittedSample(
            analysis=analysis,
            name=self.name,
            likelihood=likelihood_name,
            residual=analysis.selections[self.name].values - self._best_model,
            columns=np.r_[: along_root.shape[1], first_column : first_column + len(self.linear)],
            slopes=np.column_stack([along_root, *along_pulls]),
            values=self._best_values,
            terms=terms,
            growth_rate=self._growth_rate,
            users_priors=self._users_priors(),
            cuts=SampleCuts(analysis, self.name),
        )


class _AllButOurs:
    """The posterior without our likelihoods: the sampler's priors, and all other likelihoods."""

    def __init__(self, density: ModelDensity) -> None:
        self.space = density.space
        self._pool = TargetPool(density)
        self._ours = [density.columns.index(f"loglike__{name}") for name in density.ours]

    def rows(self, points: Floats) -> Floats:
        rows = self._pool.rows(points)
        rows[:, LOG_DENSITY] -= np.nansum(rows[:, self._ours], axis=1)
        return rows


class _Slopes(NamedTuple):
    """Along the columns of the root."""

    row: Floats  # (columns, sampled), of `_AllButOurs`
    models: list[Floats]  # for each sample, (points, sampled)
    held: list[Floats]  # for each likelihood, (priors, sampled), of the pulls that its ln L holds


class _WithModels:
    """A density whose rows go on with each sample's model, and each likelihood's held pulls.

    It is made while the likelihoods are at a point that they allow.
    """

    def __init__(
        self, density: Density, ours: list[GalaxyLikelihood], models: list[_SampleModel]
    ) -> None:
        self.space = density.space
        self._density, self._ours, self._models = density, ours, models
        self._sizes = [len(part) for part in self._parts()]

    def _parts(self) -> list[Floats]:
        """What is added to the row of the point last evaluated."""
        vectors = [model(_nuisance_point(model.likelihood)) for model in self._models]
        pulls = [ours.analysis.held.pulls(*_nuisance_point(ours))[0] for ours in self._ours]
        return vectors + pulls

    def rows(self, points: Floats) -> Floats:
        rows = []
        for point in points:
            (row,) = self._density.rows(point[None])
            is_allowed = np.isfinite(row[LOG_DENSITY])
            parts = self._parts() if is_allowed else [np.full(sum(self._sizes), np.nan)]
            rows.append(np.concatenate([row, *parts]))
        return np.array(rows)

    def slopes_at(self, peak: Peak) -> _Slopes:
        ends = np.cumsum([len(peak.row), *self._sizes])
        row, *parts = np.split(slopes(self, peak.point, peak.root), ends[:-1])
        return _Slopes(row, parts[: len(self._models)], parts[len(self._models) :])


def _result_names(density: ModelDensity, peak: Peak, row_slopes: Floats) -> list[str]:
    """The cosmological parameters and the fNL, or else the biases, with what is derived from them.

    An input that only restates one of them, as A_s does its logarithm, is left out.
    """
    free = density.space.names
    ours = list(density.ours.values())
    nuisance = {str(name) for like in ours for name in like.analysis.nuisance.sampled}
    readers = density.model.sampled_dependence
    read_by_us = [name for name in free if any(reader in ours for reader in readers[name])]
    sampled = [name for name in read_by_us if name not in nuisance] or read_by_us

    of_the_fit = {name for like in ours for name in derived_names(like.analysis)}
    errors = np.linalg.norm(peak.root, axis=1)
    derived = []
    for name in density.derived:
        along_root = row_slopes[density.columns.index(name)]
        shares = np.abs(np.linalg.solve(peak.root.T, along_root)) * errors
        followed = np.array(free)[shares > _NEGLIGIBLE_SHARE * np.linalg.norm(along_root)]
        describes_the_fit = name.startswith("chi2") or name in of_the_fit
        restates = len(followed) == 1 and name in density.model.parameterization.input_params()
        if len(followed) and set(followed) <= set(sampled) and not (describes_the_fit or restates):
            derived.append(name)
    return [name for name in density.sampled if name in sampled] + derived


def _widened(along_root: Floats, size: int) -> Floats:
    """(m, u) slopes of what depends on no marginalised parameter, from (m, sampled) ones."""
    return np.pad(along_root, [(0, 0), (0, size - along_root.shape[1])])


def _joined(parts: list[Pulls]) -> Pulls:
    return Pulls(
        names=[name for part in parts for name in part.names],
        samples=[sample for part in parts for sample in part.samples],
        values=np.concatenate([part.values for part in parts]),
        slopes=np.vstack([part.slopes for part in parts]),
        precision=scipy.linalg.block_diag(*(part.precision for part in parts)),
    )


class _Lineariser:
    """The steps of `linearised`. The model stays at the `peak` between them."""

    def __init__(self, density: ModelDensity, peak: Peak) -> None:
        self._density, self._peak = density, peak
        self._keys = density.samples()
        best_fits = density.best_fits(peak.point)
        self._models = {
            key: _SampleModel(density.ours[likelihood], sample, best_fits[likelihood].linear)
            for key, (likelihood, sample) in self._keys.items()
        }
        self._others = _AllButOurs(density)
        ours = list(density.ours.values())
        self._slopes = _WithModels(self._others, ours, [*self._models.values()]).slopes_at(peak)
        self._others_curvature = curvature(self._others, peak.point, peak.root)
        density.rows(peak.point[None])

        self._sampled = len(peak.point)
        self.samples: dict[str, FittedSample] = {}
        self._size = self._sampled
        for (key, model), along_root in zip(self._models.items(), self._slopes.models, strict=True):
            self.samples[key] = model.fitted(self._keys[key][0], along_root, self._size)
            self._size += len(model.linear)

    def _keys_of(self, likelihood: str) -> dict[str, str]:
        """By their own names, what the samples of this `likelihood` are called in a result."""
        return {name: key for key, (owner, name) in self._keys.items() if owner == likelihood}

    def pulls_in_likelihoods(self) -> Pulls:
        """Those of the marginalised parameters, and of the sampled ones whose priors ln L holds."""
        parts = []
        for (name, likelihood), held_slopes in zip(
            self._density.ours.items(), self._slopes.held, strict=True
        ):
            analysis = likelihood.analysis
            keys = self._keys_of(name)
            linear = analysis.nuisance.linear_names(keys)
            columns = np.concatenate(
                [self.samples[key].columns[self._sampled :] for key in keys.values()]
            )
            parts.append(
                Pulls(
                    names=linear,
                    samples=[keys[str(parameter.sample)] for parameter in linear],
                    values=np.concatenate([self._models[key].pulls for key in keys.values()]),
                    slopes=np.eye(self._size)[columns],
                    precision=analysis.nuisance.precision(linear),
                )
            )
            held = list(analysis.held.normal)
            values, precision = analysis.held.pulls(*_nuisance_point(likelihood))
            samples = [keys[str(parameter.sample)] for parameter in held]
            parts.append(Pulls(held, samples, values, _widened(held_slopes, self._size), precision))
        return _joined(parts)

    def _owners(self) -> dict[str, str]:
        """The sample of each sampled nuisance parameter. Of two that share one, it is the first."""
        owners: dict[str, str] = {}
        for key, sample in reversed(self.samples.items()):
            names = sample.analysis.nuisance.sampled
            owners |= {str(name): key for name in names if name.sample == sample.name}
        return owners

    def bounded(self) -> list[Bounded]:
        """The sampled nuisance parameters, with the bounds of their priors."""
        space = self._density.space
        owners = self._owners()
        slopes = _widened(self._peak.root, self._size)
        return [
            Bounded(
                name, owners[name], self._peak.point[n], slopes[n], space.lower[n], space.upper[n]
            )
            for n, name in enumerate(space.names)
            if name in owners
        ]

    def pulls_in_sampler(self) -> Pulls:
        """Those of the nuisance parameters to which the sampler itself gives a normal prior."""
        density = self._density
        owners = self._owners()
        priors = dict(zip(density.sampled, density.model.prior.pdf, strict=True))
        free = density.space.names
        names = [name for name in free if name in owners and priors[name].dist.name == "norm"]
        indices = [free.index(name) for name in names]
        means = np.array([priors[name].mean() for name in names])
        widths = np.array([priors[name].std() for name in names])
        return Pulls(
            names=[ParameterName.parse(name) for name in names],
            samples=[owners[name] for name in names],
            values=(self._peak.point[indices] - means) / widths,
            slopes=_widened(self._peak.root[indices] / widths[:, None], self._size),
            precision=np.eye(len(names)),
        )

    def prior(self, pulls: Pulls) -> tuple[Floats, Floats]:
        """The (u,) slope and (u, u) curvature of all but our data. Our ln L holds the `pulls`."""
        slope = -pulls.slopes.T @ pulls.precision @ pulls.values
        precision = pulls.slopes.T @ pulls.precision @ pulls.slopes
        sampled = slice(self._sampled)
        slope[sampled] += self._slopes.row[LOG_DENSITY]
        eigenvalues, axes = np.linalg.eigh(np.nan_to_num(self._others_curvature))
        precision[sampled, sampled] += (axes * eigenvalues.clip(0)) @ axes.T

        # Bounds cannot be kept. A normal prior that is as wide holds what the data leave free.
        space = self._density.space
        is_bounded = np.isfinite(space.lower) | np.isfinite(space.upper)
        widths = space.spread * np.where(is_bounded, 1, _FAR_WIDER)
        in_spreads = self._peak.root / widths[:, None]
        precision[sampled, sampled] += in_spreads.T @ in_spreads
        return slope, precision

    def results(self) -> Results:
        names = _result_names(self._density, self._peak, self._slopes.row)
        columns = [self._density.columns.index(name) for name in names]
        along_root = self._slopes.row[columns]
        return Results(names, self._peak.row[columns], _widened(along_root, self._size))


def linearised(density: ModelDensity, peak: Peak) -> LinearFit:
    """The fit about this `peak`. It takes as many evaluations as one curvature does."""
    lineariser = _Lineariser(density, peak)
    in_likelihoods = lineariser.pulls_in_likelihoods()
    slope, precision = lineariser.prior(in_likelihoods)
    pulls = _joined([in_likelihoods, lineariser.pulls_in_sampler()])
    results = lineariser.results()
    return LinearFit(lineariser.samples, slope, precision, results, pulls, lineariser.bounded())
