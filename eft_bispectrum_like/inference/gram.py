"""The products of a sample's templates with each other and the data, under its covariance."""

import numpy as np
from scipy.linalg import blas

from .._arrays import Floats
from ..survey import Selection
from ..survey.statistics import Statistic


class Gram:
    """G = (V Wᵀ)(V Wᵀ)ᵀ, where the rows of V are the templates and then the data.

    The `whitener` W is lower triangular, and the points of P come first. So a template that is zero
    throughout P, as most are, stays zero there, and needs only the corner of W that belongs to the
    other points.
    """

    def __init__(self, selection: Selection, whitener: Floats) -> None:
        self._whitened_data = whitener @ selection.values
        power_points = [Statistic.of(label) for label in selection.labels].count(Statistic.POWER)
        # Both are parts of Wᵀ: the rows of P, and the corner without P.
        self._power_rows = whitener[:, :power_points].T.copy()
        self._corner = np.asfortranarray(whitener[power_points:, power_points:].T)

    def __call__(self, values: Floats) -> Floats:
        """The lower triangle of G, (templates + 1, templates + 1), from (templates, points)."""
        power_points = len(self._power_rows)
        in_power = values[:, :power_points]

        # V Wᵀ beyond the points of P: first what those points give themselves.
        beyond = np.zeros((len(values) + 1, len(self._corner)))
        if beyond.size:
            beyond[:-1] = values[:, power_points:]
            beyond = blas.dtrmm(1.0, self._corner, beyond.T, trans_a=1, overwrite_b=1).T

        # Then what the points of P give, for the templates that have any. The data go here whole.
        squares = np.einsum("tr,tr->t", in_power, in_power)  # quicker than any()
        with_power = np.flatnonzero(squares)
        from_power = np.vstack([in_power[with_power] @ self._power_rows, self._whitened_data])
        rows = np.append(with_power, len(values))
        beyond[rows] += from_power[:, power_points:]
        within = from_power[:, :power_points]

        gram = blas.dsyrk(1.0, beyond.T, trans=1).T if beyond.size else beyond @ beyond.T
        gram[rows[:, None], rows] += within @ within.T
        return gram


class CompressedGram:
    """`Gram`, for a `whitener` (numbers, points) that is dense and has few rows."""

    def __init__(self, selection: Selection, whitener: Floats) -> None:
        self._to_numbers = whitener.T.copy()
        self._whitened_data = whitener @ selection.values

    def __call__(self, values: Floats) -> Floats:
        """G (templates + 1, templates + 1), from (templates, points)."""
        whitened = np.vstack([values @ self._to_numbers, self._whitened_data])
        return whitened @ whitened.T
