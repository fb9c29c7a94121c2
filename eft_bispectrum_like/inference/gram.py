"""The products of a sample's templates with each other and the data, under its covariance."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from .._arrays import Floats
from .._compiled import compiled
from ..survey import Selection


@compiled
def _nonzero_rows(values: Any) -> Any:
    return np.flatnonzero(np.array([row.any() for row in values]))


@compiled
def _add_rows(total: Any, rows: Any, block: Any) -> None:
    """total[rows] += the last columns of `block`."""
    for n, row in enumerate(rows):
        target, source = total[row], block[n, block.shape[1] - total.shape[1] :]
        for column in range(len(target)):
            target[column] += source[column]


@compiled
def _add_square(total: Any, rows: Any, block: Any) -> None:
    """total[rows, rows] += block."""
    for i, row in enumerate(rows):
        for j, column in enumerate(rows):
            total[row, column] += block[i, j]


class Gram:
    """V C⁻¹ Vᵀ × `factor`, where V holds the templates, as observed, and then the data."""

    def __init__(self, selection: Selection, factor: float) -> None:
        sigma = np.sqrt(np.diag(selection.covariance))
        root = np.linalg.cholesky(selection.covariance / np.outer(sigma, sigma))
        whitener = scipy.linalg.solve_triangular(root, np.diag(factor**0.5 / sigma), lower=True)
        self._data = whitener @ selection.values
        self.whitener = whitener
        split = sum(label[0] in "PQ" for label in selection.labels)
        self._power = whitener[:, :split].T.copy()
        self._corner = np.asfortranarray(whitener[split:, split:])

    def __call__(self, values: Floats) -> Floats:
        """(templates + 1, templates + 1) from the (templates, rows of the data) `values`."""
        # The whitener is triangular, and most templates are zero throughout P or throughout B.
        split = len(self._power)
        in_power, in_triangles = _nonzero_rows(values[:, :split]), _nonzero_rows(values[:, split:])
        from_power = np.vstack([values[in_power, :split] @ self._power, self._data])
        in_power = np.append(in_power, len(values))
        rows = np.zeros((len(values) + 1, len(self._corner)))
        _add_rows(rows, in_power, from_power)
        if len(in_triangles):
            given = values[in_triangles, split:].T
            whitened = blas.dtrmm(1.0, self._corner, given, lower=1, overwrite_b=1)
            _add_rows(rows, in_triangles, whitened.T)
        gram = rows @ rows.T
        _add_square(gram, in_power, from_power[:, :split] @ from_power[:, :split].T)
        return gram
