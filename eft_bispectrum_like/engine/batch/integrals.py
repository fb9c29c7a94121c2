"""From the core to the basis: J for all functions at once, by partial fractions leg by leg."""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import combinations_with_replacement, permutations
from operator import add

import numpy as np

from ..._arrays import Floats, Integers
from ..basis import Function
from .arithmetic import Array, Sparse, arithmetic
from .core import Core, compress
from .legs import LegStates


@cache
def symmetric_indices(functions: int, legs: int) -> Integers:
    """(entries, legs): every i <= j <= … that labels an entry of a symmetric tensor."""
    return np.array(list(combinations_with_replacement(range(functions), legs)))


def _every_order(functions: int, legs: int) -> list[Integers]:
    """For each permutation of the legs, where the symmetric entries lie in a flat full tensor."""
    indices = symmetric_indices(functions, legs).T
    return [np.ravel_multi_index(order, (functions,) * legs) for order in permutations(indices)]


class BasisIntegrals:
    """J = ∫ Π_legs x^exponent × (a basis function on each leg that carries one), on any triangle.

    Each group in `wanted` has a sorted row (carriers, exponents…) per integral. `carriers` is the
    bit mask of the legs with a function, and has as many bits set in every row of a group. With two
    exponents the legs are the ends of one side; with three, leg i is opposite side i. The columns
    of `combinations` are the sums of `functions` to use in their place.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        wanted: Sequence[Integers],
        bits: int,
        combinations: Floats | None = None,
    ) -> None:
        self._combinations = combinations
        self.numbers = arithmetic(bits)
        self._functions = functions
        exponents = np.concatenate(wanted)[:, 1:].astype(int)
        degree = int(np.maximum(exponents, 0).sum(axis=1).max())
        self._legs = LegStates(functions, max(-int(exponents.min()), 1), degree, bits)
        self._core = Core(self._legs, self.numbers)
        self._fractions = cache(self._partial_fractions)
        self._groups = [
            [
                self._plan(int(mask), group[group[:, 0] == mask, 1:])
                for mask in np.unique(group[:, 0])
            ]
            for group in wanted
        ]
        self._orders = [_every_order(len(functions), int(g[0, 0]).bit_count()) for g in wanted]

    def _partial_fractions(self, carries: bool, exponent: int) -> Sparse:
        functions: Sequence[Function | None] = self._functions if carries else [None]
        rows = [self._legs.partial_fractions(function, exponent) for function in functions]
        if carries and self._combinations is not None:
            rows = list(self._combinations.T.astype(object) @ np.array(rows))
        return compress(self.numbers, np.array(rows))

    def _plan(self, carriers: int, exponents: Integers) -> tuple[list[int], list, Integers]:
        """The order of the legs, one matrix for each, and where each wanted row comes out.

        Legs without a function go first, as they shrink the core most. Integrals that agree on
        their first legs share the work on those.
        """
        order = sorted(range(exponents.shape[1]), key=lambda leg: carriers >> leg & 1)
        stages, parent = [], np.zeros(len(exponents), dtype=int)
        for leg in order:
            carries = bool(carriers >> leg & 1)
            keys, parent = np.unique(np.c_[parent, exponents[:, leg]], axis=0, return_inverse=True)
            blocks = [self._fractions(carries, int(exponent)) for _, exponent in keys]
            starts = np.cumsum(np.concatenate([[0], *(np.diff(block.starts) for block in blocks)]))
            columns = [
                b.columns + p * self._legs.size for b, (p, _) in zip(blocks, keys, strict=True)
            ]
            values = self.numbers.concatenate([block.values for block in blocks])
            stages.append(
                (Sparse(starts, np.concatenate(columns).astype(np.int32), values), len(keys))
            )
        return order, stages, parent.ravel()

    def _transform(self, core: Array, order: list[int], stages: list, rows: Integers) -> Array:
        """(rows, functions^carriers) integrals."""
        table, prefixes = core.transpose(*order), 1
        for matrix, following in stages:
            table = self.numbers.matmul(matrix, table.reshape(prefixes * self._legs.size, -1))
            table = table.reshape(following, -1, table.shape[1]).transpose(0, 2, 1)
            prefixes = following
        return table[rows].reshape(len(rows), -1)

    def __call__(self, sides: Sequence[float]) -> list[Array]:
        """For each group, (rows, symmetric entries): 4π J summed over every order of (i, j, …)."""
        core = self._core.pair(sides[0]) if len(sides) == 1 else self._core.triangle(sides)
        results = []
        for plans, orders in zip(self._groups, self._orders, strict=True):
            table = self.numbers.concatenate([self._transform(core, *plan) for plan in plans])
            results.append(reduce(add, (table[:, entries] for entries in orders)))
        return results
