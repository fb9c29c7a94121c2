"""A sparse polynomial in a few parameters, with its terms chosen by cross-validation."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Integers

_MAX_DEGREE = 8
_MAX_TERMS_PER_POINT = 0.7
_KEPT_COMPONENTS = 24


@dataclass(frozen=True, eq=False)
class Axes:
    """Maps each of d parameters, or its logarithm, from [lower, upper] to [−1, 1]."""

    lower: Floats
    upper: Floats
    logarithmic: tuple[bool, ...]

    def chebyshev(self, points: Floats) -> Floats:
        """T_0 … T_max of each mapped coordinate of `points` (n, d), as (n, d, degrees)."""
        rows = np.vstack([self.lower, self.upper, points])
        logarithmic = list(self.logarithmic)
        rows[:, logarithmic] = np.log(rows[:, logarithmic])
        unit = 2 * (rows[2:] - rows[0]) / (rows[1] - rows[0]) - 1
        return np.cos(np.arccos(np.clip(unit, -1, 1))[..., None] * np.arange(_MAX_DEGREE + 1))


def _design(chebyshev: Floats, degrees: Integers) -> Floats:
    """The value (n, terms) of each product of Chebyshev polynomials in `degrees` (terms, d)."""
    return chebyshev[:, np.arange(degrees.shape[1]), degrees].prod(axis=2)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ_t coefficients[t] Π_i T_{degrees[t, i]}(x_i), with vectors as coefficients."""

    axes: Axes
    degrees: Integers
    coefficients: Floats

    def __call__(self, points: Floats) -> Floats:
        """The values (n, m) at `points` (n, d)."""
        return _design(self.axes.chebyshev(points), self.degrees) @ self.coefficients


def _neighbours(term: tuple[int, ...], step: int) -> list[tuple[int, ...]]:
    return [
        (*term[:axis], degree + step, *term[axis + 1 :])
        for axis, degree in enumerate(term)
        if 0 <= degree + step <= _MAX_DEGREE
    ]


def _select(chebyshev: Floats, targets: Floats) -> tuple[float, Integers]:
    """Add terms greedily; return the least leave-one-out error met, and the terms that gave it.

    A term is on offer once all its divisors are in. So a parameter that enters linearly or not
    at all (ln A_s, the optical depth) costs one term or none, whatever the user calls it.
    """
    count, dimension, _ = chebyshev.shape
    chosen: list[tuple[int, ...]] = []
    offered = [(0,) * dimension]
    columns = np.ones((count, 1))  # the offered terms, made orthogonal to the chosen ones
    basis = np.empty((count, 0))
    residual, leverage = targets.copy(), np.zeros(count)
    best = (np.inf, 0)
    while offered and len(chosen) < _MAX_TERMS_PER_POINT * count:
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
        pick = int(np.argmax(np.linalg.norm(residual.T @ columns, axis=0) / norms))
        direction = columns[:, pick] / norms[pick]
        chosen.append(offered.pop(pick))
        basis = np.column_stack([basis, direction])
        residual -= np.outer(direction, direction @ residual)
        leverage += direction**2
        error = np.mean((residual / np.maximum(1 - leverage, 1e-9)[:, None]) ** 2)
        best = min(best, (float(error), len(chosen)))

        columns = np.delete(columns, pick, axis=1)
        columns -= np.outer(direction, direction @ columns)
        known = set(chosen)
        fresh = [t for t in _neighbours(chosen[-1], 1) if known.issuperset(_neighbours(t, -1))]
        if fresh:
            added = _design(chebyshev, np.array(fresh))
            columns = np.column_stack([columns, added - basis @ (basis.T @ added)])
            offered += fresh
    return best[0], np.array(chosen[: best[1]])


def fit_polynomial(
    points: Floats, values: Floats, *, weights: Floats, lower: Floats, upper: Floats
) -> Polynomial:
    """Fit `values` (n, m) at `points` (n, d) inside the box from `lower` to `upper`.

    `weights` (m,) say how much each column counts when terms are chosen. A positive parameter is
    replaced by its logarithm where that predicts better.
    """
    left, sizes, _ = np.linalg.svd((values - values.mean(axis=0)) * weights, full_matrices=False)
    targets = (left * sizes)[:, :_KEPT_COMPONENTS]
    axes = Axes(lower, upper, (False,) * len(lower))
    error, degrees = _select(axes.chebyshev(points), targets)
    # Twice, as a large gain on one axis hides a small one on another.
    for axis in [*np.flatnonzero(lower > 0)] * 2:
        flags = tuple(bool(flag != (i == axis)) for i, flag in enumerate(axes.logarithmic))
        trial = Axes(lower, upper, flags)
        trial_error, trial_degrees = _select(trial.chebyshev(points), targets)
        if trial_error < error:
            axes, error, degrees = trial, trial_error, trial_degrees
    coefficients = np.linalg.lstsq(_design(axes.chebyshev(points), degrees), values, rcond=None)[0]
    return Polynomial(axes, degrees, coefficients)
