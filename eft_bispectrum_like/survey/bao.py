"""Dilation parameters fitted to the baryon acoustic peak after reconstruction."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..errors import InputError, reject_unknown

BAO_KINDS = {"qpar": (1, 0), "qper": (0, 1), "qiso": (1 / 3, 2 / 3), "qap": (1, -1)}
"""Each kind as its powers of qpar = (D_H/r_d) / fiducial and qper = (D_M/r_d) / fiducial."""


@dataclass(frozen=True, eq=False)
class Bao:
    """One sample's BAO rows.

    Attributes
    ----------
    kinds : one or two of "qpar", "qper", "qiso" and "qap".
    values : one for each kind, near 1.
    hubble_distance, transverse_distance : the fiducial D_H/r_d and D_M/r_d at `redshift`.
    """

    kinds: tuple[str, ...]
    values: Floats
    redshift: float
    hubble_distance: float
    transverse_distance: float

    def __post_init__(self) -> None:
        kinds, values = tuple(self.kinds), np.atleast_1d(np.asarray(self.values, dtype=float))
        reject_unknown(kinds, BAO_KINDS, "BAO")
        if not 0 < len(kinds) == len(set(kinds)) <= 2 or values.shape != (len(kinds),):
            raise InputError(
                f"BAO has the kinds {list(kinds)} and {values.size} values. Give one or two "
                "different kinds, since any third follows from them, and a value for each."
            )
        for name in ("redshift", "hubble_distance", "transverse_distance"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"BAO: {name} is {getattr(self, name)}; it must be positive.")
        object.__setattr__(self, "kinds", kinds)
        object.__setattr__(self, "values", values)

    def predict(self, hubble_distance: float, transverse_distance: float) -> Floats:
        """The rows in a cosmology with this D_H/r_d and D_M/r_d."""
        along = hubble_distance / self.hubble_distance
        across = transverse_distance / self.transverse_distance
        return np.array([along**a * across**b for a, b in map(BAO_KINDS.__getitem__, self.kinds)])
