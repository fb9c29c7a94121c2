"""The templates of several samples, sharing all the work that their bins and redshifts allow.

There are two models of a survey. `LooplessModel` needs no table. It serves to judge which basis
the loops need, and says which tables they read. `SurveyModel` is built from it and from the sources
of the loops, and is the model of a fit.

Work is shared at three levels. Samples with the same bins, window and attenuation have one model of
P, and one of B. Samples with the same redshift and fiducial cosmology have one `Spectrum`. Samples
that differ only in name have one `Assembly`, and so the very same `Templates`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._portable import Portable
from ..cosmology.linear import K_RANGE, LinearInputs
from ..engine.basis import Basis
from ..errors import InputError
from ..kernels.terms import Monomial
from ..survey import Bins, Fiducial, Setup
from ..survey.bins import longest_side
from ..survey.statistics import Statistic
from ..tables.grid import Piece
from ..tables.shells import Shells, power_pieces
from .assembly import Assembly
from .attenuation import Attenuation
from .bispectrum import BispectrumModel, LooplessBispectrum
from .loop_sources import LoopSource, Tables, power_reach
from .power import LooplessPower, PowerModel
from .power_loop import PowerLoop
from .precompute.folded_cache import digest_of
from .precompute.loop_folding import loop_degree, pieces_needed
from .settings import Precision, Settings
from .spectrum import Spectrum
from .templates import Templates

TableRequest = tuple[Sequence[Piece | Shells], int]
"""Pieces of a table, and the highest L that is needed of them."""


class _StatisticModel(Protocol):
    """P or B in the rows of one sample, with or without its loops."""

    @property
    def monomials(self) -> tuple[Monomial, ...]: ...

    def __call__(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """For each spectrum, (monomials, rows)."""


class _Frame(NamedTuple):
    """Where one statistic of a sample was measured: its redshift, coordinates and bins."""

    redshift: float
    fiducial: Fiducial | None
    bins: Bins


def _frames(setup: Setup) -> dict[Statistic, _Frame]:
    return {
        Statistic.POWER: _Frame(setup.redshift, setup.fiducial, setup.power_bins),
        Statistic.BISPECTRUM: _Frame(
            setup.bispectrum_redshift, setup.bispectrum_fiducial, setup.bispectrum_bins
        ),
    }


def _check(setup: Setup, settings: Settings) -> None:
    """Refuse bins that the model cannot predict."""
    power, bispectrum = setup.power_bins, setup.bispectrum_bins
    sample = f"Sample {setup.name!r}"
    highest_k = max(longest_side(power), longest_side(bispectrum))
    if highest_k > K_RANGE[1]:
        raise InputError(
            f"{sample} needs the theory up to k = {highest_k:g} h/Mpc, and the model ends at"
            f" {K_RANGE[1]:g}. Lower the cuts, or drop those columns of the window."
        )
    starts_at_zero = not (power.lower.all() and bispectrum.lower.all())
    if "local" in settings.shapes and setup.box_size is None and starts_at_zero:
        raise InputError(
            f"{sample} has a bin that starts at k = 0, where the terms of the local shape diverge."
            " Start it at the survey's smallest k, or cut it."
        )
    if setup.box_size is not None and len(bispectrum) and bispectrum.sides == 2:
        raise InputError(
            f"{sample}: Sugiyama multipoles cannot be averaged over the discrete modes of a box."
            " Set `discrete_modes: false`."
        )


def _split_response(
    setup: Setup, response: Floats | None
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The (data rows, bins) blocks of a `Selection.response` that act on P, and on B."""
    power_size = len(setup.power_bins)
    bispectrum_size = len(setup.bispectrum_bins)
    if response is None:
        on_power = sparse.eye_array(power_size, format="csr")
        return on_power, sparse.eye_array(bispectrum_size, format="csr")

    def block(start: int, size: int) -> sparse.csr_array:
        columns = response[:, start : start + size]
        return sparse.csr_array(columns[columns.any(axis=1)])

    return block(0, power_size), block(power_size, bispectrum_size)


def _sharing_key(bins: Bins, response: sparse.csr_array, *rest: object) -> str:
    """Samples for which this is the same can share the model of a statistic."""
    return digest_of([*vars(bins).values(), response.toarray(), *rest])


def _without_name_and_bins(setup: Setup) -> tuple[Hashable, ...]:
    return tuple(
        value
        for field, value in vars(setup).items()
        if field != "name" and not isinstance(value, Bins)
    )


class _Sample:
    """A sample's `setup`, the `models` of those statistics that it has, and their `assembly`."""

    def __init__(
        self, setup: Setup, models: Mapping[Statistic, _StatisticModel], assembly: Assembly
    ) -> None:
        self.setup, self.models, self.assembly = setup, models, assembly
        self.frames = _frames(setup)
        self._k_ranges = {
            statistic: np.array([K_RANGE[0], longest_side(self.frames[statistic].bins)])
            for statistic in models
        }

    def require(self, linear: Mapping[float, LinearInputs]) -> None:
        """Refuse `linear` inputs that lack one of the sample's redshifts or wavenumbers."""
        for redshift in self.setup.redshifts:
            if redshift not in linear:
                raise InputError(
                    f"Sample {self.setup.name!r} needs linear inputs at z = {redshift}, and they"
                    f" were given at {sorted(linear)}."
                )
        for statistic, k_range in self._k_ranges.items():
            linear[self.frames[statistic].redshift].require(k_range)


