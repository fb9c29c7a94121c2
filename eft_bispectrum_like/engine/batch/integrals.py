"""From the core to the basis: J for all functions at once, by partial fractions leg by leg."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np

from ..._arrays import Integers
from ..basis import Function
from .arithmetic import LimbArray
from .core import Core
from .legs import LegStates
from .sparse import Matrix

_Step = Callable[[LimbArray], list[LimbArray]]


@cache
def symmetric_indices(functions: int, legs: int) -> Integers:
    """(entries, legs): every i <= j <= … that labels an entry of a symmetric tensor."""
    return np.array(list(combinations_with_replacement(range(functions), legs)))


@cache
def _symmetriser(functions: int, legs: int) -> Matrix:
    """From a flat full tensor to its symmetric entries, summed over every order of the legs."""
    indices = symmetric_indices(functions, legs).T
    columns = np.concatenate(
        [np.ravel_multi_index(order, (functions,) * legs) for order in permutations(indices)]
    )
    count = indices.shape[1]
    return Matrix(count, np.arange(len(columns)) % count, columns, np.ones(len(columns)))


class BasisIntegrals:
    """J = ∫ Π_legs x^exponent × (a basis function on each leg that carries one), on any triangle.

    Each group in `wanted` has a row (carriers, exponents…) per integral. `carriers` is the bit mask
    of the legs with a function, and has as many bits set in every row of a group. With two
    exponents the legs are the ends of one side; with three, leg i is opposite side i.
    """

    def __init__(self, functions: Sequence[Function], wanted: Sequence[Integers]) -> None:
        self._functions = functions
        exponents = np.concatenate(wanted)[:, 1:].astype(int)
        degree = int(np.maximum(exponents, 0).sum(axis=1).max())
        self._legs = LegStates(functions, max(-int(exponents.min()), 1), degree)
        self._core = Core(self._legs)
        self._fractions, self._matrix = cache(self._legs.partial_fractions), cache(self._stacked)
        self._groups = []
        for group in wanted:
            steps, rows = [], []
            for mask in np.unique(group[:, 0]).tolist():
                # Legs without a function go first, as they shrink the core most.
                legs = sorted(range(group.shape[1] - 1), key=lambda leg: mask >> leg & 1)
                own = np.flatnonzero(group[:, 0] == mask)
                rows.append(own[np.lexsort(group[own, 1:][:, legs[::-1]].T)])
                steps.append(self._plan(mask, group[own, 1:], legs, list(range(len(legs)))))
            self._groups.append((steps, np.argsort(np.concatenate(rows))))

    def _stacked(self, carries: bool, exponents: tuple[int, ...]) -> Matrix:
        """From the states of a leg to its factors, for each exponent and function in turn."""
        functions: Sequence[Function | None] = self._functions if carries else [None]
        return Matrix.of(np.array([self._fractions(f, n) for n in exponents for f in functions]))

    def _plan(self, carriers: int, exponents: Integers, legs: list[int], axes: list[int]) -> _Step:
        """What contracts `legs` in turn, in a table whose axes are the legs `axes`.

        Integrals that agree on their first legs share the work on those. The results are blocks
        (symmetric entries, integrals), with the integrals sorted by their exponents on `legs`.
        """
        leg, *rest = legs
        found = tuple(np.unique(exponents[:, leg]).tolist())
        matrix, axis = self._matrix(bool(carriers >> leg & 1), found), axes.index(leg)
        if not rest:
            symmetric = _symmetriser(len(self._functions), carriers.bit_count())
            return lambda table: [symmetric(matrix(table, axis).reshape(len(found), -1), 1)]
        axes = [leg, *(other for other in axes if other != leg)]
        steps = [self._plan(carriers, exponents[exponents[:, leg] == n], rest, axes) for n in found]

        def descend(table: LimbArray) -> list[LimbArray]:
            table = matrix(table, axis)
            table = table.reshape(len(found), -1, *table.shape[1:])
            return [block for n, step in enumerate(steps) for block in step(table[n])]

        return descend

    def __call__(self, sides: LimbArray, groups: Iterable[int] = (0,)) -> Iterator[LimbArray]:
        """For these groups, (symmetric entries, rows): 4π J summed over every order of (i, j, …).

        `sides` has one element or three, and sets the precision.
        """
        k = [sides[n] for n in range(sides.shape[0])]
        core = self._core.pair(k[0]) if len(k) == 1 else self._core.triangle(k)
        for steps, rows in (self._groups[n] for n in groups):
            blocks = [block for step in steps for block in step(core)]
            yield sides.numbers.concatenate(blocks, 1)[:, rows]
