"""The tensors of every diagram at wavenumbers or triangles, at the precision that each needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..engine.batch.arithmetic import MOST_LIMBS, Arithmetic, LimbArray, arithmetic
from ..engine.batch.integrals import BasisIntegrals
from ..engine.batch.packs import LANES
from ..engine.batch.sparse import Matrix
from ..errors import InputError
from ..kernels.diagrams import BISPECTRUM_DIAGRAMS, DIAGRAMS, POWER_DIAGRAMS
from ..kernels.terms import Monomial
from .angular import Label, labels, squared_sine
from .assembly import Assembly
from .coordinates import (
    coincident_integrals,
    orthonormal_functions,
    orthonormal_steps,
    orthonormaliser,
    products,
    typical_shape,
)

TOLERANCE = 1e-8
"""The largest estimated rounding error accepted, relative to each monomial's own size."""
_NEGLIGIBLE = 1e-9
"""A monomial this much smaller than its diagram's largest is judged as if it were that large."""
_SAFETY = 10
"""The coarser run's rounding errors may happen to be small."""
_NEARLY_FLAT = 1e-3
"""Below this sin χ, the error allowed in a component grows as its angular function shrinks."""
_DILATIONS = 1 + np.array([-1, 1]) * 2.0**-23

_ByDiagram = dict[str, Floats]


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


class _Diagram:
    """One diagram's tensors from its integrals, and the spectra on which errors are judged."""

    def __init__(self, name: str, basis: Basis, components: tuple[Label, ...]) -> None:
        self.assembly, legs = Assembly(name, components), DIAGRAMS[name].inner
        self._m = np.array([m for _, m in components])
        # A typical spectrum, and three distorted ones.
        beta = orthonormaliser(basis) @ basis.project(typical_shape(basis.fit_k))[0]
        kicks = np.cos(np.outer([0.7, 1.9, 2.6], np.arange(len(basis)) ** 2)) / np.sqrt(len(basis))
        betas = np.vstack([beta, beta + kicks])
        self.probes = products(betas, legs).T
        self._to_probes = Matrix.of(products(betas @ orthonormal_functions(basis).T, legs))
        self._to_beta = orthonormal_steps(basis, legs)
        self._limit = coincident_integrals(basis, legs) if legs > 1 else None

    def fill(self, sides: LimbArray, table: LimbArray, out: list[Floats]) -> None:
        """Write the tensor of each lane to `out`."""
        for step in self._to_beta:
            table = step(table)
        self.assembly(sides, table, self._limit, out)

    def fill_probed(self, sides: LimbArray, table: LimbArray, out: list[Floats]) -> None:
        """Write the tensors times `probes`, which is much less work."""
        limit = None if self._limit is None else self._limit @ self.probes
        self.assembly(sides, self._to_probes(table), limit, out)

    def difference(self, point: Floats, coarse: Floats, fine: Floats) -> float:
        """The largest relative gap between two versions of a tensor, each times `probes`.

        A gap is relative to the monomial's size in B or, if that is larger, in its own component.
        """
        sine, m = np.sqrt(squared_sine(np.resize(point, 3))), self._m[:, None]
        gap, size = (np.abs(x).max(axis=(1, 3)) for x in (coarse - fine, fine))
        whole = (size * sine**m).max(axis=0)
        size = np.maximum(size, np.maximum(whole, _NEGLIGIBLE * whole.max()))
        return float(np.max(gap / size * min(sine / _NEARLY_FLAT, 1) ** m))