class _Predictor(Portable):
    """Linear inputs in, `Templates` of each sample out: what both models of a survey do.

    `powers` and `bispectra` are the models of those samples that have the statistic, by name.
    """

    def __init__(
        self,
        setups: Sequence[Setup],
        powers: Mapping[str, _StatisticModel],
        bispectra: Mapping[str, _StatisticModel],
        settings: Settings,
        *,
        resummation: bool,
    ) -> None:
        self._resummation = resummation
        self._samples: dict[str, _Sample] = {}
        assemblies: dict[tuple[object, ...], Assembly] = {}
        for setup in setups:
            models: dict[Statistic, _StatisticModel] = {}
            if setup.name in powers:
                models[Statistic.POWER] = powers[setup.name]
            if setup.name in bispectra:
                models[Statistic.BISPECTRUM] = bispectra[setup.name]
            # The models stand for the bins, since only samples with the same bins share them.
            key = (_without_name_and_bins(setup), tuple(models.values()))
            if key not in assemblies:
                monomials = {statistic: model.monomials for statistic, model in models.items()}
                assemblies[key] = Assembly(setup, monomials, settings)
            self._samples[setup.name] = _Sample(setup, models, assemblies[key])

    def monomials(self, sample: str) -> tuple[Monomial, ...]:
        """Those of the sample's templates."""
        return self._samples[sample].assembly.monomials

    def templates(self, linear: Mapping[float, LinearInputs]) -> dict[str, Templates]:
        """By sample, from the linear inputs by redshift. This is the slow step."""
        spectra = self._spectra(linear)
        values = self._evaluate(spectra)
        assembled: dict[Assembly, Templates] = {}
        for name, sample in self._samples.items():
            if sample.assembly not in assembled:
                by_statistic = {
                    statistic: values[model, spectra[name][statistic]]
                    for statistic, model in sample.models.items()
                }
                assembled[sample.assembly] = sample.assembly(spectra[name], by_statistic, linear)
        return {name: assembled[sample.assembly] for name, sample in self._samples.items()}

    def _spectra(
        self, linear: Mapping[float, LinearInputs]
    ) -> dict[str, dict[Statistic, Spectrum]]:
        """By sample and statistic. Those that are alike are one object."""

        @cache
        def spectrum(redshift: float, fiducial: Fiducial | None, redshift_space: bool) -> Spectrum:
            return Spectrum(
                linear[redshift],
                fiducial=fiducial,
                redshift_space=redshift_space,
                resummation=self._resummation,
            )

        spectra = {}
        for name, sample in self._samples.items():
            sample.require(linear)
            spectra[name] = {
                statistic: spectrum(frame.redshift, frame.fiducial, sample.setup.redshift_space)
                for statistic, frame in sample.frames.items()
            }
        return spectra

    def _evaluate(
        self, spectra: Mapping[str, Mapping[Statistic, Spectrum]]
    ) -> dict[tuple[_StatisticModel, Spectrum], Floats]:
        """The (monomials, rows) values of each model, for each spectrum that a sample gives it.

        A model takes all its spectra in one call, so that it reads its large arrays only once.
        """
        requests: dict[_StatisticModel, list[Spectrum]] = {}
        for name, sample in self._samples.items():
            for statistic, model in sample.models.items():
                requested = requests.setdefault(model, [])
                if spectra[name][statistic] not in requested:
                    requested.append(spectra[name][statistic])
        values = {}
        for model, requested in requests.items():
            for spectrum, result in zip(requested, model(requested), strict=True):
                values[model, spectrum] = result
        return values


