"""The six one-loop diagrams (section 3 of arXiv:2212.07421), as products of kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import permutations

from .fields import Momentum, Polynomial
from .geometry import SIDES, Q, geometry, minus, plus
from .operators import galaxy_kernel

K1, K2, K3 = SIDES
_ALL_ORDERS = tuple(permutations(range(3)))
_CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


@dataclass(frozen=True)
class Diagram:
    """∫ d³q/(2π)³ integrand × P(q) Π P(|q + c|) × Π P(k_outer), summed over `orders` of the sides.

    `shifts` are the c of the spectra inside the loop. `outer` are the sides that carry a spectrum
    outside it; they are all the sides but k1, or k1 alone, or none.
    """

    integrand: Callable[[], Polynomial]
    shifts: tuple[Momentum, ...]
    outer: tuple[int, ...]
    orders: tuple[tuple[int, ...], ...] = ((0, 1, 2),)

    @property
    def inner(self) -> int:
        """The number of spectra inside the loop."""
        return 1 + len(self.shifts)


def _z(*momenta: Momentum) -> Polynomial:
    return galaxy_kernel(geometry(), momenta)


def _z_closed(*momenta: Momentum) -> Polynomial:
    """Z(q, −q, …) less its angle-averaged q⁰ limit, which only renormalises the biases."""
    kernel = _z(Q, minus(Q), *momenta)
    return kernel - geometry().large_q_limit(kernel)


def _z2_pair(k: Momentum) -> Polynomial:
    return _z(Q, plus(k, minus(Q)))


def _triangle() -> Polynomial:
    left, right = plus(K1, minus(Q)), plus(K2, Q)
    return 8 * _z(Q, left) * _z(minus(left), minus(right)) * _z(right, minus(Q))


def _bubble() -> Polynomial:
    return 6 * _z(K1) * _z2_pair(K2) * _z(minus(Q), plus(Q, minus(K2)), minus(K1))


POWER_DIAGRAMS = {
    "22": Diagram(lambda: 2 * _z2_pair(K1) ** 2, (minus(K1),), ()),
    "13": Diagram(lambda: 6 * _z(K1) * _z_closed(K1), (), (0,)),
}
BISPECTRUM_DIAGRAMS = {
    "222": Diagram(_triangle, (minus(K1), K2), ()),
    "321I": Diagram(_bubble, (minus(K2),), (0,), _ALL_ORDERS),
    "321II": Diagram(lambda: 6 * _z(K3) * _z(K2, K3) * _z_closed(K2), (), (1, 2), _ALL_ORDERS),
    "411": Diagram(lambda: 12 * _z(K2) * _z(K3) * _z_closed(K2, K3), (), (1, 2), _CYCLIC),
}
DIAGRAMS = POWER_DIAGRAMS | BISPECTRUM_DIAGRAMS


@cache
def low_k_limit(name: str) -> Polynomial:
    """What multiplies ∫ d³q/(2π)³ P(q)^inner in "22", "222" or "321I" as all sides go to zero.

    It is the large-q limit of the integrand, for one order of the sides, and is shaped like noise.
    """
    limit = geometry().large_q_limit
    if name == "321I":
        # No factor grows with q, and the limit of Z2 has no direction, so the mean factorises.
        return 6 * _z(K1) * limit(_z2_pair(K2)) * limit(_z(minus(Q), plus(Q, minus(K2)), minus(K1)))
    legs = DIAGRAMS[name].inner
    return {"22": 2, "222": 8}[name] * limit(_z2_pair(K1)) ** legs
