"""Symmetric tensors, and the orthonormal combinations of the basis in which they are stored.

The terms of a fit cancel a hundredfold, and their cubes a millionfold. Orthonormal functions do
not, which is what makes single precision enough for the stored tensors.
"""

from functools import cache
from itertools import permutations

import numpy as np
import scipy.linalg

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..engine.batch.integrals import symmetric_indices


def typical_shape(k: Floats) -> Floats:
    """Roughly a linear spectrum. It only sets scales, and no prediction depends on it."""
    return k / (1 + (k / 0.02) ** 2) ** 1.3


@cache
def orthonormaliser(basis: Basis) -> Floats:
    """The upper triangular R of β = R α, for which |β| is the rms of P_fit/`typical_shape`."""
    design = basis(basis.fit_k) / typical_shape(basis.fit_k)[:, None]
    factor = np.linalg.qr(design / np.sqrt(len(design)), mode="r")
    return factor * np.sign(np.diag(factor))[:, None]


@cache
def _repeats(functions: int, legs: int) -> Integers:
    """How many orders of the legs leave each symmetric entry's indices unchanged."""
    indices = symmetric_indices(functions, legs)
    return (indices[:, list(permutations(range(legs)))] == indices[:, None]).all(axis=2).sum(axis=1)


def products(coefficients: Floats, legs: int) -> Floats:
    """(…, entries) weights that contract a symmetric tensor with (…, functions) coefficients."""
    count = coefficients.shape[-1]
    return coefficients[..., symmetric_indices(count, legs)].prod(axis=-1) / _repeats(count, legs)


def to_orthonormal(tensor: Floats, basis: Basis, legs: int) -> Floats:
    """A (…, entries) tensor that contracts with α, rewritten to contract with β."""
    count = len(basis)
    indices = symmetric_indices(count, legs).T
    inverse = scipy.linalg.solve_triangular(orthonormaliser(basis), np.eye(count))
    rows = tensor.reshape(-1, tensor.shape[-1])
    full = np.empty((len(rows),) + (count,) * legs)
    for order in permutations(indices):
        full[:, *order] = rows
    for _ in range(legs):
        full = np.tensordot(full, inverse, axes=(1, 0))
    return full[:, *indices].reshape(tensor.shape)
