"""J: the ways in which a sample's model can move, from a typical cosmology and typical galaxies.

Nothing here reads the data, the priors, the theory's options or a Boltzmann code. So every rank and
every run finds the same slopes, and fits that differ only in those have the same map.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._names import fnl_name
from ...cosmology.linear import LINEAR_K, LinearInputs
from ...engine.basis import get_basis
from ...errors import AccuracyWarning
from ...kernels.non_gaussian import PRIMORDIAL_BIASES
from ...model.loop_sources import Tables
from ...model.spectrum import Spectrum
from ...model.survey_model import LooplessModel, SurveyModel, TableRequest
from ...model.templates import Powers, Templates
from ...model.typical import typical_cosmology, typical_galaxies
from ...survey import Selection
from ...survey.statistics import Statistic
from ..nuisance import Nuisance, universal_biases
from ..options import Options
from ..priors import Rule
from ..starts import fnl_parameter

_GALAXIES = ({"b1": 1.3, "b2": -0.7, "bG2": -0.09}, {"b1": 3.0, "b2": 1.0, "bG2": -0.57})
"""Low and high biases, with bG2 = −(2/7)(b1 − 1). Together their slopes span those in between."""
_BUILT_IN_SHAPES = ("equil", "ortho", "local")
_BASES = ("bao", "paper")  # of P and B: those of most fits, whose tables and sums are then shared

# Each step is about as large as a fit can leave it open.
_B1_STEP = 0.1  # for a parameter with no width of its own
_POWER_STEP = 0.02
_GROWTH_STEP = 0.02
_DILATION_STEP = 0.01
_WIGGLE_STEP = 0.1
_PHASE_STEP = 0.001  # h/Mpc: a tenth of a radian of the wiggles
_WIGGLE_DAMPING_K = 0.15  # h/Mpc
# So many cosines in ln k, over this range in h/Mpc, follow any smooth change of P_lin.
_COSINES = 8
_COSINE_RANGE = (0.004, 0.6)


@dataclass(frozen=True, eq=False)
class Slopes:
    """Changes of the model, for one step in each parameter and each of the `_GALAXIES`.

    Attributes
    ----------
    nuisance : (galaxies, points, parameters), for one default prior width of each.
    others : (galaxies, points, steps), for the cosmology, fNL and the BAO rows.
    """

    nuisance: Floats
    others: Floats

    def mixed(self, mixing: sparse.csr_array) -> "Slopes":
        """Those of the points that `mixing` (new points, points) makes."""
        nuisance = np.array([mixing @ columns for columns in self.nuisance])
        others = np.array([mixing @ columns for columns in self.others])
        return Slopes(nuisance, others)


def _changed_spectra(linear: LinearInputs) -> Iterator[Floats]:
    """P_lin with its smooth part changed, and then its wiggles.

    A sum of these mimics ω_cdm, ω_b, n_s, the amplitude, neutrinos and N_eff alike.
    """
    k = LINEAR_K
    lowest, highest = _COSINE_RANGE
    angle = np.pi * np.clip(np.log(k / lowest) / np.log(highest / lowest), 0, 1)
    for n in range(_COSINES):
        yield linear.power * np.exp(_POWER_STEP * np.cos(n * angle))

    smooth, wiggles = Spectrum(linear).split(k)
    relative = wiggles / smooth
    yield smooth + wiggles * (1 + _WIGGLE_STEP)
    yield smooth + wiggles * np.exp(-_WIGGLE_STEP * (k / _WIGGLE_DAMPING_K) ** 2)
    yield smooth * (1 + np.interp(k * (1 + _DILATION_STEP), k, relative))
    yield smooth * (1 + np.interp(k + _PHASE_STEP, k, relative))


def _changed_cosmologies(redshift: float) -> list[LinearInputs]:
    """The typical one with one step in P_lin, f, H or D_A: all through which a cosmology acts."""
    linear = typical_cosmology(redshift)
    assert linear.hubble is not None and linear.distance is not None
    return [
        *(replace(linear, power=power) for power in _changed_spectra(linear)),
        replace(linear, growth_rate=linear.growth_rate * (1 + _GROWTH_STEP)),
        replace(linear, hubble=linear.hubble / (1 + _DILATION_STEP)),
        replace(linear, distance=linear.distance * (1 + _DILATION_STEP)),
    ]


def _vectors(templates: Templates, points: list[dict[str, float]]) -> Floats:
    """(rows, points): the model at each of these values. A parameter that is not given is zero."""
    powers = Powers(templates.monomials)
    zeros = dict.fromkeys(powers.names, 0.0)
    return templates.values.T @ np.array([powers(zeros | values) for values in points]).T


def _changes(templates: Templates, values: dict[str, float], steps: Mapping[str, float]) -> Floats:
    """(rows, steps): how the model at `values` moves for each of the `steps` alone."""
    stepped = [values | {name: values.get(name, 0) + step} for name, step in steps.items()]
    vectors = _vectors(templates, [values, *stepped])
    return vectors[:, 1:] - vectors[:, :1]


def _at_prior_means(rules: Mapping[str, Rule], biases: dict[str, float]) -> dict[str, float]:
    means = {name: rule.mean + rule.slope * (biases["b1"] - 1) for name, rule in rules.items()}
    return means | biases | universal_biases(biases, p=1)


def _steps(rules: Mapping[str, Rule]) -> dict[str, float]:
    return {name: rule.width or _B1_STEP for name, rule in rules.items()}


def _shapes(selection: Selection, options: Options) -> tuple[str, ...]:
    """The built-in shapes, fitted or not, so that `fnl` leaves the map alone; then the user's."""
    setup = selection.setup
    starts_at_zero = not (setup.power_bins.lower.all() and setup.bispectrum_bins.lower.all())
    diverges = starts_at_zero and setup.box_size is None
    built_in = [shape for shape in _BUILT_IN_SHAPES if not (shape == "local" and diverges)]
    return (*built_in, *sorted(set(options.fnl).difference(_BUILT_IN_SHAPES)))


