"""What a survey measured, and the part of it that a fit uses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import quad

from .._arrays import Floats, Integers
from ..errors import InputError, quoted
from .bao import Bao
from .bins import MULTIPOLES, ROUNDING, Bins, checked_bins, order_sides, side_order
from .statistics import Statistic

HUBBLE_DISTANCE = 2997.92458  # c/H0 in Mpc/h
LOOP_REACH = 0.25  # h/Mpc
Multipoles: TypeAlias = Mapping[int, Callable[[Floats], Floats]]
"""For each multipole l, a function from k (m,) in h/Mpc to P_l (m,) in (Mpc/h)³."""


@dataclass(frozen=True)
class Fiducial:
    """The cosmology that turned redshifts into distances, at one redshift.

    Parameters
    ----------
    hubble : float
        H(z)/H0.
    distance : float
        The comoving angular distance (1 + z) D_A, in Mpc/h.
    """

    hubble: float
    distance: float


def fiducial_from_hubble(hubble: Callable[[float], float], redshift: float) -> Fiducial:
    """The distances of a flat cosmology in which H(z)/H0 is `hubble(z)`."""
    integral, _ = quad(lambda z: 1 / hubble(z), 0, redshift)
    return Fiducial(hubble(redshift), HUBBLE_DISTANCE * integral)


def flat_fiducial(omega_m: float, redshift: float) -> Fiducial:
    """The distances of flat ΛCDM without radiation, as surveys compute them.

    Parameters
    ----------
    omega_m : float
        Ω_m today, above 0 and at most 1.
    redshift : float
        Where the distances are wanted; above 0.
    """
    if not (0 < omega_m <= 1 and redshift > 0):
        raise InputError(
            f"A fiducial cosmology needs 0 < Omega_m <= 1 and a redshift above 0, not "
            f"{omega_m} and {redshift}. For a box with no AP effect set `fiducial: none`."
        )

    def hubble(z: float) -> float:
        return float(np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m))

    return fiducial_from_hubble(hubble, redshift)


def radial_smearing(redshift_error: float, redshift: float, fiducial: Fiducial | None) -> float:
    """σ_r = c σ_z/H(z) in Mpc/h: the rms error of a distance, in the fiducial cosmology.

    `redshift_error` is σ_z/(1 + z).
    """
    if redshift_error == 0:
        return 0.0
    if fiducial is None:
        raise InputError("A `redshift_error` needs a `fiducial` cosmology, for its H(z).")
    sigma_z = redshift_error * (1 + redshift)
    return HUBBLE_DISTANCE * sigma_z / fiducial.hubble


def shaped(numbers: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """`numbers` as an array, which must have this shape. `what` names it in the message."""
    array = np.asarray(numbers, dtype=float)
    if array.shape != shape:
        raise InputError(f"{what} has shape {array.shape}, but the bins call for {shape}.")
    return array


def statistic_of(bins: Bins) -> Statistic:
    """P for bins with one side, and B for those with two or three."""
    return Statistic.POWER if bins.sides == 1 else Statistic.BISPECTRUM


@dataclass(frozen=True, eq=False)
class Window:
    """The linear map from the theory to what is measured: measurement = `matrix` @ theory.

    Parameters
    ----------
    bins : Bins
        The m bins or points at which the theory is taken.
    matrix : (n, m) array
        A row for each of the n rows of the measurement. It has no unit, so it holds any
        integration weights such as dk.
    """

    bins: Bins
    matrix: Floats

    def __post_init__(self) -> None:
        # DESI's Sugiyama inputs are a grid and then its diagonal, which may share points.
        is_sugiyama = np.shape(self.bins.lower)[1:] == (2,)
        inputs = checked_bins(self.bins, "The window's input bins", repeats=is_sugiyama)
        object.__setattr__(self, "bins", order_sides(inputs))
        object.__setattr__(self, "matrix", np.asarray(self.matrix, dtype=float))


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """The multipoles of P or of B, one value for each row of `bins`.

    A row may hold NaN, as an empty bin does. It is refused only if it passes the cuts.

    Parameters
    ----------
    bins : Bins
        The n rows. The sides of a triangle are put in descending order, but for the first side of
        a multipole above 0.
    values : (n,) array
        In (Mpc/h)³ for P, and (Mpc/h)⁶ for B.
    shot_noise : bool
        True if the values still hold the Poisson noise.
    weights : (n,) array, optional
        Factors that multiply the theory, after any window.
    window : Window, optional
        The map from the theory to these rows. Without it, the theory is averaged over `bins`.
    redshift : float, optional
        This statistic's own. By default it is the sample's.
    fiducial : Fiducial, optional
        The fiducial distances at that redshift. By default they are the sample's.
    modes : (n,) array, optional
        The modes, pairs or triangles in each bin, as the estimator counted them: each side runs
        over its whole shell. They weigh the bins that `rebin` merges.
    mean_k : (n, sides) array, optional
        The mean k of each side in h/Mpc, or NaN. A 0 marks a `zero_mode`.
    corrected_lmax : int
        In a box, the highest of the multipoles between which the estimator has removed the
        leakage (see `leakage.py`); 0 for plain multipoles.
    places : n strings, optional
        Where each row was read, for messages.
    """

    bins: Bins
    values: Floats
    shot_noise: bool
    weights: Floats | None = None
    window: Window | None = None
    redshift: float | None = None
    fiducial: Fiducial | None = None
    modes: Floats | None = None
    mean_k: Floats | None = None
    corrected_lmax: int = 0
    places: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        bins = checked_bins(self.bins, "The measured bins")
        rows = (len(bins),)
        object.__setattr__(self, "bins", order_sides(bins))
        object.__setattr__(self, "values", shaped(self.values, rows, "The measurement"))
        if self.weights is not None:
            object.__setattr__(self, "weights", shaped(self.weights, rows, "The array of weights"))
        if self.modes is not None:
            modes = np.nan_to_num(shaped(self.modes, rows, "The array of modes"))
            if (modes < 0).any():
                raise InputError("A number of modes is negative. Check that column.")
            object.__setattr__(self, "modes", modes)
        if self.mean_k is not None:
            mean_k = shaped(self.mean_k, bins.lower.shape, "The array of mean k")
            object.__setattr__(self, "mean_k", np.take_along_axis(mean_k, side_order(bins), axis=1))
        if self.window is not None:
            if self.window.bins.sides != bins.sides:
                raise InputError(
                    "A window must take P to P, or B to B in the same basis. Check its input bins."
                )
            shaped(self.window.matrix, (len(bins), len(self.window.bins)), "The window matrix")
        if self.corrected_lmax:
            self._check_corrected()

    def _check_corrected(self) -> None:
        """Refuse a correction for leakage that `leakage.py` does not model."""
        bins, lmax = self.bins, self.corrected_lmax
        if bins.sides == 2 or self.window is not None:
            kind = "Sugiyama multipoles" if bins.sides == 2 else "a measurement with a window"
            raise InputError(f"No correction for leakage is modelled for {kind}.")
        if lmax not in MULTIPOLES or lmax < bins.ell.max():
            raise InputError(
                f"`corrected_lmax` is {quoted(lmax)}. Give 0, or 2 or 4 and no less than the "
                f"highest multipole of the data, {bins.ell.max()}."
            )
        if (bins.centre[:, 0] < bins.centre.max(axis=1) * (1 - ROUNDING)).any():
            raise InputError(
                "A correction for leakage is modelled only for multipoles about the longest "
                "side, as PolyBin3D measures them. Check `multipole_side`."
            )

    @property
    def zero_mode(self) -> np.ndarray:
        """(n,) the rows with a side that holds no mode but k = 0. No fit uses them.

        The density contrast at k = 0 is zero by definition, so such a row measures nothing.
        """
        is_zero = np.zeros(len(self.bins), dtype=bool)
        if self.mean_k is not None:
            is_zero |= (self.mean_k == 0).any(axis=1)
        # Some files give every bin one mode where they have no count.
        if self.modes is not None and self.bins.sides == 1 and (self.modes > 1).any():
            is_zero |= (self.modes == 1) & (self.bins.lower[:, 0] == 0)
        return is_zero

    def take(self, rows: Integers) -> Measurement:
        """Some of the rows, with their weights, window and numbers of modes.

        Parameters
        ----------
        rows : (m,) integers
            Their indices, in the order that is wanted.
        """
        window = None
        if self.window is not None:
            window = Window(self.window.bins, self.window.matrix[rows])
        return replace(
            self,
            bins=self.bins.take(rows),
            values=self.values[rows],
            weights=None if self.weights is None else self.weights[rows],
            window=window,
            modes=None if self.modes is None else self.modes[rows],
            mean_k=None if self.mean_k is None else self.mean_k[rows],
            places=tuple(self.places[row] for row in rows) if self.places else (),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """All that the model must know of one sample to predict it.

    Parameters
    ----------
    name : str
        The sample's, which ends the names of its parameters.
    redshift : float
        That of P.
    density : float
        The mean number density of the whole catalogue, in (h/Mpc)³. Noise parameters are in units
        of its inverse.
    fiducial : Fiducial or None
        The fiducial distances of P; None where there is no AP effect.
    redshift_space : bool
        False for real space.
    power_bins, bispectrum_bins : Bins
        Where the theory is wanted: with a window, its input. Either may be empty.
    power_shot_noise, bispectrum_shot_noise : bool
        True if the data still hold the Poisson noise.
    box_size : float, optional
        The side of a periodic box in Mpc/h, if bins are to be averaged over its discrete modes.
    bispectrum_redshift : float, optional
        That of B. By default B has the redshift and the fiducial distances of P.
    bispectrum_fiducial : Fiducial, optional
        The fiducial distances at `bispectrum_redshift`.
    bao : Bao, optional
        The BAO rows, if they are fitted.
    redshift_error : float
        The rms of the Gaussian errors of the redshifts, as σ_z/(1 + z).
    purity : float
        The fraction of the catalogue that is not unclustered interlopers.
    damping : float
        The length in Mpc/h of the fingers of God beyond the counterterms. A likelihood sets it.
    loop_reach : float
        In h/Mpc. In a Sugiyama multipole, terms of one-loop order fade where a side is longer.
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
    bispectrum_redshift: float = np.nan
    bispectrum_fiducial: Fiducial | None = None
    bao: Bao | None = None
    redshift_error: float = 0.0
    purity: float = 1.0
    damping: float = 0.0
    loop_reach: float = LOOP_REACH

    def __post_init__(self) -> None:
        if np.isnan(self.bispectrum_redshift):
            object.__setattr__(self, "bispectrum_redshift", self.redshift)
            object.__setattr__(self, "bispectrum_fiducial", self.fiducial)

    @property
    def power_smearing(self) -> float:
        """σ_r of P: the rms radial error of a position, in Mpc/h of its fiducial cosmology."""
        return radial_smearing(self.redshift_error, self.redshift, self.fiducial)

    @property
    def bispectrum_smearing(self) -> float:
        """σ_r of B, at its own redshift and in Mpc/h of its own fiducial cosmology."""
        return radial_smearing(
            self.redshift_error, self.bispectrum_redshift, self.bispectrum_fiducial
        )

    @property
    def redshifts(self) -> tuple[float, ...]:
        """Where the linear inputs are needed, ascending."""
        redshifts = {self.redshift, self.bispectrum_redshift}
        if self.bao:
            redshifts.add(self.bao.redshift)
        return tuple(sorted(redshifts))


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """The n data points of one sample that pass the cuts, as `Sample.select` gives them.

    Parameters
    ----------
    setup : Setup
        What the model must predict for them.
    values : (n,) array
        In (Mpc/h)³ for P and Q0, and (Mpc/h)⁶ for B. BAO rows have no unit.
    labels : n strings
        One of `LABELS`, or the kind of a BAO row.
    k : (n, 3) array
        The bin centres in h/Mpc. Rows of P and Q0 repeat their k, a Sugiyama row has (k1, k2, 0),
        and a BAO row zeros.
    covariance : (n, n) array
        Of `values`, with no correction for the number of mocks. It is positive definite, unless
        selected with `compress`.
    mocks : int or None
        How many mocks the covariance was estimated from; None if it is exact.
    response : (n, m) array or None
        The matrix from the theory to `values`: windows, bin weights, Q0 and merging. Its columns
        are the setup's power bins, bispectrum bins and BAO rows. None stands for the identity.
    mixing : (n, all the data) sparse array, optional
        The matrix from the sample's `values` to these: the cuts, Q0 and merging.
    """

    setup: Setup
    values: Floats
    labels: tuple[str, ...]
    k: Floats
    covariance: Floats
    mocks: int | None
    response: Floats | None
    mixing: sparse.csr_array | None = None