class Loops:
    """Makes the `components` of the diagrams `names`, which are all of P or all of B."""

    def __init__(self, basis: Basis, names: tuple[str, ...], components: tuple[Label, ...]) -> None:
        self._names, self._diagrams = names, [_Diagram(n, basis, components) for n in names]
        wanted = [diagram.assembly.integrals for diagram in self._diagrams]
        self._integrals = BasisIntegrals(basis.functions, wanted)

    def _tables(
        self, points: Floats, pending: NDArray[np.bool_], numbers: Arithmetic
    ) -> Iterator[tuple[int, Integers, LimbArray, LimbArray]]:
        """(diagram, points, their sides, its integrals) for each batch of the `pending` work."""
        chosen = np.flatnonzero(pending.any(axis=0))
        for start in range(0, len(chosen), LANES):
            batch = chosen[start : start + LANES]
            sides = numbers.by_lane(points[np.resize(batch, LANES)].T)
            groups = np.flatnonzero(pending[:, batch].any(axis=1)).tolist()
            for d, table in zip(groups, self._integrals(sides, groups), strict=True):
                yield d, batch, sides[np.arange(3) % points.shape[1]], table

    @np.errstate(all="ignore")  # a vanishing determinant just asks for more limbs
    def climb(self, points: Floats, ladder: Sequence[int], tolerance: float) -> Tensors:
        """The tensors with as many limbs of the `ladder` as each needs, or else with the last.

        Every step after the masters is linear, so rounding errors scale with the unit roundoff
        even once they swamp the result. Each precision's error therefore predicts the next one's.
        """
        count, diagrams = len(points), self._diagrams
        values = [np.empty((count, *d.assembly.shape, d.probes.shape[0])) for d in diagrams]
        probed = [np.empty((count, *d.assembly.shape, d.probes.shape[1])) for d in diagrams]
        errors, bits = np.full((len(diagrams), count), np.inf), np.zeros(count, dtype=int)
        coarse, *finer = map(arithmetic, ladder)
        for d, batch, sides, table in self._tables(points, errors > 0, coarse):
            diagrams[d].fill_probed(sides, table, [probed[d][n] for n in batch])
        for fine in finer:
            pending = ~(errors <= tolerance)
            if coarse.limbs > 1:  # a determinant that these cannot resolve is as good as zero
                pending &= [~np.isnan(x).any(axis=(1, 2, 3, 4)) for x in probed]
            for d, batch, sides, table in self._tables(points, pending, fine):
                # A result that was good enough stays, so that it owes nothing to its neighbours.
                out = [
                    values[d][n] if pending[d, n] else np.empty_like(values[d][n]) for n in batch
                ]
                diagrams[d].fill(sides, table, out)
                for n in batch[pending[d, batch]]:
                    result = values[d][n] @ diagrams[d].probes
                    gap = diagrams[d].difference(points[n], probed[d][n], result)
                    errors[d, n] = _SAFETY * np.ldexp(gap, coarse.bits - fine.bits)
                    probed[d][n], bits[n] = result, fine.bits
            coarse = fine
        monomials = {n: d.assembly.monomials for n, d in zip(self._names, diagrams, strict=True)}
        return Tensors(dict(zip(self._names, values, strict=True)), monomials, errors.max(0), bits)

    def difference(self, point: Floats, first: _ByDiagram, second: _ByDiagram) -> float:
        """The gap between two versions of one point's tensors, as the tolerance measures it."""
        gaps = [
            diagram.difference(point, first[name] @ diagram.probes, second[name] @ diagram.probes)
            for name, diagram in zip(self._names, self._diagrams, strict=True)
        ]
        return float(np.max(gaps))

    def __call__(self, points: Floats, tolerance: float) -> Tensors:
        """The tensors at `points` (n, 1 or 3), raising the precision until `tolerance` is met."""
        tensors = self.climb(points, (1, 2, 3, 4), tolerance)
        # The recursions divide by Cayley determinants, at whose zeros the integrals are analytic
        # all the same. A point on one is the mean of a neighbour on either side.
        for n in np.flatnonzero(~(tensors.error <= tolerance)):
            pair = self.climb(_DILATIONS[:, None] * points[n], (2, 4, MOST_LIMBS), tolerance / 2)
            low, high = ({name: x[side] for name, x in pair.values.items()} for side in (0, 1))
            error = pair.error.max()
            if error <= tolerance:  # the mean's own error is of second order in the step
                error += _SAFETY * self.difference(points[n], low, high) ** 2
            if not error <= tolerance:
                raise InputError(
                    f"The loops at k = {points[n].tolist()} h/Mpc are not accurate even with"
                    f" {pair.bits.max()} bits. Keep the sides between 0.001 and 1 h/Mpc."
                )
            tensors.error[n], tensors.bits[n] = error, pair.bits.max()
            for name, tensor in pair.values.items():
                tensors.values[name][n] = tensor.mean(axis=0)
        return tensors


_loops = cache(Loops)


def triangle_tensors(
    basis: Basis, triangles: Floats, orders: Sequence[int], tolerance: float = TOLERANCE
) -> Tensors:
    """The loops of B at `triangles` (n, 3) in h/Mpc: the components of each L in `orders`.

    They multiply `angular_functions`. On a flat triangle, where those with m > 0 vanish, their
    components are given as zero.
    """
    sides = np.asarray(triangles, dtype=float)
    closed = (sides.min(axis=1) > 0) & (2 * sides.max(axis=1) <= sides.sum(axis=1) * (1 + 1e-6))
    if not closed.all():
        raise InputError(f"The sides {sides[closed.argmin()].tolist()} do not make a triangle.")
    return _loops(basis, tuple(BISPECTRUM_DIAGRAMS), tuple(labels(orders)))(sides, tolerance)


def shell_tensors(basis: Basis, k: Floats, tolerance: float = TOLERANCE) -> Tensors:
    """The loops of P at `k` (n,) in h/Mpc. The components are the multipoles 0, 2, 4, 6 and 8."""
    loops = _loops(basis, tuple(POWER_DIAGRAMS), tuple((ell, 0) for ell in range(0, 10, 2)))
    return loops(np.asarray(k, dtype=float)[:, None], tolerance)
