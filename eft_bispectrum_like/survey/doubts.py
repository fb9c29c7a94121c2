"""The warning for data that are valid, but probably not what was meant."""

import warnings

import numpy as np

from .._arrays import Floats

# A Gaussian covariance suits a bispectrum until its amplitude scatters this much more.
_SUITS = 1.2


class DataWarning(UserWarning):
    """A file was read, but is probably not what its description says."""


def warn(message: str) -> None:
    """Issue a `DataWarning`."""
    warnings.warn(message, DataWarning, stacklevel=2)


def doubt_of_gaussian(true_scatter: Floats | None, k_max: float) -> str:
    """Why a Gaussian covariance does not suit the bispectrum up to `k_max`; empty if it does."""
    if true_scatter is None:
        return ""
    k, ratio = true_scatter[true_scatter[:, 0] <= k_max * (1 + 1e-6)].T
    if not len(k) or ratio[-1] <= _SUITS:
        return ""
    return (
        f"a Gaussian covariance does not suit this bispectrum from k = "
        f"{k[np.argmax(ratio > _SUITS)]:.3g} on. With bins to {k[-1]:.3g}, its amplitude scatters "
        f"about {ratio[-1]:.1f} times as much as that covariance says. Use `covariance: analytic` "
        "(for `mock`, `--covariance analytic`), or mocks."
    )
