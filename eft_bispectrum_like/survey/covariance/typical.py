"""A typical tracer at tree level, which stands in for the sample where nothing was measured.

It lives in a Planck-like cosmology, and has the sample's redshift, density, purity, errors of
redshifts and amplitude of P0. Its other biases follow from b1. It needs no B, so P has the same
covariance with and without one. Wavevectors are (3, …) arrays, as in lagrangian.py.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import erfcx, hyp2f1

from ..._arrays import Floats
from .lagrangian import Kernels, dot
from .power import Power, damping

# The cosmology. Its P_lin is that of Bardeen et al. (1986), with σ8 = 0.82 today. It has no baryon
# wiggles, and is within 15% of Planck's from 0.005 to 0.4 h/Mpc.
_OMEGA_M = 0.31
_GROWTH_INDEX = 0.55
_TILT = 0.965
_SHAPE = 0.16  # Γ in h/Mpc
_AMPLITUDE = 3.12e6
# The coefficients of q in their transfer function: in its logarithm, and in its polynomial.
_IN_LOGARITHM = 2.34
_IN_POLYNOMIAL = (1, 3.89, 16.1**2, 5.46**3, 6.71**4)
_COLLAPSE = 1.686  # δ_c

# In h/Mpc. b1 is read from P0 here, where it is well measured and nearly linear.
_LINEAR_RANGE = (0.04, 0.12)
_LINEAR_NODES = 16
# Those among which b1 and ν = δ_c/σ are interpolated. They cover any real tracer.
_BIASES = np.linspace(0.5, 6, 56)
_PEAK_HEIGHTS = np.linspace(0, 3, 61)


def linear_power_today(k: Floats) -> Floats:
    """P_lin at z = 0 in (Mpc/h)³, for lengths `k` in h/Mpc."""
    q = k / _SHAPE
    logarithm = np.log1p(_IN_LOGARITHM * q) / (_IN_LOGARITHM * q)
    transfer_squared = logarithm**2 / np.sqrt(polyval(q, _IN_POLYNOMIAL))
    return _AMPLITUDE * k**_TILT * transfer_squared


def _growth(redshift: float) -> tuple[float, float]:
    """D(z)/D(0), and the growth rate f."""
    a = np.array([1, 1 / (1 + redshift)])
    today, then = a * hyp2f1(1 / 3, 1, 11 / 6, (1 - 1 / _OMEGA_M) * a**3)
    matter = _OMEGA_M * (1 + redshift) ** 3
    return float(then / today), float((matter / (matter + 1 - _OMEGA_M)) ** _GROWTH_INDEX)


def higher_biases(c1: float) -> tuple[float, float]:
    """The Lagrangian c2 and c3 of galaxies with c1 = b1 − 1, by Press and Schechter's theory.

    Galaxies lie between two limits, and this is their mean: haloes of one mass, as for centrals,
    and all the mass in haloes above a threshold, as for satellites. From b1 = 1.7 to 2.4 its b2 is
    within 0.12 of that of the halo occupations of arXiv:2402.13310.
    """
    nu2 = 1 + _COLLAPSE * c1
    one_mass = np.array([nu2 * (nu2 - 3), nu2 * (nu2**2 - 6 * nu2 + 3) / _COLLAPSE]) / _COLLAPSE**2

    c1_above = np.sqrt(2 / np.pi) * _PEAK_HEIGHTS / _COLLAPSE / erfcx(_PEAK_HEIGHTS / np.sqrt(2))
    nu2 = float(np.interp(c1, c1_above, _PEAK_HEIGHTS)) ** 2
    above_threshold = c1 * nu2 / _COLLAPSE * np.array([1, (nu2 - 1) / _COLLAPSE])
    c2, c3 = (one_mass + above_threshold) / 2
    return float(c2), float(c3)


@dataclass(frozen=True)
class TypicalTracer:
    """A tracer with these `kernels` and `growth` D(z)/D(0), and the `noise` 1/n in (Mpc/h)³.

    Its spectra are those that are observed with this `smearing` σ_r in Mpc/h and this `purity`.
    """

    kernels: Kernels
    growth: float
    noise: float
    smearing: float = 0.0
    purity: float = 1.0

    def _linear(self, k: Floats) -> Floats:
        return self.growth**2 * linear_power_today(np.sqrt(dot(k, k)))

    def _seen(self, k: Floats) -> Floats:
        """The share of δ(k) that interlopers and the errors of redshifts leave."""
        return self.purity * np.sqrt(damping(k[2], self.smearing))

    def _leg(self, k: Floats) -> Floats:
        """Z1 P_lin, as it is seen: the correlation of δ(k) with the linear field."""
        return self._seen(k) * self.kernels.z1(k) * self._linear(k)

    def _response(self, a: Floats, b: Floats) -> Floats:
        """R: how δ(a) δ(b) moves with the linear mode a + b."""
        z2 = self.kernels.z2
        b_moves = self._leg(a) * self._seen(b) * z2(a, -a - b)
        a_moves = self._leg(b) * self._seen(a) * z2(b, -a - b)
        return 2 * (a_moves + b_moves)

    def power(self, k: Floats) -> Floats:
        """P without its noise."""
        return (self._seen(k) * self.kernels.z1(k)) ** 2 * self._linear(k)

    def _three_points(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """R, and B(a, b, −a − b) without its noise."""
        response = self._response(a, b)
        third_moves = 2 * self._leg(a) * self._leg(b) * self._seen(a + b) * self.kernels.z2(a, b)
        return response, third_moves + response * self._leg(a + b)

    def bispectrum(self, a: Floats, b: Floats) -> Floats:
        """B(a, b, −a − b) without its noise."""
        return self._three_points(a, b)[1]

    def exchange(self, a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
        """The terms of T(a, b, c, d) that run through a + b, with their Poisson noise."""
        first_response, first_bispectrum = self._three_points(a, b)
        second_response, second_bispectrum = self._three_points(c, d)
        clustering = first_response * second_response * self._linear(a + b)
        one_twice = (first_bispectrum + second_bispectrum) * self.noise
        two_twice = self.power(a + b) * self.noise**2
        return clustering + one_twice + two_twice

    def star(self, a: Floats, b: Floats, c: Floats) -> Floats:
        """The term of T in which the fourth mode is of third order in a, b and c."""
        legs = self._leg(a) * self._leg(b) * self._leg(c)
        return 6 * legs * self._seen(a + b + c) * self.kernels.z3(a, b, c)


def typical_tracer(sample: Power, redshift: float, redshift_space: bool) -> TypicalTracer:
    """The one whose P0 is that of the `sample` on large scales."""
    growth, f = _growth(redshift)
    if not redshift_space:
        f = 0.0
    lowest, highest = np.clip(_LINEAR_RANGE, *sample.k_range)
    k = np.linspace(lowest, highest, _LINEAR_NODES)
    measured = np.sum(k**2 * sample.multipole(0, k))
    kaiser = sample.kaiser_multipoles(k, f / _BIASES[:, None])[0]  # (biases, k)
    modelled = (sample.purity * _BIASES * growth) ** 2 * (kaiser @ (k**2 * linear_power_today(k)))
    c1 = float(np.interp(measured, modelled, _BIASES)) - 1
    kernels = Kernels(c1, *higher_biases(c1), f)
    return TypicalTracer(kernels, growth, 1 / sample.density, sample.smearing, sample.purity)
