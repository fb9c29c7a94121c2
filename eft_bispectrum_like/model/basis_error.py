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
from .estimators.quadrature import gauss_rule
from .typical import (
    TYPICAL_REDSHIFT,
    typical_cosmology,
    typical_growth,
    typical_spectrum,
)

_K = np.concatenate([np.geomspace(0.001, 0.02, 15)[:-1], np.arange(0.02, 0.6, 0.004)])
"""Where e(k) is computed, in h/Mpc. The even steps follow the wiggles, whose period is 0.06."""
_RESIDUAL_K = np.geomspace(1e-4, 0.6, 1500)
"""Where δ is computed, in h/Mpc. Past the range of a basis's fit it counts as zero."""
_SMALLEST_Q, _LARGEST_Q = 5e-4, 0.5  # h/Mpc; the modes between them make most of a displacement
_Q_NODES, _P_NODES = 40, 20  # few, since only the size of the error is wanted
_MEAN_MU2 = 0.45
"""In R = 1 + f (2 + f) μ². It is over 1/3, as a galaxy's signal is largest along the sight line."""


@cache
def _relative_error(basis: Basis) -> Floats:
    """e(k)/R on `LINEAR_K`, at the typical redshift."""
    spectrum = typical_spectrum()
    coefficients = basis.project(spectrum.damped(basis.fit_k))[0]
    residual = basis(_RESIDUAL_K) @ coefficients - spectrum.damped(_RESIDUAL_K)

    # The axes are (k, q, p), with p = |k − q| > q.
    k = _K[:, None, None]
    log_q, q_weight = gauss_rule(np.log(_SMALLEST_Q), np.log(_LARGEST_Q), _Q_NODES)
    q = np.exp(log_q)[:, None]
    lower = np.maximum(q, k - q)
    upper = k + q
    p, p_weight = gauss_rule(lower[..., 0], upper[..., 0], _P_NODES)
    # 4 ∫ d³q/(2π)³ = ∫ q² dln q ∫ p dp/(π² k)
    dlog_q = np.log(_LARGEST_Q / _SMALLEST_Q) * q_weight[:, None]
    measure = dlog_q * q**2 * (upper - lower) * p_weight * p / k

    cosine = (k**2 - q**2 - p**2) / (2 * q * p)
    f2 = 5 / 7 + cosine * (q / p + p / q) / 2 + 2 / 7 * cosine**2
    integrand = f2**2 * spectrum.damped(q) * np.interp(p, _RESIDUAL_K, residual, right=0)
    error = (measure * integrand).sum(axis=(1, 2)) / (np.pi**2 * spectrum.damped(_K))
    return np.interp(LINEAR_K, _K, error)


def mimicked(redshift: float, basis: Basis | None) -> LinearInputs:
    """Typical inputs, already damped, whose tree terms have the error of `basis`'s loops."""
    linear = typical_cosmology(redshift)
    growth2 = (typical_growth(redshift) / typical_growth(TYPICAL_REDSHIFT)) ** 2
    power = typical_spectrum().damped(LINEAR_K) * growth2
    if basis is not None:
        f = linear.growth_rate
        redshift_space_factor = 1 + _MEAN_MU2 * f * (2 + f)
        power *= np.exp(_relative_error(basis) * growth2 * redshift_space_factor)
    return replace(linear, power=power)
