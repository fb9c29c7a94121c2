"""The power spectrum that goes into a covariance."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import legval

from ..._arrays import Floats
from ...errors import InputError
from ..bins import ROUNDING, Bins, row_order
from ..counting import count_modes, gauss_nodes
from ..measurements import Multipoles

# Noisy measured multipoles can make P(k, μ) negative; it is held above this share of 1/n.
_NOISE_FLOOR = 0.1


def _slope(k: Floats, monopole: Floats) -> float:
    """d ln P0 / d ln k over the upper half of the range, within what any tracer has."""
    used = (k >= k[-1] / 2) & (monopole > 0)
    if used.sum() < 2:
        return -1.0
    return float(np.clip(np.polyfit(np.log(k[used]), np.log(monopole[used]), 1)[0], -2.5, 0))


def _smoothed(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Whittaker's smoother: least squares with a penalty on y'', whose strength the data choose.

    The strength maximises the restricted likelihood, so values without noise stay as they are.
    """
    if len(x) < 5 or not np.diff(x).all():
        return y
    slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
    root = np.sqrt(weights)
    bends = np.diff(slopes, axis=0) / np.sqrt(x[2:] - x[:-2])[:, None] / root
    _, singular, vectors = np.linalg.svd(bends, full_matrices=False)
    amplitudes = vectors @ (root * y)
    strength = np.geomspace(1e-4 / singular[0] ** 2, 1e4 / singular[-1] ** 2, 200)[:, None]
    noise = 1 / (1 + 1 / (strength * singular**2))  # the share of each amplitude that is removed
    cost = np.log(noise @ amplitudes**2 + 1e-300) - np.log(noise).mean(axis=1)
    return y - (noise[cost.argmin()] * amplitudes) @ vectors / root


def without_scatter(bins: Bins, values: Floats, density: float) -> Floats:
    """Measured multipoles, less their shot noise, smoothed along k.

    A covariance made from the values themselves trusts a bin more where it has scattered low.
    """
    result, k, modes = values.copy(), bins.centre[:, 0], count_modes(bins, 1.0)
    order = row_order(bins)
    order = order[np.isfinite(values[order]) & (modes[order] > 0)]
    if not len(first := order[bins.ell[order] == 0]):
        return result
    total = np.maximum(values[first] + 1 / density, _NOISE_FLOOR / density)
    total = np.exp(_smoothed(np.log(k[first]), np.log(total), modes[first]))
    result[first] = total - 1 / density
    for ell in (2, 4):
        rows = order[bins.ell[order] == ell]
        scale = np.interp(k[rows], k[first], total)
        result[rows] = scale * _smoothed(k[rows], values[rows] / scale, modes[rows])
    return result


def interpolated(bins: Bins, values: Floats, reach: float = 1.0) -> Multipoles:
    """Measured multipoles as functions of k.

    From their last edge to `reach` times that, they go on as the power law of the monopole.
    """
    order = np.argsort(bins.centre[:, 0], kind="stable")
    order = order[np.isfinite(values[order])]
    bins, values = bins.take(order), values[order]
    if not (monopole := bins.ell == 0).any():
        raise InputError("A covariance from a formula needs the monopole P0. Add it to the data.")
    top = bins.upper[monopole].max()
    slope = _slope(bins.centre[monopole, 0], values[monopole])

    def evaluate(rows: np.ndarray, k: Floats) -> Floats:
        if k.max() > reach * top * (1 + ROUNDING):
            raise InputError(
                f"A covariance from a formula needs P0 up to k = {k.max() / reach:.3g}, but it is "
                f"measured only to {top:.3g}. Extend P or shorten B."
            )
        return np.interp(k, bins.centre[rows, 0], values[rows]) * np.maximum(k / top, 1) ** slope

    return {ell: partial(evaluate, bins.ell == ell) for ell in np.unique(bins.ell).tolist()}


def shell_multipoles(multipoles: Multipoles, shells: Bins) -> Floats:
    """(5, n, sides) the Legendre coefficients of P(k, μ), averaged over each side's shell."""
    k, w = gauss_nodes(shells.lower, shells.upper, 4)
    means = np.zeros((5, *shells.lower.shape))
    for ell, function in multipoles.items():
        values = np.broadcast_to(function(k.ravel()), k.size).reshape(k.shape)
        means[ell] = np.average(values, weights=w * k**2, axis=-1)
    return means


def shell_power(multipoles: Multipoles, density: float, shells: Bins, mu: Floats) -> Floats:
    """P(k, μ) + 1/n averaged over each side's shell; (n, sides, directions) like `mu`."""
    power = legval(mu, shell_multipoles(multipoles, shells)[..., None], tensor=False)
    return np.maximum(power + 1 / density, _NOISE_FLOOR / density)
