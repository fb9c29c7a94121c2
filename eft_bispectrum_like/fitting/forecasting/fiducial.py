"""The model that a forecast expands, and the point about which it does (docs/forecast.md)."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from cobaya.component import get_component_class
from cobaya.input import get_default_info
from cobaya.model import Model
from cobaya.theories.camb import CAMB
from cobaya.tools import resolve_packages_path

from ..._arrays import Floats
from ..._names import fnl_shape
from ...errors import InputError
from ...inference import MODEL_OPTIONS, OPTIONS, Analysis, bases, choice
from ...inference.choice import chosen_samples
from ...inference.options import ModelOptions, Options
from ...posterior.search import search
from ...posterior.target import LOG_CORE, LOG_DENSITY, TargetPool
from ...samplers.cobaya.theory import OneLoopTheory
from ...survey import Dataset
from ...synthetic.design import ESTIMATORS
from ...synthetic.mock import bare_sample, cuts_of_every_row
from ...synthetic.planned import is_planned, planned_dataset
from ..density import ModelDensity
from ..inputs import Info, galaxy_blocks, galaxy_likelihoods, model_of, read, read_input, refusals
from .estimators import dataset_in_form, options_for_every_multipole
from .orders import Orders, quick_model, sampled_tree_only, tree_only_priors
from .rows import ScannedSample

# At its default of 1, CAMB's small errors break degeneracies, and σ(H0) can come out 7% too small.
_CAMB_BOOST = 2
_AT_BOUND = 0.01  # of a bias's usual step: a best fit this near a bound is held there
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FiducialModel:
    """Cobaya's `model` in all bins of the `samples`, and the `point` of its sampled parameters."""

    model: Model
    orders: Orders
    samples: dict[str, ScannedSample]
    point: dict[str, float]


@contextmanager
def _without_log_of(module: ModuleType) -> Iterator[None]:
    """Meanwhile, what this `module` logs is dropped."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger(module.__name__)
    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


def theory_of(model: Model) -> OneLoopTheory:
    """The model's only `OneLoopTheory`."""
    (theory,) = (part for part in model.theory.values() if isinstance(part, OneLoopTheory))
    return theory


def _model_options(model: Model) -> ModelOptions:
    return ModelOptions.read({name: getattr(theory_of(model), name) for name in MODEL_OPTIONS})


def _options(name: str, block: Info) -> Info:
    """The options in a likelihood's `block`, over those of its class."""
    with refusals():
        defaults = get_default_info(
            block.get("external") or name,
            "likelihood",
            component_path=block.get("python_path"),
            class_name=block.get("class"),
            input_options={"dataset": None},  # so that no data are read yet
        )
    return {key: block.get(key, defaults[key]) for key in OPTIONS}


def _plan(dataset: object, survey: object) -> object:
    """The description of the planned survey; None if the input's `dataset` is a measured one."""
    if survey is not None:
        return {"samples": survey}
    is_yaml = isinstance(dataset, str | Path) and str(dataset).endswith((".yaml", ".yml"))
    if is_yaml and Path(str(dataset)).is_file():
        dataset = read_input(Path(str(dataset)))
    return dataset if is_planned(dataset) else None


def _is_a(component: type, name: str, options: Info) -> bool:
    """Whether the input's theory of this `name` is such a `component`."""
    kind = options.get("external") or options.get("class") or name
    if isinstance(kind, str):
        with refusals():
            kind = get_component_class(kind, "theory", options.get("python_path"))
    return issubclass(kind if isinstance(kind, type) else type(kind), component)


def _model_for_slopes(info: Info, packages_path: str | None) -> Model:
    """The model of `info`, with a linear theory whose slopes are accurate."""
    boosted = []
    for name, block in (info.get("theory") or {}).items():
        options = info["theory"][name] = dict(block or {})
        if _is_a(OneLoopTheory, name, options):
            options["surrogate"] = False  # a few exact runs are also quicker than its fit
        settings = options.get("extra_args") or {}
        if _is_a(CAMB, name, options) and "AccuracyBoost" not in settings:
            options["extra_args"] = {**settings, "AccuracyBoost": _CAMB_BOOST}
            boosted.append(name)
    model = model_of(info, packages_path)
    # The galaxies have their own copy of CAMB by now. That of other likelihoods needs no boost.
    for name in boosted:
        del model.theory[name].extra_args["AccuracyBoost"]
    return model


