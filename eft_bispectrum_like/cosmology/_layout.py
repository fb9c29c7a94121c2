"""One cosmology as a flat vector that varies smoothly with the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .boltzmann import LinearTheory

# ln(k r_drag). On this axis the baryon wiggles hardly move from one cosmology to the next.
_LOG_X = np.linspace(np.log(5e-3), np.log(220.0), 400)
# The data lie at about 0.01 to 0.3 h/Mpc. Other modes reach them only through loops.
_OBSERVED = (np.log(1.0) <= _LOG_X) & (np.log(30.0) >= _LOG_X)
_UNOBSERVED_WEIGHT = 0.2


@dataclass(frozen=True)
class Layout:
    """The vector holds ln P at each redshift, ln Δ²_ζ if `primordial`, the logarithms of the
    background quantities, and last the `derived` parameters as they are."""

    redshifts: tuple[float, ...]
    primordial: bool
    derived: tuple[str, ...]

    @cached_property
    def _spectra(self) -> list[str]:
        return [f"P(k) at z = {z:g}" for z in self.redshifts] + ["Δ²(k)"] * self.primordial

    @cached_property
    def _background(self) -> list[str]:
        by_redshift = [f"{x} at z = {z:g}" for x in ("f", "H", "D_A") for z in self.redshifts]
        return [*by_redshift, "h", "r_drag"]

    @cached_property
    def labels(self) -> list[str]:
        """What each entry belongs to."""
        spectra = [name for name in self._spectra for _ in _LOG_X]
        return [*spectra, *self._background, *self.derived]

    @property
    def linear_size(self) -> int:
        """The number of entries before the derived parameters."""
        return len(self.labels) - len(self.derived)

    @cached_property
    def importance(self) -> Floats:
        """The factor on each entry's error, before it is compared with the tolerance."""
        spectra = np.tile(np.where(_OBSERVED, 1, _UNOBSERVED_WEIGHT), len(self._spectra))
        return np.concatenate([spectra, np.ones(len(self.labels) - len(spectra))])

    @cached_property
    def fit_weights(self) -> Floats:
        """Weights of the linear entries, under which a whole spectrum counts like a few numbers."""
        weights = self.importance[: self.linear_size].copy()
        weights[: -len(self._background)] *= 3 / np.sqrt(_OBSERVED.sum())
        return weights

    def change(self, first: Floats, second: Floats) -> float:
        """The largest fractional change in the background, or in the shape of the observed P."""
        difference = (second - first)[: self.linear_size]
        shape = np.ptp(difference[: len(_LOG_X)][_OBSERVED]) / 2
        return float(max(shape, np.abs(difference[-len(self._background) :]).max()))

    def pack(self, theory: LinearTheory, derived: Mapping[str, float]) -> Floats:
        spectra = theory.log_spectra(_LOG_X - np.log(theory.sound_horizon))
        distance = np.where(np.array(self.redshifts) > 0, theory.distance, 1.0)
        background = np.hstack(
            [theory.growth_rate, theory.hubble, distance, theory.h, theory.sound_horizon]
        )
        return np.hstack([spectra.ravel(), np.log(background), *(derived[n] for n in self.derived)])

    def unpack(self, vector: Floats) -> tuple[LinearTheory, dict[str, float]]:
        split = self.linear_size - len(self._background)
        spectra = vector[:split].reshape(-1, len(_LOG_X))
        background = np.exp(vector[split : self.linear_size])
        growth_rate, hubble, distance = background[:-2].reshape(3, -1)
        h, sound_horizon = background[-2:].tolist()
        theory = LinearTheory(
            redshifts=self.redshifts,
            log_k=_LOG_X - np.log(sound_horizon),
            log_power=spectra[: len(self.redshifts)],
            log_primordial=spectra[-1] if self.primordial else None,
            growth_rate=growth_rate,
            hubble=hubble,
            distance=np.where(np.array(self.redshifts) > 0, distance, 0.0),
            h=h,
            sound_horizon=sound_horizon,
        )
        return theory, dict(zip(self.derived, vector[self.linear_size :].tolist(), strict=True))
