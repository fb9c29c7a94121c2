"""A spectrum at fixed modes, in the forms that multiply a kernel. Each is computed once."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .spectrum import Spectrum


def primordial_leg(power: Floats, curvature: Floats) -> Floats:
    """T = P^(1/2) P_ζ^(1/6): the linear bispectrum is (18/5) fNL S T1 T2 T3."""
    return np.sqrt(power) * curvature ** (1 / 6)


class Modes:
    """At true `k` (h/Mpc) and `mu`. Spectra are in (Mpc/h)³."""

    def __init__(self, spectrum: Spectrum, k: Floats, mu: Floats) -> None:
        self.spectrum, self.k, self.mu = spectrum, k, mu
        self._smooth, self._wiggles = spectrum.split(k)
        self._exponent = spectrum.damping_exponent(k, mu)
        self.damping = np.exp(-self._exponent)
        self.power = self._smooth + self._wiggles * self.damping
        """The resummed P at leading order."""

    @cached_property
    def _mean_damping(self) -> Floats:
        return np.exp(-self.spectrum.damping_exponent(self.k, None))

    @cached_property
    def isotropic(self) -> Floats:
        """With the damping averaged over directions, as the loops of B have it."""
        return self._smooth + self._wiggles * self._mean_damping

    def given_back(self, *, isotropic: bool) -> Floats:
        """The first order of the damping, which a tree term takes back since its loop holds it."""
        return self._wiggles * self._exponent * (self._mean_damping if isotropic else self.damping)

    @cached_property
    def _curvature(self) -> Floats:
        return self.spectrum.curvature(self.k)

    @cached_property
    def inverse_transfer(self) -> Floats:
        """1/M = φ/δ, with φ = (3/5) ζ."""
        return 0.6 * np.sqrt(self._curvature / self.power)

    @cached_property
    def primordial(self) -> Floats:
        """The `primordial_leg`."""
        return primordial_leg(self.power, self._curvature)


Leg = Callable[[Modes], Floats]
"""A function of the spectrum on one leg of a diagram."""
