"""Covariance matrices, dense or sparse, and the checks that they must pass."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._arrays import Floats
from ..errors import InputError
from .limits import check_size

Matrix: TypeAlias = Floats | sparse.csr_array

# Both refer to the correlation matrix. The first allows for files printed with five digits.
_ASYMMETRY = 1e-4
_SMALLEST_PIVOT = 1e-10


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def transformed(covariance: Matrix, mixing: sparse.csr_array) -> Matrix:
    """The covariance of `mixing` times the vector. Rows that it does not use may hold NaN."""
    return mixing @ covariance @ mixing.T


def scaled(covariance: Matrix, factors: Floats) -> Matrix:
    """The covariance of the vector whose entries are multiplied by `factors`."""
    return transformed(covariance, sparse.diags_array(factors, format="csr"))


def as_covariance(given: Matrix, size: int, where: str) -> Matrix:
    """A symmetric (size, size) matrix from a matrix or from `size` variances. NaN may stay."""
    matrix = (
        sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, float)
    )
    if matrix.shape == (size,):
        matrix = sparse.diags_array(matrix, format="csr")
    if matrix.shape != (size, size):
        raise InputError(
            f"{where}: the covariance has shape {matrix.shape}, but the data hold {size} numbers. "
            f"Give a {size} x {size} matrix for all of them before any cut: P, B, then BAO."
        )
    numbers = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if np.isinf(numbers).any():
        matrix = matrix.copy()
        numbers = matrix if isinstance(matrix, np.ndarray) else matrix.data
        numbers[np.isinf(numbers)] = np.nan
    errors = np.sqrt(np.abs(matrix.diagonal()))
    excess = abs(scaled(matrix - matrix.T, 1 / np.where(errors > 0, errors, 1)))
    np.nan_to_num(excess if isinstance(excess, np.ndarray) else excess.data, copy=False)
    if excess.max() > _ASYMMETRY:
        row, column = divmod(int(excess.argmax()), size)
        raise InputError(
            f"{where}: the covariance is not symmetric: row {row + 1}, column {column + 1} holds "
            f"{matrix[row, column]:.6g} and its mirror {matrix[column, row]:.6g}. "
            "Give the whole matrix, not one triangle of it or a Cholesky factor."
        )
    return (matrix + matrix.T) / 2


def check_positive_definite(
    covariance: Floats, mocks: int | None, where: str, name: Callable[[int], str]
) -> None:
    """Refuse a covariance that cannot be inverted. `name` describes a row in the message."""
    size = len(covariance)
    # The inverse of a Wishart matrix has a finite variance only above this number.
    if mocks is not None and mocks <= size + 4:
        raise InputError(
            f"{where}: {mocks} mocks are too few for the covariance of {size} data points; at "
            f"least {size + 5} are needed. Tighten the cuts, merge bins with `rebin`, add "
            "mocks or use an analytic one."
        )
    if (gaps := ~np.isfinite(covariance)).any():
        raise InputError(
            f"{where}: the covariance holds NaN or infinity for "
            f"{name(int(gaps.sum(axis=1).argmax()))}. Cut that point or recompute the covariance."
        )
    variances = np.diag(covariance)
    if (variances <= 0).any():
        row = int(np.argmax(variances <= 0))
        raise InputError(
            f"{where}: the covariance is not positive definite: the variance of {name(row)} is "
            f"{variances[row]:.3g}. Cut that point or correct the covariance."
        )
    errors = np.sqrt(variances)
    factor, failed = lapack.dpotrf(covariance / np.outer(errors, errors), lower=True)
    pivots = np.diag(factor) ** 2
    if failed or pivots.min() < _SMALLEST_PIVOT:
        row = failed - 1 if failed else int(np.argmin(pivots))
        raise InputError(
            f"{where}: the covariance is not positive definite after the cuts; it fails at "
            f"{name(row)}. Check that its rows are in the order of the data, that it is written "
            "with enough digits, and that it comes from more mocks than there are points."
        )


def covariance_of_mocks(vectors: Floats) -> Floats:
    """The unbiased sample covariance (n, n) of one realisation, from (mocks, n) vectors."""
    check_size((vectors.shape[1],) * 2, "The covariance of the mocks")
    return np.atleast_2d(np.cov(vectors, rowvar=False))
