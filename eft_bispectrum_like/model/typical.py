"""A typical linear spectrum. It sets scales and judges approximations, and enters no prediction."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import hyp2f1

from .._storage import shipped
from ..cosmology.linear import LINEAR_K, LinearInputs
from ..survey import Fiducial, flat_fiducial
from .spectrum import Spectrum

TYPICAL_REDSHIFT = 0.6
TYPICAL_OMEGA_M = 0.31
_SOUND_HORIZON = 100.0  # Mpc/h; any will do, since BAO rows are only compared with one another
_GROWTH_INDEX = 0.55  # f = Ω_m(z)^γ in general relativity
_AMPLITUDE, _TILT, _PIVOT = 2.1e-9, -0.035, 0.074  # Planck's A_s and n_s − 1; 0.05/Mpc in h/Mpc


def typical_growth(redshift: float) -> float:
    """D(z)/D(0) of flat ΛCDM with Ω_m = 0.31."""
    a = np.array([1, 1 / (1 + redshift)])
    today, then = a * hyp2f1(1 / 3, 1, 11 / 6, (1 - 1 / TYPICAL_OMEGA_M) * a**3)
    return float(then / today)


@cache
def typical_linear(redshift: float) -> LinearInputs:
    """A Planck-like cosmology, without distances."""
    today = np.loadtxt(shipped("data") / "typical_spectrum.txt").ravel()
    matter = TYPICAL_OMEGA_M * (1 + redshift) ** 3
    omega_m = matter / (matter + 1 - TYPICAL_OMEGA_M)
    return LinearInputs(
        k=LINEAR_K,
        power=today * typical_growth(redshift) ** 2,
        growth_rate=omega_m**_GROWTH_INDEX,
        primordial=_AMPLITUDE * (LINEAR_K / _PIVOT) ** _TILT,
    )


def typical_cosmology(redshift: float) -> LinearInputs:
    """`typical_linear`, with its distances."""
    distances = flat_fiducial(TYPICAL_OMEGA_M, redshift) if redshift else Fiducial(1, 0)
    return replace(typical_linear(redshift), sound_horizon=_SOUND_HORIZON, **vars(distances))


@cache
def typical_spectrum() -> Spectrum:
    """At the typical redshift, with no AP effect."""
    return Spectrum(typical_linear(TYPICAL_REDSHIFT))


def typical_galaxies(redshift: float) -> dict[str, float]:
    """The biases of galaxies that cluster as BOSS's do, at any redshift.

    b1 D(z) is constant, and bG2 is that of galaxies with no tidal bias in the initial conditions.
    """
    b1 = 1.5 / typical_growth(redshift)
    return {"b1": b1, "b2": -0.5, "bG2": -2 / 7 * (b1 - 1)}
