"""Bubbles and triangles of all pole states, from the masters by integration by parts.

Raising a propagator's power is a derivative by its mass, so the identities of the paper
(eq:IBPdiagonal) are differential equations, and the integrals are Taylor coefficients of their
solutions. In that form no integral beyond the wanted powers is ever needed.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..._arrays import Integers
from ..branch import triangle_angle
from . import complexes
from .arithmetic import Arithmetic, Array, Products
from .complexes import Complex
from .legs import LegStates

_OTHERS = ((1, 2), (0, 2), (0, 1))
_UNIT = np.eye(3, dtype=int)
_SHIFTS = np.array([m for m in product(range(3), repeat=3) if sum(m) <= 2])
"""Powers of (δM0, δM1, δM2) in the determinant and its cofactors, the constant first."""


class Bubbles:
    """The master b = arctan(k/(m0 + m1))/k with m = √M, and its Taylor coefficients.

    ∂b/∂M0 = −1/(2 m0 (k² + (m0 + m1)²)) is expanded by dividing series. With a massless leg the
    denominator is first made even in each m, since odd powers of a vanishing m are scaleless.
    """

    def __init__(self, legs: LegStates, numbers: Arithmetic) -> None:
        self._legs, self._numbers = legs, numbers
        one, mass, square, root, inverse = map(legs.mass_power, (0, 1, 2, 0.5, -0.5))
        outer = np.multiply.outer
        massless = np.array([legs.masses[i] == 0 for i in legs.mass_index])
        even = np.logical_or.outer(massless, massless)
        unit, total = outer(one, one), outer(mass, one) + outer(one, mass)
        difference = outer(square, one) + outer(one, square) - 2 * outer(mass, mass)
        odd = outer(one, root) - (outer(root, one) + outer(inverse, mass)) / 2
        plain = -outer(inverse, one) / 2

        def by_case(if_even: Any, otherwise: Any) -> Complex:
            return complexes.constant(numbers, np.where(even, if_even, otherwise).ravel())

        # Coefficients of 1, k² and k⁴.
        self._numerator = [by_case(odd, plain), by_case(plain, 0 * unit)]
        self._denominator = [
            by_case(difference, total + 2 * outer(root, root)),
            by_case(2 * total, unit),
            by_case(unit, 0 * unit),
        ]
        self._leading = np.flatnonzero(legs.order == 0)
        self._root_sums = complexes.constant(numbers, np.add.outer(*2 * [root[self._leading]]))
        self._levels = self._plan_division()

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
            levels.append((entries, leading, Products.from_terms(len(entries), rows, 1, *terms)))
        return levels

    def __call__(self, k: float) -> tuple[Complex, Complex]:
        """The (poles, poles) Taylor coefficients of b and of ∂b/∂M0 + ∂b/∂M1."""
        numbers, order, size = self._numbers, self._legs.order, self._legs.poles
        side = numbers.exact([k])
        square = side * side
        numerator = self._numerator[0] + self._numerator[1] * square
        low, middle, high = self._denominator
        denominator = low + (middle + high * square) * square
        slope = complexes.zeros(numbers, size * size)
        for entries, leading, sums in self._levels:
            known = complexes.sum_products(numbers, sums, denominator, slope)
            slope[entries] = (numerator[entries] - known) / denominator[leading]
        slope = slope.reshape(size, size)

        raised = np.flatnonzero(order)
        bubble = complexes.zeros(numbers, size, size)
        bubble[raised] = slope[raised - 1] / order[raised, None].astype(float)
        bubble[np.ix_(self._leading, raised)] = bubble.transpose()[np.ix_(self._leading, raised)]
        # With Re m >= 0 the angle's real part lies in (0, π/2].
        angle = complexes.arctangent(
            numbers, self._root_sums * 0 + side, self._root_sums, np.pi / 4
        )
        bubble[np.ix_(self._leading, self._leading)] = angle / side
        return bubble, slope + slope.transpose()


_Series = dict[tuple[int, ...], Any]
"""A polynomial in (δM0, δM1, δM2)."""


def _combine(*terms: tuple[Any, _Series, _Series]) -> _Series:
    """Σ factor × p × q."""
    out: _Series = {}
    for factor, p, q in terms:
        for (m, a), (n, b) in product(p.items(), q.items()):
            key, value = (m[0] + n[0], m[1] + n[1], m[2] + n[2]), a * (b * factor)
            out[key] = out[key] + value if key in out else value
    return out


def _linear(constant: Any, *signs: tuple[int, int]) -> _Series:
    """constant + Σ sign δM_leg, for `signs` (leg, sign)."""
    return {(0, 0, 0): constant} | {tuple(_UNIT[leg]): sign for leg, sign in signs}


class Triangles:
    """The master T = arctan(s/c)/(2s) in Nickel's form, and its Taylor coefficients.

    With d_ij = k_ij² + M_i + M_j, D = det d = 8 s² and A its cofactors, integration by parts gives
    D ∂T/∂M_b + (∂D/∂M_b) T/2 = Σ_j A_bj σ_j, where σ_j is the summed slope of the bubble without
    leg j. The first leg takes Im M >= 0 only: the rest are conjugates.
    """

    def __init__(self, legs: LegStates, numbers: Arithmetic) -> None:
        self._legs, self._numbers = legs, numbers
        count = len(legs.masses)
        grid = (legs.mass_index[legs.upper_poles - 1] + 1, count, count)
        triples = np.indices(grid).reshape(3, -1)
        masses = np.array(legs.masses, dtype=object)
        roots = np.array([legs.context.sqrt(mass) for mass in masses], dtype=object)
        self._masses = [complexes.constant(numbers, masses)[index] for index in triples]
        self._roots = [complexes.constant(numbers, roots)[index] for index in triples]
        self._shape = (legs.upper_poles, legs.poles, legs.poles)
        states = np.indices(self._shape).reshape(3, -1)
        triple = np.ravel_multi_index(tuple(legs.mass_index[states]), grid)
        level = legs.order[states].sum(axis=0)
        self._masters = np.flatnonzero(level == 0)
        self._levels = [
            self._plan(entries, states[:, entries], triple[entries])
            for entries in (np.flatnonzero(level == n) for n in range(1, level.max() + 1))
        ]

    def _plan(self, entries: Integers, states: Integers, triple: Integers) -> tuple[Any, ...]:
        """t[n] = (Σ_jm A_bj,m σ_j[n − e_b − m] − Σ_m D_m (n_b − m_b/2) t[n − m]) / (D_0 n_b)."""
        size, triples = self._legs.poles, len(self._masters)
        orders = self._legs.order[states]
        leg, own = orders.argmax(axis=0), orders.max(axis=0)
        terms = []
        for index, m in enumerate(_SHIFTS):
            if index:
                rows = np.flatnonzero((orders >= m[:, None]).all(axis=0))
                lower = entries[rows] - m @ (size * size, size, 1)
                weights = m[leg[rows]] / 2 - own[rows]
                terms.append((rows, weights, index * triples + triple[rows], lower))
            step = m[:, None] + _UNIT[:, leg]
            for j, (a, b) in enumerate(_OTHERS):
                rows = np.flatnonzero((orders >= step).all(axis=0) & (orders[j] == step[j]))
                state = (states - step)[:, rows]
                source = np.prod(self._shape) + (j * size + state[a]) * size + state[b]
                cofactor = ((1 + 3 * leg[rows] + j) * len(_SHIFTS) + index) * triples + triple[rows]
                terms.append((rows, np.ones(len(rows)), cofactor, source))
        sums = Products.from_terms(len(entries), *map(np.concatenate, zip(*terms, strict=True)))
        return entries, triple, own.astype(float), sums

    def _polynomials(self, squares: Sequence[Array]) -> list[_Series]:
        """D and the nine cofactors. `squares[i]` is the squared side opposite vertex i."""
        mass, one = self._masses, _linear(1)
        squares = [Complex(*complexes.parts(square)) for square in squares]
        diagonal = [_linear(mass[i] * 2, (i, 2)) for i in range(3)]
        across, terms = [], [(squares[0] * squares[1] * squares[2] * 2, one, one)]
        for i, (a, b) in enumerate(_OTHERS):
            across.append(_linear(mass[a] + mass[b] + squares[i], (a, 1), (b, 1)))
            # Written with differences of masses, so that equal large masses do not cancel.
            gaps = (_linear(mass[i] - mass[other], (i, 1), (other, -1)) for other in (a, b))
            terms.append((squares[i] * 2, *gaps))  # type: ignore[arg-type]
            terms.append((squares[i] * (squares[a] + squares[b] - squares[i]), one, diagonal[i]))
        cofactors = {}
        for i, (a, b) in enumerate(_OTHERS):
            cofactors[i, i] = _combine((1, diagonal[a], diagonal[b]), (-1, across[i], across[i]))
            cofactors[a, b] = cofactors[b, a] = _combine(
                (1, across[a], across[b]), (-1, across[i], diagonal[i])
            )
        return [_combine(*terms), *(cofactors[pair] for pair in sorted(cofactors))]

    def _master(self, squares: Sequence[Array], determinant: Complex) -> Complex:
        numbers, mass, root = self._numbers, self._masses, self._roots
        s = complexes.square_root(numbers, determinant * 0.125)
        c = root[0] * root[1] * root[2]
        for i, (a, b) in enumerate(_OTHERS):
            c = c + root[i] * (mass[a] + mass[b] + squares[i]) * 0.5
        angle, rough_s = triangle_angle(
            *(numbers.rounded(square) for square in reversed(squares)),
            *(complexes.rounded(numbers, m) for m in root),
        )
        same_root = np.real(complexes.rounded(numbers, s) * np.conj(rough_s)) >= 0
        return complexes.arctangent(numbers, s, c, np.where(same_root, angle, -angle)) / (s * 2)

    def __call__(self, squares: Sequence[Array], slopes: Sequence[Complex]) -> Complex:
        """(upper poles, poles, poles) coefficients, given each side's square and bubble slope."""
        numbers, size, total = self._numbers, self._legs.poles, int(np.prod(self._shape))
        polynomials = self._polynomials(squares)
        coefficients = complexes.zeros(numbers, len(polynomials), len(_SHIFTS), len(self._masters))
        for row, polynomial in enumerate(polynomials):
            for column, m in enumerate(_SHIFTS):
                coefficients[row, column] = coefficients[row, column] + polynomial.get(tuple(m), 0)
        inverse = coefficients[0, 0].inverse()
        values = complexes.zeros(numbers, total + 3 * size * size)
        values[self._masters] = self._master(squares, coefficients[0, 0])
        for j, slope in enumerate(slopes):
            values[total + j * size * size : total + (j + 1) * size * size] = slope.reshape(-1)
        coefficients = coefficients.reshape(-1)
        for entries, triple, own, sums in self._levels:
            known = complexes.sum_products(numbers, sums, coefficients, values)
            values[entries] = known * inverse[triple] / own
        return values[:total].reshape(*self._shape)
