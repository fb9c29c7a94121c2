"""The integral of every product of real leg states: poles, and numerators by tensor reduction."""

from collections.abc import Sequence
from functools import cache, cached_property
from math import comb

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .arithmetic import LimbArray
from .bubbles import Bubbles
from .complexes import Complex, Products
from .legs import LegStates
from .sparse import Matrix
from .triangles import Triangles


class Core:
    """Integrals of two or three legs, each in any of its real states."""

    def __init__(self, legs: LegStates) -> None:
        self._legs, self._bubbles = legs, Bubbles(legs)
        self._parts = cache(self._plan_parts)
        times_x = legs.times_x()
        self._times_x = Matrix.of(times_x)
        moments = [legs.tadpoles()]
        for _ in range(legs.degree):
            moments.append(times_x @ moments[-1])
        # Over directions, <|k − q|^(2n)> = Σ_j C(2n + 2, 2j + 1)/(2n + 2) q^(2j) k^(2n−2j).
        weights = np.full((legs.degree + 1, legs.degree + 1, legs.size), legs.zero.real)
        for n in range(legs.degree + 1):
            for j in range(n + 1):
                weights[n - j, n] = moments[j] * comb(2 * n + 2, 2 * j + 1) / (2 * n + 2)
        self._numerator_weights = cache(lambda numbers: numbers.constant(weights))

    @cached_property
    def _triangles(self) -> Triangles:
        return Triangles(self._legs)

    def _plan_parts(self, count: int) -> Products:
        """Takes every axis but the first of `count` to real states, with the factors 1 and −i."""
        real, upper, poles = self._legs.real_poles, self._legs.upper_poles, self._legs.poles
        halves = np.kron([[0.5, 0.5], [-0.5j, 0.5j]], np.eye(upper - real))
        matrix, one = (
            sparse.eye_array(upper, poles),
            sparse.coo_array(block_diag(np.eye(real), halves)),
        )
        for _ in range(1, count):
            matrix = sparse.kron(matrix, one, format="coo")
        weights, imaginary = matrix.data.real - matrix.data.imag, matrix.data.imag != 0
        return Products(matrix.shape[0], matrix.row, weights, imaginary, matrix.col)

    def _in_real_states(self, values: Complex, out: LimbArray) -> None:
        """From complex states on every axis. The first axis needs those with Im M >= 0 only."""
        real, upper, shape = self._legs.real_poles, self._legs.upper_poles, out.shape
        factors = Complex(out.numbers.exact([1, 0]), out.numbers.exact([0, -1]))
        values = self._parts(len(shape))(factors, values).reshape(upper, *shape[1:])
        out[:upper], out[upper:] = values.real, values.imag[real:]

    def _pair(self, square: LimbArray, bubble: Complex) -> LimbArray:
        poles, size = self._legs.poles, self._legs.size
        weights = self._numerator_weights(square.numbers)
        numerators = weights[self._legs.degree]
        for power in reversed(range(self._legs.degree)):
            numerators = numerators * square + weights[power]
        out = square.numbers.empty(size, size)
        out[poles:], out[:, poles:] = numerators, numerators.transpose()
        self._in_real_states(bubble, out[:poles, :poles])
        return out

    def pair(self, side: LimbArray) -> LimbArray:
        """(size, size) integrals of two legs a distance `side` apart."""
        return self._pair(side * side, self._bubbles(side)[0])

    def _with_numerators(
        self, pair: LimbArray, base: LimbArray, first: LimbArray, second: LimbArray
    ) -> list[LimbArray]:
        """`pair` times each power of the third leg's x.

        `base` is the squared distance within the pair, `first` and `second` those of the third
        vertex from its two. About the pair's axis x = A + B cos φ, and the means I_n of x^n obey
        Legendre's recursion (n + 1) I_(n+1) = (2n + 1) A I_n − n (A² − B²) I_(n−1).
        """
        foot = (base + first - second) / (base * 2)
        height = first - foot * foot * base
        inverse, offset = 1 / base, first - foot * base

        def times(table: LimbArray) -> tuple[LimbArray, LimbArray, LimbArray]:
            """x0 × table, A × table, and (x0 − x1 + base) × table."""
            x0, x1 = self._times_x(table), self._times_x(table, 1).transpose()
            gap = x0 - x1
            return x0, x0 - gap * foot + table * offset, gap + table * base

        tables, before = [pair], None
        for n in range(self._legs.degree):
            x0, a, axial = times(tables[n])
            following = a * (2 * n + 1)
            if before:
                b_squared = (before[0] * 4 - times(before[2])[2] * inverse) * height
                following = following - (times(before[1])[1] - b_squared) * n
            tables.append(following / (n + 1))
            before = x0, a, axial
        return tables

    def triangle(self, sides: Sequence[LimbArray]) -> LimbArray:
        """(size, size, size) integrals of three legs; leg i is opposite `sides[i]`.

        Only entries whose powers of x add up to at most the legs' `degree` are meaningful.
        """
        numbers, poles, size = sides[0].numbers, self._legs.poles, self._legs.size
        squares = [k * k for k in sides]
        bubbles, slopes = zip(*map(self._bubbles, sides), strict=True)
        out = numbers.empty(size, size, size)
        self._in_real_states(self._triangles(squares, slopes), out[:poles, :poles, :poles])
        for leg, (a, b) in enumerate(((1, 2), (0, 2), (0, 1))):
            pair = self._pair(squares[leg], bubbles[leg])
            tables = self._with_numerators(pair, squares[leg], squares[b], squares[a])
            for power, table in enumerate(tables):
                out[(slice(None),) * leg + (poles + power,)] = table
        return out
