"""Compiled arithmetic on 106-bit numbers, each the unevaluated sum of two doubles (Dekker 1971).

The high and low parts are stored as the real and imaginary parts of a complex128. The error-free
transformations below rely on strict IEEE arithmetic: never compile them with fastmath.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..._compiled import compiled


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    double = numba.float64
    return double(double, double, double), lambda _, builder, __, values: builder.fma(*values)


fma: Any = _fma
"""a b + c with a single rounding."""


@numba.njit(inline="always")
def two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@numba.njit(inline="always")
def _two_product(a: complex, b: complex) -> tuple[float, float]:
    high = a.real * b.real
    low = fma(a.real, b.real, -high)
    return high, fma(a.real, b.imag, fma(a.imag, b.real, low))


@numba.njit(inline="always")
def _normalised(high: float, low: float) -> complex:
    total, error = two_sum(high, low)
    return complex(total, error)


@compiled(how=numba.vectorize)
def add(a: complex, b: complex) -> complex:
    high, low = two_sum(a.real, b.real)
    return _normalised(high, low + (a.imag + b.imag))


@compiled(how=numba.vectorize)
def multiply(a: complex, b: complex) -> complex:
    high, low = _two_product(a, b)
    return _normalised(high, low)


@compiled(how=numba.vectorize)
def divide(a: complex, b: complex) -> complex:
    first = a.real / b.real
    high, low = _two_product(complex(first, 0.0), b)
    return _normalised(first, ((a.real - high) + (a.imag - low)) / b.real)


@compiled
def sum_products(starts: Any, weights: Any, left: Any, right: Any, a: Any, b: Any) -> Any:
    """out[r] = Σ weights[t] a[left[t]] b[right[t]], for starts[r] <= t < starts[r + 1]."""
    out = np.empty(len(starts) - 1, np.complex128)
    for row in range(len(out)):
        total = error = 0.0
        for t in range(starts[row], starts[row + 1]):
            high, low = _two_product(a[left[t]], b[right[t]])
            high, low = _two_product(complex(high, low), complex(weights[t], 0.0))
            total, lost = two_sum(total, high)
            error += lost + low
        out[row] = _normalised(total, error)
    return out


@compiled
def sparse_matmul(starts: Any, columns: Any, values: Any, dense: Any) -> Any:
    """A sparse matrix in compressed rows, times a dense one."""
    width = dense.shape[1]
    out = np.empty((len(starts) - 1, width), np.complex128)
    # Separate high and low arrays let the inner loop vectorise.
    highs, lows = dense.real.copy(), dense.imag.copy()
    totals, errors = np.empty(width), np.empty(width)
    for row in range(len(out)):
        totals[:] = 0.0
        errors[:] = 0.0
        for t in range(starts[row], starts[row + 1]):
            value, high_row, low_row = values[t], highs[columns[t]], lows[columns[t]]
            for n in range(width):
                high, low = _two_product(value, complex(high_row[n], low_row[n]))
                total, lost = two_sum(totals[n], high)
                totals[n] = total
                errors[n] += lost + low
        for n in range(width):
            out[row, n] = _normalised(totals[n], errors[n])
    return out


LIMBS = 2
DTYPE = np.dtype(np.complex128)
negate = np.negative


def exact(doubles: Any) -> Any:
    return np.array(doubles, dtype=DTYPE)
