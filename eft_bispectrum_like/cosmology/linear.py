"""What the model needs from a Boltzmann code."""

import warnings
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..errors import AccuracyWarning, InputError

LINEAR_K = np.geomspace(1e-4, 1.5, 600)
"""The wavenumbers (h/Mpc) at which adapters should give the linear spectrum."""
LINEAR_K.flags.writeable = False
K_RANGE = (0.001, 1.0)
"""The wavenumbers, in h/Mpc, for which the loops are checked."""
_FEWEST_POINTS = 20
_WIDEST_STEP = 0.02


class _NotGiven(float):
    """A default that can be told from the same number given on purpose."""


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
    sound_horizon: float = _NotGiven(100.0)
    primordial: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("k", "power", "primordial"):
            if (given := getattr(self, name)) is not None:
                array = np.asarray(given, dtype=float)
                if (
                    array.ndim != 1
                    or array.shape != np.shape(self.k)
                    or len(array) < _FEWEST_POINTS
                ):
                    raise InputError(
                        f"Linear inputs: `{name}` has shape {array.shape}. Give one value for each"
                        f" of at least {_FEWEST_POINTS} wavenumbers."
                    )
                if not np.all((array > 0) & (array < np.inf)):
                    raise InputError(f"Linear inputs: every `{name}` must be positive and finite.")
                object.__setattr__(self, name, array)
        if not np.all(np.diff(self.k) > 0):
            raise InputError("Linear inputs: `k` must increase. Sort it, and remove repeats.")
        if not 0 <= self.growth_rate < np.inf:
            raise InputError(f"The growth rate is {self.growth_rate}; it must be 0 or more.")
        for name in ("hubble", "distance", "sound_horizon"):
            value = getattr(self, name)
            if value is not None and not (0 < value < np.inf or (name, value) == ("distance", 0)):
                raise InputError(f"Linear inputs: `{name}` is {value}; it must be positive.")
        self.require(np.array([0.001, 0.6]))
        if (
            step := np.diff(self.k)[(self.k[1:] > 0.03) & (self.k[:-1] < 0.2)].max()
        ) > _WIDEST_STEP:
            warnings.warn(
                f"The linear spectrum has steps of {step:.3g} h/Mpc below k = 0.2, too wide to"
                f" follow the baryon wiggles. Tabulate it in steps of {_WIDEST_STEP} or less.",
                AccuracyWarning,
                stacklevel=3,
            )

    @property
    def _has_sound_horizon(self) -> bool:
        """Whether `sound_horizon` was given. The default is good only for the resummation."""
        return not isinstance(self.sound_horizon, _NotGiven)

    def require(self, k: Floats) -> None:
        """Stop unless the spectrum covers these wavenumbers."""
        if k.max() > self.k[-1] * (1 + 1e-6) or k.min() < self.k[0] * (1 - 1e-6):
            raise InputError(
                f"The linear spectrum spans k = {self.k[0]:.3g} to {self.k[-1]:.3g} h/Mpc, and"
                f" {k.min():.3g} to {k.max():.3g} is needed. Give a wider range, in h/Mpc."
            )
