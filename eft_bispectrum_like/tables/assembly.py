"""From the engine's integrals to the angular components of one diagram."""

from collections.abc import Sequence
from math import lcm

import numpy as np
from flint import fmpq_mpoly_ctx

from .._arrays import Floats, Integers
from ..engine.batch.arithmetic import LimbArray
from ..engine.batch.sparse import Matrix, Pattern
from ..kernels.diagrams import DIAGRAMS, POWER_DIAGRAMS
from ..kernels.geometry import PARAMETERS
from ..kernels.tree import monomial_of
from .angular import Label, component_scale, harmonic
from .expansions import cached_moment


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """np.unique(rows, axis=0, return_inverse=True), but fast for small integers."""
    low = rows.min(axis=0)
    dimensions = tuple(rows.max(axis=0).astype(int) - low + 1)
    keys = np.ravel_multi_index(tuple((rows - low).T), dimensions)
    present = np.zeros(np.prod(dimensions), dtype=bool)
    present[keys] = True
    found = np.flatnonzero(present)
    return np.transpose(np.unravel_index(found, dimensions)) + low, np.searchsorted(found, keys)


class _Polynomials:
    """`count` Laurent polynomials in the k_i², times a common `denominator`, from their terms."""

    def __init__(
        self, count: int, rows: Integers, powers: Integers, top: Integers, bottom: Integers
    ) -> None:
        self._powers, power = _distinct_rows(powers)
        self.denominator = lcm(*np.unique(bottom).tolist())
        whole = top * (self.denominator // bottom).astype(float)
        if np.abs(whole).max() >= 2**53:
            raise OverflowError("A coefficient of the kernels does not fit in a double.")
        self._matrix = Matrix(count, rows, power, whole)

    def __call__(self, sides: LimbArray, orders: Integers) -> LimbArray:
        """(count, orders), with the sides in each of the (orders, 3) `orders`."""
        reach, squares = int(np.abs(self._powers).max()), sides * sides
        ladder = sides.numbers.zeros(2 * reach + 1, 3) + 1  # k²ⁿ at index n, of either sign
        for n in range(1, reach + 1):
            ladder[n] = ladder[n - 1] * squares
        ladder[:reach:-1] = 1 / ladder[1 : reach + 1]
        a, b, c = (ladder[self._powers[:, side, None], orders[:, side]] for side in range(3))
        return self._matrix(a * b * c)


class _Harmonics:
    """From the `moments` of each of the `orders` of the sides to its `components`."""

    def __init__(self, components: Sequence[Label], orders: Integers, moments: list[Label]) -> None:
        first, second, s1, s2, s3 = fmpq_mpoly_ctx.get(("v", 5), "lex").gens()
        terms = []
        for n, order in enumerate(orders.tolist()):
            sights = dict(zip(order, (first, second, -first - second), strict=True))
            for c, label in enumerate(components):
                weight = harmonic(*label, (sights[0], sights[2]), (s1, s3), (s2 - s1 - s3) / 2)
                for powers, ratio in weight.terms():
                    row = n * len(components) + c
                    column = moments.index(powers[:2]) * len(orders) + n
                    terms.append([row, column, *map(int, (*powers[2:], ratio.p, ratio.q))])
        table = np.array(terms)
        entries, entry = _distinct_rows(table[:, :2])
        self._weights = _Polynomials(len(entries), entry, table[:, 2:5], *table[:, 5:].T)
        self._pattern = Pattern(len(orders) * len(components), *entries.T)
        self._components, self._component = components, entries[:, 0] % len(components)

    def __call__(self, sides: LimbArray, moments: LimbArray, divisor: float) -> LimbArray:
        """(orders × components, n) from (n, moments × orders) that are `divisor` too large."""
        scales = np.array([component_scale(label, sides.rounded().T) for label in self._components])
        scales = scales[self._component] / (divisor * self._weights.denominator)
        weights = self._weights(sides, np.arange(3)[None])[:, 0] * sides.numbers.by_lane(scales)
        return self._pattern.contract(weights, moments, 1)


class Assembly:
    """The `components` (L, m) of one diagram, as a matrix that acts on its `integrals`.

    The diagram is expanded once, in its moments in k1·z and k2·z. Every order of the sides and
    every component is a sum of those.
    """

    def __init__(self, name: str, components: Sequence[Label]) -> None:
        self._orders = orders = np.array(DIAGRAMS[name].orders)
        power, ells = name in POWER_DIAGRAMS, np.array([ell for ell, _ in components])
        degrees = range(0, ells.max() + 1, 2)
        moments = [(n - b, b) for n in degrees for b in range(1 if power else n + 1)]
        expansions = [cached_moment(name, *moment) for moment in moments]
        moment = np.repeat(np.arange(len(moments)), [len(e.carriers) for e in expansions])
        carriers, loop_powers, side_powers, parameters, *ratio = map(
            np.concatenate, zip(*(vars(e).values() for e in expansions), strict=True)
        )
        powers, monomial = _distinct_rows(parameters)
        self.monomials = tuple(map(monomial_of, powers))
        own, integral = _distinct_rows(np.c_[carriers, loop_powers])
        pairs, pair = _distinct_rows(np.c_[monomial, integral])
        self._count = len(pairs)
        rows = pair * len(moments) + moment
        self._coefficients = _Polynomials(len(moments) * len(pairs), rows, side_powers, *ratio)
        self._harmonics = _Harmonics(components, orders, moments)

        masks = (own[:, :1] >> np.arange(3) & 1) @ (1 << orders.T)
        exponents = own[:, 1:][:, np.argsort(orders)]
        relabelled = np.dstack([masks, exponents]).reshape(-1, 4)
        if power:  # only the two ends of the first side take part
            relabelled = np.c_[relabelled[:, 0] >> 1, relabelled[:, 2:]]
        integrals, column = _distinct_rows(relabelled)
        self.integrals = integrals[integrals[:, 0] > 0]

        # A component needs no moment past its L, and each f brings only two powers of z.
        lowest = np.full(len(pairs), ells.max())
        np.minimum.at(lowest, pair, np.sum(moments, axis=1)[moment])
        highest = 2 * powers[pairs[:, 0], PARAMETERS.index("f")]
        needed = (lowest <= ells[:, None]) & (ells[:, None] <= highest)
        self.shape = len(components), int(orders[:, 0].max()) + 1, len(powers)
        column, self._blocks = column.reshape(len(own), -1), {}
        for component, slot in np.ndindex(self.shape[:2]):  # each is small enough for the cache
            order, pair = np.nonzero((orders[:, :1] == slot) & needed[component])
            pattern = Pattern(len(powers), pairs[pair, 0], column[pairs[pair, 1], order])
            sources = (order * len(components) + component) * len(pairs) + pair
            self._blocks[component, slot] = pattern, sources[pattern.order]

    def __call__(
        self, sides: LimbArray, table: LimbArray, limit: Floats | None, out: Sequence[Floats]
    ) -> None:
        """Fill `out`, which has a (components, slots, monomials, entries) array for each lane.

        `table` (entries, integrals) has the engine's values at the three `sides`, and `limit`
        (entries,) is ∫ P^inner for a diagram that has a low-k limit.
        """
        numbers = sides.numbers
        if limit is not None:
            table = numbers.concatenate([numbers.exact(4 * np.pi * limit[:, None]), table], 1)
        moments = self._coefficients(sides, self._orders).reshape(self._count, -1)
        values = self._harmonics(sides, moments, 4 * np.pi * self._coefficients.denominator)
        for block, (pattern, sources) in self._blocks.items():
            lanes = pattern.contract(values.take(sources), table, 1).rounded()
            for lane, tensor in enumerate(out):
                tensor[block] = lanes[..., lane]
