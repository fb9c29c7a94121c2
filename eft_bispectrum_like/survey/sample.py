"""A dataset, its samples and their measurements, before any cut."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._options import refusal
from ..errors import InputError, quoted
from .bao import Bao
from .bins import Bins, no_bins, row_order
from .box_edges import warn_of_rounded_edges
from .covariance.bao import with_bao_rows
from .covariance.formulas import Tracer, formula_covariance
from .covariance.true_scatter import why_gaussian_fails
from .cuts import Cuts, passing_rows, usable_rows, zero_mode_notes
from .data_warning import warn
from .impurities import checked_purity, checked_redshift_error
from .matrices import Matrix, as_covariance, of_rows, scaled
from .measurements import (
    Fiducial,
    Measurement,
    Multipoles,
    Selection,
    Setup,
    flat_fiducial,
    radial_smearing,
    shaped,
    statistic_of,
)
from .merging import Rebin
from .points import Points
from .statistics import Statistic

FORMULAS = ("analytic", "leading", "gaussian")
# The note that `mean_of` and `scale` leave on a sample. An HDF5 file keeps it.
_SCALED_NOTE = re.compile(r"covariance: .*, multiplied by (\S+)")


def _check_positive(value: float | None, key: str, where: str) -> None:
    if value is not None and not 0 < value < np.inf:
        raise InputError(f"{where}: {key} is {value}; it must be a positive number.")


def _measurement_in(bins: Bins, values: Floats, shot_noise: bool) -> Measurement | None:
    return Measurement(bins=bins, values=values, shot_noise=shot_noise) if len(bins) else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One population of tracers, independent of the others, with its own nuisance parameters.

    Its n `values` are the rows of `power`, then of `bispectrum`, then of `bao`. It needs at least
    one of the three.

    Parameters
    ----------
    name : str
        Letters, digits and underscores. It ends the names of its parameters, as in b1_<name>.
    redshift : float
        The effective redshift. A measurement may have another of its own.
    density : float
        The mean number density in (h/Mpc)³, of the whole catalogue with its interlopers.
    fiducial : Fiducial or None
        The distances at `redshift` that the catalogue assumed; None where there is no AP effect.
    covariance : (n, n) or (n,) array
        That of `values`, in their units; dense or `scipy.sparse`. A vector holds the variances.
    power, bispectrum : Measurement, optional
        The multipoles of P, and those of B.
    bao : Bao, optional
        Reconstructed BAO.
    bao_default : bool
        Whether a likelihood fits them when its option `bao` does not say.
    mocks : int, optional
        How many mocks the covariance was estimated from; None if it is exact.
    redshift_space : bool
        False for real space.
    redshift_error : float
        The rms of the Gaussian errors of the redshifts, as σ_z/(1 + z). It needs redshift space
        and a `fiducial` cosmology.
    purity : float
        The fraction of the catalogue that is not unclustered interlopers; above 0 and at most 1.
    volume : float, optional
        In (Mpc/h)³. A covariance from a formula needs it.
    box_size : float, optional
        The side of a periodic box in Mpc/h, if the theory is to be averaged over its modes.
    keep_partly_closed : bool
        Whether to use triangle bins whose centres do not close.
    true_scatter : (m, 2) array, optional
        For a Gaussian covariance, rows of a k_max in h/Mpc and of how many times its error the
        amplitude of B's monopole truly scatters there. `select` warns by it.
    notes : tuple of str
        How the files were understood, for `data show` and the log.
    """

    name: str
    redshift: float
    density: float
    fiducial: Fiducial | None
    covariance: Matrix
    power: Measurement | None = None
    bispectrum: Measurement | None = None
    bao: Bao | None = None
    bao_default: bool = True
    mocks: int | None = None
    redshift_space: bool = True
    volume: float | None = None
    box_size: float | None = None
    keep_partly_closed: bool = False
    true_scatter: Floats | None = None
    notes: tuple[str, ...] = ()
    redshift_error: float = 0.0
    purity: float = 1.0

    def __post_init__(self) -> None:
        where = f"Sample {quoted(self.name)}"
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z0-9_]+", self.name):
            raise InputError(
                f"{where}: the name becomes part of parameter names (b1_<sample>), so use only "
                "letters, digits and underscores."
            )
        for key in ("density", "volume", "box_size", "mocks"):
            _check_positive(getattr(self, key), key, where)
        if not (self.measurements or self.bao):
            raise InputError(f"{where} holds no data. Give `power`, `bispectrum` or `bao`.")
        for redshift, fiducial in self._frames():
            if not 0 <= redshift < np.inf:
                raise InputError(f"{where}: redshift is {redshift}; it must be 0 or more.")
            if fiducial:
                _check_positive(fiducial.hubble, "hubble", where)
                _check_positive(fiducial.distance, "distance", where)
        self._check_impurities(where)
        for statistic, part in self.measurements.items():
            self._check_measurement(statistic, part, where)
            # A copy of a sample has these notes already.
            added = [note for note in zero_mode_notes(part) if note not in self.notes]
            object.__setattr__(self, "notes", (*self.notes, *added))
        covariance = as_covariance(self.covariance, len(self.values), where)
        object.__setattr__(self, "covariance", covariance)

    def _check_impurities(self, where: str) -> None:
        """Make `redshift_error` and `purity` plain numbers, or refuse them."""
        error = checked_redshift_error(self.redshift_error, f"{where}: `redshift_error`")
        object.__setattr__(self, "redshift_error", error)
        object.__setattr__(self, "purity", checked_purity(self.purity, f"{where}: `purity`"))
        if error and not self.redshift_space:
            raise InputError(
                f"{where}: `redshift_error` smears positions along a line of sight, and real "
                "space has none. Leave it out, or give `space: redshift`."
            )
        if error and not all(self.frame(part)[1] for part in self.measurements.values()):
            raise InputError(
                f"{where}: `redshift_error` becomes a distance through H(z), and the sample has no "
                "fiducial cosmology. Give one, as in `fiducial: {Omega_m: 0.31}`; for a box, that "
                "of the simulation."
            )

    def _check_measurement(self, statistic: Statistic, part: Measurement, where: str) -> None:
        """Refuse a measurement that does not agree with the rest of the sample."""
        if statistic_of(part.bins) is not statistic:
            raise InputError(f"{where}: bins of P have one side, and bins of B two or three.")
        if part.redshift not in (None, self.redshift) and self.fiducial and not part.fiducial:
            raise InputError(
                f"{where}: {statistic} has its own redshift, {part.redshift}, so give it the "
                "`fiducial` distances there too."
            )
        theory_bins = part.window.bins if part.window else part.bins
        if self.box_size is not None and (theory_bins.lower == theory_bins.upper).any():
            raise InputError(
                f"{where}: discrete modes need bin edges, but {statistic} has effective k. "
                "Give `bin_width` or `bin_edges`."
            )
        if part.corrected_lmax and self.box_size is None:
            raise InputError(
                f"{where}: the leakage that was taken out of {statistic} is that between the "
                "modes of a box. Give `box_size` and `discrete_modes: corrected`."
            )

    @classmethod
    def from_bins(
        cls,
        name: str,
        *,
        values: Floats,
        covariance: Matrix | str,
        redshift: float,
        density: float,
        omega_m: float | None,
        power_bins: Bins | None = None,
        bispectrum_bins: Bins | None = None,
        power_shot_noise: bool = False,
        bispectrum_shot_noise: bool = False,
        **fields: Any,
    ) -> Sample:
        """A sample from one vector of values.

        Parameters
        ----------
        name : str
            Letters, digits and underscores.
        values : (n,) array
            The rows of `power_bins` in (Mpc/h)³, then those of `bispectrum_bins` in (Mpc/h)⁶.
        covariance : (n, n) or (n,) array, or str
            A matrix, the variances, or a formula of docs/covariance.md, such as "analytic", which
            needs `volume`.
        redshift : float
            The effective redshift.
        density : float
            The mean number density in (h/Mpc)³.
        omega_m : float or None
            Ω_m of the flat fiducial cosmology, or None for no AP effect.
        power_bins, bispectrum_bins : Bins, optional
            The rows of P, and those of B.
        power_shot_noise, bispectrum_shot_noise : bool
            True if those values still hold the Poisson noise.
        **fields
            Other arguments of `Sample`, such as `volume`, `redshift_error` and `purity`. A `bao`
            among them brings its own values, and its rows end `covariance`.
        """
        for key, bins in (("power_bins", power_bins), ("bispectrum_bins", bispectrum_bins)):
            if not isinstance(bins, Bins | None):
                raise refusal(bins, f"Sample {name!r}: `{key}`", "Bins(ell, lower, upper)")
        power_bins = power_bins or no_bins(1)
        bispectrum_bins = bispectrum_bins or no_bins(3)
        split = len(power_bins)
        vector = shaped(values, (split + len(bispectrum_bins),), f"Sample {name!r}: `values`")
        if power := _measurement_in(power_bins, vector[:split], power_shot_noise):
            fields["power"] = power
        if bispectrum := _measurement_in(bispectrum_bins, vector[split:], bispectrum_shot_noise):
            fields["bispectrum"] = bispectrum

        formula = None
        if isinstance(covariance, str):
            formula = covariance
            if formula not in FORMULAS:
                named = ", ".join(map(repr, FORMULAS))
                raise InputError(
                    f"covariance is {quoted(formula)}. Give an array, or one of {named}."
                )
            if fields.get("bao"):
                raise InputError("No formula gives the covariance of `bao`. Give the whole matrix.")
            covariance = np.ones(len(vector))  # until the formula replaces it
        sample = cls(
            name=name,
            redshift=redshift,
            density=density,
            fiducial=None if omega_m is None else flat_fiducial(omega_m, redshift),
            covariance=covariance,
            **fields,
        )
        return with_formula(sample, formula) if formula else sample

    @property
    def measurements(self) -> dict[Statistic, Measurement]:
        """Those of "P" and "B" that the sample has, in the order of `values`."""
        both = {Statistic.POWER: self.power, Statistic.BISPECTRUM: self.bispectrum}
        return {statistic: part for statistic, part in both.items() if part is not None}

    @property
    def values(self) -> Floats:
        """(n,) all the data before any cut: P in (Mpc/h)³, then B in (Mpc/h)⁶, then BAO."""
        parts = (self.power, self.bispectrum, self.bao)
        return np.concatenate([part.values for part in parts if part])

    @property
    def rows(self) -> dict[Statistic, slice]:
        """Where "P", "B" and "BAO" lie in `values`. What is absent has an empty slice."""
        parts: dict[Statistic, Measurement | Bao | None] = {
            Statistic.POWER: self.power,
            Statistic.BISPECTRUM: self.bispectrum,
            Statistic.BAO: self.bao,
        }
        rows = {}
        start = 0
        for statistic, part in parts.items():
            size = len(part.values) if part else 0
            rows[statistic] = slice(start, start + size)
            start += size
        return rows

    def covariance_of(self, rows: slice | Integers) -> Matrix:
        """The covariance (m, m) of `values[rows]`, dense or not as the whole one is.

        Parameters
        ----------
        rows : slice or (m,) integers
            Such as `sample.rows["P"]`.
        """
        return of_rows(self.covariance, rows)

    def frame(self, part: Measurement | None) -> tuple[float, Fiducial | None]:
        """The redshift and the fiducial distances of a measurement: its own, or the sample's.

        Parameters
        ----------
        part : Measurement or None
            The sample's `power` or `bispectrum`; None for the sample as a whole.
        """
        if part is None:
            return self.redshift, self.fiducial
        redshift = self.redshift if part.redshift is None else part.redshift
        return redshift, part.fiducial or self.fiducial

    def smearing(self, part: Measurement | None) -> float:
        """σ_r = c σ_z/H(z) of a measurement, in Mpc/h of its fiducial cosmology.

        Parameters
        ----------
        part : Measurement or None
            The sample's `power` or `bispectrum`; None for the sample as a whole.
        """
        return radial_smearing(self.redshift_error, *self.frame(part))

    def _frames(self) -> list[tuple[float, Fiducial | None]]:
        """The sample's own, and that of each measurement."""
        return [self.frame(None)] + [self.frame(part) for part in self.measurements.values()]

    @property
    def redshifts(self) -> tuple[float, ...]:
        """All at which a fit may need the linear inputs, ascending."""
        redshifts = {redshift for redshift, _ in self._frames()}
        if self.bao:
            redshifts.add(self.bao.redshift)
        return tuple(sorted(redshifts))

    def _usable(self) -> dict[str, Integers]:
        return usable_rows(self.measurements, self.redshift_space, self.keep_partly_closed)

    def _passing(self, cuts: Cuts, bao: bool) -> dict[str, Integers]:
        """The rows of each label that pass `cuts`. It refuses cuts that leave nothing to fit."""
        where = f"Sample {self.name!r}"
        passing = passing_rows(self.measurements, self._usable(), cuts, where)
        if passing or (bao and self.bao):
            return passing
        if not self.measurements:
            raise InputError(f"{where} holds only BAO. Fit them, or leave the sample out.")
        if not self.available():
            raise InputError(
                f"{where} has no row that can be fitted: each is at k = 0, a multipole that real "
                "space lacks, or a triangle whose centres do not close. Check `space` and "
                "`keep_partly_closed`."
            )
        raise InputError(
            f"{where}: the cuts leave no data. Give [k_min, k_max] for at least one of "
            f"{', '.join(self.available())}."
        )

    def available(self) -> tuple[str, ...]:
        """The labels that `select` accepts. In real space these are the monopoles."""
        return tuple(self._usable())

    def _setup(self, bins: dict[Statistic, Bins], bao: Bao | None) -> Setup:
        """What the model must know to predict P and B in these `bins`, and the rows of `bao`."""
        # A statistic that is not fitted asks for no redshift of its own.
        fitted = [part for statistic, part in self.measurements.items() if len(bins[statistic])]
        redshift, fiducial = self.frame(fitted[0] if fitted else None)
        bispectrum_redshift, bispectrum_fiducial = self.frame(fitted[-1] if fitted else None)
        return Setup(
            name=self.name,
            redshift=redshift,
            density=self.density,
            fiducial=fiducial,
            redshift_space=self.redshift_space,
            power_bins=bins[Statistic.POWER],
            bispectrum_bins=bins[Statistic.BISPECTRUM],
            power_shot_noise=bool(self.power and self.power.shot_noise),
            bispectrum_shot_noise=bool(self.bispectrum and self.bispectrum.shot_noise),
            box_size=self.box_size,
            bispectrum_redshift=bispectrum_redshift,
            bispectrum_fiducial=bispectrum_fiducial,
            bao=bao,
            redshift_error=self.redshift_error,
            purity=self.purity,
        )

    def select(
        self,
        cuts: Cuts,
        *,
        rebin: Rebin | None = None,
        bao: bool | None = None,
        compress: bool = False,
    ) -> Selection:
        """The data that pass the cuts, with their covariance and the map from the theory to them.

        Parameters
        ----------
        cuts : mapping
            A (k_min, k_max) in h/Mpc for each label that is used, as in {"P0": (0.01, 0.2)}. A bin
            passes if the centres of all its sides lie in the range.
        rebin : mapping, optional
            How many neighbouring shells to merge, of those that passed, as in {"P": 2, "B": 2}.
        bao : bool, optional
            Whether to take the BAO rows. By default `bao_default` says.
        compress : bool
            Whether the points are to be compressed. A covariance from mocks may then be singular.

        Returns
        -------
        Selection
            Its rows come in the order of `LABELS`, each sorted by k, whatever the order in the
            files. BAO rows come last. Of two Sugiyama rows that are mirror images, and perfectly
            correlated, only the first is kept.
        """
        where = f"Sample {self.name!r}"
        bao = self.bao_default if bao is None else bao
        fitted_bao = self.bao if bao else None
        points = Points(self.measurements, self.rows, where)
        points.add_bins(self._passing(cuts, bao), rebin, self.box_size)
        points.add_bao(fitted_bao)
        points.drop_mirror_images(self.covariance)
        values = points.values(self.values)
        covariance = points.covariance(
            self.covariance, self.mocks, invertible=not (compress and self.mocks)
        )
        theory_bins, response = points.response(self.box_size)

        if self.box_size:
            for statistic, bins in theory_bins.items():
                warn_of_rounded_edges(bins, self.box_size, f"{where}, {statistic}")
        if reason := why_gaussian_fails(self.true_scatter, points.longest_bispectrum_side()):
            warn(f"{where}: {reason}")
        return Selection(
            setup=self._setup(theory_bins, fitted_bao),
            values=values,
            labels=tuple(points.labels),
            k=points.k,
            covariance=covariance,
            mocks=self.mocks,
            response=response,
            mixing=points.mixing,
        )

    def within(self, cuts: Cuts, *, bao: bool | None = None) -> Sample:
        """The sample with only the rows that the cuts use, in the order that `select` gives.

        Parameters
        ----------
        cuts : mapping
            A (k_min, k_max) in h/Mpc for each label that is used, as for `select`.
        bao : bool, optional
            Whether to keep the BAO rows. By default `bao_default` says.
        """
        bao = self.bao_default if bao is None else bao
        passing = self._passing(cuts, bao)
        every_index = np.arange(len(self.values))
        parts = {}
        indices = []
        for statistic, whole in self.measurements.items():
            is_used = np.zeros(len(whole.bins), dtype=bool)
            for label, rows in passing.items():
                if Statistic.of(label) is statistic:
                    is_used[rows] = True
            order = row_order(whole.bins)
            kept = order[is_used[order]]
            if len(kept):
                parts[statistic] = whole.take(kept)
            indices.append(every_index[self.rows[statistic]][kept])
        if bao:
            indices.append(every_index[self.rows[Statistic.BAO]])
        return replace(
            self,
            power=parts.get(Statistic.POWER),
            bispectrum=parts.get(Statistic.BISPECTRUM),
            bao=self.bao if bao else None,
            covariance=self.covariance_of(np.concatenate(indices)),
        )

    def with_values(self, values: Floats) -> Sample:
        """The same sample with other data. Its covariance stays as it is.

        Parameters
        ----------
        values : (n,) array
            In the order and the units of the attribute `values`.
        """
        vector = shaped(values, self.values.shape, f"Sample {self.name!r}: `values`")
        rows = self.rows
        power, bispectrum, bao = self.power, self.bispectrum, self.bao
        if power:
            power = replace(power, values=vector[rows[Statistic.POWER]])
        if bispectrum:
            bispectrum = replace(bispectrum, values=vector[rows[Statistic.BISPECTRUM]])
        if bao:
            bao = replace(bao, values=vector[rows[Statistic.BAO]])
        return replace(self, power=power, bispectrum=bispectrum, bao=bao)

    def with_bispectrum_scaled(self, factor: float, *, covariance: bool = True) -> Sample:
        """The sample as if the estimator of B were normalised differently.

        Parameters
        ----------
        factor : float
            What multiplies B; above 0.
        covariance : bool
            Whether the covariance follows, as it should if the mocks share the estimator.
        """
        if not 0 < factor < np.inf:
            raise InputError(f"The scale of the bispectrum is {factor}; it must be positive.")
        factors = np.ones(len(self.values))
        factors[self.rows[Statistic.BISPECTRUM]] = factor
        sample = self.with_values(self.values * factors)
        if covariance:
            return replace(sample, covariance=scaled(self.covariance, factors))
        return sample

    def with_covariance_scaled(self, factor: float) -> Sample:
        """The sample with its whole covariance multiplied.

        Parameters
        ----------
        factor : float
            Above 0. It is 1/N for the mean of N independent realisations.
        """
        if not 0 < factor < np.inf:
            raise InputError(f"The scale of the covariance is {factor}; it must be positive.")
        return replace(self, covariance=self.covariance * factor)

    def with_analytic_covariance(self, multipoles: Multipoles | None = None) -> Sample:
        """The covariance replaced by the Gaussian one plus the terms of B and of the trispectrum.

        It is that of one `volume`. B is a smooth fit to the sample's values, so for a forecast put
        the model there first. Any BAO rows keep their errors and their correlation with P. See
        docs/covariance.md.

        Parameters
        ----------
        multipoles : mapping, optional
            For l = 0 and optionally 2 and 4, a function from k (m,) in h/Mpc to P_l (m,) in
            (Mpc/h)³, without shot noise. They are the observed ones, after any `redshift_error`
            and `purity`. By default P is the measured one, smoothed.
        """
        return with_formula(self, "analytic", multipoles)

    def with_gaussian_covariance(self, multipoles: Multipoles | None = None) -> Sample:
        """The covariance replaced by that of a Gaussian field in one `volume`.

        `select` warns where that does not suit B. Any BAO rows keep their errors and their
        correlation with P.

        Parameters
        ----------
        multipoles : mapping, optional
            For l = 0 and optionally 2 and 4, a function from k (m,) in h/Mpc to P_l (m,) in
            (Mpc/h)³, without shot noise. They are the observed ones, after any `redshift_error`
            and `purity`. By default P is the measured one.
        """
        return with_formula(self, "gaussian", multipoles)


