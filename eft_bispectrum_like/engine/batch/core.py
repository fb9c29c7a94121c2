"""The integral of every product of real leg states: poles, and numerators by tensor reduction."""

from collections.abc import Sequence
from functools import cached_property
from math import comb

import numpy as np

from .arithmetic import Arithmetic, Array, Sparse, row_starts
from .complexes import Complex
from .legs import LegStates
from .recursion import Bubbles, Triangles


def compress(numbers: Arithmetic, matrix: np.ndarray) -> Sparse:
    """A two-dimensional array of mpmath numbers, without its zeros."""
    rows, columns = np.nonzero(matrix)
    values = numbers.constant(matrix[rows, columns])
    return Sparse(row_starts(rows, len(matrix)), columns.astype(np.int32), values)


class Core:
    """Integrals of two or three legs, each in any of its real states."""

    def __init__(self, legs: LegStates, numbers: Arithmetic) -> None:
        self._legs, self._numbers = legs, numbers
        self._bubbles = Bubbles(legs, numbers)
        times_x = legs.times_x()
        self._times_x = compress(numbers, times_x)
        moments = [legs.tadpoles()]
        for _ in range(legs.degree):
            moments.append(times_x @ moments[-1])
        # Over directions, <|k − q|^(2n)> = Σ_j C(2n + 2, 2j + 1)/(2n + 2) q^(2j) k^(2n−2j).
        weights = np.full((legs.degree + 1, legs.degree + 1, legs.size), legs.zero.real)
        for n in range(legs.degree + 1):
            for j in range(n + 1):
                weights[n - j, n] = moments[j] * comb(2 * n + 2, 2 * j + 1) / (2 * n + 2)
        self._numerator_weights = numbers.constant(weights)

    @cached_property
    def _triangles(self) -> Triangles:
        return Triangles(self._legs, self._numbers)

    def _in_real_states(self, values: Complex) -> Array:
        """From complex states on every axis. The first axis needs those with Im M >= 0 only."""
        real, upper, poles = self._legs.real_poles, self._legs.upper_poles, self._legs.poles
        for axis in range(1, len(values.real.shape)):
            top, bottom = ((slice(None),) * axis + (part,) for part in np.s_[real:upper, upper:])
            mean, gap = (values[top] + values[bottom]) * 0.5, (values[top] - values[bottom]) * 0.5
            values[top], values[bottom] = mean, Complex(gap.imag, -gap.real)
        out = self._numbers.zeros(*(poles for _ in values.real.shape))
        out[:upper], out[upper:] = values.real[:upper], values.imag[real:upper]
        return out

    def _pair(self, square: Array, bubble: Complex) -> Array:
        poles, size = self._legs.poles, self._legs.size
        numerators = self._numerator_weights[self._legs.degree]
        for power in reversed(range(self._legs.degree)):
            numerators = numerators * square + self._numerator_weights[power]
        out = self._numbers.zeros(size, size)
        out[poles:], out[:, poles:] = numerators, numerators.transpose()
        out[:poles, :poles] = self._in_real_states(bubble)
        return out

    def pair(self, k: float) -> Array:
        """(size, size) integrals of two legs a distance `k` apart."""
        side = self._numbers.exact([k])
        return self._pair(side * side, self._bubbles(k)[0])

    def _with_numerators(
        self, pair: Array, base: Array, first: Array, second: Array
    ) -> list[Array]:
        """`pair` times each power of the third leg's x.

        `base` is the squared distance within the pair, `first` and `second` those of the third
        vertex from its two. About the pair's axis x = A + B cos φ, and the means I_n of x^n obey
        Legendre's recursion (n + 1) I_(n+1) = (2n + 1) A I_n − n (A² − B²) I_(n−1).
        """

        def x0(table: Array) -> Array:
            return self._numbers.matmul(self._times_x, table)

        def x1(table: Array) -> Array:
            return x0(table.transpose()).transpose()

        foot = (base + first - second) / (base * 2)
        height = first - foot * foot * base
        rest, offset = 1 - foot, first - foot * base

        def times_a(table: Array) -> Array:
            return x0(table) * rest + x1(table) * foot + table * offset

        def times_axial(table: Array) -> Array:
            return x0(table) - x1(table) + table * base

        tables, a_previous = [pair], pair
        for n in range(self._legs.degree):
            a_current = times_a(tables[n])
            following = a_current * (2 * n + 1)
            if n:
                before = tables[n - 1]
                b_squared = (x0(before) * 4 - times_axial(times_axial(before)) / base) * height
                following = following - (times_a(a_previous) - b_squared) * n
            tables.append(following / (n + 1))
            a_previous = a_current
        return tables

    def triangle(self, sides: Sequence[float]) -> Array:
        """(size, size, size) integrals of three legs; leg i is opposite `sides[i]`.

        Only entries whose powers of x add up to at most the legs' `degree` are meaningful.
        """
        numbers, poles, size = self._numbers, self._legs.poles, self._legs.size
        squares = [numbers.exact([k]) * k for k in sides]
        bubbles, slopes = zip(*map(self._bubbles, sides), strict=True)
        out = numbers.zeros(size, size, size)
        out[:poles, :poles, :poles] = self._in_real_states(self._triangles(squares, slopes))
        for leg, (a, b) in enumerate(((1, 2), (0, 2), (0, 1))):
            pair = self._pair(squares[leg], bubbles[leg])
            tables = self._with_numerators(pair, squares[leg], squares[b], squares[a])
            for power, table in enumerate(tables):
                out[(slice(None),) * leg + (poles + power,)] = table
        return out
