"""The tensors of every diagram at wavenumbers or triangles, at the precision that each needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..engine.batch.arithmetic import MOST_LIMBS, arithmetic
from ..engine.batch.integrals import BasisIntegrals
from ..engine.batch.packs import LANES
from ..engine.batch.sparse import Matrix
from ..errors import InputError
from ..kernels.diagrams import BISPECTRUM_DIAGRAMS, DIAGRAMS, POWER_DIAGRAMS
from ..kernels.expansion import Expansion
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
from .expansions import cached_expansion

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


class Loops:
    """Makes the `components` of the diagrams `names`, which are all of P or all of B."""

    def __init__(self, basis: Basis, names: tuple[str, ...], components: tuple[Label, ...]) -> None:
        self._assemblies = {name: Assembly(name, components) for name in names}
        self._m = np.array([m for _, m in components])
        wanted = [assembly.integrals for assembly in self._assemblies.values()]
        self._integrals = BasisIntegrals(basis.functions, wanted)
        # Errors are judged after contraction: with a typical spectrum, and with three distorted.
        beta = orthonormaliser(basis) @ basis.project(typical_shape(basis.fit_k))[0]
        kicks = np.cos(np.outer([0.7, 1.9, 2.6], np.arange(len(basis)) ** 2)) / np.sqrt(len(basis))
        betas = np.vstack([beta, beta + kicks])
        alphas, inner = (
            betas @ orthonormal_functions(basis).T,
            {n: DIAGRAMS[n].inner for n in names},
        )
        self._probes = {name: products(betas, legs).T for name, legs in inner.items()}
        self._to_probes = {name: Matrix.of(products(alphas, legs)) for name, legs in inner.items()}
        self._to_beta = {name: orthonormal_steps(basis, legs) for name, legs in inner.items()}
        self._limits = {
            n: coincident_integrals(basis, legs) for n, legs in inner.items() if legs > 1
        }

    def at_precision(self, points: Floats, limbs: int, *, probed: bool = False) -> _ByDiagram:
        """The tensors of up to `LANES` points with `limbs` doubles to a number, unchecked.

        `probed` gives only what `probe` would make of them, which is much less work.
        """
        sides = arithmetic(limbs).by_lane(points[np.arange(LANES) % len(points)].T)
        three, tensors = sides[np.arange(3) % points.shape[1]], {}
        with np.errstate(all="ignore"):  # a vanishing determinant just asks for more limbs
            for name, table in zip(self._assemblies, self._integrals(sides), strict=True):
                for matrix in [self._to_probes[name]] if probed else self._to_beta[name]:
                    table = matrix(table)
                limit = self._limits.get(name)
                if probed and limit is not None:
                    limit = limit @ self._probes[name]
                tensor = self._assemblies[name](three, table, limit)[: len(points)]
                tensors[name] = np.ascontiguousarray(tensor)
        return tensors

    def probe(self, tensors: _ByDiagram) -> _ByDiagram:
        """`tensors` contracted with the spectra on which errors are judged."""
        with np.errstate(all="ignore"):
            return {name: tensor @ self._probes[name] for name, tensor in tensors.items()}

    def difference(self, points: Floats, coarse: _ByDiagram, fine: _ByDiagram) -> Floats:
        """(points,) the largest relative gap between two probed versions.

        A gap is relative to the monomial's size in B or, if that is larger, in its own component.
        """
        sine = np.sqrt(squared_sine(points[:, np.arange(3) % points.shape[1]]))[:, None]
        share, care = (x[..., None] for x in (sine**self._m, (sine / _NEARLY_FLAT) ** self._m))
        worst = []
        with np.errstate(all="ignore"):
            for name, exact in fine.items():
                gap, size = (np.abs(x).max(axis=(2, 4)) for x in (coarse[name] - exact, exact))
                whole = (size * share).max(axis=1, keepdims=True)
                least = np.maximum(whole, _NEGLIGIBLE * whole.max(axis=2, keepdims=True))
                worst.append((gap * np.minimum(care, 1) / np.maximum(size, least)).max(axis=(1, 2)))
        return np.max(worst, axis=0)

    def _climb(self, points: Floats, ladder: Sequence[int], tolerance: float) -> Tensors:
        """Each point with as many limbs of the `ladder` as it needs; its error tells if none did.

        Every step after the masters is linear, so rounding errors scale with the unit roundoff
        even once they swamp the result. Each precision's error therefore predicts the next one's.
        """
        count, assemblies = len(points), self._assemblies.items()
        values = {n: np.empty((count, *a.shape, len(self._probes[n]))) for n, a in assemblies}
        probed = {n: np.empty((count, *a.shape, self._probes[n].shape[1])) for n, a in assemblies}
        errors, bits = np.full(count, np.inf), np.zeros(count, dtype=int)
        for limbs in ladder:
            first, pending = limbs == ladder[0], np.flatnonzero(~(errors <= tolerance))
            for start in range(0, len(pending), LANES):
                batch = pending[start : start + LANES]
                fine = self.at_precision(points[batch], limbs, probed=first)
                if not first:
                    for name, tensor in fine.items():
                        values[name][batch] = tensor
                    coarse, fine = {n: x[batch] for n, x in probed.items()}, self.probe(fine)
                    gap = self.difference(points[batch], coarse, fine)
                    errors[batch] = _SAFETY * np.ldexp(gap, bits[batch] - arithmetic(limbs).bits)
                for name, tensor in fine.items():
                    probed[name][batch] = tensor
                bits[batch] = arithmetic(limbs).bits
        return Tensors(values, {n: a.monomials for n, a in assemblies}, errors, bits)

    def __call__(self, points: Floats, tolerance: float) -> Tensors:
        """The tensors at `points` (n, 1 or 3), raising the precision until `tolerance` is met."""
        tensors = self._climb(points, (1, 2, 3, 4), tolerance)
        # The recursions divide by Cayley determinants, at whose zeros the integrals are analytic
        # all the same. A point on one is the mean of a neighbour on either side.
        for n in np.flatnonzero(~(tensors.error <= tolerance)):
            pair = self._climb(_DILATIONS[:, None] * points[n], (3, 4, MOST_LIMBS), tolerance / 2)
            probed = self.probe(pair.values)
            low, high = ({name: x[[side]] for name, x in probed.items()} for side in (0, 1))
            error = pair.error.max() + _SAFETY * self.difference(points[[n]], low, high)[0] ** 2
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
    loops = _loops(basis, tuple(BISPECTRUM_DIAGRAMS), tuple(labels(orders)))
    return loops(np.asarray(triangles, dtype=float), tolerance)


def shell_tensors(basis: Basis, k: Floats, tolerance: float = TOLERANCE) -> Tensors:
    """The loops of P at `k` (n,) in h/Mpc. The components are the multipoles 0, 2, 4, 6 and 8."""
    loops = _loops(basis, tuple(POWER_DIAGRAMS), tuple((ell, 0) for ell in range(0, 10, 2)))
    return loops(np.asarray(k, dtype=float)[:, None], tolerance)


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


@dataclass(frozen=True)
class PointTensors:
    """`values[diagram]` is (ells, slots, monomials, entries), for α and with nothing subtracted."""

    values: _ByDiagram
    error: float
    bits: int


class TensorMaker:
    """Makes `PointTensors` for P (`sides` = 1) or B (`sides` = 3), with ℓ about the first side."""

    def __init__(self, basis: Basis, sides: int, ells: tuple[int, ...]) -> None:
        names = tuple(POWER_DIAGRAMS if sides == 1 else BISPECTRUM_DIAGRAMS)
        self._loops = loops = Loops(basis, names, tuple((ell, 0) for ell in ells))
        alpha = basis.project(typical_shape(basis.fit_k))[0]
        loops._probes = {name: products(alpha[None], DIAGRAMS[name].inner).T for name in names}
        loops._to_probes = {name: Matrix.of(probes.T) for name, probes in loops._probes.items()}
        loops._to_beta = {name: [] for name in names}
        loops._limits = {name: 0 * limit for name, limit in loops._limits.items()}
        self.monomials = {name: assembly.monomials for name, assembly in loops._assemblies.items()}

    def __call__(self, sides: Sequence[float] | Floats) -> PointTensors:
        return next(self.each(np.array([sides], dtype=float)))

    def each(self, points: Floats) -> Iterator[PointTensors]:
        for start in range(0, len(points), LANES):
            tensors = self._loops(points[start : start + LANES], TOLERANCE)
            for n, (error, bits) in enumerate(zip(tensors.error, tensors.bits, strict=True)):
                yield PointTensors({name: x[n] for name, x in tensors.values.items()}, error, bits)


tensor_maker = cache(TensorMaker)
