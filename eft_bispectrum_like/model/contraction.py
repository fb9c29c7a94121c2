"""Large float32 tensors times a few vectors: the work that dominates a new cosmology."""

import numpy as np

from .._arrays import Floats

_TOLERANCE = 5e-5
"""The relative rms of what `CompactTensor` drops."""
_LONGEST_AXIS = 1500
"""Beyond this, finding the directions to drop would cost more than a chain gains."""
_ROWS_AT_ONCE = 32


def row_products(vectors: Floats, matrices: Floats) -> Floats:
    """out[v, r, m] = Σ_k vectors[v, r, k] matrices[r, k, m]. Axis r of `vectors` may be 1.

    Memory traffic is the cost, so each matrix serves all vectors while it is in the cache. Each
    product is formed alone, so that no result depends on which other vectors came with it.
    """
    by_row = np.ascontiguousarray(vectors.swapaxes(0, 1), dtype=np.float32)
    return (by_row[:, :, None] @ matrices[:, None])[:, :, 0].swapaxes(0, 1)


def _principal_axes(gram: Floats) -> Floats:
    """The orthonormal columns that hold all but `_TOLERANCE` of the data with this Gram matrix."""
    power, axes = np.linalg.eigh(gram)
    return axes[:, np.cumsum(np.abs(power)) > _TOLERANCE**2 * power.sum()]


class CompactTensor:
    """A (rows, outer, monomials, entries) tensor, less the directions in which it has no weight.

    Many monomials share their integrals, and the loops smooth out the finest combinations of the
    basis. Dropping both leaves a fifth of the numbers. It assumes nothing about the spectrum.
    """

    def __init__(self, tensor: Floats) -> None:
        rows, self._outer, monomials, entries = tensor.shape
        chunks = [np.s_[start : start + _ROWS_AT_ONCE] for start in range(0, rows, _ROWS_AT_ONCE)]
        # Every row and every monomial counts alike, however small it is.
        squares = np.einsum("rome,rome->rm", tensor, tensor, dtype=float)
        row_scale = np.sqrt(squares.sum(axis=1))[:, None, None, None]
        share = (squares / squares.sum(axis=1, keepdims=True)).mean(axis=0)
        scale = np.sqrt(np.maximum(share, 1e-12))[:, None]

        gram = np.zeros((monomials, monomials))
        for chunk in chunks:
            part = tensor[chunk] / (row_scale[chunk] * scale)
            gram += (part @ part.swapaxes(2, 3)).sum(axis=(0, 1))
        axes = _principal_axes(gram)
        to_fewer, self._to_monomials = (axes / scale).T, (axes * scale).T.astype(np.float32)

        self._to_entries = None
        if entries <= _LONGEST_AXIS:
            gram = np.zeros((entries, entries))
            for chunk in chunks:
                flat = (to_fewer @ tensor[chunk] / row_scale[chunk]).reshape(-1, entries)
                gram += flat.T @ flat
            self._to_entries = _principal_axes(gram).astype(np.float32, order="C")
        kept = entries if self._to_entries is None else self._to_entries.shape[1]
        self._matrices = np.empty((rows, kept, self._outer * len(to_fewer)), dtype=np.float32)
        for chunk in chunks:
            part = self._fewer((to_fewer @ tensor[chunk]).reshape(-1, entries))
            self._matrices[chunk] = part.reshape(-1, self._matrices.shape[2], kept).swapaxes(1, 2)

    def _fewer(self, entries: Floats) -> Floats:
        return (
            entries if self._to_entries is None else entries.astype(np.float32) @ self._to_entries
        )

    def __call__(self, entries: Floats, outer: Floats) -> Floats:
        """(v, rows, monomials), contracted with (v, entries) and (v, rows, outer) weights."""
        inside = row_products(self._fewer(entries[:, None]), self._matrices)
        inside = inside.reshape(*inside.shape[:2], self._outer, -1)
        return (outer.astype(np.float32)[:, :, None] @ inside)[:, :, 0] @ self._to_monomials
