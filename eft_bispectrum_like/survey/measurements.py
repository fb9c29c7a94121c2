"""What a survey measured, and the part of it that a fit uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Bins:
    """One row for each number of a statistic: a multipole and a k bin or a triangle bin.

    Attributes
    ----------
    ell : (n,) multipoles, each 0, 2 or 4.
    lower, upper : (n, 1) for P and (n, 3) for B, edges in h/Mpc. Equal edges stand for one
        effective k or triangle. The multipole of B refers to the first side.
    """

    ell: Integers
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.ell)

    @property
    def centre(self) -> Floats:
        """The middle of each bin, in h/Mpc."""
        return (self.lower + self.upper) / 2

    def take(self, rows: np.ndarray) -> Bins:
        """The rows chosen by a mask or by indices."""
        return Bins(self.ell[rows], self.lower[rows], self.upper[rows])


@dataclass(frozen=True)
class Fiducial:
    """The cosmology that turned redshifts into distances, at the sample's redshift.

    `hubble` is H(z)/H0 and `distance` is (1 + z) D_A in Mpc/h.
    """

    hubble: float
    distance: float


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
