"""Bubbles of all pole states: the master, and its Taylor coefficients in the masses.

Raising a propagator's power is a derivative by its mass, so those coefficients are the integrals.
"""

from functools import cache

import numpy as np

from ..._arrays import Integers
from . import complexes
from .arithmetic import Arithmetic, LimbArray
from .complexes import Complex, Products
from .legs import LegStates


class Bubbles:
    """The master b = arctan(k/(m0 + m1))/k with m = √M, and its Taylor coefficients.

    ∂b/∂M0 = −1/(2 m0 (k² + (m0 + m1)²)) is expanded by dividing series. With a massless leg the
    denominator is first made even in each m, since odd powers of a vanishing m are scaleless.
    """

    def __init__(self, legs: LegStates) -> None:
        self._legs, self._leading = legs, np.flatnonzero(legs.order == 0)
        self._powers = np.array([legs.mass_power(n) for n in (0, 1, 2, 0.5, -0.5)])
        self._levels = self._plan_division()
        self._constants = cache(self._make_constants)

    def _make_constants(self, numbers: Arithmetic) -> tuple[list[Complex], list[Complex], Complex]:
        """The slope's numerator and denominator as coefficients of 1, k² and k⁴; and m0 + m1."""
        powers = complexes.constant(numbers, self._powers)
        one, mass, square, root, inverse = (powers[n] for n in range(5))
        massless = np.array([self._legs.masses[i] == 0 for i in self._legs.mass_index])
        even = np.logical_or.outer(massless, massless)

        def outer(a: Complex, b: Complex) -> Complex:
            return a[:, None] * b[None]

        def by_case(if_even: Complex, otherwise: Complex) -> Complex:
            chosen = otherwise * 1
            chosen[even] = if_even[even]
            return chosen.reshape(-1)

        unit, total = outer(one, one), outer(mass, one) + outer(one, mass)
        difference = outer(square, one) + outer(one, square) - outer(mass, mass) * 2
        odd = outer(one, root) - (outer(root, one) + outer(inverse, mass)) / 2
        plain = outer(inverse, one) / -2
        numerator = [by_case(odd, plain), by_case(plain, unit * 0)]
        denominator = [
            by_case(difference, total + outer(root, root) * 2),
            by_case(total * 2, unit),
            by_case(unit, unit * 0),
        ]
        return numerator, denominator, root[self._leading, None] + root[None, self._leading]

    def _plan_division(self) -> list[tuple[Integers, Integers, Products]]:
        """For each total order: its entries, their constant terms, and sums over lower orders."""
        order, size = self._legs.order, self._legs.poles
        first, second = np.indices((size, size)).reshape(2, -1)
        n0, n1 = order[first], order[second]
        levels: list[tuple[Integers, Integers, Products]] = []
        for level in range(2 * order.max() + 1):
            entries = np.flatnonzero(n0 + n1 == level)
            steps = np.indices((order.max() + 1,) * 2).reshape(2, -1)[:, 1:]
            rows, step = np.nonzero(
                (n0[entries, None] >= steps[0]) & (n1[entries, None] >= steps[1])
            )
            leading = entries - n0[entries] * size - n1[entries]
            offset = steps[0, step] * size + steps[1, step]
            terms = (leading[rows] + offset, entries[rows] - offset)
            sums = Products(len(entries), rows, np.ones(len(rows)), *terms)
            levels.append((entries, leading, sums))
        return levels

    def __call__(self, side: LimbArray) -> tuple[Complex, Complex]:
        """The (poles, poles) Taylor coefficients of b and of ∂b/∂M0 + ∂b/∂M1."""
        numbers, order, size = side.numbers, self._legs.order, self._legs.poles
        (first, second), (low, middle, high), root_sums = self._constants(numbers)
        square = side * side
        numerator = first + second * square
        denominator = low + (middle + high * square) * square
        inverse = denominator.inverse()
        slope = complexes.zeros(numbers, size * size)
        for entries, leading, sums in self._levels:
            slope[entries] = (numerator[entries] - sums(denominator, slope)) * inverse[leading]
        slope = slope.reshape(size, size)

        raised = np.flatnonzero(order)
        bubble = complexes.zeros(numbers, size, size)
        bubble[raised] = slope[raised - 1] / order[raised, None].astype(float)
        bubble[np.ix_(self._leading, raised)] = bubble.transpose()[np.ix_(self._leading, raised)]
        # With Re m >= 0 the angle's real part lies in (0, π/2].
        angle = complexes.arctangent(root_sums * 0 + side, root_sums, np.pi / 4)
        bubble[np.ix_(self._leading, self._leading)] = angle / side
        return bubble, slope + slope.transpose()