def _weightless(dataset: Dataset, samples: Mapping[str, ScannedSample]) -> Info:
    """Options that make the likelihood predict every modelled row, and give the data no weight.

    ln L is then only the priors that it holds, and `basis: auto` takes the smallest basis.
    """
    note = ("covariance: set by each row of the forecast",)
    bare = {}
    for name, sample in samples.items():
        bare[name] = replace(bare_sample(sample.modelled), notes=note)
    return {
        "dataset": replace(dataset, samples=dataset.samples | bare),
        "cuts": {name: cuts_of_every_row(sample) for name, sample in bare.items()},
        "rebin": None,
        "compress": False,
        "bispectrum_scale": 1,
    }


class _BiasFit(ModelDensity):
    """The posterior of the biases given the `data`, with all else `fixed`.

    The `model`, whose own data have no weight, supplies the priors. It has just been evaluated.
    """

    def __init__(self, model: Model, fixed: Mapping[str, float], data: Analysis) -> None:
        super().__init__(model, fixed)
        self._data = data
        data.release_priors(fixed=data.parameters)
        linear = theory_of(model).get_linear_inputs()
        self._templates = quick_model(data, _model_options(model)).templates(linear)
        # The likelihood's own steps, so that the input's `proposal` cannot move the result.
        (likelihood,) = self.ours.values()
        steps = [likelihood.analysis.parameters[name].step for name in self.space.names]
        self.space = replace(self.space, scale=np.array(steps), terms=())

    def rows(self, points: Floats) -> Floats:
        """Those of the model, with the data's ln L added."""
        rows = super().rows(points)
        for row, point in zip(rows, points, strict=True):
            if np.isfinite(row[LOG_DENSITY]):
                inputs = self.model.parameterization.to_input(self.whole(point))
                values = {name: inputs[name] for name in self._data.parameters}
                row[[LOG_DENSITY, LOG_CORE]] += self._data.log_likelihood(self._templates, values)
        return rows


def _fitted_biases(model: Model, centre: Mapping[str, float], data: Analysis) -> dict[str, float]:
    """The sampled nuisance parameters that fit the `data` best, with all else at `centre`."""
    biases = [name for name in centre if name in data.parameters and fnl_shape(name) is None]
    if not biases:
        return {}
    fixed = {name: value for name, value in centre.items() if name not in biases}
    fit = _BiasFit(model, fixed, data)
    best = search(TargetPool(fit), fit.centre()[None], seed=0).peaks[0].point
    to_bound = np.minimum(best - fit.space.lower, fit.space.upper - best)
    is_held = to_bound < _AT_BOUND * fit.space.scale
    for name, value, held in zip(fit.space.names, best, is_held, strict=True):
        if held:
            _log.warning("The fiducial %s is %g, where a bound of its prior holds it.", name, value)
    return dict(zip(fit.space.names, best.tolist(), strict=True))


def _centre(model: Model, biases: Mapping[str, float]) -> dict[str, float]:
    """θ₀: a planned survey's `biases`, or else the median of `ref`, or else of the prior."""
    density = ModelDensity(model)
    centre = dict(zip(density.space.names, density.centre().tolist(), strict=True))
    centre |= {name: value for name, value in biases.items() if name in centre}
    for name, block in model.parameterization.sampled_params_info().items():
        if block.get("ref") is None and name not in biases:
            _log.warning(
                "%s has no `ref`, so its fiducial value is its prior's median, %g.",
                name,
                centre[name],
            )
    for name, lower, upper in zip(centre, density.space.lower, density.space.upper, strict=True):
        if not lower <= centre[name] <= upper:
            raise InputError(
                f"The fiducial {name}, {centre[name]:g}, lies outside its prior, from {lower:g} to"
                f" {upper:g}. Move it, or widen the prior."
            )
    (row,) = density.rows(np.array([list(centre.values())]))
    if row[LOG_DENSITY] == -np.inf:
        raise InputError(f"The posterior is zero at the fiducial point, {centre}. Move `ref`.")
    return centre


def _at_highest_order(settings: Info) -> Options:
    """The likelihood's options, with B at the highest order that the preset has."""
    order = "tree" if settings["preset"] == "published" else "one-loop"
    options = Options.read(settings | {"bispectrum": order})
    asked = Options.read(settings | {"preset": "default"}).bispectrum
    if asked not in (order, "one-loop"):
        _log.info(
            "A forecast gives every order of B, despite `bispectrum: %s`. `cuts` can leave B out.",
            asked,
        )
    return options


