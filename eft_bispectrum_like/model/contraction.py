"""Large float32 tensors times a few vectors: the work that dominates a new cosmology."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import compiled

_LOOP_TOLERANCE = 5e-5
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


def _principal_axes(gram: Floats, tolerance: float) -> Floats:
    """The orthonormal columns that hold all but `tolerance` of the data with this Gram matrix."""
    power, axes = np.linalg.eigh(gram)
    return axes[:, np.cumsum(np.abs(power)) >= tolerance**2 * power.sum()]


def _chunks(rows: int) -> list[slice]:
    return [np.s_[start : start + _ROWS_AT_ONCE] for start in range(0, rows, _ROWS_AT_ONCE)]


def _fewer_monomials(tensor: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """For axis 2 of a 4-D tensor: (few, monomials) matrices to it and back; and each row's norm.

    Every row and every monomial counts alike, however small it is.
    """
    squares = np.einsum("rome,rome->rm", tensor, tensor, dtype=float) + 1e-300
    norms = np.sqrt(squares.sum(axis=1))[:, None, None, None]
    # A row that is only rounding noise, as a multipole of an isotropic term is, does not count.
    norms = np.maximum(norms, 1e-6 * norms.max())
    share = (squares / norms[:, 0, 0] ** 2).mean(axis=0)
    scale = np.sqrt(np.maximum(share, 1e-12))[:, None]
    gram = np.zeros((tensor.shape[2],) * 2)
    for chunk in _chunks(len(tensor)):
        part = tensor[chunk] / (norms[chunk] * scale)
        gram += (part @ part.swapaxes(2, 3)).sum(axis=(0, 1))
    axes = _principal_axes(gram, tolerance)
    return (axes / scale).T, (axes * scale).T, norms


@compiled
def _short_products(vectors: Any, matrices: Any) -> Any:
    """out[v, m, r] = Σ_k vectors[v, k, r] matrices[m, k, r]: along the rows, the only long axis."""
    columns, count, rows = matrices.shape
    out = np.zeros((len(vectors), columns, rows), np.float32)
    for m in range(columns):
        for k in range(count):
            for v in range(len(vectors)):
                target, vector, matrix = out[v, m], vectors[v, k], matrices[m, k]
                for r in range(rows):
                    target[r] += vector[r] * matrix[r]
    return out


class CompactMatrices:
    """A (k, columns) matrix for each row, kept as the few combinations of columns that occur.

    `tolerance` is the relative rms of what is dropped.
    """

    def __init__(self, matrices: Floats, tolerance: float) -> None:
        to_fewer, back, _ = _fewer_monomials(matrices.swapaxes(1, 2)[:, None], tolerance)
        self._back, self._kept = back.T.copy(), len(back)
        self._matrices = np.empty((len(to_fewer), *matrices.shape[1::-1]), dtype=np.float32)
        for chunk in _chunks(len(matrices)):
            self._matrices[..., chunk] = (matrices[chunk] @ to_fewer.T).T

    def __call__(self, vectors: Floats, mixing: Floats) -> Floats:
        """(v, columns / n, rows) from (v, k, rows) `vectors`; (v, n) `mixing` sums n blocks."""
        back = np.einsum("vn,ncf->vcf", mixing, self._back.reshape(mixing.shape[1], -1, self._kept))
        return back @ _short_products(vectors, self._matrices).astype(float)


class CompactTensor:
    """A (rows, outer, monomials, entries) tensor, less the directions in which it has no weight.

    Many monomials share their integrals, and the loops smooth out the finest combinations of the
    basis. Dropping both leaves a third of the numbers. It assumes nothing about the spectrum.
    """

    def __init__(self, tensor: Floats) -> None:
        rows, self._outer, _, entries = tensor.shape
        to_fewer, self._back, norms = _fewer_monomials(tensor, _LOOP_TOLERANCE)
        self._to_entries = None
        if entries <= _LONGEST_AXIS:
            gram = np.zeros((entries, entries))
            for chunk in _chunks(rows):
                flat = (to_fewer @ tensor[chunk] / norms[chunk]).reshape(-1, entries)
                gram += flat.T @ flat
            self._to_entries = _principal_axes(gram, _LOOP_TOLERANCE).astype(np.float32, order="C")
        kept = entries if self._to_entries is None else self._to_entries.shape[1]
        self._matrices = np.empty((rows, kept, self._outer * len(to_fewer)), dtype=np.float32)
        for chunk in _chunks(rows):
            part = self._fewer((to_fewer @ tensor[chunk]).reshape(-1, entries))
            self._matrices[chunk] = part.reshape(-1, self._matrices.shape[2], kept).swapaxes(1, 2)

    def _fewer(self, entries: Floats) -> Floats:
        return (
            entries if self._to_entries is None else entries.astype(np.float32) @ self._to_entries
        )

    def __call__(self, entries: Floats, outer: Floats) -> Floats:
        """(v, monomials, rows), contracted with (v, entries) and (v, rows, outer) weights."""
        inside = row_products(self._fewer(entries[:, None]), self._matrices)
        inside = inside.reshape(*inside.shape[:2], self._outer, -1)
        return self._back.T @ (outer.astype(np.float32)[:, :, None] @ inside)[:, :, 0].swapaxes(
            1, 2
        )
