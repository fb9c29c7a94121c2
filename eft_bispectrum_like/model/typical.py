"""A typical linear spectrum. It sets scales and judges approximations, and enters no prediction."""

from functools import cache

import numpy as np
from scipy.special import hyp2f1

from .._storage import shipped
from ..cosmology.linear import LINEAR_K, LinearInputs
from .spectrum import Spectrum

TYPICAL_REDSHIFT = 0.6
_OMEGA_M = 0.31


def typical_growth(redshift: float) -> float:
    """D(z)/D(0) of flat ΛCDM with Ω_m = 0.31."""
    a = np.array([1, 1 / (1 + redshift)])
    today, then = a * hyp2f1(1 / 3, 1, 11 / 6, (1 - 1 / _OMEGA_M) * a**3)
    return float(then / today)


@cache
def typical_linear(redshift: float) -> LinearInputs:
    """A Planck-like cosmology, without distances."""
    today = np.loadtxt(shipped("data") / "typical_spectrum.txt").ravel()
    matter = _OMEGA_M * (1 + redshift) ** 3
    return LinearInputs(
        k=LINEAR_K,
        power=today * typical_growth(redshift) ** 2,
        growth_rate=(matter / (matter + 1 - _OMEGA_M)) ** 0.55,
        primordial=2.1e-9 * (LINEAR_K / 0.074) ** -0.035,
    )


@cache
def typical_spectrum() -> Spectrum:
    """At the typical redshift, with no AP effect."""
    return Spectrum(typical_linear(TYPICAL_REDSHIFT))


def typical_galaxies(redshift: float) -> dict[str, float]:
    """The biases of galaxies that cluster as BOSS's do, at any redshift."""
    b1 = 1.5 / typical_growth(redshift)
    return {"b1": b1, "b2": -0.5, "bG2": -2 / 7 * (b1 - 1)}
