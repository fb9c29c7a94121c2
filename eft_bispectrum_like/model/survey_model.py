"""The templates of several samples, sharing all the work that their bins and redshifts allow."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from .._arrays import Floats
from ..cosmology.linear import K_RANGE, LinearInputs
from ..engine.basis import Basis
from ..errors import InputError
from ..kernels.non_gaussian import TILTS
from ..kernels.parameters import REDSHIFT_SPACE_ONLY
from ..kernels.terms import Monomial, symbol
from ..survey.measurements import Bins, Setup
from ..tables.library import Request
from .averaging import extra_series_nodes
from .binned_terms import BinnedTerms
from .bispectrum_loop import BispectrumLoop, bispectrum_request
from .bispectrum_terms import gaussian_terms, non_gaussian_terms
from .power import BinnedPower
from .power_loop import power_request
from .projection import Projector
from .settings import Settings
from .spectrum import Spectrum
from .templates import Reduction, Templates

NOISE_SCALE = 0.45
"""The k, in h/Mpc, that makes the parameters of the k² noise dimensionless."""


class _Part(Protocol):
    """Some terms of P or of B."""

    monomials: tuple[Monomial, ...]

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, rows)."""


def _key(bins: Bins) -> bytes:
    return np.c_[bins.ell, bins.lower, bins.upper].tobytes()


def table_requests(setups: Sequence[Setup], settings: Settings, basis: Basis) -> list[Request]:
    """The tables that a `SurveyModel` of these samples loads."""
    requests = [power_request(basis, s.power_bins.upper.max()) for s in setups if len(s.power_bins)]
    if settings.bispectrum == "one-loop":
        triangles = (setup.bispectrum_bins for setup in setups)
        requests += [bispectrum_request(basis, bins) for bins in triangles if len(bins)]
    return requests


class _Sample:
    """How one sample's templates are put together from the shared parts."""

    def __init__(self, setup: Setup, parts: Sequence[Sequence[_Part]], settings: Settings) -> None:
        self.setup, self.parts = setup, parts
        self._png = settings.non_gaussianity
        known = {"f", "shot", "volume", "length2", *TILTS}
        known |= {f"reach_{name}" for name in settings.shapes}
        self._reductions = []
        for group, poisson in zip(
            parts, (setup.power_shot_noise, setup.bispectrum_shot_noise), strict=True
        ):
            # Poisson noise is 1/n̄ in the survey's own coordinates: undo the dilation of "shot".
            once = symbol("volume") * poisson
            twice = once * symbol("volume")
            replacements: dict[str, Any] = {
                name: symbol(name) + once for name in ("Pshot", "Bshot")
            }
            # The published likelihood has (1 + Pshot)² here; this is its first order.
            tied = settings.counterterms == "published"
            replacements["Ashot"] = (2 * symbol("Pshot") if tied else symbol("Ashot")) + twice
            if not setup.redshift_space:
                replacements |= dict.fromkeys(("f", *REDSHIFT_SPACE_ONLY), 0)
            monomials = [
                tuple("noise2" if name == "length2" and "shot" in m else name for name in m)
                for part in group
                for m in part.monomials
            ]
            self._reductions.append(Reduction(monomials, known | {"noise2"}, replacements))
        self.monomials = tuple(sorted({m for r in self._reductions for m in r.monomials}))
        self._rows = [[*map(self.monomials.index, r.monomials)] for r in self._reductions]

    def templates(self, spectrum: Spectrum, values: Mapping[_Part, Floats]) -> Templates:
        alpha = spectrum.dilation
        known = {
            "f": spectrum.growth_rate,
            "shot": 1 / (self.setup.density * alpha**3),
            "volume": alpha**3,
            "length2": alpha**-2,
            "noise2": (NOISE_SCALE * alpha) ** -2,
        }
        if self._png.shapes:
            known |= spectrum.tilt_weights
            known |= {f"reach_{name}": alpha**-n for name, (_, n) in self._png.squeezed.items()}
        split = len(self.setup.power_bins)
        result = np.zeros((len(self.monomials), split + len(self.setup.bispectrum_bins)))
        for group, reduction, rows, columns in zip(
            self.parts, self._reductions, self._rows, np.s_[:split, split:], strict=True
        ):
            if group:
                given = np.concatenate([values[part] for part in group])
                result[rows, columns] = reduction(known, given)
        if not np.isfinite(result).all():
            raise InputError(
                f"The model of sample {self.setup.name!r} is not finite. Check the linear spectrum."
            )
        result.flags.writeable = False
        return Templates(self.monomials, result, spectrum.sigma8)


