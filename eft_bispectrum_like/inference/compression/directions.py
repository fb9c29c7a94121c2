"""Q: the few directions in which the model can move, with the points in units of their errors."""

import numpy as np

from ..._arrays import Floats

# Each step is lengthened to so many σ, so that wider priors and weaker data are spanned too; but by
# no more than this factor, which would only magnify the rounding of a term that is absent.
_SHORTEST_STEP = 10.0
_MOST_LENGTHENING = 100.0
# In σ. A direction in which all steps together move the model by less than this tells nothing.
_FAINTEST = 0.1
# Each number costs precision if there are fewer mocks than this to it. Up to this σ is then faint.
_MOCKS_PER_NUMBER = 3
_FAINTEST_WITH_FEW_MOCKS = 0.4
# The model's own accuracy bounds what is kept, relative to the strongest direction; and the weakest
# of data still keep some.
_RELATIVE_RANGE = (1e-5, 1e-2)
_SEARCHED_FACTOR = 2.5  # the cut lies between the faintest and so many times that
_COSMOLOGICAL_PARAMETERS = 3  # that one sample determines: an amplitude, a shape and a distance


def _count_above_a_gap(strengths: Floats, faintest: float) -> int:
    """How many of the descending `strengths` to keep: up to the widest gap just above `faintest`.

    Rounding mixes two directions that are nearly as strong, so the cut must not pass between such.
    """
    bounded = np.clip([np.inf, *strengths, 0], faintest, _SEARCHED_FACTOR * faintest)
    return int(np.argmax(bounded[:-1] / bounded[1:]))


def directions(slopes: Floats, mocks: int | None) -> Floats:
    """Q (points, numbers), with orthonormal columns, from L⁻¹ J (galaxies, points, steps).

    ln L depends only on the space that they span, and not on their signs or their order.
    """
    columns = np.hstack(list(slopes)) / np.sqrt(len(slopes))
    lengths = np.linalg.norm(columns, axis=0)
    shortest = _SHORTEST_STEP / _MOST_LENGTHENING
    columns *= _SHORTEST_STEP / np.clip(lengths, shortest, _SHORTEST_STEP)
    vectors, strengths, _ = np.linalg.svd(columns, full_matrices=False)

    faintest = _FAINTEST
    if mocks is not None and mocks // _MOCKS_PER_NUMBER < len(strengths):
        first_too_many = strengths[mocks // _MOCKS_PER_NUMBER]
        faintest = np.clip(first_too_many, _FAINTEST, _FAINTEST_WITH_FEW_MOCKS)
    faintest = np.clip(faintest, *np.multiply(_RELATIVE_RANGE, strengths[0]))
    return vectors[:, : _count_above_a_gap(strengths, faintest)]


def determined_count(nuisance_slopes: Floats) -> int:
    """p of Percival's correction, from L⁻¹ J (galaxies, points, parameters) per prior width.

    A direction that the priors let move by s σ is set by the data with the share s²/(1 + s²).
    """
    strengths = np.linalg.svd(nuisance_slopes, compute_uv=False)
    shares = strengths**2 / (1 + strengths**2)
    return _COSMOLOGICAL_PARAMETERS + round(float(shares.sum(axis=1).mean()))
