"""Bins of a box whose edges are multiples of its fundamental mode, but were printed roughly.

Many modes lie exactly on such an edge, so rounding it moves them all into the wrong bin.
"""

from decimal import Decimal

import numpy as np

from .._arrays import Floats
from .bins import ROUNDING, Bins
from .doubts import warn
from .modes import MAX_MODE, power_modes

# In fundamental modes: how far rounding may have moved a number that is restored, or warned of.
_RESTORED, _SUSPECT = 0.05, 0.1


def _digits(numbers: Floats) -> tuple[Floats, int]:
    """The value of each number's last digit, and the most digits that any of them has."""
    printed = [Decimal(repr(x)).normalize().as_tuple() for x in numbers.tolist()]
    return 10.0 ** np.array([p.exponent for p in printed]), max(len(p.digits) for p in printed)


def restored(printed: Floats, fundamental: float) -> Floats | None:
    """The multiples of half the `fundamental` that all of `printed` are, within their digits."""
    distinct, index = np.unique(printed, return_inverse=True)
    if not np.isfinite(distinct).all():
        return None
    exact = np.round(2 * distinct / fundamental) * fundamental / 2
    last, digits = _digits(distinct)
    slack = np.minimum(last + ROUNDING * exact, _RESTORED * fundamental)
    # Round numbers such as 0.01 and 0.02 come near a multiple by chance.
    if digits < 3 or (np.abs(distinct - exact) > slack).any():
        return None
    return exact[index].reshape(printed.shape)


def centres_of_means(k: Floats, width: float, fundamental: float) -> Floats | None:
    """The centres of shells of this `width`, if `k` are the mean k of the box's modes in them."""
    if not np.isfinite(k).all() or not 0 < width < k.max() + width < MAX_MODE * fundamental:
        return None
    distinct, index = np.unique(k, return_inverse=True)
    slack = _digits(distinct)[0].clip(2e-3 * fundamental, _RESTORED * fundamental)
    for offset in np.arange(round(2 * width / fundamental)) * fundamental / 2:
        lower = offset + width * np.floor((distinct - offset) / width)
        # Programs differ on whether the first shell counts k = 0.
        rows = np.flatnonzero(lower > 0.6 * fundamental)[:8]
        shells = (power_modes(e, e + width, 2 * np.pi / fundamental) for e in lower[rows])
        means = np.array([modes @ weights for modes, _, weights in shells])
        one_each = lower[0] >= 0 and (np.diff(lower) > width / 2).all()
        if one_each and len(rows) > 1 and (np.abs(means - distinct[rows]) < slack[rows]).all():
            return (lower + width / 2)[index].reshape(k.shape)
    return None


def warn_of_rounded_edges(bins: Bins, box_size: float, where: str) -> None:
    """Warn if all edges lie near multiples of the fundamental mode, but not on them."""
    edges = np.unique(np.r_[bins.lower, bins.upper].round(12)) * box_size / (2 * np.pi)
    offset = np.abs(edges - edges.round())
    if offset.max(initial=0) < _SUSPECT and (offset > ROUNDING / 2 * edges).sum() > 2:
        warn(
            f"{where}: the bin edges lie near multiples of 2 pi / box_size, but up to "
            f"{offset.max():.2g} of it away, which decides the bin of many modes. If they are "
            "multiples, give them with all their digits, or with `k_unit: fundamental`."
        )
