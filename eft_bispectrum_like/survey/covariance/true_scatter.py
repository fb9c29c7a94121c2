"""How much a Gaussian covariance understates the error of the bispectrum's amplitude.

With Gaussian variances σ², the amplitude of a signal B is estimated with weights w = B/σ², and is
said to have the variance 1 / Σ w B. The leading terms U Uᵀ add |Σ w U|² / (Σ w B)², so

    true error / Gaussian error = √(1 + |Σ w U|² / Σ w B),

where the sums run over the monopole's rows up to k_max.
"""

import numpy as np

from ..._arrays import Floats
from ..bins import COMPARED_DECIMALS, ROUNDING, centres_close
from ..measurements import Measurement

# A Gaussian covariance suits a bispectrum until its amplitude scatters this much more.
_SUITS = 1.2
# It stands for a sum of zero, which a bispectrum without signal has.
_TINY = 1e-300


def true_scatter(
    part: Measurement, signal: Floats, variances: Floats, factor: Floats, keep_partly_closed: bool
) -> Floats:
    """(m, 2) each k_max in h/Mpc that the bins of `part` offer, and the ratio of errors there.

    `signal` (n,) is B, `variances` (n,) are σ², and `factor` (n, shells) is U.
    """
    is_fitted = (part.bins.ell == 0) & ~part.zero_mode
    if not keep_partly_closed:
        is_fitted &= centres_close(part.bins)
    longest_side = part.bins.centre.max(axis=1)
    rows = np.flatnonzero(is_fitted)
    rows = rows[np.argsort(longest_side[rows], kind="stable")]
    k_max = longest_side[rows]

    weights = (signal / variances)[rows]
    excess = (np.cumsum(weights[:, None] * factor[rows], axis=0) ** 2).sum(axis=1)
    information = np.cumsum(weights * signal[rows]).clip(_TINY)
    ratio = np.sqrt(1 + excess / information)
    is_last_at_its_k = np.diff(k_max, append=np.inf) > 10.0**-COMPARED_DECIMALS
    return np.c_[k_max, ratio][is_last_at_its_k]


def why_gaussian_fails(scatter: Floats | None, k_max: float) -> str:
    """Why a Gaussian covariance does not suit the bispectrum up to `k_max`; empty if it does.

    `scatter` is the result of `true_scatter`, or None for any other covariance.
    """
    if scatter is None:
        return ""
    k, ratio = scatter[scatter[:, 0] <= k_max * (1 + ROUNDING)].T
    if not len(k) or ratio[-1] <= _SUITS:
        return ""
    return (
        f"a Gaussian covariance does not suit this bispectrum from k = "
        f"{k[np.argmax(ratio > _SUITS)]:.3g} on. With bins to {k[-1]:.3g}, its amplitude scatters "
        f"about {ratio[-1]:.1f} times as much as that covariance says. Use `covariance: analytic` "
        "(for `mock`, `--covariance analytic`), or mocks."
    )
