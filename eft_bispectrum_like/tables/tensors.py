"""The tensors of every diagram at one wavenumber or one triangle, at the precision it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..engine.batch.arithmetic import (
    DOUBLE,
    DOUBLE_DOUBLE,
    QUAD_DOUBLE,
    Products,
    Sparse,
    row_starts,
)
from ..engine.batch.integrals import BasisIntegrals
from ..errors import InputError
from ..kernels.diagrams import BISPECTRUM_DIAGRAMS, DIAGRAMS, POWER_DIAGRAMS
from ..kernels.expansion import Expansion
from ..kernels.terms import Monomial
from ..kernels.tree import monomial_of
from .coordinates import orthonormaliser, products, typical_shape
from .expansions import cached_expansion

TOLERANCE = 1e-8
"""The largest estimated rounding error accepted, relative to each monomial's own size."""
_NEGLIGIBLE = 1e-9
"""A monomial this much smaller than its diagram's largest is judged as if it were that large."""
_SAFETY = 10
"""The coarser run's rounding errors may happen to be small."""
_PRECISIONS = (DOUBLE, DOUBLE_DOUBLE, QUAD_DOUBLE, 512, 1400)


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """np.unique(rows, axis=0, return_inverse=True), but fast for small integers."""
    shifted = (rows - rows.min(axis=0)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse


def diagram_terms(name: str, ell: int) -> Iterator[tuple[int, Integers, Integers, Expansion]]:
    """For each order of the sides: its slot, and its terms' (carriers, x powers) and k² powers.

    The slot is the side that stands apart: the one with the outer spectrum in "321I", and the one
    without in "321II" and "411".
    """
    for order in DIAGRAMS[name].orders:
        terms = cached_expansion(name, ell, order.index(0) if ell else 0)
        back = np.argsort(order)
        carriers = sum((terms.carriers >> vertex & 1) << order[vertex] for vertex in range(3))
        integrals = np.c_[carriers, terms.loop_powers[:, back]]
        if name in POWER_DIAGRAMS:  # only the two ends of the first side take part
            integrals = np.c_[integrals[:, 0] >> 1, integrals[:, 2:]]
        yield order[0], integrals, terms.side_powers[:, back], terms


class _Plan:
    """One diagram as a sparse matrix, rational in the k_i², from integrals to tensors."""

    def __init__(self, name: str, ells: Sequence[int]) -> None:
        self.legs = DIAGRAMS[name].inner
        self.slots = len({order[0] for order in DIAGRAMS[name].orders})
        pieces = [
            (
                np.full(len(integrals), n * self.slots + slot),
                integrals,
                side_powers,
                terms.parameter_powers,
                terms.numerators,
                terms.denominators,
            )
            for n, ell in enumerate(ells)
            for slot, integrals, side_powers, terms in diagram_terms(name, ell)
        ]
        block, integrals, side_powers, parameters, numerators, denominators = map(
            np.concatenate, zip(*pieces, strict=True)
        )
        self.integrals, column = _distinct_rows(integrals)
        self.side_powers, power = _distinct_rows(side_powers)
        self.denominators, denominator = np.unique(denominators, return_inverse=True)
        powers, monomial = _distinct_rows(parameters)
        self.monomials = tuple(map(monomial_of, powers))
        self.shape = (len(ells), self.slots, len(powers), -1)
        entries, entry = _distinct_rows(np.c_[block * len(powers) + monomial, column])
        self.starts = row_starts(entries[:, 0], int(np.prod(self.shape[:3])))
        self.columns = entries[:, 1].astype(np.int32)
        self.coefficients = Products.from_terms(len(entries), entry, numerators, denominator, power)


@dataclass(frozen=True)
class Tensors:
    """`values[diagram]` has shape (ells, slots, monomials, entries); see `diagram_terms`.

    Contract the last axis with `products(α, inner)`; multiply by the monomial and outer spectra.
    `error` is the estimated relative error of `bits` of precision, before rounding to doubles.
    """

    values: dict[str, Floats]
    error: float
    bits: int


class TensorMaker:
    """Makes `Tensors` for P (`sides` = 1) or B (`sides` = 3), with ℓ about the first side."""

    def __init__(self, basis: Basis, sides: int, ells: tuple[int, ...]) -> None:
        self._basis = basis
        names = POWER_DIAGRAMS if sides == 1 else BISPECTRUM_DIAGRAMS
        self._plans = {name: _Plan(name, ells) for name in names}
        self.monomials: dict[str, tuple[Monomial, ...]] = {
            name: plan.monomials for name, plan in self._plans.items()
        }
        self._integrals = cache(self._make_integrals)
        # Errors are judged after contraction: with a typical spectrum, and with three distorted.
        alpha = basis.project(typical_shape(basis.fit_k))[0]
        kicks = np.cos(np.outer([0.7, 1.9, 2.6], np.arange(len(basis)) ** 2)) / np.sqrt(len(basis))
        self._probes = np.vstack(
            [alpha, alpha + np.linalg.solve(orthonormaliser(basis), kicks.T).T]
        )

    def _make_integrals(self, bits: int) -> BasisIntegrals:
        wanted = [plan.integrals for plan in self._plans.values()]
        return BasisIntegrals(self._basis.functions, wanted, bits)

    def at_precision(self, sides: Sequence[float] | Floats, bits: int) -> dict[str, Floats]:
        """The tensors as one arithmetic gives them, unchecked."""
        integrals = self._integrals(bits)
        numbers = integrals.numbers
        reach = max(int(np.abs(plan.side_powers).max()) for plan in self._plans.values())
        lengths = numbers.exact(np.resize(sides, 3))
        ladder = numbers.zeros(2 * reach + 1, 3) + 1  # k²ⁿ at index n, of either sign
        for n in range(1, reach + 1):
            ladder[n] = ladder[n - 1] * lengths * lengths
            ladder[-n] = 1 / ladder[n]
        tensors = {}
        for (name, plan), table in zip(
            self._plans.items(), integrals(list(map(float, sides))), strict=True
        ):
            a, b, c = (ladder[plan.side_powers[:, side], side] for side in range(3))
            inverses = 1 / numbers.exact(plan.denominators)
            values = numbers.sum_products(plan.coefficients, inverses, a * b * c)
            tensor = numbers.matmul(Sparse(plan.starts, plan.columns, values), table)
            tensors[name] = numbers.rounded(tensor).reshape(plan.shape) / (4 * np.pi)
        return tensors

    def _difference(self, coarse: dict[str, Floats], fine: dict[str, Floats]) -> float:
        worst = []
        for name, plan in self._plans.items():
            probes = products(self._probes, plan.legs).T
            gap, size = (
                np.abs(tensor @ probes).max(axis=(0, 1, 3))
                for tensor in (coarse[name] - fine[name], fine[name])
            )
            worst.append(np.max(gap / np.maximum(size, _NEGLIGIBLE * size.max())))
        return float(np.max(worst))

    def __call__(self, sides: Sequence[float] | Floats) -> Tensors:
        """The tensors at `sides` (h/Mpc), raising the precision until `TOLERANCE` is met.

        Every step after the masters is linear, so rounding errors scale with the unit roundoff
        even once they swamp the result. Each precision's error therefore predicts the next one's.
        """
        coarse: tuple[int, dict[str, Floats]] | None = None
        for bits in _PRECISIONS:
            with np.errstate(all="ignore"):  # a vanishing determinant just asks for more bits
                values = self.at_precision(sides, bits)
                if coarse:
                    gap = self._difference(coarse[1], values)
                    error = _SAFETY * np.ldexp(gap, coarse[0] - bits)
                    if error <= TOLERANCE:
                        return Tensors(values, float(error), bits)
            coarse = bits, values
        raise InputError(
            f"The loops at k = {[float(k) for k in sides]} h/Mpc are not accurate even with {bits}"
            " bits. Keep the sides between 0.001 and 1 h/Mpc."
        )


@cache
def tensor_maker(basis: Basis, sides: int, ells: tuple[int, ...]) -> TensorMaker:
    """A `TensorMaker` that is set up once in each process."""
    return TensorMaker(basis, sides, ells)
