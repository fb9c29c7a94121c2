"""Large tensors, less the directions in which they have no weight, times a few vectors.

Many monomials share their integrals, and the loops smooth out the finest combinations of the
basis.
"""

from collections.abc import Iterable

import numpy as np

from .._arrays import Floats

_BLOCK = 60_000
"""Numbers that stay in a core's cache while they serve several vectors."""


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


def blocked(matrix: Floats) -> Floats:
    """(blocks, n, width): the columns of an (n, m) matrix in blocks, padded with zeros."""
    count, size = matrix.shape
    blocks = max(-(-count * size // _BLOCK), 1)
    width = 16 * -(-size // (16 * blocks))
    padded = np.zeros((count, blocks * width), matrix.dtype)
    padded[:, :size] = matrix
    return padded.reshape(count, blocks, width).swapaxes(0, 1).copy()


def block_products(vectors: Floats, blocks: Floats, size: int) -> Floats:
    """(v, `size`) the (v, n) `vectors` times a `blocked` matrix.

    Memory traffic is the cost, so each block serves all vectors while it is in the cache. Each
    product is formed alone, so that no result depends on which other vectors came with it.
    """
    products = vectors.astype(blocks.dtype)[:, None] @ blocks[:, None]
    return products.swapaxes(0, 1).reshape(len(vectors), -1)[:, :size]
