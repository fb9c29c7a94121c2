"""Triangles of all pole states, from the master by integration by parts.

Raising a propagator's power is a derivative by its mass, so the identities of the paper
(eq:IBPdiagonal) are differential equations, and the integrals are Taylor coefficients of their
solutions. In that form no integral beyond the wanted powers is ever needed.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from ..branch import Complexes, triangle_angle
from . import complexes
from .arithmetic import Arithmetic, LimbArray
from .complexes import Complex, Products
from .legs import LegStates

_OTHERS = ((1, 2), (0, 2), (0, 1))
_UNIT = np.eye(3, dtype=int)
_RESOLVED_BITS = 6
"""A determinant with fewer correct bits counts as unknown."""

_Key = tuple[int, ...]
_Series = dict[_Key, Any]
"""A polynomial in (δM0, δM1, δM2). A coefficient is a plain number or an array of any kind."""
_Places = dict[tuple[_Key, _Key], Integers]


def _combine(*terms: tuple[Any, _Series, _Series]) -> _Series:
    """Σ factor × p × q."""
    out: _Series = {}
    for factor, p, q in terms:
        scaled = {n: b * factor for n, b in q.items()}
        for (m, a), (n, b) in product(p.items(), scaled.items()):
            key = m[0] + n[0], m[1] + n[1], m[2] + n[2]
            out[key] = out[key] + a * b if key in out else a * b
    return out


def _linear(constant: Any, *signs: tuple[int, int]) -> _Series:
    """constant + Σ sign δM_leg, for `signs` (leg, sign)."""
    return {(0, 0, 0): constant} | {tuple(_UNIT[leg].tolist()): sign for leg, sign in signs}


def _polynomials(mass: Sequence[Any], squares: Sequence[Any]) -> dict[_Key, _Series]:
    """D under (), and each cofactor under (i, j >= i). `squares[i]` lies opposite vertex i."""
    one = _linear(1)
    diagonal = [_linear(mass[i] * 2, (i, 2)) for i in range(3)]
    across, terms = [], [(squares[0] * squares[1] * squares[2] * 2, one, one)]
    for i, (a, b) in enumerate(_OTHERS):
        across.append(_linear(mass[a] + mass[b] + squares[i], (a, 1), (b, 1)))
        # Written with differences of masses, so that equal large masses do not cancel.
        first, second = (_linear(mass[i] - mass[j], (i, 1), (j, -1)) for j in (a, b))
        terms.append((squares[i] * 2, first, second))
        terms.append((squares[i] * (squares[a] + squares[b] - squares[i]), one, diagonal[i]))
    found: dict[_Key, _Series] = {(): _combine(*terms)}
    for i, (a, b) in enumerate(_OTHERS):
        found[i, i] = _combine((1, diagonal[a], diagonal[b]), (-1, across[i], across[i]))
        found[a, b] = _combine((1, across[a], across[b]), (-1, across[i], diagonal[i]))
    return found


def _size_of_terms(mass: Sequence[Complexes], squares: Sequence[Floats]) -> Floats:
    """About the sum of the moduli of the terms of D, to which its rounding error is relative."""
    size = squares[0] * squares[1] * squares[2]
    for i, (a, b) in enumerate(_OTHERS):
        gaps = np.abs(mass[i] - mass[a]) * np.abs(mass[i] - mass[b])
        size = size + squares[i] * (gaps + np.abs(mass[i]) * sum(squares))
    return 2 * size


class Triangles:
    """The master T = arctan(s/c)/(2s) in Nickel's form, and its Taylor coefficients.

    With d_ij = k_ij² + M_i + M_j, D = det d = 8 s² and A its cofactors, integration by parts gives
    D ∂T/∂M_b + (∂D/∂M_b) T/2 = Σ_j A_bj σ_j, where σ_j is the summed slope of the bubble without
    leg j. The first leg takes Im M >= 0 only: the rest are conjugates.
    """

    def __init__(self, legs: LegStates) -> None:
        self._legs, count = legs, len(legs.masses)
        grid = (legs.mass_index[legs.upper_poles - 1] + 1, count, count)
        self._axes = np.indices(grid, sparse=True)
        self._constants = cache(self._make_constants)
        # The coefficients lie in one row, each once for every choice of the masses it depends on.
        self._places: _Places = {}
        self._length = 0
        for key, series in _polynomials(self._axes, [1, 1, 1]).items():
            for shift, value in series.items():
                places = self._length + np.arange(np.size(value)).reshape(np.shape(value))
                self._places[key, shift], self._length = places, self._length + places.size
        self._shape = (legs.upper_poles, legs.poles, legs.poles)
        states = np.indices(self._shape).reshape(3, -1)
        triple = np.ravel_multi_index(tuple(legs.mass_index[states]), grid)
        by_triple = {key: np.broadcast_to(x, grid).ravel() for key, x in self._places.items()}
        level = legs.order[states].sum(axis=0)
        self._masters = np.flatnonzero(level == 0)
        self._levels = [
            self._plan(entries, states[:, entries], triple[entries], by_triple)
            for entries in (np.flatnonzero(level == n) for n in range(1, level.max() + 1))
        ]

    def _make_constants(self, numbers: Arithmetic) -> tuple[list[Complex], list[Complex]]:
        """M and √M of each leg, along that leg's axis."""
        leading = self._legs.order == 0
        mass, root = (
            complexes.constant(numbers, self._legs.mass_power(n)[leading]) for n in (1, 0.5)
        )
        return [mass[axis] for axis in self._axes], [root[axis] for axis in self._axes]

    def _plan(
        self, entries: Integers, states: Integers, triple: Integers, places: _Places
    ) -> tuple[Integers, Integers, Floats, Products]:
        """t[n] = (Σ_jm A_bj,m σ_j[n − e_b − m] − Σ_m D_m (n_b − m_b/2) t[n − m]) / (D_0 n_b)."""
        size, orders = self._legs.poles, self._legs.order[states]
        leg, own = orders.argmax(axis=0), orders.max(axis=0)
        terms = []
        for (key, shift), place in places.items():
            m = np.array(shift)
            if not key and m.any():
                rows = np.flatnonzero((orders >= m[:, None]).all(axis=0))
                lower = entries[rows] - m @ (size * size, size, 1)
                terms.append((rows, m[leg[rows]] / 2 - own[rows], place[triple[rows]], lower))
            for raised, j in {key, key[::-1]} - {()}:
                (a, b), step = _OTHERS[j], m + _UNIT[raised]
                rows = np.flatnonzero((leg == raised) & (orders[j] == step[j]))
                rows = rows[(orders[:, rows] >= step[:, None]).all(axis=0)]
                state = states[:, rows] - step[:, None]
                source = np.prod(self._shape) + (j * size + state[a]) * size + state[b]
                terms.append((rows, np.ones(len(rows)), place[triple[rows]], source))
        sums = Products(len(entries), *map(np.concatenate, zip(*terms, strict=True)))
        return entries, triple, own.astype(float), sums

    def _master(self, squares: Sequence[LimbArray], determinant: Complex) -> Complex:
        mass, root = self._constants(determinant.numbers)
        s = complexes.square_root(determinant * 0.125)
        c = root[0] * root[1] * root[2]
        for i, (a, b) in enumerate(_OTHERS):
            c = c + root[i] * ((mass[a] + mass[b] + squares[i]) * 0.5)
        rough = [x.rounded() for x in reversed(squares)], [m.rounded() for m in root]
        angle, rough_s = triangle_angle(*rough[0], *rough[1])
        same_root = np.real(s.rounded() * np.conj(rough_s)) >= 0
        return complexes.arctangent(s, c, np.where(same_root, angle, -angle)) / (s * 2)

    def __call__(self, squares: Sequence[LimbArray], slopes: Sequence[Complex]) -> Complex:
        """(upper poles, poles, poles) coefficients, given each side's square and bubble slope.

        They are NaN where this precision cannot tell D from zero. Elsewhere their rounding errors
        are linear in the unit roundoff, which is what the estimate of those errors relies on.
        """
        numbers, size, total = squares[0].numbers, self._legs.poles, int(np.prod(self._shape))
        mass = self._constants(numbers)[0]
        polynomials = _polynomials(mass, [Complex(square, square * 0) for square in squares])
        coefficients = complexes.zeros(numbers, self._length)
        for (key, shift), places in self._places.items():
            coefficients[places] = polynomials[key][shift]
        determinant = polynomials[()][0, 0, 0]
        del polynomials
        noise = _size_of_terms([m.rounded() for m in mass], [x.rounded() for x in squares])
        resolved = np.abs(determinant.rounded()) > np.ldexp(noise, _RESOLVED_BITS - numbers.bits)
        determinant = determinant * numbers.by_lane(np.where(resolved, 1, np.nan))
        inverse = determinant.inverse().reshape(-1)
        values = complexes.zeros(numbers, total + 3 * size * size)
        values[self._masters] = self._master(squares, determinant).reshape(-1)
        for j, slope in enumerate(slopes):
            values[total + j * size * size : total + (j + 1) * size * size] = slope.reshape(-1)
        for entries, triple, own, sums in self._levels:
            values[entries] = sums(coefficients, values) * inverse.take(triple) / own
        return values[:total].reshape(*self._shape)
