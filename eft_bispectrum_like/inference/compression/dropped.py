"""The goodness of fit in the m directions that a compression drops.

There the residual is y = (1 − Q Qᵀ) L⁻¹ r, which no parameter can change. If C is exact, T = y·y is
a χ² of m degrees of freedom. If y has some other covariance Σ, T has the mean tr Σ and the variance
2 tr Σ². Mocks give those two numbers well, however few they are beside m (Bai and Saranadasa 1996).
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats


@dataclass(frozen=True)
class DroppedScatter:
    """How T scatters: its `mean` and `variance`, in this `count` of directions."""

    count: int
    mean: float
    variance: float

    def as_chi2(self, squares: float) -> float:
        """T as a χ² of `count` degrees of freedom, by the power that gives it that scatter."""
        power = np.sqrt((2 / self.count) / (self.variance / self.mean**2))
        return float(self.count * (squares / self.mean) ** power)


def scatter_of_mocks(covariance: Floats, count: int, mocks: int, optimism: float) -> DroppedScatter:
    """From S, the `covariance` of y among N `mocks`. `optimism` is that of `RoughCovariance`.

    With ν = N − 1, the estimate ν² (tr S² − (tr S)²/ν) / ((ν − 1)(ν + 2)) of tr Σ² has no bias.
    """
    nu = mocks - 1
    trace = np.trace(covariance)
    of_square = nu**2 * (np.vdot(covariance, covariance) - trace**2 / nu) / ((nu - 1) * (nu + 2))
    of_square = max(of_square, trace**2 / count)  # which holds for any Σ
    variance = 2 * of_square * (1 + 1 / nu)  # the mean is uncertain too
    return DroppedScatter(count, trace * (1 + optimism), variance * (1 + optimism) ** 2)
