"""A dataset, its samples and their measurements, before any cut."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from ..errors import InputError
from .bins import Bins, no_bins, row_order
from .cuts import Cuts, letter_of, passing_rows, usable_rows
from .matrices import Matrix, as_covariance, scaled
from .measurements import Fiducial, Measurement, Multipoles, Selection, Setup, finite, flat_fiducial
from .points import Points


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One population of tracers, independent of the others, with its own nuisance parameters.

    Attributes
    ----------
    density : mean number density in (h/Mpc)³.
    fiducial : None where there is no AP effect.
    covariance : of `values`; dense or `scipy.sparse`. A vector is taken as the variances.
    mocks : how many mocks the covariance was estimated from; None if it is exact.
    volume : in (Mpc/h)³, where known.
    box_size : side of a periodic box in Mpc/h, if the theory is to be averaged over its modes.
    keep_partly_closed : use triangle bins whose centres do not close.
    notes : how the files were understood, for `data show`.
    """

    name: str
    redshift: float
    density: float
    fiducial: Fiducial | None
    covariance: Matrix
    power: Measurement | None = None
    bispectrum: Measurement | None = None
    mocks: int | None = None
    redshift_space: bool = True
    volume: float | None = None
    box_size: float | None = None
    keep_partly_closed: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        where = f"Sample {self.name!r}"
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z0-9_]+", self.name):
            raise InputError(
                f"{where}: the name becomes part of parameter names (b1_<sample>), so use only "
                "letters, digits and underscores."
            )
        if not 0 <= self.redshift < np.inf:
            raise InputError(f"{where}: redshift is {self.redshift}; it must be 0 or more.")
        positive = {key: getattr(self, key) for key in ("density", "volume", "box_size", "mocks")}
        for key, value in (positive | (vars(self.fiducial) if self.fiducial else {})).items():
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{where}: {key} is {value}; it must be a positive number.")
        if not self.measurements:
            raise InputError(f"{where} holds no data. Give `power`, `bispectrum` or both.")
        for letter, measurement in self.measurements.items():
            if measurement.bins.lower.shape[1] != {"P": 1, "B": 3}[letter]:
                raise InputError(f"{where}: bins of P have one side and bins of B three.")
            bins = measurement.window.bins if measurement.window else measurement.bins
            if self.box_size is not None and (bins.lower == bins.upper).any():
                raise InputError(
                    f"{where}: discrete modes need bin edges, but {letter} has effective k. "
                    "Give `bin_width` or `bin_edges`."
                )
        covariance = as_covariance(self.covariance, len(self.values), where)
        object.__setattr__(self, "covariance", covariance)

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
        """A sample from one vector of `values`: the rows of `power_bins`, then `bispectrum_bins`.

        `covariance` is a matrix, the variances, or "gaussian" (which needs `volume`). `omega_m`
        is that of the flat fiducial cosmology, or None for no AP. `fields` go to `Sample`.
        """
        power, bispectrum = power_bins or no_bins(1), bispectrum_bins or no_bins(3)
        vector = finite(values, (len(power) + len(bispectrum),), f"Sample {name!r}: `values`")
        for key, bins, part, noise in (
            ("power", power, vector[: len(power)], power_shot_noise),
            ("bispectrum", bispectrum, vector[len(power) :], bispectrum_shot_noise),
        ):
            if len(bins):
                fields[key] = Measurement(bins=bins, values=part, shot_noise=noise)
        analytic = isinstance(covariance, str)
        if analytic and covariance != "gaussian":
            raise InputError(f"covariance is {covariance!r}. Give an array or 'gaussian'.")
        sample = cls(
            name=name,
            redshift=redshift,
            density=density,
            fiducial=None if omega_m is None else flat_fiducial(omega_m, redshift),
            covariance=np.ones(len(vector)) if analytic else covariance,
            **fields,
        )
        return sample.with_gaussian_covariance() if analytic else sample

    @property
    def measurements(self) -> dict[str, Measurement]:
        """Those of "P" and "B" that the sample has, in the order of `values`."""
        both = {"P": self.power, "B": self.bispectrum}
        return {letter: part for letter, part in both.items() if part is not None}

    @property
    def values(self) -> Floats:
        """All the data before any cut: P, then B."""
        return np.concatenate([part.values for part in self.measurements.values()])

    def _usable(self) -> dict[str, Integers]:
        return usable_rows(self.measurements, self.redshift_space, self.keep_partly_closed)

    def _passing(self, cuts: Cuts) -> dict[str, Integers]:
        return passing_rows(self.measurements, self._usable(), cuts, f"Sample {self.name!r}")

    def available(self) -> tuple[str, ...]:
        """The labels that `select` accepts. In real space these are the monopoles."""
        return tuple(self._usable())

    def select(self, cuts: Cuts) -> Selection:
        """The data that pass `cuts`, a (k_min, k_max) in h/Mpc for each label that is used.

        A bin passes if the centres of all its sides lie in the range. Rows come in the order
        P0, P2, P4, Q0, B0, B2, B4, each sorted by k, whatever the order in the files.
        """
        points = Points(self.measurements, self._passing(cuts), f"Sample {self.name!r}")
        covariance = points.covariance(self.covariance, self.mocks)
        bins, response = points.response()
        setup = Setup(
            name=self.name,
            redshift=self.redshift,
            density=self.density,
            fiducial=self.fiducial,
            redshift_space=self.redshift_space,
            power_bins=bins["P"],
            bispectrum_bins=bins["B"],
            power_shot_noise=bool(self.power and self.power.shot_noise),
            bispectrum_shot_noise=bool(self.bispectrum and self.bispectrum.shot_noise),
            box_size=self.box_size,
        )
        return Selection(
            setup=setup,
            values=points.mixing @ self.values,
            labels=points.labels,
            k=points.k,
            covariance=covariance,
            mocks=self.mocks,
            response=response,
        )

    def within(self, cuts: Cuts) -> Sample:
        """The sample with only the rows that `cuts` use, in the order that `select` gives."""
        passing, parts, indices, start = self._passing(cuts), {}, [], 0
        for letter, whole in self.measurements.items():
            used = [row for key in passing if letter_of(key) == letter for row in passing[key].flat]
            order = row_order(whole.bins)
            if len(rows := order[np.isin(order, used)]):
                parts[letter] = whole.take(rows)
            indices += list(start + rows)
            start += len(whole.values)
        covariance = self.covariance[indices][:, indices]
        return replace(self, power=parts.get("P"), bispectrum=parts.get("B"), covariance=covariance)

    def with_values(self, values: Floats) -> Sample:
        """The same sample with other data, in the order of `values`."""
        vector = finite(values, self.values.shape, f"Sample {self.name!r}: `values`")
        split = len(self.power.values) if self.power else 0
        return replace(
            self,
            power=replace(self.power, values=vector[:split]) if self.power else None,
            bispectrum=replace(self.bispectrum, values=vector[split:]) if self.bispectrum else None,
        )

    def with_bispectrum_scaled(self, factor: float, *, covariance: bool = True) -> Sample:
        """B times `factor`, as if its estimator were normalised differently.

        The mocks share the estimator, so the covariance follows unless `covariance` is False.
        """
        if not 0 < factor < np.inf:
            raise InputError(f"The scale of the bispectrum is {factor}; it must be positive.")
        factors = np.full(len(self.values), float(factor))
        factors[: len(self.power.values) if self.power else 0] = 1
        sample = self.with_values(self.values * factors)
        if covariance:
            return replace(sample, covariance=scaled(self.covariance, factors))
        return sample

    def with_covariance_scaled(self, factor: float) -> Sample:
        """The covariance times `factor`: 1/N for the mean of N independent realisations."""
        if not 0 < factor < np.inf:
            raise InputError(f"The scale of the covariance is {factor}; it must be positive.")
        return replace(self, covariance=self.covariance * factor)

    def with_gaussian_covariance(self, multipoles: Multipoles | None = None) -> Sample:
        """The covariance replaced by `gaussian_covariance`, by default from the measured P."""
        # The core's one look into a subfolder: this method is public, and its formula lives there.
        from .covariance.formulas import with_formula

        return with_formula(self, multipoles)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Independent samples by name, with the BibTeX that credits them."""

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
