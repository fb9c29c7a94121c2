"""The posterior of a Cobaya model, as a density that the package `posterior` can explore.

A `point` holds the free parameters in the order of the `Space`. Cobaya's vector, called `values`
here, holds all sampled parameters in Cobaya's order (docs/exploration.md, step 1).
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from cobaya.model import Model

from .._arrays import Floats
from ..errors import InputError
from ..inference import Fit
from ..inference.marginal import SampleTemplates
from ..posterior.constraints import find_constraints
from ..posterior.differences import slopes
from ..posterior.peaks import Peak
from ..posterior.target import LOG_CORE, LOG_DENSITY, ExtraTerm, Space, log_density_at
from ..samplers.cobaya.likelihood import GalaxyLikelihood
from ..samplers.cobaya.theory import OneLoopTheory
from .held_values import checked_values
from .inputs import galaxy_likelihoods, refusals
from .layout import ParameterLayout
from .terms import terms_of

FIRST_PARAMETER = LOG_CORE + 1
"""The column of a row at which the sampled parameters begin. The derived ones follow them."""

_ONE_SIGMA = 0.6827  # the probability within a width of the mean, which defines any prior's width
_RANDOM_STARTS = 4  # beside the centre of `ref`. Few will do, since the search looks further
_MOST_START_DRAWS = 100  # before `ref` is taken to lie where the posterior is zero
_MOST_REFERENCE_TRIES = 1000  # by Cobaya, for one draw of `ref` that the priors allow
# Users write ln 0 as −1e10 or −1e30. A prior below the first has an edge to follow; but a narrow
# peak's own tail gets there too, so only below the second is a density taken for zero.
_LOG_FORBIDDEN = -1e9
_LOG_ZERO = -1e20
# Of the prior's width. Each width is then measured, so no result depends on a `proposal`.
_FIRST_GUESS = 0.01
_COBAYA_CACHE_SIZE = 3  # its default


def templates_of(likelihood: GalaxyLikelihood) -> dict[str, SampleTemplates]:
    """At the point last evaluated."""
    assert likelihood.provider is not None
    return likelihood.provider.get_galaxy_templates(likelihood.analysis)


def _width_of(prior: Any) -> float:
    """Half of the central 68% interval of a distribution from SciPy."""
    lower, upper = prior.interval(_ONE_SIGMA)
    return (upper - lower) / 2


class ModelDensity:
    """A `Target`, in the sampled parameters that are not `fixed`.

    Its core is our likelihoods, with the flat and the normal priors. Every other likelihood or
    prior is a term.

    Attributes
    ----------
    ours : the model's galaxy likelihoods, by name.
    sampled, derived : the names of the model's parameters, in Cobaya's order.
    columns : the names of a row's entries, as in Cobaya's chains but for signs and factors of 2.
    """

    def __init__(self, model: Model, fixed: Mapping[str, float] | None = None) -> None:
        self.model = model
        self.ours = galaxy_likelihoods(model)
        self.sampled = list(model.parameterization.sampled_params())
        self.derived = list(model.parameterization.derived_params())
        self.columns = ["logpost", "logcore", *self.sampled, *self.derived]
        self.columns += [f"logprior__{name}" for name in model.prior]
        self.columns += [f"loglike__{name}" for name in model.likelihood]

        fixed = checked_values(model, fixed, "fixed")
        free = [name for name in self.sampled if name not in fixed]
        if not free:
            remedy = "Leave one out of `fixed`" if fixed else "Give one a `prior`"
            raise InputError(f"No parameter is varied. {remedy}.")
        self._fixed_values = np.array([fixed.get(name, np.nan) for name in self.sampled])
        self._terms = terms_of(model, free)
        layout = ParameterLayout(model, free, self._terms)
        self._samples_by_block = layout.samples_by_block
        self._cobaya_indices = np.array([self.sampled.index(name) for name in layout.names])
        self._priors = [model.prior.pdf[index] for index in self._cobaya_indices]
        self._references = [model.prior.ref_pdf[index] for index in self._cobaya_indices]
        self._is_ours = np.array([name in self.ours for name in model.likelihood])
        self._theories = [
            theory for theory in model.theory.values() if isinstance(theory, OneLoopTheory)
        ]
        self._removed_slope: Floats = np.zeros(len(free))  # see `noise_free`
        self._ignores_failures = False
        self.space = self._space_of(layout)

    def _space_of(self, layout: ParameterLayout) -> Space:
        """With the priors' bounds and widths, and the straight edges of any external ones."""
        spread = np.array([_width_of(prior) for prior in self._priors])
        lower, upper = self.model.prior.bounds()[self._cobaya_indices].T
        space = Space(
            names=tuple(layout.names),
            lower=lower,
            upper=upper,
            scale=_FIRST_GUESS * spread,
            spread=spread,
            slow=layout.slow,
            blocks=layout.blocks,
            groups=layout.groups,
            terms=tuple(ExtraTerm(layout.indices(term.names), term.cheap) for term in self._terms),
        )
        if not self.model.prior.external:
            return space
        with self.ignoring_failures():
            constraints = find_constraints(self._is_allowed, space, self.centre())
        return replace(space, constraints=constraints)

    def whole(self, point: Floats) -> Floats:
        """All sampled parameters, in Cobaya's order."""
        values = self._fixed_values.copy()
        values[self._cobaya_indices] = point
        return values

    @contextmanager
    def ignoring_failures(self) -> Iterator[None]:
        """Meanwhile nothing is reported, and the density is zero wherever it fails."""
        with ExitStack() as stack:
            stack.callback(setattr, self, "_ignores_failures", self._ignores_failures)
            stack.callback(logging.disable, logging.root.manager.disable)
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            for theory in self._theories:
                stack.enter_context(theory.uncounted())
            logging.disable()
            self._ignores_failures = True
            yield

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Around the work on one point. While failures are ignored, one only ends that work."""
        try:
            with refusals():
                yield
        except Exception:
            if not self._ignores_failures:
                raise

    def _at_points(self, function: Callable[[Floats], float], points: Floats) -> Floats:
        """`function` of Cobaya's vector, at each of the points; −inf where it has no value."""
        results = np.full(len(points), -np.inf)
        for n, point in enumerate(points):
            with self._evaluating():
                results[n] = function(self.whole(point))
        return np.where(np.isfinite(results) & (results > _LOG_ZERO), results, -np.inf)

    def _is_allowed(self, point: Floats) -> bool:
        log_prior = self._at_points(self.model.logprior, point[None])[0]
        return bool(log_prior > _LOG_FORBIDDEN)

    def is_expensive(self, point: Floats) -> bool:
        """Whether the Boltzmann code would have to run there, in place of its surrogate."""
        with self._evaluating():
            inputs = self.model.parameterization.to_input(self.whole(point))
            return any(theory.leaves_surrogate(inputs) for theory in self._theories)
        return True  # after a failure that was ignored

    def rows(self, points: Floats) -> Floats:
        """(points, columns). Where the density is zero, its ln is −inf and the rest is NaN."""
        rows = np.full((len(points), len(self.columns)), np.nan)
        rows[:, LOG_DENSITY] = -np.inf
        for row, point in zip(rows, points, strict=True):
            with self._evaluating():
                values = self.whole(point)
                result = self.model.logposterior(values)
                if result.logpost > _LOG_ZERO:
                    our_loglike = np.sum(result.loglikes, where=self._is_ours)
                    row[LOG_DENSITY] = result.logpost - self._removed_slope @ point
                    row[LOG_CORE] = result.logpriors[0] + our_loglike
                    rest = [*values, *result.derived, *result.logpriors, *result.loglikes]
                    row[FIRST_PARAMETER:] = rest
        return rows

    def log_core(self, points: Floats) -> Floats:
        """(points,): ln of our likelihoods times the flat and the normal priors."""

        def log_core_at(values: Floats) -> float:
            log_prior = self.model.prior.logps_internal(values)
            if log_prior == -np.inf:
                return log_prior
            loglikes = self.model.loglikes(values, return_derived=False)
            unusual_priors = sum(term.log(values) for term in self._terms if term.is_under_params)
            return log_prior - unusual_priors + np.sum(loglikes, where=self._is_ours)

        return self._at_points(log_core_at, points)

    def log_term(self, index: int, points: Floats) -> Floats:
        """(points,): ln of `space.terms[index]`."""
        return self._at_points(self._terms[index].log, points)

    def _compute_templates(self, points: Floats) -> bool:
        """Run the model at the first of the `points` that the priors allow. False if that fails."""
        with self._evaluating():
            for point in points:
                loglikes = self.model.logposterior(self.whole(point)).loglikes
                if len(loglikes) > 0:
                    return bool(np.isfinite(loglikes[self._is_ours]).all())
        return False

    def log_factors(self, points: Floats) -> Floats:
        """(points, blocks): ln of the likelihood of each block's samples, and of its priors.

        The points differ only in their blocks, so one set of templates serves them all.
        """
        factors = np.zeros((len(points), len(self.space.blocks)))
        if not self._compute_templates(points):
            return factors - np.inf

        inputs = dict(self.model.parameterization.input_params())
        shared = self.space.shared
        for likelihood in self.ours.values():
            analysis = likelihood.analysis
            templates = templates_of(likelihood)
            sum_by_block = np.array([self._block_of(sample) for sample in analysis.selections])
            for row, biases in zip(factors, points[:, shared:].tolist(), strict=True):
                inputs.update(zip(self.space.names[shared:], biases, strict=True))
                row += analysis.log_factors(templates, inputs) @ sum_by_block

        for n, block in enumerate(self.space.blocks):
            for index in range(block.start, block.stop):
                if self._priors[index].dist.name != "uniform":
                    factors[:, n] += self._priors[index].logpdf(points[:, index])
        return factors

    def _block_of(self, sample: str) -> list[float]:
        """(blocks,): 1 for the block of this `sample`, if it has one, and 0 for the others."""
        return [1.0 if sample in samples else 0.0 for samples in self._samples_by_block]

    def centre(self) -> Floats:
        """The median of each parameter's `ref`, or else of its prior."""
        # Cobaya holds a `ref` as a distribution, as a number, or as NaN if there is none.
        medians = [ref.median() if hasattr(ref, "median") else ref for ref in self._references]
        return np.where(np.isnan(medians), [prior.median() for prior in self._priors], medians)

    def starts(self, seed: int) -> Floats:
        """(5, parameters): the `centre`, and points where chains would start.

        The first has a finite density: any before it are dropped, and others drawn in their place.
        """
        random = np.random.default_rng(seed)
        points = [self.centre()]
        with refusals():
            for _ in range(_MOST_START_DRAWS):
                if len(points) > _RANDOM_STARTS:
                    if np.isfinite(log_density_at(self, points[0])):
                        return np.array(points)
                    del points[0]
                values = self.model.prior.reference(
                    _MOST_REFERENCE_TRIES, warn_if_no_ref=False, random_state=random
                )
                points.append(values[self._cobaya_indices])
        pairs = zip(self.sampled, self._fixed_values.tolist(), strict=True)
        held = {name: value for name, value in pairs if not np.isnan(value)}
        at_held = f", at {held}" if held else ""
        raise InputError(
            f"The posterior is zero wherever `ref` starts{at_held}. Move `ref`, or the priors."
        )

    def samples(self) -> dict[str, tuple[str, str]]:
        """The likelihood and the name of each sample, by what it is called in a result.

        One that is in a second likelihood too has that likelihood's name before it.
        """
        samples: dict[str, tuple[str, str]] = {}
        for name, likelihood in self.ours.items():
            for sample in likelihood.analysis.selections:
                samples[f"{name}: {sample}" if sample in samples else sample] = (name, sample)
        return samples

    def best_fits(self, point: Floats) -> dict[str, Fit]:
        """By likelihood, the best linear parameters at `point`, with the model and its χ²."""
        self.rows(point[None])
        return {name: likelihood.best_fit() for name, likelihood in self.ours.items()}

    def _slope_of_other_likelihoods(self, peak: Peak) -> Floats:
        """(parameters,): ∂/∂x of their ln L, at the `peak`."""
        if self._is_ours.all():
            return np.zeros(len(peak.point))
        likelihood_count = len(self._is_ours)  # they have the last columns
        by_likelihood = slopes(self, peak.point, peak.root)[-likelihood_count:]
        along_root = by_likelihood[~self._is_ours].sum(axis=0)
        return np.linalg.solve(peak.root.T, along_root)

    @contextmanager
    def noise_free(self, peak: Peak) -> Iterator[None]:
        """With the model at `peak` in place of our data.

        The data of other likelihoods cannot be replaced. They lose their slope at the peak
        instead, which is the same thing for a likelihood that is normal in the parameters.
        """
        slope = self._slope_of_other_likelihoods(peak)
        with ExitStack() as stack:
            stack.callback(self._start_afresh, self._removed_slope)
            for name, best in self.best_fits(peak.point).items():
                stack.enter_context(self.ours[name].analysis.with_data(best.model))
            self._start_afresh(slope)
            yield

    def _start_afresh(self, removed_slope: Floats) -> None:
        """After a change of the data, which Cobaya's caches know nothing of."""
        self._removed_slope = removed_slope
        self.model.set_cache_size(_COBAYA_CACHE_SIZE)  # this also empties them
