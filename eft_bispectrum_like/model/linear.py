"""What the model needs from a Boltzmann code."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats

LINEAR_K = np.geomspace(1e-4, 1.5, 600)
"""The wavenumbers (h/Mpc) at which adapters should give the linear spectrum."""
LINEAR_K.flags.writeable = False


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearInputs:
    """Linear theory at one redshift.

    Attributes
    ----------
    k : (n,) increasing wavenumbers in h/Mpc. They must cover 0.001 to 0.6.
    power : (n,) linear spectrum of cdm + baryons in (Mpc/h)³.
    growth_rate : f = dlnD/dlna.
    hubble : H(z)/H0. With `distance`, it is needed only where a sample has an AP effect.
    distance : comoving angular diameter distance (1 + z) D_A in Mpc/h.
    sound_horizon : r_drag in Mpc/h, the scale of the resummation.
    primordial : (n,) dimensionless curvature spectrum Δ²_ζ at `k`. Needed only for fNL.
    """

    k: Floats
    power: Floats
    growth_rate: float
    hubble: float | None = None
    distance: float | None = None
    sound_horizon: float = 100.0
    primordial: Floats | None = None
