"""The options of the likelihood (docs/options.md): their defaults, and their checks."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError, reject_unknown
from ..kernels.shapes import ORTHOGONAL_TEMPLATES, SHAPES
from ..model.settings import Settings
from ..survey import LABELS, Dataset, Sample
from ..survey.bins import ROUNDING
from .priors import number

OPTIONS: Mapping[str, Any] = {
    "dataset": None,
    "samples": None,
    "cuts": None,
    "bispectrum": "one-loop",
    "preset": "default",
    "priors": None,
    "rescaled_priors": None,
    "prior_correlation": 0.0,
    "linear_treatment": "marginalise",
    "mock_correction": "hartlap",
    "bispectrum_scale": 1.0,
    "fnl": None,
    "orthogonal_template": "full",
    "universality_p": 1.0,
}
MODEL_OPTIONS: Mapping[str, Any] = {"basis": "paper", "resummation": True}

_CHOICES = {
    "bispectrum": ("one-loop", "tree", "off"),
    "preset": ("default", "published"),
    "linear_treatment": ("marginalise", "jeffreys", "profile"),
    "mock_correction": ("hartlap", "percival", "none"),
    "orthogonal_template": tuple(ORTHOGONAL_TEMPLATES),
}
_POWER_K_MAX, _TREE_K_MAX, _LOOP_K_MAX = 0.20, 0.08, 0.12
_LARGEST_K = 0.6
_log = logging.getLogger(__name__)


def flag(value: Any, name: str) -> bool:
    """`value`, which must be a boolean."""
    if not isinstance(value, bool):
        raise InputError(f"Option {name} is {value!r}; give true or false.")
    return value


def mapping(value: Any, where: str) -> Mapping[str, Any]:
    """`value`, which must be a mapping or absent."""
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{where} is {value!r}; give a mapping of names to values.")
    return value or {}


def _names(value: Any, known: Sequence[str], where: str) -> list[str]:
    names = list(value) if isinstance(value, list | tuple) else [value]
    reject_unknown(names, known, where)
    if len(set(names)) < len(names):
        raise InputError(f"{where} names one entry twice. List each once.")
    return names


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """All options, with the defaults filled in."""
    reject_unknown(given, OPTIONS, "Likelihood options")
    options = {**OPTIONS, **given}
    if options["bispectrum"] is False:  # which is how YAML reads `off`
        options["bispectrum"] = "off"
    for name, choices in _CHOICES.items():
        reject_unknown([options[name]], choices, f"Option {name}")
    for name in ("bispectrum_scale", "universality_p"):
        options[name] = number(options[name], f"Option {name}")
    if options["rescaled_priors"] is None:
        options["rescaled_priors"] = options["preset"] != "published"
    flag(options["rescaled_priors"], "rescaled_priors")
    options["fnl"] = _names(options["fnl"] or [], list(SHAPES), "Option fnl")
    if options["preset"] == "published" and options["bispectrum"] == "one-loop":
        raise InputError(
            "The published likelihood has no one-loop bispectrum. With `preset: published` set"
            " `bispectrum: tree` or `bispectrum: off`."
        )
    return options


def model_settings(options: Mapping[str, Any]) -> Settings:
    """The terms that checked `options` ask for."""
    shapes = SHAPES | {"ortho": ORTHOGONAL_TEMPLATES[options["orthogonal_template"]]}
    return Settings(
        bispectrum=options["bispectrum"],
        counterterms="published" if options["preset"] == "published" else "complete",
        shapes={name: shapes[name] for name in options["fnl"]},
    )


def chosen_samples(dataset: Dataset, options: Mapping[str, Any]) -> list[Sample]:
    """The samples to fit, in the dataset's order, with the bispectrum scaled if asked."""
    known = list(dataset.samples)
    names = _names(
        known if options["samples"] is None else options["samples"], known, "Option samples"
    )
    if not names:
        raise InputError(f"Option samples is empty. Choose from: {', '.join(known)}.")
    reject_unknown(mapping(options["cuts"], "Option cuts"), [*LABELS, *known], "Option cuts")
    samples = [sample for name, sample in dataset.samples.items() if name in names]
    if (scale := options["bispectrum_scale"]) != 1:
        return [sample.with_bispectrum_scaled(scale) for sample in samples]
    return samples


def cuts_of(sample: Sample, options: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """(k_min, k_max) of each statistic used: defaults, then `cuts`, then the sample's own."""
    monopole = _LOOP_K_MAX if options["bispectrum"] == "one-loop" else _TREE_K_MAX
    defaults = dict.fromkeys(("P0", "P2", "P4"), _POWER_K_MAX)
    defaults |= {"B0": monopole, "B2": _TREE_K_MAX, "B4": _TREE_K_MAX}
    given = options["cuts"] or {}
    own = mapping(given.get(sample.name), f"Option cuts: {sample.name}")
    reject_unknown(own, LABELS, f"Option cuts: {sample.name}")
    chosen: dict[str, Any] = {
        label: k for label, k in defaults.items() if label in sample.available()
    }
    chosen |= {label: value for label, value in {**given, **own}.items() if label in LABELS}
    cuts: dict[str, tuple[float, float]] = {}
    for label in LABELS:
        value, where = chosen.get(label), f"Option cuts: {label}"
        if value is None or value is False or (label[0] == "B" and options["bispectrum"] == "off"):
            continue
        if not isinstance(value, list | tuple):  # Q0 starts where the multipoles end
            value = (
                max((top * (1 + 3 * ROUNDING) for _, top in cuts.values()), default=0)
                if label == "Q0"
                else 0,
                value,
            )
        if len(value) != 2:
            raise InputError(f"{where} is {value!r}. Give k_max, [k_min, k_max] or null.")
        cuts[label] = (number(value[0], where), number(value[1], where))
        if cuts[label][1] > _LARGEST_K:
            raise InputError(
                f"{where} reaches {cuts[label][1]} h/Mpc, and the loops are fitted only up to"
                f" {_LARGEST_K}. Lower the cut."
            )
        if (
            label[0] == "B"
            and options["bispectrum"] == "tree"
            and cuts[label][1] > 1.3 * _TREE_K_MAX
        ):
            _log.warning(
                "%s of %s is cut at k = %g h/Mpc, but the tree level is validated only to %g.",
                *(label, sample.name, cuts[label][1], _TREE_K_MAX),
            )
    return cuts
