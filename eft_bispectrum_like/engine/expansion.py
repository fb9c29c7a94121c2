"""Partial fractions of the factors of an integrand, and the sum over their products.

A factor is a rational function of one y = (q + p)². Its terms are powers (y + M)^−ν, where
ν ≤ 0 (the polynomial part) comes only with M = 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from flint import acb, acb_poly, arb

from .basis import F0_MASS, K0_SQUARED_INVERSE, Function
from .geometry import Monomial, stepped
from .reduction import Family, Leg, Powers

Terms = dict[tuple[complex, int], acb]
"""The coefficient of (y + M)^−ν under the key (M, ν)."""


def partial_fractions(powers: Mapping[complex, int]) -> Terms:
    """The terms of Π (y + M)^−ν, given as {M: ν} with ν of either sign."""
    terms: Terms = {}
    for pole, order in powers.items():
        if order > 0:
            others = [(acb(m) - acb(pole), acb(1), -n) for m, n in powers.items() if m != pole]
            for step, weight in enumerate(_taylor(others, order)):
                terms[pole, order - step] = weight
    degree = -sum(powers.values())
    if degree >= 0:
        at_infinity = [(acb(1), acb(m), -n) for m, n in powers.items()]
        for step, weight in enumerate(_taylor(at_infinity, degree + 1)):
            terms[0j, step - degree] = weight
    return {term: weight for term, weight in terms.items() if not weight.is_zero()}


def _taylor(binomials: Sequence[tuple[acb, acb, int]], count: int) -> list[acb]:
    """The first `count` coefficients in z of Π (a + b z)^n, given the (a, b, n)."""
    product = acb_poly([1])
    for a, b, n in binomials:
        series = [a**n]
        for order in range(1, count):
            series.append(series[-1] * b / a * (n - order + 1) / order)
        product *= acb_poly(series)
    return [product[order] for order in range(count)]


def function_terms(function: Function | None, exponent: int) -> Terms:
    """The terms of y^exponent f(y) for a basis function f, or for f = 1 if it is None."""
    if function is None:
        return {(0j, -exponent): acb(1)}
    if isinstance(function, str):
        norm, powers = acb(F0_MASS), {0j: -exponent, complex(F0_MASS): 1}
    else:
        kpeak2, kuv2, i, j = function
        mass = complex(-kpeak2, kuv2)
        norm = acb(kuv2) ** (2 * j) * K0_SQUARED_INVERSE**i
        powers = {0j: -exponent - i, mass: j, mass.conjugate(): j}
    return {term: norm * weight for term, weight in partial_fractions(powers).items()}


def spectrum_terms(functions: Sequence[Function], alpha: Sequence[float], exponent: int) -> Terms:
    """The terms of y^exponent Σ α_n f_n(y). Functions with the same poles share their terms."""
    total: Terms = defaultdict(acb)
    for function, coefficient in zip(functions, alpha, strict=True):
        for term, weight in function_terms(function, exponent).items():
            total[term] += weight * coefficient
    return dict(total)


def integrate(
    family: Family,
    kernel: Mapping[tuple[int, ...], acb],
    factors: Sequence[Mapping[int, Terms]],
    *,
    real: bool,
) -> acb:
    """∫ d³q/π^(3/2) Σ_n kernel[n] Π_i factors[i][n_i], with factor i at offset i of the family.

    Pass `real` if the kernel and all factors are real functions: conjugate terms are then skipped.
    """
    by_term: list[dict[tuple[complex, int], dict[int, acb]]] = []
    for factor in factors:
        by_term.append(defaultdict(dict))
        for label, terms in factor.items():
            for term, weight in terms.items():
                by_term[-1][term][label] = weight

    def descend(
        point: int,
        remaining: Mapping[tuple[int, ...], acb],
        legs: tuple[Leg, ...],
        powers: Powers,
        numerator: Monomial,
        self_conjugate: bool,
    ) -> acb:
        if point == len(factors):
            return remaining[()] * family.sector(legs).integral(powers, numerator)
        total = acb(0)
        for (mass, power), weights in by_term[point].items():
            if self_conjugate and mass.imag < 0:
                continue
            rest = _contract_first(remaining, weights)
            if not rest:
                continue
            if power > 0:
                chosen = (*legs, (point, mass)), (*powers, power), numerator
            else:
                chosen = legs, powers, stepped(numerator, point, -power)
            value = descend(point + 1, rest, *chosen, self_conjugate and mass.imag == 0)
            total += 2 * value.real if self_conjugate and mass.imag else value
        return total

    return descend(0, kernel, (), (), (0,) * len(factors), real)


def _contract_first(
    tensor: Mapping[tuple[int, ...], acb], vector: Mapping[int, acb]
) -> dict[tuple[int, ...], acb]:
    result: dict[tuple[int, ...], acb] = {}
    for labels, value in tensor.items():
        weight = vector.get(labels[0])
        if weight is not None:
            rest = labels[1:]
            result[rest] = result[rest] + weight * value if rest in result else weight * value
    return result


def integrate_product(family: Family, factors: Sequence[Terms], *, real: bool) -> acb:
    """∫ d³q/π^(3/2) Π_i factors[i]."""
    kernel = {(0,) * len(factors): acb(1)}
    return integrate(family, kernel, [{0: terms} for terms in factors], real=real)


def in_loop_measure(value: acb) -> acb:
    """From the measure d³q/π^(3/2) to d³q/(2π)³."""
    return value / (8 * arb.pi() * arb.pi().sqrt())
