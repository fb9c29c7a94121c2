"""One sample's templates, from the models of its P and B and from its BAO distances.

Besides nuisance parameters, the monomials of those models hold symbols for numbers that depend on
the sample or the cosmology. They are put in here. With α the isotropic dilation of the AP effect:

    f          the growth rate
    shot       1/(n̄ α³) without interlopers, for the free noise: it is dilated as any other term is
    poisson    1/n̄ of the whole catalogue, in the survey's own coordinates
    volume     α³
    length2    1/α², which goes with each k² of a counterterm
    noise2     1/(NOISE_SCALE α)², which takes the place of length2 in the noise
    reach_x    1/αⁿ, which goes with the kⁿ in the scale-dependent bias of the shape x
    tilt0, …   the weights that interpolate a shape to the cosmology's n_s
"""

from collections.abc import Mapping

import numpy as np

from .._arrays import Floats
from ..cosmology.linear import LinearInputs
from ..errors import InputError
from ..kernels.non_gaussian import TILTS, reach_symbol
from ..kernels.parameters import REDSHIFT_SPACE_ONLY
from ..kernels.terms import Monomial, Terms, symbol
from ..survey import Setup
from ..survey.measurements import HUBBLE_DISTANCE
from ..survey.statistics import Statistic
from .settings import Settings
from .spectrum import Spectrum
from .templates import Reduction, Templates

NOISE_SCALE = 0.45
"""The k, in h/Mpc, that makes the parameters of the k² noise dimensionless."""


def _bao_rows(setup: Setup, linear: Mapping[float, LinearInputs]) -> Floats:
    if setup.bao is None:
        return np.empty(0)
    inputs = linear[setup.bao.redshift]
    if inputs.hubble is None or inputs.distance is None or not inputs._has_sound_horizon:
        raise InputError(
            f"Sample {setup.name!r} has BAO rows: give `hubble`, `distance` and `sound_horizon` at"
            f" z = {setup.bao.redshift:g}, or set `bao: false`."
        )
    distances = np.array([HUBBLE_DISTANCE / inputs.hubble, inputs.distance])
    along, across = distances / inputs.sound_horizon  # D_H/r_d and D_M/r_d
    return setup.bao.predict(along, across)


def _replacements(setup: Setup, settings: Settings) -> dict[str, Terms | float]:
    """What some symbols stand for in this sample."""
    replacements: dict[str, Terms | float] = {}
    if settings.counterterms == "published":
        # The published likelihood has (1 + Pshot)² here; this is its first order.
        replacements["Ashot"] = 2 * symbol("Pshot")
    if not setup.redshift_space:
        for name in ("f", *REDSHIFT_SPACE_ONLY):
            replacements[name] = 0
    return replacements


def _with_noise_scale(monomial: Monomial) -> Monomial:
    """The same, but that a term of the noise has "noise2" for each "length2"."""
    if "shot" not in monomial:
        return monomial
    return tuple("noise2" if name == "length2" else name for name in monomial)


class Assembly:
    """Puts the cosmology's numbers into the `monomials` of P and of B, and joins their rows.

    Attributes
    ----------
    monomials : those that are left, of nuisance parameters and fNL only. They are sorted.
    """

    def __init__(
        self, setup: Setup, monomials: Mapping[Statistic, tuple[Monomial, ...]], settings: Settings
    ) -> None:
        self._setup = setup
        self._non_gaussianity = settings.non_gaussianity
        known = {"f", "shot", "poisson", "volume", "length2", "noise2", *TILTS}
        known |= {reach_symbol(shape) for shape in settings.shapes}
        self._reductions: dict[Statistic, Reduction] = {}
        remaining: set[Monomial] = set()
        for statistic, of_model in monomials.items():
            renamed = [_with_noise_scale(monomial) for monomial in of_model]
            reduction = Reduction(renamed, known, _replacements(setup, settings))
            self._reductions[statistic] = reduction
            remaining.update(reduction.monomials)
        if setup.bao:
            remaining.add(())  # the monomial 1: the BAO rows depend on no nuisance parameter
        self.monomials = tuple(sorted(remaining))
        place = {monomial: n for n, monomial in enumerate(self.monomials)}
        self._places = {
            statistic: np.array([place[monomial] for monomial in reduction.monomials])
            for statistic, reduction in self._reductions.items()
        }

    def _known_values(self, spectrum: Spectrum) -> dict[str, float]:
        """Those of the symbols that are listed at the top of this file."""
        alpha = spectrum.dilation
        known = {
            "f": spectrum.growth_rate,
            "shot": 1 / (self._setup.purity * self._setup.density * alpha**3),
            "poisson": 1 / self._setup.density,
            "volume": alpha**3,
            "length2": alpha**-2,
            "noise2": (NOISE_SCALE * alpha) ** -2,
        }
        if self._non_gaussianity.shapes:
            known |= spectrum.tilt_weights
            for shape, (_, power) in self._non_gaussianity.squeezed.items():
                known[reach_symbol(shape)] = alpha**-power
        return known

    def __call__(
        self,
        spectra: Mapping[Statistic, Spectrum],
        values: Mapping[Statistic, Floats],
        linear: Mapping[float, LinearInputs],
    ) -> Templates:
        """From the spectrum and the (monomials, rows) `values` of each statistic."""
        bao = _bao_rows(self._setup, linear)
        row_count = sum(block.shape[1] for block in values.values()) + len(bao)
        result = np.zeros((len(self.monomials), row_count))
        start = 0
        for statistic, reduction in self._reductions.items():
            stop = start + values[statistic].shape[1]
            known = self._known_values(spectra[statistic])
            result[self._places[statistic], start:stop] = reduction(known, values[statistic])
            start = stop
        result[0, start:] = bao  # with BAO rows, the first monomial is 1
        if not np.isfinite(result).all():
            raise InputError(
                f"The model of sample {self._setup.name!r} is not finite. Check the linear"
                " spectrum."
            )
        result.flags.writeable = False
        return Templates(self.monomials, result, spectra[Statistic.POWER].sigma8)
