"""The generated kernels as numbers: Z1, Z2, and the low-k limits of the loops."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from operator import mul
from typing import Any

import numpy as np

from .fields import Polynomial
from .geometry import INVERSES, NAMES, PARAMETERS, SIDES, SQUARES, geometry
from .operators import galaxy_kernel
from .terms import Monomial, Terms


def monomial_of(powers: Sequence[int]) -> Monomial:
    """The monomial with these powers of `PARAMETERS`."""
    return tuple(sorted(n for n, p in zip(PARAMETERS, powers, strict=True) for _ in range(int(p))))


def evaluate(polynomial: Polynomial, k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """A polynomial free of q, at sides `k` (h/Mpc) and their cosines `mu` to the line of sight."""
    values = {name: k[i] * mu[i] for i, name in enumerate(("k1z", "k2z")[: len(k)])}
    for square, inverse, side in zip(SQUARES, INVERSES, k, strict=False):
        values[square], values[inverse] = side**2, 1 / side**2
    power = cache(lambda name, n: values[name] ** n)
    first = NAMES.index(PARAMETERS[0])
    parts: dict[Monomial, Any] = defaultdict(float)
    for powers, coefficient in polynomial.terms():
        factors = [power(name, int(n)) for name, n in zip(NAMES, powers[:first], strict=False) if n]
        factors.sort(key=np.size)  # small arrays first, before they are broadcast
        monomial = monomial_of(powers[first:])
        parts[monomial] = parts[monomial] + reduce(mul, factors, float(coefficient))
    return Terms(parts)


@cache
def _kernel(order: int) -> Polynomial:
    return galaxy_kernel(geometry(), SIDES[:order])


def z1(mu: Any) -> Terms:
    """Z1 = b1 + f μ²."""
    return evaluate(_kernel(1), [1.0], [mu])


def z2(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """Z2(k[0], k[1]) on a triangle with sides `k` and signed cosines `mu`, Σ k_i μ_i = 0."""
    return evaluate(_kernel(2), k, mu)


def tree_bispectrum(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """2 Z1 Z1 Z2: what multiplies P(k[0]) P(k[1]) at tree level."""
    return 2 * z1(mu[0]) * z1(mu[1]) * z2(k, mu)