def _warn_of_lost_scale(notes: tuple[str, ...], volume: float, where: str) -> None:
    for note in notes:
        if match := _SCALED_NOTE.fullmatch(note):
            warn(
                f"{where} is that of one volume of {volume:.4g} (Mpc/h)^3. It replaces a "
                f"covariance that `mean_of` or `scale` multiplied by {match[1]}, and does not keep "
                "that factor. For N boxes give N times the `volume` in place of `mean_of`; or keep "
                "the covariance, as `forecast --covariance dataset` does."
            )


def with_formula(
    sample: Sample, formula: str, multipoles: Multipoles | None = None, *, check: bool = True
) -> Sample:
    """`sample` with the covariance of one of `FORMULAS`: see `Sample.with_analytic_covariance`.

    Without `check` there is no warning, and "gaussian" saves the time to find `true_scatter`.
    """
    where = f"Sample {sample.name!r}: `covariance: {formula}`"
    if not sample.measurements:
        raise InputError(f"{where} is a formula for P and B, and the sample holds only BAO.")
    if sample.volume is None:
        raise InputError(f"{where} needs `volume` or `box_size`.")
    if check:
        _warn_of_lost_scale(sample.notes, sample.volume, where)
    tracer = Tracer(
        density=sample.density,
        volume=sample.volume,
        redshift_space=sample.redshift_space,
        keep_partly_closed=sample.keep_partly_closed,
        redshift=sample.redshift,
        smearing=sample.smearing(sample.power or sample.bispectrum),
        purity=sample.purity,
    )
    covariance, true_scatter = formula_covariance(
        sample.measurements, tracer, multipoles, formula=formula, check=check, where=where
    )
    if sample.bao:
        covariance = with_bao_rows(covariance, sample.covariance, sample.rows)
    return replace(sample, covariance=covariance, mocks=None, true_scatter=true_scatter)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Independent samples, which a likelihood fits together.

    Parameters
    ----------
    name : str
        For messages and logs.
    samples : dict of str to Sample
        At least one, each under its own name.
    citation : str
        The BibTeX that credits the data.
    description : str
        What `data show` prints above the samples.
    """

    name: str
    samples: dict[str, Sample]
    citation: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        if not self.samples:
            raise InputError(f"Dataset {self.name!r} has no samples. Give at least one.")
        for key, sample in self.samples.items():
            if key != sample.name:
                raise InputError(f"Dataset {self.name!r} lists sample {sample.name!r} as {key!r}.")
