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
from .angular import labels
from .assembly import Assembly, distinct_rows
from .coordinates import orthonormal_functions, orthonormaliser, products, typical_shape
from .expansions import cached_expansion

TOLERANCE = 1e-8
"""The largest estimated rounding error accepted, relative to each monomial's own size."""
_NEGLIGIBLE = 1e-9
"""A monomial this much smaller than its diagram's largest is judged as if it were that large."""
_SAFETY = 10
"""The coarser run's rounding errors may happen to be small."""
_PRECISIONS = (DOUBLE, DOUBLE_DOUBLE, QUAD_DOUBLE, 512, 1400)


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
        self.integrals, column = distinct_rows(integrals)
        self.side_powers, power = distinct_rows(side_powers)
        self.denominators, denominator = np.unique(denominators, return_inverse=True)
        powers, monomial = distinct_rows(parameters)
        self.monomials = tuple(map(monomial_of, powers))
        self.shape = (len(ells), self.slots, len(powers), -1)
        entries, entry = distinct_rows(np.c_[block * len(powers) + monomial, column])
        self.starts = row_starts(entries[:, 0], int(np.prod(self.shape[:3])))
        self.columns = entries[:, 1].astype(np.int32)
        self.coefficients = Products.from_terms(len(entries), entry, numerators, denominator, power)


@dataclass(frozen=True)
class PointTensors:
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

    def __call__(self, sides: Sequence[float] | Floats) -> PointTensors:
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
                        return PointTensors(values, float(error), bits)
            coarse = bits, values
        raise InputError(
            f"The loops at k = {[float(k) for k in sides]} h/Mpc are not accurate even with {bits}"
            " bits. Keep the sides between 0.001 and 1 h/Mpc."
        )


@cache
def tensor_maker(basis: Basis, sides: int, ells: tuple[int, ...]) -> TensorMaker:
    """A `TensorMaker` that is set up once in each process."""
    return TensorMaker(basis, sides, ells)


@dataclass(frozen=True)
class Tensors:
    """The loops at some triangles or wavenumbers, less their low-k limits.

    Attributes
    ----------
    values : by diagram, (points, components, slots, monomials, entries). Contract the last axis
        with `products(β, inner)`, and multiply by the monomial and the outer spectra. The slot is
        the side with the outer spectrum in "321I", and the one without in "321II" and "411".
    monomials : by diagram; the same for every basis and component.
    error : (points,) estimated rounding error, relative to each monomial's size.
    bits : (points,) the precision that it took.
    """

    values: dict[str, Floats]
    monomials: dict[str, tuple[Monomial, ...]]
    error: Floats
    bits: Integers


class Loops:
    """Makes the `components` (L, m) of the diagrams `names`, all of P or all of B."""

    def __init__(
        self, basis: Basis, names: tuple[str, ...], components: tuple[tuple[int, int], ...]
    ) -> None:
        self._basis = basis
        self._assemblies = {name: Assembly(name, components) for name in names}
        self._integrals = cache(self._make_integrals)
        # Errors are judged after contraction: with a typical spectrum, and with three distorted.
        beta = orthonormaliser(basis) @ basis.project(typical_shape(basis.fit_k))[0]
        kicks = np.cos(np.outer([0.7, 1.9, 2.6], np.arange(len(basis)) ** 2)) / np.sqrt(len(basis))
        probes = np.vstack([beta, beta + kicks])
        self._probes = {name: products(probes, DIAGRAMS[name].inner).T for name in names}

    def _make_integrals(self, bits: int) -> BasisIntegrals:
        wanted = [assembly.integrals for assembly in self._assemblies.values()]
        basis = self._basis
        return BasisIntegrals(basis.functions, wanted, bits, orthonormal_functions(basis))

    def at_precision(self, sides: Floats, bits: int) -> dict[str, Floats]:
        """The tensors of one point as one arithmetic gives them, unchecked."""
        integrals = self._integrals(bits)
        tables = integrals(sides.tolist())
        return {
            name: assembly(integrals.numbers, self._basis, np.resize(sides, 3), table)
            for (name, assembly), table in zip(self._assemblies.items(), tables, strict=True)
        }

    def difference(self, coarse: dict[str, Floats], fine: dict[str, Floats]) -> float:
        """The largest gap between two versions of a point, relative to each monomial's size."""
        worst = []
        for name, probes in self._probes.items():
            rough, exact = coarse[name] @ probes, fine[name] @ probes
            gap, size = (np.abs(x).max(axis=(0, 1, 3)) for x in (rough - exact, exact))
            worst.append(np.max(gap / np.maximum(size, _NEGLIGIBLE * size.max() + 1e-300)))
        return float(np.max(worst))

    def _point(self, sides: Floats, tolerance: float) -> tuple[dict[str, Floats], float, int]:
        coarse: tuple[int, dict[str, Floats]] | None = None
        for bits in _PRECISIONS:
            with np.errstate(all="ignore"):  # a vanishing determinant just asks for more bits
                values = self.at_precision(sides, bits)
                if coarse:
                    error = _SAFETY * np.ldexp(self.difference(coarse[1], values), coarse[0] - bits)
                    if error <= tolerance:
                        return values, float(error), bits
            coarse = bits, values
        raise InputError(
            f"The loops at k = {sides.tolist()} h/Mpc are not accurate even with {bits}"
            " bits. Keep the sides between 0.001 and 1 h/Mpc."
        )

    def __call__(self, points: Floats, tolerance: float) -> Tensors:
        """The tensors at `points` (n, 1 or 3), raising the precision until `tolerance` is met."""
        values, errors, bits = zip(*(self._point(p, tolerance) for p in points), strict=True)
        return Tensors(
            {name: np.array([point[name] for point in values]) for name in self._assemblies},
            {name: assembly.monomials for name, assembly in self._assemblies.items()},
            np.array(errors),
            np.array(bits),
        )


_loops = cache(Loops)


def triangle_tensors(
    basis: Basis, triangles: Floats, orders: Sequence[int], tolerance: float = TOLERANCE
) -> Tensors:
    """The loops of B at `triangles` (n, 3) in h/Mpc: the components of each L in `orders`.

    They multiply `angular_functions`. On a flat triangle, where those with m > 0 vanish, their
    components are given as zero.
    """
    loops = _loops(basis, tuple(BISPECTRUM_DIAGRAMS), tuple(labels(orders)))
    return loops(np.asarray(triangles, dtype=float), tolerance)


def shell_tensors(basis: Basis, k: Floats, tolerance: float = TOLERANCE) -> Tensors:
    """The loops of P at `k` (n,) in h/Mpc. The components are the multipoles 0, 2, 4, 6 and 8."""
    loops = _loops(basis, tuple(POWER_DIAGRAMS), tuple((ell, 0) for ell in range(0, 10, 2)))
    return loops(np.asarray(k, dtype=float)[:, None], tolerance)
