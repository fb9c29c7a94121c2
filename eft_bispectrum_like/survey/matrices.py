"""Covariance matrices, dense, sparse or factored, and the checks that they must pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, lapack

from .._arrays import Floats
from ..errors import InputError
from .limits import check_size

# The largest asymmetry of a correlation matrix. It allows for files printed with five digits.
_ASYMMETRY = 1e-4
# A row is determined by those before it if they leave less than this share of its variance.
_SMALLEST_PIVOT = 1e-10
# In a file with four digits, a zero eigenvalue of the correlation matrix is within this of zero.
_ROUNDED_EIGENVALUE = 1e-2
# Up to this many rows a dense matrix takes only 8 MB, and is easier to use than a factored one.
_LARGEST_UNFACTORED = 1000


@dataclass(frozen=True, eq=False)
class Factored:
    """`base` + `factor` `factor`ᵀ: a covariance of many correlated bins, in little memory.

    `base` is sparse (n, n), and `factor` is dense (n, m).
    """

    base: sparse.csr_array
    factor: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self.base.shape

    def diagonal(self) -> Floats:
        """(n,) the variances."""
        return self.base.diagonal() + (self.factor**2).sum(axis=1)

    def toarray(self) -> Floats:
        """(n, n) the whole matrix."""
        check_size(self.shape, "The covariance")
        return self.base + self.factor @ self.factor.T

    def __mul__(self, scale: float) -> Factored:
        return Factored(self.base * scale, self.factor * np.sqrt(scale))

    __rmul__ = __mul__


Matrix: TypeAlias = Floats | sparse.csr_array | Factored


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def transformed(covariance: Matrix, mixing: sparse.csr_array) -> Matrix:
    """The covariance of `mixing` times the vector. Rows that it does not use may hold NaN."""
    if isinstance(covariance, Factored):
        return Factored(mixing @ covariance.base @ mixing.T, mixing @ covariance.factor)
    return mixing @ covariance @ mixing.T


def of_rows(covariance: Matrix, rows: slice | np.ndarray) -> Matrix:
    """The covariance of `vector[rows]`."""
    return transformed(covariance, sparse.eye_array(covariance.shape[0], format="csr")[rows])


def scaled(covariance: Matrix, factors: Floats) -> Matrix:
    """The covariance of the vector whose entries are multiplied by `factors`."""
    return transformed(covariance, sparse.diags_array(factors, format="csr"))


def sparse_blocks(blocks: Iterable[Floats | sparse.sparray]) -> sparse.csr_array:
    """The sparse matrix that has `blocks` along its diagonal."""
    # SciPy 1.18 warns where all blocks are dense, as it then cannot tell which type is wanted.
    return sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr")


def block_diagonal(first: Matrix, second: Matrix) -> Matrix:
    """The covariance of two independent vectors, of which the second is short."""
    if isinstance(first, Factored):
        factor = np.pad(first.factor, ((0, second.shape[0]), (0, 0)))
        return Factored(block_diagonal(first.base, second), factor)
    if isinstance(first, np.ndarray):
        return block_diag(first, dense(second))
    return sparse_blocks([first, dense(second)])


def _entries(matrix: Floats | sparse.csr_array) -> Floats:
    """The numbers that the matrix stores. Changing them changes it."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def _with_nan_for_infinity(matrix: Floats | sparse.csr_array) -> Floats | sparse.csr_array:
    """Both mark a bin without a covariance, but arithmetic on NaN gives no warning."""
    if not np.isinf(_entries(matrix)).any():
        return matrix
    matrix = matrix.copy()
    entries = _entries(matrix)
    entries[np.isinf(entries)] = np.nan
    return matrix


def _check_symmetric(matrix: Floats | sparse.csr_array, where: str) -> None:
    errors = np.sqrt(np.abs(matrix.diagonal()))
    per_error = sparse.diags_array(1 / np.where(errors > 0, errors, 1), format="csr")
    asymmetry = abs(per_error @ (matrix - matrix.T) @ per_error)
    np.nan_to_num(_entries(asymmetry), copy=False)
    if asymmetry.max() > _ASYMMETRY:
        row, column = divmod(int(asymmetry.argmax()), len(errors))
        raise InputError(
            f"{where}: the covariance is not symmetric: row {row + 1}, column {column + 1} holds "
            f"{matrix[row, column]:.6g} and its mirror {matrix[column, row]:.6g}. "
            "Give the whole matrix, not one triangle of it or a Cholesky factor."
        )


