"""The one product that dominates a new cosmology: large float32 tensors times a few vectors."""

import numba
import numpy as np

from .._arrays import Floats


@numba.njit(cache=True, fastmath={"reassoc", "contract"}, nogil=True)
def row_products(matrices: Floats, vectors: Floats) -> Floats:
    """out[v, r, m] = Σ_k matrices[r, m, k] vectors[r, v, k]. `vectors` may have one row for all.

    Memory traffic is the cost, so each matrix is read once whatever the number of vectors. Each sum
    is formed alone, so that no result depends on which other vectors came with it.
    """
    rows, count, length = matrices.shape
    out = np.empty((vectors.shape[1], rows, count))
    for row in range(rows):
        own = vectors[row if len(vectors) > 1 else 0]
        for m in range(count):
            line = matrices[row, m]
            for v in range(len(own)):
                vector, total = own[v], np.float32(0)
                for k in range(length):
                    total += line[k] * vector[k]
                out[v, row, m] = total
    return out
