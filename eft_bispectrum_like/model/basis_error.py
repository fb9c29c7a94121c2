"""What a basis misses of a typical spectrum, as the change of P_lin that would do the same.

The loops feel the residual δ of the fit mostly where a long mode displaces it, which multiplies the
spectrum on each leg of a tree term by 1 + e(k), with

    e(k) P(k) = 4 R ∫_(q < |k − q|) d³q/(2π)³ F2(q, k − q)² P(q) δ(|k − q|).

R is the mean factor by which redshift space adds to the displacement. No table is needed.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from .._arrays import Floats
from ..cosmology.linear import LINEAR_K, LinearInputs
from ..engine.basis import Basis
from ..survey import Fiducial, flat_fiducial
from .estimators.quadrature import gauss_rule
from .typical import TYPICAL_REDSHIFT, typical_growth, typical_linear, typical_spectrum

_K = np.r_[np.geomspace(0.001, 0.02, 15)[:-1], np.arange(0.02, 0.6, 0.004)]


@cache
def _response(basis: Basis) -> Floats:
    """e(k)/R on `LINEAR_K`, at the typical redshift."""
    spectrum, grid = typical_spectrum(), np.geomspace(1e-4, 0.6, 1500)
    fit = basis(grid) @ basis.project(spectrum.damped(basis.fit_k))[0]
    residual, k = fit - spectrum.damped(grid), _K[:, None, None]
    log_q, q_weight = gauss_rule(np.log(5e-4), np.log(0.5), 40)
    q = np.exp(log_q)[:, None]
    lower, upper = np.maximum(q, k - q), k + q
    p, p_weight = gauss_rule(lower[..., 0], upper[..., 0], 20)
    cosine = (k**2 - q**2 - p**2) / (2 * q * p)
    kernel = 5 / 7 + cosine * (q / p + p / q) / 2 + 2 / 7 * cosine**2
    measure = np.log(1e3) * q_weight[:, None] * q**2 * (upper - lower) * p_weight * p / k
    integrand = kernel**2 * spectrum.damped(q) * np.interp(p, grid, residual, right=0)
    response = (measure * integrand).sum(axis=(1, 2)) / (np.pi**2 * spectrum.damped(_K))
    return np.interp(LINEAR_K, _K, response)


def mimicked(redshift: float, basis: Basis | None) -> LinearInputs:
    """Typical inputs, already damped, whose tree terms have the error of `basis`'s loops."""
    linear, f = typical_linear(redshift), typical_linear(redshift).growth_rate
    growth = (typical_growth(redshift) / typical_growth(TYPICAL_REDSHIFT)) ** 2
    power = typical_spectrum().damped(LINEAR_K) * growth
    if basis is not None:
        power *= np.exp(_response(basis) * growth * (1 + 0.45 * f * (2 + f)))
    distances = flat_fiducial(0.31, redshift) if redshift else Fiducial(1, 0)
    return replace(linear, power=power, sound_horizon=100.0, **vars(distances))
