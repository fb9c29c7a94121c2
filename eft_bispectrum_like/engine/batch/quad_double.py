"""Compiled arithmetic on 212-bit numbers, each the unevaluated sum of four doubles.

About one triangle in a hundred lies so near a zero of some Cayley determinant that double-double
is not enough. This serves those at ten times the cost, where mpmath would take four hundred.
"""

from typing import Any

import numba
import numpy as np

from ..._compiled import compiled
from .double_double import fma, two_sum

LIMBS = 4
DTYPE = np.dtype((np.void, 8 * LIMBS))
_Limbs = tuple[float, float, float, float]


@numba.njit
def _plus(total: _Limbs, x: float, level: int) -> _Limbs:
    """total + x, for an x no larger than the limb at `level` can be."""
    t0, t1, t2, t3 = total
    if level == 0:
        t0, x = two_sum(t0, x)
    if level <= 1:
        t1, x = two_sum(t1, x)
    t2, x = two_sum(t2, x)
    return t0, t1, t2, t3 + x


@numba.njit
def _plus_doubles(total: _Limbs, a: float, b: float, level: int) -> _Limbs:
    high = a * b
    low = fma(a, b, -high)
    total = _plus(total, high, level)
    return _plus(total, low, level + 1) if level < 2 else (*total[:3], total[3] + low)


@numba.njit(inline="always")
def _plus_product(total: _Limbs, a: _Limbs, b: _Limbs) -> _Limbs:
    total = _plus_doubles(total, a[0], b[0], 0)
    total = _plus_doubles(_plus_doubles(total, a[0], b[1], 1), a[1], b[0], 1)
    total = _plus_doubles(_plus_doubles(total, a[0], b[2], 2), a[2], b[0], 2)
    t0, t1, t2, t3 = _plus_doubles(total, a[1], b[1], 2)
    return t0, t1, t2, t3 + (a[0] * b[3] + a[1] * b[2] + a[2] * b[1] + a[3] * b[0])


@numba.njit
def _normalised(total: _Limbs) -> _Limbs:
    t0, t1, t2, t3 = total
    for _ in range(LIMBS):  # a pass repairs the cancellation of one limb
        t2, t3 = two_sum(t2, t3)
        t1, t2 = two_sum(t1, t2)
        t0, t1 = two_sum(t0, t1)
    return t0, t1, t2, t3


@numba.njit
def _load(array: Any, n: int) -> _Limbs:
    return array[n, 0], array[n, 1], array[n, 2], array[n, 3]


@compiled
def _multiply_add(a: Any, b: Any, c: Any) -> Any:
    out = np.empty_like(c)
    for n in range(len(out)):
        out[n] = _normalised(_plus_product(_load(c, n), _load(a, n), _load(b, n)))
    return out


@compiled
def _sum_products(starts: Any, weights: Any, left: Any, right: Any, a: Any, b: Any) -> Any:
    out = np.empty((len(starts) - 1, LIMBS))
    zero = (0.0, 0.0, 0.0, 0.0)
    for row in range(len(out)):
        total = zero
        for t in range(starts[row], starts[row + 1]):
            term = _plus_product(zero, _load(a, left[t]), _load(b, right[t]))
            total = _plus_product(total, term, (weights[t], 0.0, 0.0, 0.0))
        out[row] = _normalised(total)
    return out


@compiled
def _sparse_matmul(starts: Any, columns: Any, values: Any, dense: Any) -> Any:
    out = np.zeros((len(starts) - 1, dense.shape[1], LIMBS))
    for row in range(len(out)):
        totals = out[row]
        for t in range(starts[row], starts[row + 1]):
            value, entries = _load(values, t), dense[columns[t]]
            for n in range(len(totals)):
                total = _plus_product(_load(totals, n), value, _load(entries, n))
                totals[n, 0], totals[n, 1], totals[n, 2], totals[n, 3] = total
        for n in range(len(totals)):
            totals[n] = _normalised(_load(totals, n))
    return out


def _limbs(array: Any) -> Any:
    return np.array(np.asarray(array)[..., None], order="C").view(float)


def _packed(limbs: Any) -> Any:
    return limbs.view(DTYPE)[..., 0]


def exact(doubles: Any) -> Any:
    limbs = np.zeros((*np.shape(doubles), LIMBS))
    limbs[..., 0] = doubles
    return _packed(limbs)


def _fused(a: Any, b: Any, c: Any) -> Any:
    """a b + c, broadcast."""
    arrays = np.broadcast_arrays(a, b, c)
    flat = _multiply_add(*(_limbs(array).reshape(-1, LIMBS) for array in arrays))
    return _packed(flat).reshape(arrays[0].shape)


def negate(a: Any) -> Any:
    return _packed(-_limbs(a))


def add(a: Any, b: Any) -> Any:
    return _fused(a, exact(1.0), b)


def multiply(a: Any, b: Any) -> Any:
    return _fused(a, b, exact(0.0))


def divide(a: Any, b: Any) -> Any:
    inverse = exact(1 / _limbs(b)[..., 0])
    for _ in range(3):  # Newton's method
        inverse = _fused(inverse, _fused(negate(b), inverse, exact(1.0)), inverse)
    return multiply(a, inverse)


def sum_products(starts: Any, weights: Any, left: Any, right: Any, a: Any, b: Any) -> Any:
    """See `double_double.sum_products`."""
    return _packed(_sum_products(starts, weights, left, right, _limbs(a), _limbs(b)))


def sparse_matmul(starts: Any, columns: Any, values: Any, dense: Any) -> Any:
    """See `double_double.sparse_matmul`."""
    return _packed(_sparse_matmul(starts, columns, _limbs(values), _limbs(dense)))
