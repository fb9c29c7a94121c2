"""Quick interpolation: of a spectrum in ln k, and of multipoles to any (k, μ)."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .._compiled import compiled

_RESAMPLED_POINTS = 4000


@compiled
def _interpolate(values: Any, positions: Any) -> Any:
    """The quintic through the six nearest `values`, and a straight line past both ends."""
    out = np.empty(len(positions))
    last = len(values) - 1
    for n, position in enumerate(positions):
        if not position > 0:
            out[n] = values[0] + position * (values[1] - values[0])
        elif position >= last:
            out[n] = values[last] + (position - last) * (values[last] - values[last - 1])
        else:
            first = min(max(int(position) - 2, 0), last - 5)
            y, a = values[first : first + 6], position - first
            b, c, d, e, f = a - 1, a - 2, a - 3, a - 4, a - 5
            out[n] = (
                c * d * e * f * (5 * a * y[1] - b * y[0])
                + 10 * a * b * e * f * (c * y[3] - d * y[2])
                + a * b * c * d * (e * y[5] - 5 * f * y[4])
            ) / 120
    return out


class LogInterpolator:
    """ln y as a smooth function of ln k. Past both ends y goes on as a power law."""

    def __init__(self, log_k: Floats, log_y: Floats) -> None:
        if np.ptp(np.diff(log_k)) > 1e-9:
            even = np.linspace(log_k[0], log_k[-1], max(_RESAMPLED_POINTS, len(log_k)))
            log_k, log_y = even, CubicSpline(log_k, log_y)(even)
        self._start, self._step = log_k[0], (log_k[-1] - log_k[0]) / (len(log_k) - 1)
        self._values = log_y

    def __call__(self, log_k: Floats) -> Floats:
        positions = np.ravel((log_k - self._start) / self._step)
        return _interpolate(self._values, positions).reshape(np.shape(log_k))


@compiled
def _multipoles_at(grid: Any, multipoles: Any, k: Any, mu: Any) -> Any:
    out = np.zeros((len(k), multipoles.shape[2]))
    for point in range(len(k)):
        first = min(max(np.searchsorted(grid, k[point]) - 2, 0), len(grid) - 4)
        for node in range(first, first + 4):
            weight = 1.0
            for other in range(first, first + 4):
                if other != node:
                    weight *= (k[point] - grid[other]) / (grid[node] - grid[other])
            odd, even = 0.0, weight  # Legendre's recursion, two steps at a time
            for index in range(multipoles.shape[1]):
                for column in range(out.shape[1]):
                    out[point, column] += even * multipoles[node, index, column]
                ell = 2 * index
                odd = ((2 * ell + 1) * mu[point] * even - ell * odd) / (ell + 1)
                even = ((2 * ell + 3) * mu[point] * odd - (ell + 1) * even) / (ell + 2)
    return out


def multipoles_at(grid: Floats, multipoles: Floats, k: Floats, mu: Floats) -> Floats:
    """(columns, points) Σ_ℓ X_ℓ(k) L_ℓ(μ), by cubics through (grid, even ℓ, columns) values."""
    return _multipoles_at(grid, np.ascontiguousarray(multipoles, dtype=float), k, mu).T