def as_covariance(numbers: Matrix, size: int, where: str) -> Matrix:
    """A symmetric (size, size) matrix from a matrix or from `size` variances. NaN may stay."""
    if isinstance(numbers, Factored):
        if numbers.factor.ndim != 2 or len(numbers.factor) != size:
            raise InputError(f"{where}: the covariance's factor must have {size} rows.")
        base = sparse.csr_array(as_covariance(numbers.base, size, where))
        factored = Factored(base, numbers.factor)
        return factored if size > _LARGEST_UNFACTORED else factored.toarray()
    if sparse.issparse(numbers):
        matrix = sparse.csr_array(numbers, dtype=float)
    else:
        matrix = np.asarray(numbers, float)
    if matrix.shape == (size,):
        matrix = sparse.diags_array(matrix, format="csr")
    if matrix.shape != (size, size):
        raise InputError(
            f"{where}: the covariance has shape {matrix.shape}, but the data hold {size} numbers. "
            f"Give a {size} x {size} matrix for all of them before any cut: P, B, then BAO."
        )
    matrix = _with_nan_for_infinity(matrix)
    _check_symmetric(matrix, where)
    return (matrix + matrix.T) / 2


def _correlation(covariance: Floats, where: str, name: Callable[[int], str]) -> Floats:
    """The correlation matrix. It refuses gaps, and variances that are not positive."""
    gaps = ~np.isfinite(covariance)
    if gaps.any():
        row = int(gaps.sum(axis=1).argmax())
        raise InputError(
            f"{where}: the covariance holds NaN or infinity for {name(row)}. Cut that point or "
            "recompute the covariance."
        )
    variances = np.diag(covariance)
    if (variances <= 0).any():
        row = int(np.argmax(variances <= 0))
        raise InputError(
            f"{where}: the covariance is not positive definite: the variance of {name(row)} is "
            f"{variances[row]:.3g}. Cut that point or correct the covariance."
        )
    errors = np.sqrt(variances)
    return covariance / np.outer(errors, errors)


def check_positive_definite(
    covariance: Floats, mocks: int | None, where: str, name: Callable[[int], str]
) -> None:
    """Refuse a covariance that cannot be inverted. `name` describes a row in the message."""
    size = len(covariance)
    # The inverse of a Wishart matrix has a finite variance only above this number.
    if mocks is not None and mocks <= size + 4:
        raise InputError(
            f"{where}: {mocks} mocks are too few for the covariance of {size} data points; at "
            f"least {size + 5} are needed. Set the option `compress: true`, tighten the cuts, "
            "merge bins with `rebin`, add mocks or use an analytic one."
        )
    # LAPACK gives the row, counted from 1, at which Cholesky's factorisation fails; else 0.
    factor, failed_at = lapack.dpotrf(_correlation(covariance, where, name), lower=True)
    pivots = np.diag(factor) ** 2
    if failed_at or pivots.min() < _SMALLEST_PIVOT:
        row = failed_at - 1 if failed_at else int(np.argmin(pivots))
        raise InputError(
            f"{where}: the covariance is not positive definite after the cuts; it fails at "
            f"{name(row)}. Check that its rows are in the order of the data, that it is written "
            "with enough digits, and that it comes from more mocks than there are points. If it "
            "comes from fewer, give their number as `mocks`, and set the option `compress: true`."
        )


def check_positive_semidefinite(covariance: Floats, where: str, name: Callable[[int], str]) -> None:
    """Refuse a matrix that no mocks, however few, could have given. `name` describes a row."""
    with_slack = _correlation(covariance, where, name)
    with_slack[np.diag_indices_from(with_slack)] += _ROUNDED_EIGENVALUE
    _, failed_at = lapack.dpotrf(with_slack, lower=True)
    if failed_at:
        raise InputError(
            f"{where}: the covariance gives some sum of the points a negative variance; it fails "
            f"at {name(failed_at - 1)}. Check that it is written with enough digits."
        )


def covariance_of_mocks(vectors: Floats) -> Floats:
    """The unbiased sample covariance (n, n) of one realisation, from (mocks, n) vectors."""
    size = vectors.shape[1]
    check_size((size, size), "The covariance of the mocks")
    return np.atleast_2d(np.cov(vectors, rowvar=False))
