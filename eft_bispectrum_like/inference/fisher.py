"""Fisher matrices of an analysis, for any part of its data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._arrays import Floats
from .analysis import Analysis
from .marginal import Compressed, precision_factor


@dataclass(frozen=True, eq=False)
class Linearised:
    """The model at one point, with the marginalised parameters at their prior means.

    By sample, `vectors` are like the data, and `responses` (points, marginalised) are their changes
    for one prior width. `pulls` are those of the sampled parameters whose priors ln L holds.
    """

    vectors: dict[str, Floats]
    responses: dict[str, Floats]
    pulls: Floats
    pull_precision: Floats


def linearised(
    analysis: Analysis, templates: Mapping[str, Compressed], given: Mapping[str, float]
) -> Linearised:
    """At the values `given` of `analysis.parameters`."""
    values = {name: given[name] for name in analysis.parameters}
    nuisance, (own, amplitudes) = analysis._nuisance, analysis._prepare(templates, values)
    vectors, responses = analysis.model_vectors(templates, values), {}
    for sample, names in nuisance.linear.items():
        tops = np.add(*nuisance.linear_prior(sample, own[sample]["b1"], amplitudes[sample]))
        moved = [
            analysis.model_vectors(templates, values | {f"{name}_{sample}": top})[sample]
            for name, top in zip(names, tops, strict=True)
        ]
        responses[sample] = (np.reshape(moved, (-1, len(vectors[sample]))) - vectors[sample]).T
    return Linearised(vectors, responses, *nuisance.pulls(own, amplitudes))


def fisher_matrix(
    analysis: Analysis,
    centre: Linearised,
    slopes: Mapping[str, Floats],
    used: Mapping[str, NDArray[np.bool_]],
) -> Floats:
    """Jᵀ C⁻¹ J of the sampled parameters, marginalised over the linear ones under their priors.

    By sample, `slopes` are J (points, sampled), and `used` masks the points.
    """
    nuisance = analysis._nuisance
    direct, mixed, linear = [], [], []
    for name, selection in analysis.selections.items():
        rows = np.flatnonzero(used[name])
        correction, free = analysis.options.mock_correction, nuisance.free(name)
        factor = precision_factor(correction, selection.mocks, len(rows), free)
        sigma = np.sqrt(selection.covariance.diagonal()[rows])[:, None]
        root = np.linalg.cholesky(
            selection.covariance[np.ix_(rows, rows)] / sigma / sigma.T / factor
        )
        sampled, marginalised = (
            np.linalg.solve(root, each[rows] / sigma)
            for each in (slopes[name], centre.responses[name])
        )
        direct.append(sampled.T @ sampled)
        mixed.append(marginalised.T @ sampled)
        linear.append(marginalised.T @ marginalised)
    prior = nuisance.precision([(s, name) for s, own in nuisance.linear.items() for name in own])
    coupling, curvature = np.vstack(mixed), scipy.linalg.block_diag(*linear) + prior
    return np.sum(direct, axis=0) - coupling.T @ np.linalg.solve(curvature, coupling)
