"""The few numbers that describe a simple synthetic survey, and their defaults.

The command line reads these for its help, so this file imports nothing heavy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

COSMOLOGY = {"h": 0.676, "omega_b": 0.0224, "omega_cdm": 0.119, "A_s": 2.1e-9, "n_s": 0.965}
"""The true cosmology of a mock, in CLASS's names, unless another is given."""
FIDUCIAL_OMEGA_M = 0.31
"""Of the flat cosmology that turns redshifts into distances, as in BOSS."""
LEAST_VOLUME = 1e5
"""In (Mpc/h)³. No survey is so small, so less is a volume in another unit, such as (Gpc/h)³."""


@dataclass(frozen=True)
class BispectrumForm:
    """The multipoles of B that a survey measures.

    Attributes
    ----------
    multipoles : "0", "2" or "4" for triangles, or Sugiyama's l1 l2 L, such as "202".
    quadrupole_sides, hexadecapole_sides : those about which B2 and B4 are taken.
    grid : Sugiyama multipoles are for all (k1, k2), and not only for k1 = k2.
    """

    multipoles: Sequence[str] = ("0",)
    quadrupole_sides: Sequence[str] = ("longest",)
    hexadecapole_sides: Sequence[str] = ("longest",)
    grid: bool = False

    @property
    def is_sugiyama(self) -> bool:
        """Whether B is in Sugiyama's basis, whose names have three digits, and not in triangles."""
        return any(len(name) == 3 for name in self.multipoles)

    @property
    def labels(self) -> list[str]:
        """Those of the multipoles, such as B2 or B202."""
        return [f"B{name}" for name in self.multipoles]


ESTIMATORS = {
    "monopole": BispectrumForm(),
    "multipoles": BispectrumForm(("0", "2", "4"), ("longest", "middle", "shortest")),
    "diagonal": BispectrumForm(("000", "202")),  # as DESI measures them
    "grid": BispectrumForm(("000", "110", "220", "202"), grid=True),
}
"""The forms that `--estimator` names."""


@dataclass(frozen=True)
class SurveyDesign:
    """One sample with regular bins and no window.

    Attributes
    ----------
    name, redshift : of the sample.
    density : n̄, in (h/Mpc)³.
    volume : in (Mpc/h)³.
    redshift_error, purity : σ_z/(1 + z), and the fraction that is not interlopers.
    fiducial_omega_m : of the flat cosmology that the survey assumes.
    no_ap : the distances are the true ones, as in a box, so there is no AP effect.
    real_space : there are no redshift-space distortions. Multipoles that then vanish are left out.
    power_bins, bispectrum_bins : (k_min, k_max, width), in h/Mpc.
    power_multipoles : the ℓ of P.
    bispectrum_form : the multipoles of B.
    bao : the error of each kind of reconstructed BAO, such as {"qiso": 0.01}.
    """

    name: str = "mock"
    redshift: float = 0.6
    density: float = 3e-4
    volume: float = 2.5e9
    redshift_error: float = 0.0
    purity: float = 1.0
    fiducial_omega_m: float = FIDUCIAL_OMEGA_M
    no_ap: bool = False
    real_space: bool = False
    power_bins: Sequence[float] = (0.01, 0.2, 0.01)
    power_multipoles: Sequence[int] = (0, 2, 4)
    bispectrum_bins: Sequence[float] = (0.02, 0.12, 0.02)
    bispectrum_form: BispectrumForm = ESTIMATORS["monopole"]
    bao: Mapping[str, float] = field(default_factory=dict)
