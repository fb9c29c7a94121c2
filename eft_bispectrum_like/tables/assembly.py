"""From the engine's integrals to the angular components of one diagram."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..engine.batch.arithmetic import Arithmetic, Array, Products, Sparse, row_starts
from ..kernels.diagrams import DIAGRAMS, POWER_DIAGRAMS
from ..kernels.expansion import columns, terms_of
from ..kernels.geometry import SIDES, SQUARES, geometry
from ..kernels.tree import monomial_of
from .angular import component_scale, harmonic
from .coordinates import coincident_integrals
from .expansions import cached_moment


def distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """np.unique(rows, axis=0, return_inverse=True), but fast for small integers."""
    shifted = (rows - rows.min(axis=0)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse


class _Polynomials:
    """`count` Laurent polynomials in the k_i², with rational coefficients, from their terms."""

    def __init__(
        self, count: int, rows: Integers, powers: Integers, top: Integers, bottom: Integers
    ) -> None:
        self._powers, power = distinct_rows(powers)
        self._denominators, denominator = np.unique(bottom, return_inverse=True)
        self._sums = Products.from_terms(count, rows, top, denominator, power)

    def __call__(self, numbers: Arithmetic, sides: Floats) -> Array:
        reach, lengths = int(np.abs(self._powers).max()), numbers.exact(sides)
        ladder = numbers.zeros(2 * reach + 1, 3) + 1  # k²ⁿ at index n, of either sign
        for n in range(1, reach + 1):
            ladder[n] = ladder[n - 1] * lengths * lengths
            ladder[-n] = 1 / ladder[n]
        a, b, c = (ladder[self._powers[:, side], side] for side in range(3))
        return numbers.sum_products(self._sums, 1 / numbers.exact(self._denominators), a * b * c)


def _weights(
    components: Sequence[tuple[int, int]], order: Sequence[int], moments: list[tuple[int, int]]
) -> _Polynomials:
    """(components × moments) the harmonics, in the powers of k1·z and k2·z of one order."""
    g, pieces = geometry(), []
    first, third = (SIDES[order.index(side)] for side in (0, 2))
    sights, squares = zip(*((g.along_sight(k), g.dot(k, k)) for k in (first, third)), strict=True)
    for n, label in enumerate(components):
        powers, *ratio = terms_of(g.one * harmonic(*label, sights, squares, g.dot(first, third)))
        moment = [moments.index(tuple(p)) for p in columns(powers, ("k1z", "k2z")).tolist()]
        pieces.append((n * len(moments) + np.array(moment), columns(powers, SQUARES), *ratio))
    terms = map(np.concatenate, zip(*pieces, strict=True))
    return _Polynomials(len(components) * len(moments), *terms)


class Assembly:
    """The `components` (L, m) of one diagram, as a matrix that acts on its `integrals`.

    The diagram is expanded once, in its moments in k1·z and k2·z. Every order of the sides and
    every component is a sum of those.
    """

    def __init__(self, name: str, components: Sequence[tuple[int, int]]) -> None:
        self._diagram, self._components = DIAGRAMS[name], components
        self._slots = len({order[0] for order in self._diagram.orders})
        power, degree = name in POWER_DIAGRAMS, max(ell for ell, _ in components)
        moments = [
            (n - b, b) for n in range(0, degree + 1, 2) for b in range(1 if power else n + 1)
        ]
        expansions = [cached_moment(name, *moment) for moment in moments]
        moment = np.repeat(np.arange(len(moments)), [len(e.carriers) for e in expansions])
        carriers, loop_powers, side_powers, parameters, *ratio = map(
            np.concatenate, zip(*map(astuple, expansions), strict=True)
        )
        powers, monomial = distinct_rows(parameters)
        self.monomials = tuple(map(monomial_of, powers))
        own, integral = distinct_rows(np.c_[carriers, loop_powers])
        entries, entry = distinct_rows(np.c_[monomial, integral])
        self._rows, self._moments = entries[:, 0], len(moments)
        rows = moment * len(entries) + entry
        self._coefficients = _Polynomials(len(moments) * len(entries), rows, side_powers, *ratio)
        self._weights = [_weights(components, order, moments) for order in self._diagram.orders]
        relabelled = np.concatenate(
            [
                np.c_[
                    sum((own[:, 0] >> vertex & 1) << order[vertex] for vertex in range(3)),
                    own[:, 1:][:, np.argsort(order)],
                ]
                for order in self._diagram.orders
            ]
        )
        if power:  # only the two ends of the first side take part
            relabelled = np.c_[relabelled[:, 0] >> 1, relabelled[:, 2:]]
        integrals, column = distinct_rows(relabelled)
        self.integrals = integrals[integrals[:, 0] > 0]  # the low-k limit has the first row
        self._columns = column.reshape(-1, len(own))[:, entries[:, 1]].astype(np.int32)

    def __call__(self, numbers: Arithmetic, basis: Basis, sides: Floats, table: Array) -> Floats:
        """(components, slots, monomials, entries), from the values `table` of `integrals`."""
        count, monomials, moments = len(self._components), len(self.monomials), self._moments
        if self._diagram.inner > 1:
            limit = 4 * np.pi * coincident_integrals(basis, self._diagram.inner)
            table = numbers.concatenate([numbers.exact(limit[None]), table])
        rows = (np.arange(count)[:, None] * monomials + self._rows).ravel()
        starts = row_starts(rows, count * monomials)
        mixing = np.arange(count + 1) * moments, np.tile(np.arange(moments, dtype=np.int32), count)
        out = np.zeros((count, self._slots, monomials, table.shape[1]))
        for order, weights, own in zip(
            self._diagram.orders, self._weights, self._columns, strict=True
        ):
            turned = sides[list(order)]
            by_moment = self._coefficients(numbers, turned).reshape(moments, -1)
            values = numbers.matmul(Sparse(*mixing, weights(numbers, turned)), by_moment)
            tensor = numbers.matmul(Sparse(starts, np.tile(own, count), values.reshape(-1)), table)
            out[:, order[0]] += numbers.rounded(tensor).reshape(count, monomials, -1)
        scales = np.array([component_scale(label, sides) for label in self._components])
        return out * scales[:, None, None, None] / (4 * np.pi)