@dataclass(frozen=True, eq=False)
class _Survey:
    """A `dataset`, the `samples` of it that are modelled, and the `biases` of a planned one."""

    dataset: Dataset
    samples: dict[str, ScannedSample]
    biases: dict[str, float]


def _survey(
    data: Analysis | None,
    plan: object,
    options: Options,
    estimator: str | None,
    k_max: float,
    analytic: bool,
) -> _Survey:
    """The measured `data`, or else the `plan`, with B in the form of any `estimator`."""
    biases: dict[str, float] = {}
    if data is None:
        form = ESTIMATORS[estimator] if estimator else None
        dataset, biases = planned_dataset(plan, options, k_max, form)
    elif estimator:
        dataset = dataset_in_form(data.dataset, options, estimator, k_max, analytic)
    else:
        dataset = data.dataset
    if estimator:
        options = options_for_every_multipole(dataset, options, k_max)
    samples = {
        sample.name: ScannedSample(sample, options, k_max, analytic)
        for sample in chosen_samples(dataset, options)
    }
    return _Survey(dataset, samples, biases)


def _model_of(info: Info, survey: _Survey, options: Options, packages_path: str | None) -> Model:
    """The model of the input `info`, in all the modelled rows of the `survey`."""
    info = read(info)  # a copy
    (block,) = galaxy_blocks(info).values()
    tree_priors = tree_only_priors(options)
    priors = {key: entry for key, entry in options.priors.items() if key not in tree_priors}
    block |= _weightless(survey.dataset, survey.samples)
    block |= {"bispectrum": options.bispectrum, "priors": priors}
    block.pop("version", None)  # the record of an earlier run, with other data
    with _without_log_of(bases):  # the Δχ² that a basis costs means nothing for weightless data
        return _model_for_slopes(info, packages_path)


def _point(model: Model, biases: Mapping[str, float], data: Analysis | None) -> dict[str, float]:
    """θ₀, with a planned survey's `biases`, or with those that fit the `data`."""
    point = _centre(model, biases)
    unused = sorted(biases.keys() - point.keys())
    if unused:
        _log.warning("The input does not sample %s, and sets the value.", ", ".join(unused))
    if data:
        point |= _fitted_biases(model, point, data)
    return point


def fiducials_of(
    info: Info,
    k_max: float,
    survey: object,
    estimators: Sequence[str | None],
    analytic: bool,
    packages_path: str | None,
) -> Iterator[FiducialModel]:
    """Those of the input `info` for rows up to `k_max`: one for each estimator, all at one point.

    The biases are a planned survey's own, or the best fit to a dataset at the input's own cuts.
    `survey` is that of `forecast`, and the estimator None leaves B as the input has it. If
    `analytic`, the rows take the analytic covariance.
    """
    blocks = galaxy_blocks(info)
    if len(blocks) != 1:
        raise InputError("A forecast takes one GalaxyLikelihood. Put all samples in its dataset.")
    ((name, block),) = blocks.items()
    settings = _options(name, block)
    source = settings.pop("dataset")
    options = _at_highest_order(settings)
    tree_priors = tree_only_priors(options)

    # Every survey is checked before the first model is built, which takes long.
    folder = packages_path or info.get("packages_path") or resolve_packages_path()
    plan = _plan(source, survey)
    data = None
    # A model at tree level warns of its cuts below, where they are widest. Once is enough.
    with _without_log_of(choice) if options.bispectrum == "tree" else nullcontext():
        if plan is None:
            settings["priors"] = {**options.priors, **tree_priors}
            data = Analysis(source, folder, **settings)
        elif not analytic:
            raise InputError("A planned survey has no covariance of its own. Use `analytic`.")
        surveys = [_survey(data, plan, options, form, k_max, analytic) for form in estimators]

    point: dict[str, float] = {}
    for in_form in surveys:
        model = _model_of(info, in_form, options, packages_path)
        point = point or _point(model, in_form.biases, data)
        (likelihood,) = galaxy_likelihoods(model).values()
        at_tree_level = sampled_tree_only(options, in_form.samples)
        orders = Orders(likelihood.analysis, _model_options(model), tree_priors, at_tree_level)
        yield FiducialModel(model, orders, in_form.samples, point)
