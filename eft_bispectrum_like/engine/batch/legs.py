"""The functions of x = q² that one leg can carry, and partial fractions into them.

A pole state is g = (−1)^n/(x + M)^(n+1), the n-th Taylor coefficient of 1/(x + M) in the mass.
The complex states are ordered [M real, Im M > 0, their conjugates]. The real states are
[M real, Re g, Im g, and the powers 1, x, x², …].
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from ..basis import F0_MASS, K0_SQUARED_INVERSE, Function
from .arithmetic import MOST_LIMBS

Number = Any
"""An mpmath number, whose class belongs to its context."""


class LegStates:
    """The states that `functions` need, for x^n with n >= -`deepest` and numerators to `degree`.

    Attributes
    ----------
    masses : the distinct masses; `mass_index` and `order` give (M, n) of each complex state.
    real_poles, upper_poles, poles, size : how many states have M real; have Im M >= 0; are poles;
        and exist in all.
    """

    def __init__(self, functions: Sequence[Function], deepest: int, degree: int) -> None:
        self.context = mpmath.MPContext()
        self.context.prec = 53 * MOST_LIMBS + 100
        self.zero = self.context.mpc(0)
        depth = Counter({self.zero: deepest})
        for function in functions:
            depth |= {
                mass: power for mass, power in self._factors(function)[1].items() if power > 0
            }
        real = [mass for mass in depth if mass.imag == 0]
        upper = [mass for mass in depth if mass.imag > 0]
        self.masses = real + upper + [mass.conjugate() for mass in upper]
        self._states = [(mass, n) for mass in self.masses for n in range(depth[mass])]
        self.mass_index = np.array([self.masses.index(mass) for mass, _ in self._states])
        self.order = np.array([n for _, n in self._states])
        self.real_poles = sum(depth[mass] for mass in real)
        self.upper_poles = self.real_poles + sum(depth[mass] for mass in upper)
        self.poles = len(self._states)
        self.degree = degree
        self.size = self.poles + degree + 1

    def _factors(self, function: Function | None) -> tuple[Number, Counter[Number]]:
        """c and the ν of c Π (x + M)^(−ν)."""
        mpf = self.context.mpf
        if function is None:
            return mpf(1), Counter()
        if isinstance(function, str):
            mass = self.context.mpc(F0_MASS)
            return mass.real, Counter({mass: 1})
        kpeak2, kuv2, i, j = function
        mass = self.context.mpc(-kpeak2, kuv2)
        powers = Counter({mass: j, mass.conjugate(): j, self.zero: -i})
        return mass.imag ** (2 * j) * K0_SQUARED_INVERSE**i, powers

    def _product_series(
        self, factors: list[tuple[Number, Number, int]], length: int
    ) -> list[Number]:
        """Taylor coefficients in y of Π (a + b y)^(−ν), for `factors` (a, b, ν)."""
        series = [self.context.mpf(1)] + [self.zero] * (length - 1)
        for a, b, power in factors:
            terms = [a**-power]
            for n in range(1, length):
                terms.append(terms[-1] * (1 - power - n) * b / (n * a))
            series = [sum(series[m] * terms[n - m] for m in range(n + 1)) for n in range(length)]
        return series

    def partial_fractions(self, function: Function | None, exponent: int) -> np.ndarray:
        """x^exponent × function, as (size,) mpmath coefficients of the real states."""
        scale, powers = self._factors(function)
        powers[self.zero] -= exponent
        row = np.full(self.size, self.zero.real, dtype=object)
        for mass, depth in powers.items():
            if depth > 0 and mass.imag >= 0:
                others = [(other - mass, 1, p) for other, p in powers.items() if other != mass]
                for n, residue in enumerate(reversed(self._product_series(others, depth))):
                    state, value = self._states.index((mass, n)), scale * residue * (-1) ** n
                    row[state] = value.real * (2 if mass.imag else 1)
                    if mass.imag:
                        row[state + self.upper_poles - self.real_poles] = -2 * value.imag
        growth = -sum(powers.values())
        if growth >= 0:
            at_infinity = [(self.context.mpf(1), mass, p) for mass, p in powers.items()]
            for n, value in enumerate(self._product_series(at_infinity, growth + 1)):
                row[self.poles + growth - n] = scale * value.real
        return row

    def times_x(self) -> np.ndarray:
        """(size, size): row s is x × state s. The highest power of x is cut off."""
        matrix = np.full((self.size, self.size), self.zero.real, dtype=object)
        pairs = self.upper_poles - self.real_poles
        for state, (mass, n) in enumerate(self._states):
            matrix[state, state] -= mass.real
            if mass.imag:
                matrix[state, state + (pairs if mass.imag > 0 else -pairs)] += mass.imag
            if n:
                matrix[state, state - 1] -= 1
            elif mass.imag >= 0:
                matrix[state, self.poles] += 1
        for state in range(self.poles, self.size - 1):
            matrix[state, state + 1] += 1
        return matrix

    def mass_power(self, exponent: float) -> np.ndarray:
        """(poles,) Taylor coefficients of M^exponent. Half-integer powers of 0 are scaleless: 0."""

        def coefficient(mass: Number, n: int) -> Number:
            if mass == 0:
                return self.zero + (n == exponent)
            return self.context.binomial(exponent, n) * mass ** (self.context.mpf(exponent) - n)

        return np.array([coefficient(*state) for state in self._states], dtype=object)

    def tadpoles(self) -> np.ndarray:
        """(size,) integrals of the real states, from the tadpole master −√M."""
        values = -self.mass_power(0.5)[: self.upper_poles]
        imaginary = [z.imag for z in values[self.real_poles :]]
        scaleless = [self.zero.real] * (self.degree + 1)
        return np.array([z.real for z in values] + imaginary + scaleless, dtype=object)
