"""What a survey measured, and the part of it that a fit uses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from .._arrays import Floats, Integers
from ..errors import InputError
from .bins import Bins, checked_bins

HUBBLE_DISTANCE = 2997.92458  # c/H0 in Mpc/h
Multipoles: TypeAlias = Mapping[int, Callable[[Floats], Floats]]


@dataclass(frozen=True)
class Fiducial:
    """The cosmology that turned redshifts into distances, at the sample's redshift.

    `hubble` is H(z)/H0 and `distance` is (1 + z) D_A in Mpc/h.
    """

    hubble: float
    distance: float


def flat_fiducial(omega_m: float, redshift: float) -> Fiducial:
    """The distances of flat ΛCDM without radiation, as surveys compute them."""
    if not (0 < omega_m <= 1 and redshift > 0):
        raise InputError(
            f"A fiducial cosmology needs 0 < Omega_m <= 1 and a redshift above 0, not "
            f"{omega_m} and {redshift}. For a box with no AP effect set `fiducial: none`."
        )

    def hubble(z: float) -> float:
        return float(np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m))

    distance = HUBBLE_DISTANCE * quad(lambda z: 1 / hubble(z), 0, redshift)[0]
    return Fiducial(hubble(redshift), distance)


def finite(given: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """`given` as an array, which must be finite and of this shape."""
    array = np.asarray(given, dtype=float)
    if array.shape != shape:
        raise InputError(f"{what} has shape {array.shape}, but the bins call for {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity. Remove or recompute those bins.")
    return array


@dataclass(frozen=True, eq=False)
class Window:
    """A matrix (measured rows, len(bins)) that takes the theory in `bins` to what is measured."""

    bins: Bins
    matrix: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """The multipoles of P or of B, one value for each row of `bins`.

    Attributes
    ----------
    values : (n,) in (Mpc/h)³ or (Mpc/h)⁶.
    shot_noise : True if the values still hold the Poisson noise.
    weights : (n,) factors that multiply the theory, after any window.
    """

    bins: Bins
    values: Floats
    shot_noise: bool
    weights: Floats | None = None
    window: Window | None = None

    def __post_init__(self) -> None:
        bins = checked_bins(self.bins, "The measured bins")
        checked = {"bins": bins, "values": finite(self.values, (len(bins),), "The measurement")}
        if self.weights is not None:
            checked["weights"] = finite(self.weights, (len(bins),), "The array of weights")
        if self.window is not None:
            inputs = checked_bins(self.window.bins, "The window's input bins")
            if inputs.lower.shape[1] != bins.lower.shape[1]:
                raise InputError("A window must take P to P, or B to B. Check its input bins.")
            matrix = finite(self.window.matrix, (len(bins), len(inputs)), "The window matrix")
            checked["window"] = Window(inputs, matrix)
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def take(self, rows: Integers) -> Measurement:
        """These rows alone."""
        weights = None if self.weights is None else self.weights[rows]
        window = self.window and Window(self.window.bins, self.window.matrix[rows])
        bins, values = self.bins.take(rows), self.values[rows]
        return replace(self, bins=bins, values=values, weights=weights, window=window)


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """All that the model must know of one sample to predict it.

    Attributes
    ----------
    density : mean number density in (h/Mpc)³; noise parameters are in units of its inverse.
    fiducial : None where there is no AP effect.
    power_bins, bispectrum_bins : where the theory is wanted (a window's input); may be empty.
    power_shot_noise, bispectrum_shot_noise : True if the data still hold the Poisson noise.
    box_size : side of a periodic box in Mpc/h, if bins are to be averaged over its discrete modes.
    """

    name: str
    redshift: float
    density: float
    fiducial: Fiducial | None
    redshift_space: bool
    power_bins: Bins
    bispectrum_bins: Bins
    power_shot_noise: bool
    bispectrum_shot_noise: bool
    box_size: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """The data of one sample that pass the cuts.

    Attributes
    ----------
    values : (n,) in (Mpc/h)³ for P and Q0, and (Mpc/h)⁶ for B.
    labels : (n,) "P0", "P2", "P4", "Q0", "B0", "B2" or "B4".
    k : (n, 3) bin centres in h/Mpc; rows of P and Q0 repeat their k.
    covariance : (n, n), positive definite, with no correction for the number of mocks.
    mocks : how many mocks the covariance was estimated from; None if it is exact.
    response : (n, power bins + bispectrum bins) matrix from the theory vector to `values`:
        windows, bin weights and Q0. None stands for the identity.
    """

    setup: Setup
    values: Floats
    labels: tuple[str, ...]
    k: Floats
    covariance: Floats
    mocks: int | None
    response: Floats | None
