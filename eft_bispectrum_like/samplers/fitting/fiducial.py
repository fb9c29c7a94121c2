"""The input that a forecast expands: noise-free data of the fiducial model, in all its bins."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, reject_unknown
from ...inference import MODEL_OPTIONS, mock_dataset
from ...inference.choice import chosen_samples, cuts_of
from ...inference.options import Options, mapping
from ...inference.planned import is_planned, planned_dataset
from ...inference.posterior.peaks import find_peaks
from ...inference.posterior.target import Team
from ...inference.priors import number
from ...survey import LABELS, Dataset, Sample
from ..cobaya.theory import OneLoopTheory
from .density import ModelDensity
from .inputs import Info, galaxy_blocks, model_of, read, read_input

_log = logging.getLogger(__name__)


def _description(dataset: object) -> object:
    """What a YAML file holds if it plans a survey, or else `dataset` itself."""
    if isinstance(dataset, str | Path) and str(dataset).endswith((".yaml", ".yml")):
        content = read_input(Path(dataset)) if Path(dataset).is_file() else None
        return content if is_planned(content) else dataset
    return dataset


def _plan(
    description: Mapping[str, object], cuts: object, k_max: float
) -> tuple[Dataset, dict[str, float]]:
    """With the bins that the `cuts` and `k_max` need."""
    given = mapping(cuts, "Option cuts")
    blocks = [given, *(each for each in given.values() if isinstance(each, Mapping))]
    tops = [
        (label, number(cut[-1] if isinstance(cut, list | tuple) else cut, f"Option cuts: {label}"))
        for block in blocks
        for label, cut in block.items()
        if label in LABELS and cut
    ]
    power_k = max([0.2, *(top for label, top in tops if label[0] != "B")])
    ells = sorted({0, *(int(label[1]) for label, _ in tops if label in ("B2", "B4"))})
    if max(power_k, k_max) > 0.6:
        raise InputError("The loops are fitted only up to k = 0.6 h/Mpc. Lower the cuts and k_max.")
    return planned_dataset(description, power_k, k_max, ells)


def _raised(sample: Sample, options: Options, k_max: float) -> dict[str, list[float] | None]:
    """The sample's cuts, with those of B moved to `k_max`."""
    cuts = cuts_of(sample, options).items()
    raised = {label: [low, k_max if label[0] == "B" else high] for label, (low, high) in cuts}
    return dict.fromkeys(LABELS) | raised


def _with_analytic_covariance(sample: Sample) -> Sample:
    if sample.volume is None:
        _log.warning("%s has no `volume`, so it keeps its own covariance.", sample.name)
        return sample
    return sample.with_analytic_covariance()


def fiducial_input(
    info: Info, k_max: float, survey: object, covariance: str, packages_path: str | None
) -> tuple[Info, dict[str, float]]:
    """`info` with noise-free data up to `k_max`, and the biases that made them.

    They are a planned survey's own, or the best fit to a dataset at the fiducial cosmology.
    """
    reject_unknown([covariance], ("analytic", "dataset"), "covariance")
    if len(blocks := galaxy_blocks(info)) != 1:
        raise InputError("A forecast takes one GalaxyLikelihood. Put all samples in its dataset.")
    (block,) = blocks.values()
    for name, options in (info.get("theory") or {}).items():
        if str((options or {}).get("class", name)).endswith(OneLoopTheory.__name__):
            # A few exact runs are quicker than a surrogate's fit, and have exact slopes.
            own = info["theory"][name] = {**(options or {}), "surrogate": False}
            if own.get("basis", "auto") == "auto":  # slopes need no table that takes long to build
                own["basis"] = {"P": "bao", "B": "paper"}
    description = _description(block.get("dataset")) if survey is None else {"samples": survey}
    planned, first = survey is not None or is_planned(description), read(info)
    biases: dict[str, float] = {}
    if planned:
        if covariance == "dataset":
            raise InputError("A planned survey has no covariance of its own. Use `analytic`.")
        dataset, biases = _plan(mapping(description, "The survey"), block.get("cuts"), k_max)
        (own,) = galaxy_blocks(first).values()
        own |= {"dataset": dataset, "bispectrum": "off"}
    density = ModelDensity(model := model_of(first, packages_path))
    centre = dict(zip(density.space.names, density.centre().tolist(), strict=True))
    analysis = next(iter(density.ours.values())).analysis
    nuisance = [n for n in centre if n in analysis.parameters and not n.startswith("fNL_")]
    if nuisance and not planned:
        held = ModelDensity(model, {n: value for n, value in centre.items() if n not in nuisance})
        best = find_peaks(Team(held), held.starts(0))[0].point
        biases = dict(zip(held.space.names, best.tolist(), strict=True))
    point = centre | {name: value for name, value in biases.items() if name in centre}
    if unused := biases.keys() - centre.keys():
        _log.warning("The input does not sample %s, and sets the value.", ", ".join(sorted(unused)))
    if model.logposterior(point).logpost == float("-inf"):
        raise InputError(f"The posterior is zero at the fiducial point, {point}. Move it.")
    (theory,) = (each for each in model.theory.values() if isinstance(each, OneLoopTheory))
    order = "tree" if analysis.options.preset == "published" else "one-loop"
    chosen = replace(analysis.options, bispectrum=order)
    cuts = {s.name: _raised(s, chosen, k_max) for s in chosen_samples(analysis.dataset, chosen)}
    inputs = model.parameterization.input_params()
    data = mock_dataset(
        analysis.dataset,
        theory.get_linear_inputs(),
        {name: inputs[name] for name in analysis.parameters},
        **{**replace(chosen, cuts=cuts), **{name: getattr(theory, name) for name in MODEL_OPTIONS}},
    )
    if covariance == "analytic":
        samples = {name: _with_analytic_covariance(each) for name, each in data.samples.items()}
        data = replace(data, samples=samples)
    block |= {"dataset": data, "cuts": cuts, "bispectrum_scale": 1}
    return info, biases
