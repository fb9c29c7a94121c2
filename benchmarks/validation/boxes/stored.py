"""The measurements that the project keeps, and the samples that a fit makes of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eft_bispectrum_like import LinearInputs
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._storage import atomic_write
from eft_bispectrum_like.cosmology.linear import LINEAR_K
from eft_bispectrum_like.survey import Bins, Sample

from .simulate import DISPERSIONS, OMEGA_M, REDSHIFT

FILE = Path(__file__).resolve().parents[3] / "tests" / "stored" / "boxes" / "pairs.npz"
FORMAT_VERSION = 1
STATISTICS = ("power", "triangles", "grid")
LRG_VOLUME = 13.7e9
LRG_DENSITY = 3.5e-4
"""DESI's red galaxies together, in (Mpc/h)³ and (h/Mpc)³."""
K_MIN = 0.02
"""In h/Mpc. Below it a box has few modes, and the correction for them is large."""
_SCALARS = ("growth_rate", "hubble", "distance", "sound_horizon")


@dataclass(frozen=True)
class Boxes:
    """All pairs of boxes. Poisson noise is subtracted, and there is no AP distortion.

    Attributes
    ----------
    linear : the truth at `REDSHIFT`, from `synthetic.desi_like.COSMOLOGY`.
    bins : the rows of each of `STATISTICS`.
    measured : by keys such as "strong_grid", (pairs, rows) as the estimator gave them.
    excess : for each statistic, (rows,) what the discrete modes add at tree level.
    """

    linear: LinearInputs
    bins: dict[str, Bins]
    measured: dict[str, Floats]
    excess: dict[str, Floats]

    def _kept(self, statistic: str, k_min: float) -> np.ndarray:
        return self.bins[statistic].centre.min(axis=1) >= k_min

    def pairs(self, velocities: str, estimator: str, k_min: float = K_MIN) -> Floats:
        """(pairs, rows) P and then B of each pair, without the `excess`. `sample` has its mean."""
        if velocities not in DISPERSIONS or estimator not in STATISTICS[1:]:
            raise ValueError(
                f"There are no boxes {velocities!r}, {estimator!r}. Give one of"
                f" {', '.join(DISPERSIONS)}, and one of {', '.join(STATISTICS[1:])}."
            )
        parts = []
        for statistic in ("power", estimator):
            values = self.measured[f"{velocities}_{statistic}"] - self.excess[statistic]
            parts.append(values[:, self._kept(statistic, k_min)])
        return np.hstack(parts)

    def sample(
        self,
        velocities: str,
        estimator: str,
        *,
        volume: float = LRG_VOLUME,
        density: float = LRG_DENSITY,
        k_min: float = K_MIN,
        covariance: str | Floats = "analytic",
    ) -> Sample:
        """The mean of the boxes as the sample "box", with the errors of a survey.

        Thinning galaxies at random moves neither P nor B, so any lower `density` is true to them.

        Parameters
        ----------
        velocities : "moderate" or "strong", those of the satellites.
        estimator : "triangles" or "grid", the form of B.
        volume, density : of the survey, in (Mpc/h)³ and (h/Mpc)³.
        k_min : in h/Mpc. A row is left out if the centre of a side is below it.
        covariance : as for `Sample.from_bins`.
        """
        return Sample.from_bins(
            "box",
            values=self.pairs(velocities, estimator, k_min).mean(axis=0),
            covariance=covariance,
            redshift=REDSHIFT,
            density=density,
            omega_m=OMEGA_M,
            volume=volume,
            power_bins=self.bins["power"].take(self._kept("power", k_min)),
            bispectrum_bins=self.bins[estimator].take(self._kept(estimator, k_min)),
        )

    def save(self, path: Path = FILE) -> None:
        """Write the means, and each pair's departure from them in half precision."""
        arrays = {name: getattr(self.linear, name) for name in _SCALARS}
        arrays |= {"linear_power": self.linear.power, "primordial": self.linear.primordial}
        for name, bins in self.bins.items():
            arrays |= {f"{name}_{key}": value for key, value in vars(bins).items()}
            arrays[f"{name}_excess"] = self.excess[name].astype("f4")
        for name, values in self.measured.items():
            mean = values.mean(axis=0)
            scale = abs(values).max(axis=0)
            arrays[f"{name}_mean"] = mean.astype("f4")
            arrays[f"{name}_scale"] = scale.astype("f4")
            arrays[f"{name}_departures"] = ((values - mean) / scale).astype("f2")
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)


def load_boxes(path: Path = FILE) -> Boxes:
    """What `Boxes.save` wrote."""
    with np.load(path) as file:
        arrays = dict(file)
    if arrays.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} is not in format {FORMAT_VERSION}. Collect the pairs again.")
    linear = LinearInputs(
        k=LINEAR_K,
        power=arrays["linear_power"],
        primordial=arrays["primordial"],
        **{name: float(arrays[name]) for name in _SCALARS},
    )
    bins, measured, excess = {}, {}, {}
    for statistic in STATISTICS:
        bins[statistic] = Bins(*(arrays[f"{statistic}_{key}"] for key in ("ell", "lower", "upper")))
        excess[statistic] = arrays[f"{statistic}_excess"].astype(float)
        for name in (f"{velocities}_{statistic}" for velocities in DISPERSIONS):
            departures = arrays[f"{name}_departures"].astype(float) * arrays[f"{name}_scale"]
            measured[name] = arrays[f"{name}_mean"] + departures
    return Boxes(linear, bins, measured, excess)
