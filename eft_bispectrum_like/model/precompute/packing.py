"""A large matrix in 16 bits, and its product with a few vectors (step 7 of docs/precompute.md).

    matrix[n, m] ≈ row_scale[n] × integer[n, m] × column_scale[m]

A step's time goes into fetching the matrix from memory, so fewer bits make it quicker.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._compiled import compiled

_ERROR_OF_16_BITS = 5e-5
"""What rounding to 16 bits does to a typical column, at most."""


@compiled(fastmath={"contract", "reassoc"})
def _multiply(vectors: Floats, columns: NDArray[np.number], scales: Floats) -> Floats:
    """out[v, m] = scales[m] Σ_n vectors[v, n] columns[m, n].

    The sums are in double precision, or ln L would be too rough for a minimiser's differences. The
    stored numbers are fetched once, in the order in which they lie in memory.
    """
    out = np.empty((len(vectors), len(columns)))
    for m in range(len(columns)):
        for v in range(len(vectors)):
            total = 0.0
            for n in range(columns.shape[1]):
                total += vectors[v, n] * columns[m, n]
            out[v, m] = scales[m] * total
    return out


@dataclass(frozen=True, eq=False)
class PackedMatrix:
    """An (n, m) matrix, stored column by column.

    Attributes
    ----------
    columns : (m, n) integers, or floats where 16 bits are too few.
    row_scales, column_scales : (n,) and (m,), which multiply them.
    """

    columns: NDArray[np.number]
    row_scales: Floats
    column_scales: Floats

    def __call__(self, vectors: Floats) -> Floats:
        """(v, m) from the first n columns of (v, …) `vectors`. None depends on the others."""
        scaled = vectors[:, : len(self.row_scales)] * self.row_scales
        return _multiply(scaled, self.columns, self.column_scales)


def _in_16_bits(matrix: Floats) -> tuple[NDArray[np.int16], Floats, Floats]:
    """The integers, row scales and column scales of a `matrix`, which is overwritten.

    The rows are first brought to one size, so that a small row keeps as many digits as a large one.
    """
    tiny = np.finfo(matrix.dtype).tiny ** 0.5  # the product of two scales must not underflow
    column_peaks = np.maximum(np.abs(matrix).max(axis=0), tiny)
    row_scales = np.maximum(np.abs(matrix / column_peaks).mean(axis=1), tiny)
    matrix /= row_scales[:, None]
    column_scales = np.maximum(np.abs(matrix).max(axis=0), tiny) / np.iinfo(np.int16).max
    return np.rint(matrix / column_scales).astype(np.int16), row_scales, column_scales


def packed(matrix: Floats, tolerance: float) -> PackedMatrix:
    """The `matrix` in 16 bits if each column may be off by `tolerance` of itself, else as it is.

    It is meant for vectors whose entries are all of about one size.
    """
    rows, size = matrix.shape
    if tolerance < _ERROR_OF_16_BITS or not matrix.size:
        return PackedMatrix(
            matrix.T.copy(), np.ones(rows, matrix.dtype), np.ones(size, matrix.dtype)
        )
    integers, row_scales, column_scales = _in_16_bits(matrix.copy())
    return PackedMatrix(integers.T.copy(), row_scales, column_scales)
