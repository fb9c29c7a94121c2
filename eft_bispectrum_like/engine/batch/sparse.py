"""Sparse matrices that act on `LimbArray`s."""

from __future__ import annotations

from functools import cache
from math import prod

import numpy as np

from ..._arrays import Floats, Integers
from . import loops
from .arithmetic import LimbArray

_CACHE_BYTES = 2**18


def row_starts(rows: Integers, count: int) -> Integers:
    """Where each of `count` rows starts among the sorted `rows`, and where the last one ends."""
    return np.r_[0, np.cumsum(np.bincount(rows, minlength=count))]


class Pattern:
    """Where a matrix of `count` rows has entries. `order` sorts the given ones by row."""

    def __init__(self, count: int, rows: Integers, columns: Integers) -> None:
        self.count, self.order = count, np.argsort(rows, kind="stable")
        present = np.bincount(columns) > 0
        position = (np.cumsum(present) - 1).astype(np.int32)
        self._used = np.flatnonzero(present)
        self._indices = row_starts(rows, count), position[columns[self.order]], self._used

    def contract(self, values: LimbArray | Floats, dense: LimbArray, axis: int = 0) -> LimbArray:
        """np.tensordot(matrix, dense, (1, axis)), for the matrix with these sorted `values`."""
        numbers, before, after = dense.numbers, dense.shape[:axis], dense.shape[axis + 1 :]
        shape = prod(before), dense.shape[axis], prod(after)
        flat, tag = (values.flat(), numbers.tag) if isinstance(values, LimbArray) else (values, ())
        # The compiled loop checks no bounds.
        assert values.shape == self._indices[1].shape and self._used[-1] < shape[1]
        out = numbers.empty(self.count, *before, *after)
        group = 4 * len(self._used)
        scratch = numbers.empty(max(group, _CACHE_BYTES // numbers.dtype.itemsize) + 1).flat()
        aligned = scratch[-scratch.ctypes.data % 64 // 8 :]
        loops.contract(
            self._indices, flat, tag, dense.flat(), shape, out.flat(), aligned, numbers.tag
        )
        return out


class Matrix:
    """A constant matrix, from its entries in any order: doubles, or mpmath numbers."""

    def __init__(self, count: int, rows: Integers, columns: Integers, values: np.ndarray) -> None:
        self._pattern = Pattern(count, rows, columns)
        values = values[self._pattern.order]
        del self._pattern.order
        exact = None if values.dtype == object else values.astype(float)
        self._values = cache(lambda numbers: numbers.constant(values) if exact is None else exact)

    @classmethod
    def of(cls, matrix: np.ndarray) -> Matrix:
        """From a two-dimensional array."""
        rows, columns = np.nonzero(matrix)
        return cls(len(matrix), rows, columns, matrix[rows, columns])

    def __call__(self, dense: LimbArray, axis: int = 0) -> LimbArray:
        """np.tensordot(self, dense, (1, axis))."""
        return self._pattern.contract(self._values(dense.numbers), dense, axis)
