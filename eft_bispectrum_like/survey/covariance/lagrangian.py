"""The kernels Z1, Z2 and Z3 of tracers whose bias is local in the initial conditions.

A tracer that starts at q has the weight 1 + c1 δ + c2 δ²/2 + c3 δ³/6, and is seen at q + Ψ. So

    δ_g(K) = ∫ d³q exp(−i K·q) × weight × exp(−i K·Ψ).

Z_n is the term of order n (Matsubara, arXiv:0807.1733). Each part of Ψ enters through its phase
K·L, where L is its kernel; along the line of sight that of order n is stretched by 1 + n f.
Wavevectors are (3, …) arrays in h/Mpc, and the line of sight is their last component.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats

# In (h/Mpc)². It stands for the square of k − k, which displaces nothing.
_TINY = 1e-60


def dot(a: Floats, b: Floats) -> Floats:
    """a·b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _sine_squared(a: Floats, b: Floats) -> Floats:
    return 1 - dot(a, b) ** 2 / (dot(a, a) * dot(b, b) + _TINY)


def _first_order(a: Floats) -> Floats:
    """L(a), Zel'dovich's displacement."""
    return a / (dot(a, a) + _TINY)


def _second_order(a: Floats, b: Floats) -> Floats:
    """L(a, b)."""
    return 3 / 7 * _sine_squared(a, b) * _first_order(a + b)


def _third_order(pair: Floats, second_order: Floats, c: Floats) -> Floats:
    """The part of L(a, b, c) in which c meets the `pair` a + b, whose kernel is `second_order`."""
    total = pair + c
    divergence = 5 / 9 * _sine_squared(pair, c) * dot(pair, second_order)
    curl = (c * dot(total, pair) - pair * dot(total, c)) * dot(_first_order(c), second_order) / 3
    return (divergence * total + curl) / dot(total, total)


@dataclass(frozen=True)
class Kernels:
    """For the Lagrangian biases `c1` = b1 − 1, `c2` and `c3`, and the growth rate `f`."""

    c1: float
    c2: float
    c3: float
    f: float

    def _phase(self, total: Floats, displacement: Floats, order: int) -> Floats:
        """K·L in redshift space."""
        return dot(total, displacement) + order * self.f * total[2] * displacement[2]

    def z1(self, k: Floats) -> Floats:
        """Z1(k) = b1 + f μ²."""
        return self.c1 + self._phase(k, _first_order(k), 1)

    def z2(self, a: Floats, b: Floats) -> Floats:
        """Z2(a, b)."""
        total = a + b
        of_a = self._phase(total, _first_order(a), 1)
        of_b = self._phase(total, _first_order(b), 1)
        of_both = self._phase(total, _second_order(a, b), 2)
        return (of_both + of_a * of_b + self.c1 * (of_a + of_b) + self.c2) / 2

    def z3(self, a: Floats, b: Floats, c: Floats) -> Floats:
        """Z3(a, b, c)."""
        total = a + b + c
        of_a, of_b, of_c = (self._phase(total, _first_order(k), 1) for k in (a, b, c))
        volume_squared = dot(a, np.cross(b, c, axis=0)) ** 2 / (dot(a, a) * dot(b, b) * dot(c, c))
        third_order = -volume_squared / 3 * _first_order(total)
        terms = self.c3 + self.c2 * (of_a + of_b + of_c) + of_a * of_b * of_c
        terms += self.c1 * (of_a * of_b + of_b * of_c + of_c * of_a)
        for one, other, last, of_last in ((a, b, c, of_c), (b, c, a, of_a), (c, a, b, of_b)):
            second_order = _second_order(one, other)
            terms += (self.c1 + of_last) * self._phase(total, second_order, 2)
            third_order += _third_order(one + other, second_order, last)
        return (terms + self._phase(total, third_order, 3)) / 6
