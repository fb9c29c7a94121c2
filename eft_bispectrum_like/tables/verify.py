"""Checking a table: every checksum, and a sample recomputed with the reference engine.

The reference engine shares no code with the compiled one: it has its own partial fractions,
reduction and masters, in ball arithmetic.
"""

from collections import defaultdict
from pathlib import Path

import mpmath
import numpy as np

from .._arrays import Floats
from ..engine.basis import Function
from ..engine.reference import ReferenceTriangle
from ..errors import InputError
from ..kernels.diagrams import DIAGRAMS
from ..kernels.geometry import PARAMETERS
from ..kernels.operators import kernel_fingerprint
from ..kernels.terms import Monomial
from .binned import node_weights
from .coordinates import orthonormaliser, products
from .files import Header, read_bins, read_header
from .tensors import diagram_terms

TOLERANCE = 1e-6
"""Relative to the sum of the sizes of the stored terms; single precision accounts for 6e-8."""
_DIGITS = 50


def reference_diagram(
    name: str, ell: int, monomial: Monomial, sides: Floats, function: Function
) -> Floats:
    """(slots,) the coefficient of `monomial` in a diagram with `function` on its inner legs."""
    triangle = ReferenceTriangle(np.resize(sides, 3), _DIGITS)
    totals: dict[int, mpmath.mpf] = defaultdict(mpmath.mpf)
    wanted = [monomial.count(parameter) for parameter in PARAMETERS]
    with mpmath.workdps(_DIGITS):
        squares = [mpmath.mpf(float(k)) ** 2 for k in np.resize(sides, 3)]
        for slot, integrals, side_powers, terms in diagram_terms(name, ell):
            coefficients: dict[tuple[int, ...], mpmath.mpf] = defaultdict(mpmath.mpf)
            for t in np.flatnonzero((terms.parameter_powers == wanted).all(axis=1)):
                scale = mpmath.fprod(
                    s ** int(n) for s, n in zip(squares, side_powers[t], strict=True)
                )
                ratio = mpmath.mpf(int(terms.numerators[t])) / int(terms.denominators[t])
                coefficients[tuple(integrals[t].tolist())] += ratio * scale
            totals[slot] += 0
            for (carriers, *exponents), coefficient in coefficients.items():
                legs = [function if carriers >> leg & 1 else None for leg in range(len(exponents))]
                # The reference's legs q, k1 − q and k2 + q lie opposite sides 3, 2 and 1.
                order = ([*reversed(exponents), 0][:3], [*reversed(legs), None][:3])
                totals[slot] += coefficient * triangle.integral(*order)
    return np.array([float(totals[slot]) for slot in sorted(totals)])


def _recompute(header: Header, index: int, random: np.random.Generator) -> float:
    """The worst relative difference in one bin, for a random monomial and function per diagram."""
    (tensors,) = read_bins(header.path, [index])
    nodes = header.nodes[header.nodes[:, 0] == index]
    worst = 0.0
    for name, tensor in tensors.items():
        choice, position = random.integers(len(header.basis)), random.integers(len(header.ells))
        sizes = np.abs(tensor[position]).max(axis=(0, 2))
        column = random.choice(np.flatnonzero(sizes > 1e-6 * sizes.max()))
        what = (name, header.ells[position], header.monomials[name][column])
        expected = sum(
            weight
            * node_weights(name, header.edges[index], np.array(sides))
            * reference_diagram(*what, np.array(sides), header.basis.functions[choice])[:, None]
            for _, weight, *sides in nodes
        )
        weights = products(orthonormaliser(header.basis)[:, choice], DIAGRAMS[name].inner)
        stored = tensor[position, :, column]
        scale = (np.abs(stored) @ np.abs(weights)).max()
        worst = np.maximum(worst, np.abs(stored @ weights - np.ravel(expected)).max() / scale)
    return float(worst)


def verify(path: Path, *, sample: int = 1, seed: int = 0) -> float:
    """The worst difference in `sample` recomputed bins. A table that fails raises `InputError`."""
    header = read_header(path)
    if header.kernels != kernel_fingerprint():
        raise InputError(f"The table {path} was made for other bias operators. Delete it.")
    for _ in read_bins(path, range(len(header.edges))):
        pass
    random, worst = np.random.default_rng(seed), 0.0
    for index in random.permutation(len(header.edges))[:sample]:
        difference = _recompute(header, int(index), random)
        if not difference <= TOLERANCE:
            raise InputError(
                f"The table {path} is wrong: bin {index} differs from the reference engine by"
                f" {difference:.1e}, past {TOLERANCE:g}. Delete it, and it will be built again."
            )
        worst = max(worst, difference)
    return worst
