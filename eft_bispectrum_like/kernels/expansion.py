"""A diagram's moments in the line of sight, as sums of engine integrals.

The line of sight is averaged first, with powers of k1·z and k2·z as the weight. What is
left depends on q only through x_i, its squared distances from the three vertices of the triangle
(vertex i lies opposite side i), and is a Laurent polynomial in the x_i and the k_i².
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np
from flint import fmpq_mpoly_ctx

from .._arrays import Integers
from .diagrams import DIAGRAMS, low_k_limit
from .fields import Momentum, Polynomial
from .geometry import (
    INVERSES,
    LOOP_INVERSES,
    LOOP_PRODUCTS,
    NAMES,
    PARAMETERS,
    SHIFTS,
    SIGHT,
    SQUARES,
    VERTICES,
    geometry,
    minus,
    plus,
)

_Frame = tuple[Momentum, Momentum]
"""Two shifts a and b such that q, q + a and q + b reach the three vertices."""

_DEEPEST_POLE = 4
"""Terms are multiplied by (x1 x2 x3 s1 s2 s3) to this power while they must be polynomials."""
_DIGITS = (
    dict.fromkeys(VERTICES + SQUARES, 32),
    dict.fromkeys(PARAMETERS, 4) | {"f": 8},
)
"""A packed polynomial has two variables, whose exponents have these digits and bases. It multiplies
and is read several times faster. The bases exceed every power that one loop can give."""


@dataclass(frozen=True)
class Expansion:
    """Σ_t (numerator/denominator) Π parameter^n Π k_i^(2 n) ∫ Π x_i^n Π_(carriers) P(√x_i).

    Attributes
    ----------
    carriers : (terms,) bit mask of the vertices that carry a spectrum.
    loop_powers, side_powers : (terms, 3) powers of x_i and of k_i².
    parameter_powers : (terms, parameters) powers of `PARAMETERS`.
    numerators, denominators : (terms,) the exact coefficients.
    """

    carriers: Integers
    loop_powers: Integers
    side_powers: Integers
    parameter_powers: Integers
    numerators: Integers
    denominators: Integers


def _side_of(momentum: Momentum) -> int:
    return SHIFTS.index(momentum) % 3


def _frames() -> list[_Frame]:
    pairs = [(a, b) for n, a in enumerate(SHIFTS) for b in SHIFTS[:n]]
    return [(a, b) for a, b in pairs if plus(a, minus(b)) in SHIFTS]


def _vertices(frame: _Frame) -> dict[Momentum, int]:
    """The vertex reached by each of q, q + a and q + b, by its shift."""
    a, b = frame
    return {(0, 0, 0): _side_of(plus(a, minus(b))), a: _side_of(b), b: _side_of(a)}


def _loop_products(frame: _Frame) -> list[Polynomial]:
    """q², q·k1 and q·k2 in terms of the x_i."""
    g = geometry()
    x = {shift: g.parameter(VERTICES[vertex]) for shift, vertex in _vertices(frame).items()}
    a, b = frame
    qa, qb = ((x[c] - x[0, 0, 0] - g.dot(c, c)) / 2 for c in frame)
    determinant = a[1] * b[2] - a[2] * b[1]
    return [
        x[0, 0, 0],
        (b[2] * qa - a[2] * qb) / determinant,
        (a[1] * qb - b[1] * qa) / determinant,
    ]


@cache
def _places() -> dict[str, tuple[int, int, int]]:
    """For each variable of `_DIGITS`: which exponent holds it, its place value and its base."""
    return {
        name: (word, prod(list(digits.values())[:n]), base)
        for word, digits in enumerate(_DIGITS)
        for n, (name, base) in enumerate(digits.items())
    }


@cache
def _images() -> list[Polynomial]:
    ring = fmpq_mpoly_ctx.get(("t", len(_DIGITS)), "lex")
    known = {name: ring.gen(word) ** place for name, (word, place, _) in _places().items()}
    return [known.get(name, ring.constant(1)) for name in NAMES]


def _packed(polynomial: Polynomial) -> Polynomial:
    return polynomial.compose(*_images(), ctx=_images()[0].context())


@cache
def _loop_monomial(frame: _Frame, powers: tuple[int, ...]) -> Polynomial:
    return prod(_packed(x) ** n for x, n in zip(_loop_products(frame), powers, strict=True))


def _substitute(polynomial: Polynomial, frame: _Frame) -> Polynomial:
    """`polynomial`, packed, with the products of q written in the x_i."""
    parts = geometry().collect(polynomial, LOOP_PRODUCTS)
    return sum(_packed(part) * _loop_monomial(frame, powers) for powers, part in parts.items())


def _cleared(names: tuple[str, ...], inverse_powers: Sequence[int]) -> Polynomial:
    g = geometry()
    return prod(
        g.parameter(n) ** (_DEEPEST_POLE - p) for n, p in zip(names, inverse_powers, strict=True)
    )


@cache
def _by_frame(name: str) -> dict[_Frame, dict[tuple[int, ...], Polynomial]]:
    """The integrand, cleared of inverses and collected by frame and by powers of `SIGHT`."""
    g, diagram, frames = geometry(), DIAGRAMS[name], _frames()
    parts: dict[_Frame, dict[tuple[int, ...], Polynomial]] = defaultdict(lambda: defaultdict(int))
    first = len(SIGHT) + 1
    for key, part in g.collect(diagram.integrand(), SIGHT + LOOP_INVERSES).items():
        poles = {shift: power for shift, power in zip(SHIFTS, key[first:], strict=True) if power}
        frame = next(f for f in frames if {*poles, *diagram.shifts} <= set(f))
        poles[0, 0, 0] = key[first - 1]
        at_vertex = {vertex: poles.get(shift, 0) for shift, vertex in _vertices(frame).items()}
        parts[frame][key[: len(SIGHT)]] += part * _cleared(
            VERTICES, [at_vertex[v] for v in range(3)]
        )
    return {
        frame: {sight: _substitute(_without_inverses(part), frame) for sight, part in group.items()}
        for frame, group in parts.items()
    }


def _without_inverses(polynomial: Polynomial) -> Polynomial:
    """`polynomial` × (s1 s2 s3)^_DEEPEST_POLE, with each w_i s_i cancelled."""
    parts = geometry().collect(polynomial, INVERSES)
    return sum(part * _cleared(SQUARES, powers) for powers, part in parts.items())


@cache
def _sight_average(frame: _Frame) -> Callable[..., Polynomial]:
    average = geometry().sight_average()
    return cache(lambda *powers: _substitute(average(*powers), frame))


@cache
def _limit(name: str) -> dict[tuple[int, ...], Polynomial]:
    """The low-k limit, in the form of one frame of `_by_frame`."""
    limit = _without_inverses(low_k_limit(name)) * _cleared(VERTICES, (0, 0, 0))
    return {sight: _packed(part) for sight, part in geometry().collect(limit, SIGHT).items()}


def expand_moment(name: str, first: int, second: int) -> Expansion:
    """The mean over z of (k1·z)^`first` (k2·z)^`second` × one order of the sides of a diagram.

    Its low-k limit is subtracted, as terms with no carriers: their integral is ∫ P^inner.
    """
    totals: dict[int, Polynomial] = defaultdict(int)
    for frame, parts in _by_frame(name).items():
        vertices, average = _vertices(frame), _sight_average(frame)
        carriers = sum(1 << vertices[shift] for shift in ((0, 0, 0), *DIAGRAMS[name].shifts))
        for (a, b, c), part in parts.items():
            totals[carriers] += part * average(a, b + first, c + second)
    if DIAGRAMS[name].inner > 1:
        for (a, b, c), part in _limit(name).items():
            totals[0] -= part * average(a, b + first, c + second)
    exponents = [int(n) for total in totals.values() for term in total.monoms() for n in term]
    words = np.array(exponents, dtype=np.int64).reshape(-1, len(_DIGITS))
    coefficients = [c for total in totals.values() for c in total.coeffs()]

    def powers(names: tuple[str, ...]) -> Integers:
        word, place, base = np.transpose([_places()[name] for name in names])
        return (words[:, word] // place % base).astype(np.int8)

    return Expansion(
        np.repeat(list(totals), [len(total) for total in totals.values()]).astype(np.int8),
        powers(VERTICES) - _DEEPEST_POLE,
        powers(SQUARES) - _DEEPEST_POLE,
        powers(PARAMETERS),
        np.array([int(c.p) for c in coefficients], dtype=np.int64),
        np.array([int(c.q) for c in coefficients], dtype=np.int64),
    )
