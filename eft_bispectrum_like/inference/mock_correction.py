"""The correction of a covariance that was estimated from mocks."""

import logging
from dataclasses import dataclass, replace

from ..errors import InputError

_TOLERATED_ERROR = 0.1  # in the posterior's widths, from a wrong count of parameters
_MISCOUNT = 5  # parameters: a compression's count is this near the truth, for b1 from 1.2 to 3.3
_log = logging.getLogger(__name__)


def precision_factor(correction: str, mocks: int | None, points: int, parameters: int) -> float:
    """What multiplies the inverse of a covariance of n `points`, estimated from N `mocks`.

    "hartlap" makes it unbiased (Hartlap et al. 2007): (N − n − 2) / (N − 1).

    "percival" also widens the posterior of p `parameters` to the scatter that the covariance's
    noise gives the best fit (Percival et al. 2022, equation 56):

        (N − n + p − 1) / ((N − 1) (1 + B (n − p))),   B = (N − n − 2) / ((N − n − 1) (N − n − 4)).
    """
    if mocks is None or correction == "none":
        return 1.0
    if mocks <= points + 4:
        raise InputError(
            f"A covariance from {mocks} mocks cannot serve {points} data points. Lower the cuts, or"
            " set the option `compress: true`."
        )
    if correction == "hartlap":
        return (mocks - points - 2) / (mocks - 1)
    parameters = min(parameters, points)
    b = (mocks - points - 2) / ((mocks - points - 1) * (mocks - points - 4))
    return (mocks - points + parameters - 1) / ((mocks - 1) * (1 + b * (points - parameters)))


@dataclass(frozen=True)
class MockCorrection:
    """That of one sample, whose covariance comes from `mocks`, or is exact if that is None.

    `kind` is the option `mock_correction`, and `parameters` is Percival's p, if it is known.
    """

    kind: str
    mocks: int | None
    parameters: int | None

    def counting(self, parameters: int) -> "MockCorrection":
        """The same with so many `parameters`, unless it has a count already."""
        return replace(self, parameters=parameters) if self.parameters is None else self

    def factor(self, points: int) -> float:
        """The `precision_factor` of so many `points`."""
        assert self.parameters is not None
        return precision_factor(self.kind, self.mocks, points, self.parameters)

    def unbiased_factor(self, points: int) -> float:
        """`factor`, without Percival's widening."""
        kind = "hartlap" if self.kind == "percival" else self.kind
        return precision_factor(kind, self.mocks, points, 0)

    def warn_if_few(self, sample: str, points: int, *, compressed: bool) -> None:
        """The data may determine fewer parameters than were counted: at worst, none.

        A compression counts them from the model, and so is nearly right.
        """
        assert self.parameters is not None
        fewest = max(self.parameters - _MISCOUNT, 0) if compressed else 0
        widest = precision_factor(self.kind, self.mocks, points, fewest)
        most_widening = (self.factor(points) / widest) ** 0.5 - 1
        if most_widening <= _TOLERATED_ERROR:
            return
        remedy = "Fit fewer points, with `compress`, `rebin` or lower cuts"
        _log.warning(
            "%s: %d mocks are few for %d %s, and errors may be up to %.0f%% too small. %s.",
            sample,
            self.mocks,
            points,
            "compressed numbers" if compressed else "points",
            100 * most_widening / (1 + most_widening),
            "Add mocks" if compressed else remedy,
        )
