"""Fit a polynomial that stands in for a Boltzmann code, in a region where it was checked."""

import logging
from collections.abc import Callable
from itertools import islice

import numpy as np

from .._arrays import Floats
from ..errors import InputError
from ._layout import Layout
from ._polynomial import Polynomial, fit_polynomial
from ._region import SHRINK, Evaluate, Region

_LEAST_HELD_OUT = 16
_HOPELESS = 10  # tolerances: more points alone will not close such a gap
_ATTEMPTS = 6


class _Derived:
    """One derived parameter, fitted as it is or as its logarithm, whichever is smoother."""

    def __init__(self, points: Floats, values: Floats, region: Region) -> None:
        def fit(column: Floats) -> Polynomial:
            return fit_polynomial(
                points, column[:, None], weights=np.ones(1), lower=region.lower, upper=region.upper
            )

        self._polynomial, self._logarithmic = fit(values), False
        if values.min() > 0:
            logarithm = fit(np.log(values))
            errors = [self(points), np.exp(logarithm(points)[:, 0])] - values
            if np.std(errors[1]) < np.std(errors[0]):
                self._polynomial, self._logarithmic = logarithm, True

    def __call__(self, points: Floats) -> Floats:
        values = self._polynomial(points)[:, 0]
        return np.exp(values) if self._logarithmic else values


class Surrogate:
    """The vectors of a `Layout` as a function of the parameters, inside `region`."""

    def __init__(self, region: Region, layout: Layout, points: Floats, vectors: Floats) -> None:
        self.region, self._layout = region, layout
        linear, derived = np.split(vectors, [layout.linear_size], axis=1)
        self._linear = fit_polynomial(
            points, linear, weights=layout.fit_weights, lower=region.lower, upper=region.upper
        )
        self._derived = [_Derived(points, column, region) for column in derived.T]
        # The linear entries are logarithms, so their differences are fractional already.
        sizes = np.maximum(np.abs(derived).mean(axis=0), np.finfo(float).tiny)
        self._scale = np.concatenate([np.ones(layout.linear_size), sizes])

    def __call__(self, points: Floats) -> Floats:
        """The vectors (n, m) at `points` (n, d)."""
        return np.column_stack([self._linear(points), *(fit(points) for fit in self._derived)])

    def errors(self, points: Floats, vectors: Floats) -> Floats:
        """The fractional errors (n, m) against exact `vectors`, weighted by their importance."""
        return np.abs(self(points) - vectors) * self._layout.importance / self._scale


def fit_surrogate(
    region: Region,
    evaluate: Evaluate,
    layout: Layout,
    *,
    allowed: Callable[[Floats], bool],
    tolerance: float,
    log: logging.Logger,
) -> Surrogate:
    """Fit until a batch of points that the fit has not seen is within `tolerance`.

    A batch that misses joins the fit. If it misses by far or for long, or the code itself fails
    on it, `region` shrinks. `allowed` says which points a sampler can ask for.
    """
    dimension = len(region.names)
    least, ample = 12 * dimension, 10 * dimension * (dimension + 1) + 2 * _LEAST_HELD_OUT
    points, vectors = np.empty((0, dimension)), np.empty((0, len(layout.labels)))
    for attempt in range(_ATTEMPTS):
        stream = filter(allowed, region.points(seed=attempt))
        while True:
            size = max(least - len(points), _LEAST_HELD_OUT, len(points) // 3)
            batch = np.array(list(islice(stream, size)))
            if len(batch) < size:
                trouble = "the priors exclude nearly all of it"
                break
            exact = evaluate(batch)
            failed = np.isnan(exact).any(axis=1)
            known = points, vectors
            points = np.vstack([points, batch[~failed]])
            vectors = np.vstack([vectors, exact[~failed]])
            if failed.any():
                where = dict(zip(region.names, batch[failed][0].round(5).tolist(), strict=True))
                trouble = f"the Boltzmann code fails at {where}"
                break
            if len(known[0]) < least:
                continue
            surrogate = Surrogate(region, layout, *known)
            errors = surrogate.errors(batch, exact).max(axis=0)
            error, quantity = errors.max(), layout.labels[errors.argmax()]
            trouble = f"the largest error on {size} held-out points is {error:.1e}, in {quantity}"
            log.info("Surrogate fitted to %d points: %s.", len(known[0]), trouble)
            if error <= tolerance:
                return surrogate
            if error > _HOPELESS * tolerance or len(points) > ample:
                break
        log.info("No surrogate for %s: %s.", region, trouble)
        # An axis that the priors end early takes no part in the ellipsoid, until that fails too.
        extent = np.maximum(region.upper - region.centre, region.centre - region.lower)
        semi_axes = np.minimum(region.semi_axes, 2 * extent) if attempt > 1 else region.semi_axes
        region = region.with_semi_axes(SHRINK * semi_axes)
        inside = region.contains(points)
        points, vectors = points[inside], vectors[inside]
    raise InputError(
        f"The surrogate does not reach its tolerance of {tolerance:g}, even in a small region: "
        f"{trouble}. Raise the Boltzmann code's precision, narrow the priors, loosen it with "
        "`surrogate: {tolerance: ...}`, or set `surrogate: false`."
    )
