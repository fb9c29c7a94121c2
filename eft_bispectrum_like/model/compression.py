"""Large tensors, less the directions in which they have no weight, times a few vectors.

Many monomials share their integrals, and the loops smooth out the finest combinations of the
basis.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._compiled import compiled

_WIDEST = 1024
"""Columns in a block, whose sums then stay in a core's first cache."""
_SHORT_ERROR = 5e-5
"""What rounding to 16 bits does to a typical column, at most."""


def principal_axes(gram: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The orthonormal columns that hold all but `tolerance` of the data with this Gram matrix.

    They come largest first, with the sum of squares along each. There is at least one.
    """
    power, axes = np.linalg.eigh(gram)
    count = max(int((np.cumsum(np.abs(power)) > tolerance**2 * power.sum()).sum()), 1)
    return axes[:, ::-1][:, :count], power[::-1][:count]


def span(factors: Iterable[Floats], tolerance: float) -> Floats:
    """(size, few) the `principal_axes` of all the rows of some (n, size) matrices."""
    rows = np.concatenate(list(factors), dtype=float)
    if len(rows) >= rows.shape[1]:
        return principal_axes(rows.T @ rows, tolerance)[0]
    left, power = principal_axes(rows @ rows.T, max(tolerance, 1e-7))
    return np.linalg.qr(rows.T @ left[:, power > 0])[0]


def leading(squares: Floats, limit: float) -> int:
    """How many of the first `squares` leave a rest whose root is below `limit`; at least one."""
    return max(int((np.cumsum(squares[::-1]) > limit**2).sum()), 1)


@compiled(fastmath={"contract"})
def _products(vectors: Floats, blocks: NDArray[np.number], scales: Floats) -> Floats:
    count, width = blocks.shape[1:]
    out = np.zeros((len(vectors), len(blocks), width), vectors.dtype)
    real = vectors.dtype.type
    # Memory traffic is the cost, so each block serves all vectors while it is in the cache.
    for b in range(len(blocks)):
        for v in range(len(vectors)):
            for n in range(count):
                factor = vectors[v, n]
                for m in range(width):
                    out[v, b, m] += factor * real(blocks[b, n, m])
            for m in range(width):
                out[v, b, m] *= scales[b, m]
    return out.reshape(len(vectors), -1)


@dataclass(frozen=True, eq=False)
class Packed:
    """An (n, `size`) matrix: (blocks, n, width) numbers, times a scale for each row and column."""

    blocks: NDArray[np.number]
    row_scales: Floats
    column_scales: Floats
    size: int

    def __call__(self, vectors: Floats) -> Floats:
        """(v, size) from the first n columns of (v, …) `vectors`. None depends on the others."""
        scaled = vectors[:, : len(self.row_scales)] * self.row_scales
        scaled = scaled.astype(self.column_scales.dtype, copy=False)
        return _products(scaled, self.blocks, self.column_scales)[:, : self.size]


def packed(matrix: Floats, tolerance: float) -> Packed:
    """The `matrix` in 16 bits if each column may be off by `tolerance` of itself, else as it is.

    It is meant for vectors whose entries are all of about one size.
    """
    count, size = matrix.shape
    blocks = max(-(-size // _WIDEST), 1)
    width = 64 * -(-size // (64 * blocks))
    padded = np.zeros((count, blocks * width), matrix.dtype)
    padded[:, :size] = matrix
    rows, columns = np.ones(count, matrix.dtype), np.ones(padded.shape[1], matrix.dtype)
    if tolerance >= _SHORT_ERROR:
        tiny = np.finfo(matrix.dtype).tiny ** 0.5
        rows = np.abs(padded / np.maximum(np.abs(padded).max(axis=0), tiny)).mean(axis=1)
        padded /= (rows := np.maximum(rows, tiny))[:, None]
        columns = np.maximum(np.abs(padded).max(axis=0), tiny) / np.iinfo(np.int16).max
        padded = np.rint(padded / columns).astype(np.int16)
    by_block = padded.reshape(count, -1, width).swapaxes(0, 1).copy()
    return Packed(by_block, rows, columns.reshape(-1, width), size)