class SurveyModel:
    """Linear inputs in, `Templates` of each sample out. Making one finds or builds the tables."""

    def __init__(
        self, setups: Sequence[Setup], settings: Settings, basis: Basis, resummation: bool
    ) -> None:
        self._settings, self._resummation = settings, resummation
        self._projector = Projector(basis)
        self._shared: dict[Hashable, Any] = {}
        self._samples = {setup.name: self._sample(setup) for setup in setups}

    def monomials(self, sample: str) -> tuple[Monomial, ...]:
        """Those of the sample's templates."""
        return self._samples[sample].monomials

    def _once(self, key: Hashable, make: Any) -> Any:
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def _sample(self, setup: Setup) -> _Sample:
        power, triangles, box = setup.power_bins, setup.bispectrum_bins, setup.box_size
        if triangles.sides == 2 or setup.bao or len(setup.redshifts) > 1:
            raise InputError(
                f"Sample {setup.name!r} has Sugiyama multipoles, BAO or a redshift for each"
                " statistic, which the model does not predict. Leave them out of the fit."
            )
        distorted = setup.fiducial is not None
        if (top := max(power.upper.max(initial=0), triangles.upper.max(initial=0))) > K_RANGE[1]:
            raise InputError(
                f"Sample {setup.name!r} needs the theory up to k = {top:g} h/Mpc, and the model"
                f" ends at {K_RANGE[1]:g}. Lower the cuts, or drop those columns of the window."
            )
        if (
            "local" in self._settings.shapes
            and box is None
            and not (power.lower.all() and triangles.lower.all())
        ):
            raise InputError(
                f"Sample {setup.name!r} has a bin that starts at k = 0, where the terms of the"
                " local shape diverge. Start it at the survey's smallest k, or cut it."
            )
        parts: list[list[_Part]] = [[], []]
        if len(triangles):
            if self._settings.bispectrum == "one-loop":
                loop = self._once(
                    _key(triangles), lambda: BispectrumLoop(self._projector, triangles)
                )
                parts[1].append(loop)
            key = (_key(triangles), distorted, box)
            parts[1].append(self._once(key, lambda: self._binned_terms(triangles, distorted, box)))
        if len(power):
            arguments = (self._projector, power, self._settings, box)
            parts[0].append(self._once((_key(power), box), lambda: BinnedPower(*arguments)))
        twins = {name: value for name, value in vars(setup).items() if name != "name"}
        twins |= {"power_bins": _key(power), "bispectrum_bins": _key(triangles)}
        return self._once(tuple(twins.values()), lambda: _Sample(setup, parts, self._settings))

    def _binned_terms(self, bins: Bins, distorted: bool, box: float | None) -> BinnedTerms:
        terms = gaussian_terms(self._settings, extra_series_nodes(bins))
        if self._settings.shapes:
            terms += non_gaussian_terms(self._settings.non_gaussianity, extra_series_nodes(bins))
        return BinnedTerms(terms, bins, distorted=distorted, box_size=box)

    def _spectrum(self, setup: Setup, linear: Mapping[float, LinearInputs]) -> Spectrum:
        if setup.redshift not in linear:
            raise InputError(
                f"Sample {setup.name!r} needs linear inputs at z = {setup.redshift}, and they were"
                f" given at {sorted(linear)}."
            )
        inputs = linear[setup.redshift]
        inputs.require(np.r_[setup.power_bins.upper.ravel(), setup.bispectrum_bins.upper.ravel()])
        return Spectrum(
            inputs,
            fiducial=setup.fiducial,
            redshift_space=setup.redshift_space,
            resummation=self._resummation,
        )

    def templates(self, linear: Mapping[float, LinearInputs]) -> dict[str, Templates]:
        """By sample, from the linear inputs by redshift. This is the slow step."""
        spectra = {
            s: self._spectrum(s.setup, linear) for s in dict.fromkeys(self._samples.values())
        }
        users: dict[_Part, list[_Sample]] = {}
        for sample in spectra:
            for part in (*sample.parts[0], *sample.parts[1]):
                users.setdefault(part, []).append(sample)
        values: dict[_Sample, dict[_Part, Floats]] = {sample: {} for sample in spectra}
        for part, samples in users.items():
            for sample, block in zip(samples, part([spectra[s] for s in samples]), strict=True):
                values[sample][part] = block
        results = {sample: sample.templates(spectra[sample], values[sample]) for sample in spectra}
        return {name: results[sample] for name, sample in self._samples.items()}
