"""What weakens a spectrum before it is measured: fingers of God, redshift errors and interlopers.

With s = Σ (k_i μ_i)²/2 over the n legs of a spectrum X, in the survey's own coordinates,

    X → purityⁿ exp(−σ_r² s) [(1 + x/2)⁻² (X_clustering + x X_tree) + X_noise],    x = a² s.

The damping, of length a, changes nothing below order k⁴: the counterterms have order k² already.
None of this depends on the cosmology, so it is one more weight of an estimator.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .._arrays import Floats


class Role(Enum):
    """The place of a term in the formula above."""

    TREE = auto()
    """Tree level, with or without fNL."""
    CORRECTION = auto()
    """Loops and counterterms."""
    NOISE = auto()
    """Noise from distinct galaxies, such as those that share a halo."""
    POISSON = auto()
    """One object on every leg. Nothing weakens that."""


@dataclass(frozen=True)
class Attenuation:
    """The three effects, for one statistic of one sample. By default there is none.

    Attributes
    ----------
    damping : a, in Mpc/h.
    smearing : σ_r, the rms error of a radial position, in Mpc/h.
    purity : the share of the catalogue that is not interlopers.
    """

    damping: float = 0.0
    smearing: float = 0.0
    purity: float = 1.0

    def weight(self, role: Role, kz: Floats, fading: Floats | float = 1.0) -> Floats:
        """The factor on a term with this `role`, as (…), from the legs' (legs, …) k μ in h/Mpc.

        Where the counterterms have a `fading`, so has the x X_tree that makes room for them.
        """
        s = (kz**2).sum(axis=0) / 2
        if role is Role.POISSON:
            return np.ones_like(s)
        observed = self.purity ** len(kz) * np.exp(-(self.smearing**2) * s)
        if role is Role.NOISE:
            return observed
        x = self.damping**2 * s
        damped = observed / (1 + x / 2) ** 2
        return damped * (1 + x * fading) if role is Role.TREE else damped

    def power_weight(self, role: Role, kz: Floats, fading: Floats | float = 1.0) -> Floats:
        """`weight` for a term of P, whose two legs have k μ = ±`kz`."""
        return self.weight(role, np.array([kz, -kz]), fading)


NO_ATTENUATION = Attenuation()
