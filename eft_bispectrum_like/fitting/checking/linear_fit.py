"""A fit whose model is linear in all its parameters, so that any cut of it is solved at once.

Let u be a step from the maximum, in all parameters: the sampled and the marginalised ones. Each
sample has the residual r = data − model, the slopes J = ∂model/∂u and the weights W, which are the
inverse of its covariance C unless it is compressed. All else is the *prior*, with the curvature Π
and the slope g of its logarithm. It includes other likelihoods. Then

    F = Π + Σ Jᵀ W J,        u = F⁻¹ (g + Σ Jᵀ W r).

A lower cut drops rows of r and J, and has its own W. So u is linear in the data, and the scatter
between two cuts follows from C.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from ..._arrays import Floats, Integers
from ..._names import ParameterName
from ...inference import Analysis
from ...inference.mock_correction import precision_factor
from ...inference.priors import Rule
from ...inference.weighting import Weighting
from ...survey import Selection
from .cuts import Limits, SampleCuts

Cuts: TypeAlias = Mapping[str, Limits]
"""By sample. One that is not named keeps all its points."""


@dataclass(frozen=True, eq=False)
class FittedSample:
    """One sample at the maximum.

    Attributes
    ----------
    analysis, name : its likelihood's analysis, and its name there.
    likelihood : the name of that likelihood in the input.
    residual : (points,) r.
    columns : (n,) the entries of u that its model depends on.
    slopes : (points, n) J along those.
    values : all its nuisance parameters and any fNL, by plain name.
    terms : by plain name, the (points,) change of the model for one more unit of a parameter.
    growth_rate : f at its redshift, or 0 in real space.
    users_priors : the full names of the parameters whose priors the input's `params` give.
    """

    analysis: Analysis
    name: str
    likelihood: str
    residual: Floats
    columns: Integers
    slopes: Floats
    values: Mapping[str, float]
    terms: Mapping[str, Floats]
    growth_rate: float
    users_priors: Collection[str]
    cuts: SampleCuts
    _weighted_slopes: dict[bytes, Floats] = field(default_factory=dict, init=False)

    @property
    def selection(self) -> Selection:
        return self.analysis.selections[self.name]

    @property
    def rules(self) -> Mapping[str, Rule]:
        """The priors of its nuisance parameters, by plain name."""
        return self.analysis.nuisance.rules[self.name]

    def weighting(self, limits: Limits) -> Weighting:
        """That of the points that the `limits` keep."""
        kept = self.cuts.kept(limits)
        return self.analysis.weighting(self.name, None if kept.all() else kept)

    def weighted_slopes(self, limits: Limits) -> Floats:
        """(points, n): W J, which is zero at the points that the `limits` drop."""
        kept = self.cuts.kept(limits)
        key = kept.tobytes()
        if key not in self._weighted_slopes:
            weighted = np.zeros_like(self.slopes)
            if kept.any():
                whitener = self.weighting(limits).whitener
                weighted[kept] = whitener.T @ (whitener @ self.slopes[kept])
            self._weighted_slopes[key] = weighted
        return self._weighted_slopes[key]

    def true_covariance(self) -> Floats:
        """(points, points): the C that gives the true scatter of a fit.

        Weights from mocks follow their noise, so their own covariance understates the scatter.
        Percival's factor makes up for that, whichever correction the likelihood has.
        """
        weighting = self.weighting({})
        parameters = self.analysis.nuisance.counted(self.name)
        factor = precision_factor("percival", weighting.mocks, weighting.numbers, parameters)
        return self.selection.covariance / factor


@dataclass(frozen=True, eq=False)
class Pulls:
    """The m nuisance parameters that have normal priors, in widths from the priors' means.

    Attributes
    ----------
    names, samples : each one's name in its likelihood, and its sample's in a `LinearFit`.
    values : (m,) at the maximum.
    slopes : (m, u) their derivatives.
    precision : (m, m) the inverse of the priors' correlation matrix.
    """

    names: list[ParameterName]
    samples: list[str]
    values: Floats
    slopes: Floats
    precision: Floats


class Bounded(NamedTuple):
    """A nuisance parameter whose prior has bounds, with its `best` value and its (u,) `slopes`."""

    name: str
    sample: str
    best: float
    slopes: Floats
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Results:
    """The m parameters that a fit is made for, such as σ8: those on which the tests are judged.

    Attributes
    ----------
    best : (m,) at the maximum.
    slopes : (m, u) their derivatives.
    """

    names: list[str]
    best: Floats
    slopes: Floats


class Solution(NamedTuple):
    """The linear fit at some cuts. With S the slopes of the m results:

    Attributes
    ----------
    step : (u,) from the solution at the fit's own cuts.
    covariance : (u, u) F⁻¹.
    errors : (m,) of the results.
    to_prior : (m, u) S F⁻¹, the response of the results to the prior's slope.
    to_data : by sample, (m, points) S F⁻¹ Jᵀ W, their response to its data.
    """

    step: Floats
    covariance: Floats
    errors: Floats
    to_prior: Floats
    to_data: dict[str, Floats]


class LinearFit:
    """The `samples`, and the prior's (u,) slope g and (u, u) curvature Π.

    Attributes
    ----------
    whole : the solution at the fit's own cuts.
    origin : (u,) that solution's place. It is not quite the maximum, which also feels the priors'
        volume and their bounds.
    """

    def __init__(
        self,
        samples: Mapping[str, FittedSample],
        prior_slope: Floats,
        prior_curvature: Floats,
        results: Results,
        pulls: Pulls,
        bounded: Sequence[Bounded],
    ) -> None:
        self.samples, self.results, self.pulls, self.bounded = samples, results, pulls, bounded
        self._prior_slope, self.prior_curvature = prior_slope, prior_curvature
        self._covariances = {name: sample.true_covariance() for name, sample in samples.items()}
        self.origin: Floats = np.zeros(len(prior_slope))  # the next line counts its step from here
        self.origin = self.solve({}).step
        self.whole = self.solve({})

    def solve(self, cuts: Cuts) -> Solution:
        """The fit with lower `cuts`."""
        fisher = self.prior_curvature.copy()
        slope = self._prior_slope.copy()
        weighted = {}
        for name, sample in self.samples.items():
            weighted[name] = sample.weighted_slopes(cuts.get(name, {}))
            fisher[np.ix_(sample.columns, sample.columns)] += weighted[name].T @ sample.slopes
            slope[sample.columns] += sample.residual @ weighted[name]
        covariance = scipy.linalg.inv(fisher)
        to_prior = self.results.slopes @ covariance
        errors = np.sqrt(np.sum(to_prior * self.results.slopes, axis=1))
        to_data = {
            name: to_prior[:, sample.columns] @ weighted[name].T
            for name, sample in self.samples.items()
        }
        return Solution(covariance @ slope - self.origin, covariance, errors, to_prior, to_data)

    def covariance_of(self, to_prior: Floats, to_data: Mapping[str, Floats]) -> Floats:
        """(m, m): that of m numbers with these responses, over the data that the model allows.

        The true parameters are drawn from the prior, so its slope scatters with the covariance Π.
        """
        covariance = to_prior @ self.prior_curvature @ to_prior.T
        for name, response in to_data.items():
            covariance += response @ self._covariances[name] @ response.T
        return covariance
