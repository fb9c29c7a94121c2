"""How a sample's residuals r become a χ²: by their whole covariance, or compressed."""

from functools import cached_property

import numpy as np
import scipy.linalg

from .._arrays import Floats
from ..errors import InputError
from .compression.directions import determined_count, directions
from .compression.dropped import DroppedScatter, scatter_of_mocks
from .compression.rough import RoughCovariance
from .compression.slopes import Slopes
from .mock_correction import MockCorrection

# Of any sum of the numbers, relative to the largest. They were all made to have about the same.
_LEAST_VARIANCE = 1e-6


def whitener_of(covariance: Floats) -> Floats:
    """L⁻¹, which is lower triangular, for the `covariance` L Lᵀ."""
    sigma = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(sigma, sigma))
    inverse, _ = scipy.linalg.lapack.dtrtri(root, lower=True)
    return inverse / sigma


class Weighting:
    """That of points with this `covariance`, which the `correction` says how to correct.

    Attributes
    ----------
    whitener : W (numbers, points), such that the likelihood is exp(−|W r|²/2).
    numbers : how many the likelihood has. Unless `is_compressed`, these are the points.
    mocks : how many gave the covariance; None if it is exact.
    precision_factor : the correction for them, which Wᵀ W includes.
    """

    is_compressed = False

    def __init__(self, covariance: Floats, correction: MockCorrection) -> None:
        self.correction, self.mocks = correction, correction.mocks
        self.numbers = len(covariance)
        self.precision_factor = correction.factor(self.numbers)
        self.whitener = self.precision_factor**0.5 * whitener_of(covariance)

    def chi2_of_numbers(self, residual: Floats) -> float:
        """From r (points,). Without Percival's widening it averages its degrees of freedom."""
        whitened = self.whitener @ residual
        unwidened = self.correction.unbiased_factor(self.numbers) / self.precision_factor
        return float(unwidened * whitened @ whitened)

    def chi2(self, residual: Floats) -> float:
        """The χ² that is reported, of all the points, from r (points,)."""
        return self.chi2_of_numbers(residual)


class CompressedWeighting(Weighting):
    """That of the numbers Qᵀ L⁻¹ r, made by the `rough` covariance and the `slopes`.

    Their errors come from the true `covariance`, which may be singular. `where` starts a message.
    """

    is_compressed = True

    def __init__(
        self,
        covariance: Floats,
        correction: MockCorrection,
        rough: RoughCovariance,
        slopes: Slopes,
        where: str,
    ) -> None:
        self._covariance, self._optimism = covariance, rough.optimism
        self._in_errors = whitener_of(rough.matrix)  # L⁻¹
        nuisance = self._in_errors @ slopes.nuisance
        others = self._in_errors @ slopes.others
        self._kept = directions(np.concatenate([nuisance, others], axis=2), correction.mocks)  # Q
        to_numbers = self._kept.T @ self._in_errors

        count = len(to_numbers)
        if correction.mocks is not None and correction.mocks <= count + 4:
            raise InputError(
                f"{where}: {correction.mocks} mocks are too few even for the {count} numbers that"
                " `compress` leaves. Use about 150 or more, or an analytic covariance."
            )
        correction = correction.counting(determined_count(nuisance))
        of_numbers = to_numbers @ covariance @ to_numbers.T
        variances = np.linalg.eigvalsh(of_numbers)
        if variances[0] <= _LEAST_VARIANCE * variances[-1]:
            raise InputError(
                f"{where}: the covariance of the {count} numbers that `compress` leaves is"
                f" singular. Check that it does come from {correction.mocks} different mocks, and"
                " that the cuts keep no point twice, as P and Q0 at one k would."
            )
        super().__init__(of_numbers, correction)
        self.whitener = self.whitener @ to_numbers

    def _dropped(self, columns: Floats) -> Floats:
        """(1 − Q Qᵀ) L⁻¹ times `columns` (points, …)."""
        in_errors = self._in_errors @ columns
        return in_errors - self._kept @ (self._kept.T @ in_errors)

    @cached_property
    def _scatter(self) -> DroppedScatter:
        count = len(self._covariance) - self.numbers
        if self.mocks is None:
            return DroppedScatter(count, mean=count, variance=2 * count)
        covariance = self._dropped(self._dropped(self._covariance).T)
        return scatter_of_mocks(covariance, count, self.mocks, self._optimism)

    def chi2(self, residual: Floats) -> float:
        """That of the numbers, and that of the directions that they leave out.

        A fit of p parameters leaves only n − p of the numbers for the mocks' noise to inflate. With
        few mocks that matters, so Hartlap's factor is taken for so many.
        """
        correction = self.correction
        unfitted = max(self.numbers - (correction.parameters or 0), 0)
        refund = correction.unbiased_factor(unfitted) / correction.unbiased_factor(self.numbers)
        chi2 = refund * self.chi2_of_numbers(residual)
        if self.numbers == len(residual):
            return chi2
        dropped = self._dropped(residual)
        return chi2 + self._scatter.as_chi2(float(dropped @ dropped))