class LooplessModel(_Predictor):
    """Every term of the `samples` but the Gaussian loops, with no resummation.

    A sample is given as its setup and its `Selection.response`: the (data rows, bins) matrix of
    its window and cuts, or None if the data are the bins themselves.

    Attributes
    ----------
    powers, bispectra : by name, the models of the samples that have P, and that have B.
    """

    def __init__(
        self,
        samples: Sequence[tuple[Setup, Floats | None]],
        settings: Settings,
        precision: Precision | None = None,
    ) -> None:
        self.settings = settings
        self.precision = precision or Precision()
        self.setups = {setup.name: setup for setup, _ in samples}
        for setup in self.setups.values():
            _check(setup, settings)
        self.powers = self._power_models(samples)
        self.bispectra = self._bispectrum_models(samples)
        setups = list(self.setups.values())
        super().__init__(setups, self.powers, self.bispectra, settings, resummation=False)

    def _power_models(
        self, samples: Sequence[tuple[Setup, Floats | None]]
    ) -> dict[str, LooplessPower]:
        """By the name of each sample that has P."""
        models = {}
        shared: dict[str, LooplessPower] = {}
        for setup, response in samples:
            bins, box_size = setup.power_bins, setup.box_size
            if not len(bins):
                continue
            block, _ = _split_response(setup, response)
            attenuation = Attenuation(setup.damping, setup.power_smearing, setup.purity)
            how = (self.precision, attenuation, setup.power_shot_noise)
            key = _sharing_key(bins, block, box_size, *how)
            if key not in shared:
                shared[key] = LooplessPower(bins, block, box_size, self.settings, *how)
            models[setup.name] = shared[key]
        return models

    def _bispectrum_models(
        self, samples: Sequence[tuple[Setup, Floats | None]]
    ) -> dict[str, LooplessBispectrum]:
        """By the name of each sample that has B."""
        models = {}
        shared: dict[str, LooplessBispectrum] = {}
        for setup, response in samples:
            bins, box_size = setup.bispectrum_bins, setup.box_size
            if not len(bins):
                continue
            _, block = _split_response(setup, response)
            precision = self.precision
            if setup.bispectrum_fiducial is None:  # there is no AP effect to interpolate in
                precision = replace(precision, distortions=(0.0,))
            attenuation = Attenuation(setup.damping, setup.bispectrum_smearing, setup.purity)
            how = (precision, attenuation, setup.bispectrum_shot_noise, setup.loop_reach)
            key = _sharing_key(bins, block, box_size, *how)
            if key not in shared:
                try:
                    shared[key] = LooplessBispectrum(bins, block, box_size, self.settings, *how)
                except InputError as error:
                    raise InputError(f"Sample {setup.name!r}: {error}") from None
            models[setup.name] = shared[key]
        return models

    def power_loop_wavenumbers(self) -> Floats:
        """Where the loop of P is needed, in h/Mpc. It is empty if no sample needs that loop."""
        wavenumbers: list[Floats] = [np.empty(0)]
        for name in self.setups:
            if name in self.powers:
                wavenumbers.append(self.powers[name].wavenumbers)
            if name in self.bispectra and self.bispectra[name].has_poisson_loop:
                wavenumbers.append(self.bispectra[name].wavenumbers)
        return np.concatenate(wavenumbers)

    @property
    def loops(self) -> list[Statistic]:
        """The statistics whose loops a `SurveyModel` adds."""
        statistics = []
        if len(self.power_loop_wavenumbers()):
            statistics.append(Statistic.POWER)
        if self.bispectra and self.settings.has_bispectrum_loops:
            statistics.append(Statistic.BISPECTRUM)
        return statistics

    def table_requests(self, power: Basis, bispectrum: Basis) -> list[TableRequest]:
        """The pieces of the tables that a `SurveyModel` reads, with these bases for its loops."""
        requests: list[TableRequest] = []
        if Statistic.POWER in self.loops:
            reach = power_reach(self.power_loop_wavenumbers())
            requests.append((power_pieces(power, reach), 0))
        if Statistic.BISPECTRUM in self.loops:
            distinct_models = dict.fromkeys(self.bispectra.values())
            for model in distinct_models:
                pieces = pieces_needed(model.estimator, Tables(bispectrum), model.precision)
                degree = loop_degree(model.estimator, model.precision)
                requests.append((pieces, degree))  # type: ignore[arg-type]
        return requests

    def far_share(self, sample: str) -> Floats | None:
        """For each row of B, the share from beyond the loops' reach; None if there is no such."""
        return self.bispectra[sample].far_share() if sample in self.bispectra else None


class SurveyModel(_Predictor):
    """The whole model: the `loopless` one, and the loops of P and of B from these sources.

    Making it finds or builds the tables. It shares the arrays of `loopless`, and changes none.
    """

    def __init__(
        self,
        loopless: LooplessModel,
        power_source: LoopSource,
        bispectrum_source: LoopSource,
        *,
        resummation: bool,
    ) -> None:
        # Each is cached, so that samples that share a loopless model share the whole one too.
        @cache
        def power_loop() -> PowerLoop:
            return PowerLoop(power_source, loopless.power_loop_wavenumbers(), loopless.precision)

        @cache
        def whole_power(model: LooplessPower) -> PowerModel:
            return PowerModel(model, power_loop())

        @cache
        def whole_bispectrum(model: LooplessBispectrum) -> _StatisticModel:
            if not loopless.settings.has_bispectrum_loops:
                return model
            in_noise = power_loop() if model.has_poisson_loop else None
            return BispectrumModel(model, bispectrum_source, in_noise)

        powers = {name: whole_power(model) for name, model in loopless.powers.items()}
        bispectra = {name: whole_bispectrum(model) for name, model in loopless.bispectra.items()}
        setups = list(loopless.setups.values())
        super().__init__(setups, powers, bispectra, loopless.settings, resummation=resummation)
