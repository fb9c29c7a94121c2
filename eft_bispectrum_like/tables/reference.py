"""One number of a tensor from the reference engine, for checking tables.

That engine shares no code with the compiled one: it has its own partial fractions, reduction and
masters, in ball arithmetic.
"""

from collections import defaultdict
from collections.abc import Sequence

import mpmath
import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from .._arrays import Floats
from ..engine.basis import Function
from ..engine.basis_integrals import kernel_integral
from ..engine.precision import exact
from ..engine.reference import ReferenceTriangle
from ..kernels.diagrams import DIAGRAMS
from ..kernels.geometry import PARAMETERS
from ..kernels.terms import Monomial
from .angular import component_scale, harmonic
from .expansions import cached_moment

_DIGITS = 100


def _coefficients(
    name: str, label: tuple[int, int], monomial: Monomial, sides: Floats, order: Sequence[int]
) -> dict[tuple[int, ...], fmpq]:
    """For one order of the sides, what multiplies each (carriers, powers of the x_i), exactly."""
    s1, s2, s3 = squares = [exact(float(k)) ** 2 for k in sides]
    first, second = fmpq_mpoly_ctx.get(("z", 2), "lex").gens()
    sights = dict(zip(order, (first, second, -first - second), strict=True))
    weight = first**0 * harmonic(*label, (sights[0], sights[2]), (s1, s3), (s2 - s1 - s3) / 2)
    wanted = [monomial.count(parameter) for parameter in PARAMETERS]
    found: dict[tuple[int, ...], fmpq] = defaultdict(fmpq)
    for moment, factor in weight.terms():
        terms = cached_moment(name, *map(int, moment))
        for t in np.flatnonzero((terms.parameter_powers == wanted).all(axis=1)):
            value = factor * fmpq(int(terms.numerators[t]), int(terms.denominators[t]))
            for side, power in zip(order, terms.side_powers[t].tolist(), strict=True):
                value *= squares[side] ** power
            found[int(terms.carriers[t]), *terms.loop_powers[t].tolist()] += value
    return found


def reference_component(
    name: str,
    label: tuple[int, int],
    monomial: Monomial,
    sides: Floats,
    function: Function,
    subtracted: bool = True,
) -> Floats:
    """(slots,) component `label` = (L, m) of `monomial` in a diagram, with `function` inside.

    `sides` are one wavenumber or a triangle. `subtracted` takes out the low-k limit.
    """
    sides, diagram = np.resize(sides, 3), DIAGRAMS[name]
    totals: dict[int, mpmath.mpf] = defaultdict(mpmath.mpf)
    origin, unit = np.zeros((diagram.inner, 3)), {(0,) * diagram.inner: 1.0}
    limit = kernel_integral(origin, unit, [function], [1.0]) if subtracted else 0.0
    with mpmath.workdps(_DIGITS):
        for order in diagram.orders:
            # The reference's legs q, k1 − q and k2 + q lie opposite sides 3, 2 and 1.
            triangle = ReferenceTriangle(sides[list(order)], _DIGITS)
            totals[order[0]] += 0
            for key, value in _coefficients(name, label, monomial, sides, order).items():
                legs = [function if key[0] >> leg & 1 else None for leg in (2, 1, 0)]
                integral = triangle.integral(key[:0:-1], legs) if key[0] else limit
                totals[order[0]] += mpmath.mpf(int(value.p)) / int(value.q) * integral
    return np.array([float(totals[slot]) for slot in sorted(totals)]) * component_scale(
        label, sides
    )
