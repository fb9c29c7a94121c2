"""Four precisions behind one interface: float64, double-double, quad-double and mpmath."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import mpmath
import numpy as np
import scipy.sparse

from ..._arrays import Floats, Integers
from . import double_double, quad_double
from .limb_array import LimbArray

Array = Any
"""A real array of some `Arithmetic`."""

DOUBLE, DOUBLE_DOUBLE, QUAD_DOUBLE = 53, 104, 204


def row_starts(rows: Integers, count: int) -> Integers:
    """Where each of `count` rows starts among the sorted `rows`, and where the last one ends."""
    return np.searchsorted(rows, np.arange(count + 1))


@dataclass(frozen=True)
class Products:
    """The sums out[r] = Σ weights[t] a[left[t]] b[right[t]] over starts[r] <= t < starts[r + 1]."""

    starts: Integers
    weights: Floats
    left: Integers
    right: Integers

    @classmethod
    def from_terms(cls, count: int, rows: Any, weights: Any, left: Any, right: Any) -> Products:
        """From terms in any order. The weights must be exact as doubles."""
        order = np.argsort(rows, kind="stable")
        return cls(
            row_starts(rows[order], count),
            np.broadcast_to(weights, rows.shape)[order].astype(float),
            left[order].astype(np.int32),
            right[order].astype(np.int32),
        )


@dataclass(frozen=True)
class Sparse:
    """A matrix in compressed rows whose values are an `Array`."""

    starts: Integers
    columns: Integers
    values: Array


class Arithmetic:
    """Real arrays in float64, and the interface of the finer ones."""

    bits = DOUBLE

    def exact(self, doubles: Any) -> Array:
        """Doubles, taken as exact."""
        return np.array(doubles, dtype=float)

    def constant(self, numbers: Any) -> Array:
        """Real mpmath numbers, rounded."""
        return np.array(numbers, dtype=float)

    def rounded(self, array: Array) -> Floats:
        """The nearest doubles."""
        return np.asarray(array, dtype=float)

    def zeros(self, *shape: int) -> Array:
        return self.exact(np.zeros(shape))

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays)

    def sum_products(self, sums: Products, a: Array, b: Array) -> Array:
        """The `sums`, for flat arrays `a` and `b`."""
        out = self.zeros(len(sums.starts) - 1)
        filled = np.flatnonzero(np.diff(sums.starts))
        if filled.size:
            terms = a[sums.left] * b[sums.right] * sums.weights
            out[filled] = np.add.reduceat(terms, sums.starts[filled])
        return out

    def matmul(self, matrix: Sparse, dense: Array) -> Array:
        """`matrix` times the two-dimensional `dense`."""
        shape = (len(matrix.starts) - 1, dense.shape[0])
        return scipy.sparse.csr_array((matrix.values, matrix.columns, matrix.starts), shape) @ dense


class _Compiled(Arithmetic):
    def __init__(self, bits: int, kernels: ModuleType) -> None:
        self.bits, self._kernels = bits, kernels

    def exact(self, doubles: Any) -> Array:
        return LimbArray(self._kernels, self._kernels.exact(doubles))

    def constant(self, numbers: Any) -> Array:
        rest, limbs = np.array(numbers, dtype=object), []
        for _ in range(self._kernels.LIMBS):
            limbs.append(rest.astype(float))
            rest = rest - limbs[-1]
        data = np.ascontiguousarray(np.stack(limbs, axis=-1)).view(self._kernels.DTYPE)
        return LimbArray(self._kernels, data[..., 0])

    def rounded(self, array: Array) -> Floats:
        return np.ascontiguousarray(array.data[..., None]).view(float)[..., 0]

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        return LimbArray(self._kernels, np.concatenate([array.data for array in arrays]))

    def sum_products(self, sums: Products, a: Array, b: Array) -> Array:
        operands = (np.ascontiguousarray(x.data) for x in (a, b))
        indices = (sums.starts, sums.weights, sums.left, sums.right)
        return LimbArray(self._kernels, self._kernels.sum_products(*indices, *operands))

    def matmul(self, matrix: Sparse, dense: Array) -> Array:
        operands = (np.ascontiguousarray(x.data) for x in (matrix.values, dense))
        indices = (matrix.starts, matrix.columns)
        return LimbArray(self._kernels, self._kernels.sparse_matmul(*indices, *operands))


class _Multiprecision(Arithmetic):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._context = mpmath.MPContext()
        self._context.prec = bits
        self._convert = np.frompyfunc(self._context.mpf, 1, 1)

    def exact(self, doubles: Any) -> Array:
        return self.constant(np.asarray(doubles, dtype=float))

    def constant(self, numbers: Any) -> Array:
        return np.asarray(self._convert(np.asarray(numbers, dtype=object)))

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self._context.zero, dtype=object)

    def matmul(self, matrix: Sparse, dense: Array) -> Array:
        # In fixed point, as Python integers: many times faster than one mpf per product.
        (values, value_shift), (entries, entry_shift) = map(self._fixed, (matrix.values, dense))
        out = np.zeros((len(matrix.starts) - 1, dense.shape[1]), dtype=object)
        for row in np.flatnonzero(np.diff(matrix.starts)):
            terms = slice(matrix.starts[row], matrix.starts[row + 1])
            out[row] = values[terms] @ entries[matrix.columns[terms]]
        exponent = -value_shift - entry_shift
        return np.frompyfunc(lambda n: self._context.mpf((n, exponent)), 1, 1)(out)

    def _fixed(self, array: Array) -> tuple[Any, int]:
        """The exact integers array × 2^shift, and that shift."""
        shift = -min((x.exp for x in array.flat if x), default=0)
        return np.frompyfunc(lambda x: int(x.to_fixed(shift)), 1, 1)(array), shift


@cache
def arithmetic(bits: int) -> Arithmetic:
    """The fastest arithmetic with a mantissa of at least `bits`."""
    if bits <= DOUBLE:
        return Arithmetic()
    if bits <= DOUBLE_DOUBLE:
        return _Compiled(DOUBLE_DOUBLE, double_double)
    return _Compiled(QUAD_DOUBLE, quad_double) if bits <= QUAD_DOUBLE else _Multiprecision(bits)