class TypicalModel:
    """The model of one `selection`, with the terms that the `options` give it, at typical values.

    Its parts are made on first use, since the loops need tables.
    """

    def __init__(self, selection: Selection, options: Options) -> None:
        self._selection = selection
        self._setup = selection.setup
        plain = replace(options, priors={}, mock_parameters=None)
        self._gaussian = replace(plain, fnl=())
        # fNL has no loops of its own in B, so the tree level has all of its slopes.
        self._primordial = replace(plain, fnl=_shapes(selection, options), bispectrum="tree")

    def _rules(self, options: Options) -> dict[str, Rule]:
        name = self._setup.name
        return Nuisance([self._setup], options, [name]).rules[name]

    def _loopless(self, options: Options) -> LooplessModel:
        return LooplessModel([(self._setup, self._selection.response)], options.settings)

    def table_requests(self) -> list[TableRequest]:
        """The pieces of the tables that `slopes` reads."""
        return self._loopless(self._gaussian).table_requests(*map(get_basis, _BASES))

    def _templates(
        self, model: LooplessModel | SurveyModel, linear: Mapping[float, LinearInputs]
    ) -> Templates:
        # These cosmologies are not the user's, and their accuracy does not matter.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return model.templates(linear)[self._setup.name]

    @cached_property
    def _centre(self) -> dict[float, LinearInputs]:
        return {z: typical_cosmology(z) for z in self._setup.redshifts}

    @cached_property
    def _tree_templates(self) -> Templates:
        return self._templates(self._loopless(self._primordial), self._centre)

    @property
    def vector(self) -> Floats:
        """(points,) the tree level for typical galaxies. It needs no table."""
        return self._tree_templates(typical_galaxies(self._setup.redshift))

    def _fnl_changes(self, biases: dict[str, float]) -> list[Floats]:
        """Blocks (points, any): for each shape's fNL, and there for the biases that go with it."""
        rules = self._rules(self._primordial)
        values = _at_prior_means(rules, biases)
        steps = _steps({name: rules[name] for name in PRIMORDIAL_BIASES if name in rules})
        blocks = []
        for shape in self._primordial.fnl:
            fnl = {fnl_name(shape): fnl_parameter(shape).step}
            blocks.append(_changes(self._tree_templates, values, fnl))
            blocks.append(_changes(self._tree_templates, values | fnl, steps))
        return blocks

    def _bao_changes(self) -> Floats:
        """(points, BAO rows): each may move on its own."""
        is_bao = [Statistic.of(label) is Statistic.BAO for label in self._selection.labels]
        return _DILATION_STEP * sparse.eye_array(len(is_bao), format="csc")[:, is_bao].toarray()

    @cached_property
    def slopes(self) -> Slopes:
        """J, with the loops."""
        sources = [Tables(get_basis(name)) for name in _BASES]
        model = SurveyModel(self._loopless(self._gaussian), *sources, resummation=True)
        centre = self._templates(model, self._centre)
        redshifts = self._setup.redshifts
        cosmologies = zip(*map(_changed_cosmologies, redshifts), strict=True)
        moved = [self._templates(model, dict(zip(redshifts, x, strict=True))) for x in cosmologies]

        rules = self._rules(self._gaussian)
        nuisance = []
        others = []
        for biases in _GALAXIES:
            values = _at_prior_means(rules, biases)
            nuisance.append(_changes(centre, values, _steps(rules)))
            at_centre = _vectors(centre, [values])
            blocks = [_vectors(templates, [values]) - at_centre for templates in moved]
            others.append(np.hstack([*blocks, *self._fnl_changes(biases), self._bao_changes()]))
        return Slopes(np.array(nuisance), np.array(others))
