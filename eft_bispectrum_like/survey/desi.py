"""DESI's fiducial cosmology, AbacusSummit c000: its distances, without a Boltzmann code."""

import numpy as np
from scipy.integrate import quad

from ..errors import InputError
from .measurements import HUBBLE_DISTANCE, Fiducial

SOUND_HORIZON = 99.08457  # r_d in Mpc/h, by CLASS 3.4
_H = 0.6736
# Densities today, times h². Photons are at 2.7255 K.
_COLD, _PHOTONS, _MASSIVE_NEUTRINO = 0.02237 + 0.12, 2.47298e-5, 0.0006442
_RADIATION = _PHOTONS * (1 + 2.0328 * 7 / 8 * (4 / 11) ** (4 / 3))
_MASS_OVER_TEMPERATURE = 0.0600008 / (8.617333e-5 * 0.71611 * 2.7255)


def _neutrino_density(z: float) -> float:
    """(1 + z)³ ∫ q² √(m² + q² (1 + z)²) / (e^q + 1) dq, with m and q over its temperature today."""
    q, weights = np.polynomial.laguerre.laggauss(20)
    energy = np.hypot(_MASS_OVER_TEMPERATURE, q * (1 + z))
    return (1 + z) ** 3 * float(weights @ (q**2 * energy / (1 + np.exp(-q))))


def _density(z: float) -> float:
    neutrino = _MASSIVE_NEUTRINO * _neutrino_density(z) / _neutrino_density(0)
    return (_COLD * (1 + z) ** 3 + _RADIATION * (1 + z) ** 4 + neutrino) / _H**2


def desi_fiducial(redshift: float) -> Fiducial:
    """H(z)/H0 and (1 + z) D_A in Mpc/h, with radiation and one neutrino of 0.06 eV."""
    if not redshift > 0:
        raise InputError(f"`fiducial: desi` needs a redshift above 0, not {redshift}.")
    dark_energy = 1 - _density(0)

    def hubble(z: float) -> float:
        return float(np.sqrt(_density(z) + dark_energy))

    return Fiducial(
        hubble(redshift), HUBBLE_DISTANCE * quad(lambda z: 1 / hubble(z), 0, redshift)[0]
    )
