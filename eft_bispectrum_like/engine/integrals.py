"""Integrals of propagators, correct to the last digit of a double."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

from flint import acb
from numpy.typing import ArrayLike

from ..errors import InputError
from .arguments import check_denominator, checked_numbers, checked_powers, checked_sides
from .expansion import in_loop_measure, integrate_product, partial_fractions
from .geometry import Geometry
from .precision import certain, to_complex
from .reduction import Family

_MAX_INTEGRALS = 1e6


def loop_integral(offsets: ArrayLike, masses: ArrayLike, powers: ArrayLike) -> complex:
    """∫ d³q/(2π)³ Π_i ((q + p_i)² + M_i)^(−ν_i), in dimensional regularisation.

    Parameters
    ----------
    offsets
        The vectors p_i, shape (N, 3), in any unit k. They may be coplanar, collinear or equal.
    masses
        The M_i in k², shape (N,): complex, positive or zero. Only numerators may have M < 0.
    powers
        The integers ν_i, shape (N,). A negative one makes a numerator.

    Returns
    -------
    The integral, in k^(3 − 2Σν).
    """
    vectors = checked_numbers(offsets, "offsets", (None, 3)).tolist()
    count = len(vectors)
    legs = zip(
        vectors,
        checked_numbers(masses, "masses", (count,), complex).tolist(),
        checked_powers(powers, "powers", count),
        strict=True,
    )
    at_offset: dict[tuple[float, ...], Counter[complex]] = defaultdict(Counter)
    for vector, mass, power in legs:
        if power:
            at_offset[tuple(vector)][mass] += power
    geometry = Geometry.of_offsets(list(at_offset))
    return _propagators(geometry, list(at_offset.values()), in_loop_measure)


def tadpole(mass: complex, n: int = 0, d: int = 1) -> complex:
    """The paper's Tad(M, n, d) = ∫ d³q/π^(3/2) q^2n / (q² + M)^d. Mind the measure."""
    n, d = checked_powers([n, d], "n and d", 2)
    powers = Counter({0j: -n})
    powers[complex(checked_numbers(mass, "mass", (), complex))] += d
    return _propagators(Geometry.of_offsets([[0.0]]), [powers])


def bubble(k: float, masses: ArrayLike) -> complex:
    """The paper's B_master = ∫ d³q/π^(3/2) 1/((q² + M1)(|k − q|² + M2)), for the length k."""
    length = float(checked_numbers(k, "k", ()))
    if length < 0:
        raise InputError(f"k: give a length, not {k!r}.")
    pair = checked_numbers(masses, "masses", (2,), complex).tolist()
    return _propagators(Geometry.of_offsets([[0.0], [length]]), [{mass: 1} for mass in pair])


def triangle(sides: ArrayLike, masses: ArrayLike) -> complex:
    """The paper's T_master = ∫ d³q/π^(3/2) 1/((|k1 − q|² + M1)(q² + M2)(|k2 + q|² + M3)).

    `sides` are the lengths (k1, k2, k3) of vectors that sum to zero.
    """
    m1, m2, m3 = checked_numbers(masses, "masses", (3,), complex).tolist()
    return _propagators(Geometry.of_sides(checked_sides(sides)), [{m2: 1}, {m1: 1}, {m3: 1}])


def _propagators(
    geometry: Geometry,
    factors: Sequence[Mapping[complex, int]],
    measure: Callable[[acb], acb] = acb,
) -> complex:
    """The integral with the factor Π (y + M)^−ν, given as {M: ν}, at each offset."""
    for factor in factors:
        for mass, power in factor.items():
            if power > 0:
                check_denominator(mass)

    def evaluate(_bits: int) -> acb:
        terms = [partial_fractions(factor) for factor in factors]
        return measure(integrate_product(Family(geometry, _MAX_INTEGRALS), terms, real=False))

    return to_complex(certain(evaluate))
