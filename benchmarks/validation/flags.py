"""What `check` flags on the N-body boxes, and how often it flags noisy data that the model made."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from cobaya.model import Model
from common import LIKELIHOOD, at_reference, make_model, shipped_input, table_row
from public_boxes import NAMES, public_box

from eft_bispectrum_like import check, load_dataset
from eft_bispectrum_like.fitting.check import CheckResult
from eft_bispectrum_like.fitting.density import templates_of

KINDS = ("expansion", "drift", "goodness_of_fit", "nuisance", "prior_shift")
_POWER_CUTS = (0.10, 0.12, 0.15, 0.20, 0.25, 0.30)
_LAST_BIN = {"abacus_lrg": 0.20, "nseries": 0.25}
_BISPECTRUM_CUTS = (0.08, 0.12, 0.16, 0.20)
_TRUTH = {"b1": 2.0, "b2": -0.5, "bG2": -0.3, "c2": 20.0}  # c2 is that of DESI's red galaxies
_DRAWS_PER_SET = (
    10  # of mocks. A new covariance needs a new model, which takes as long as two draws
)
_RANDOM = np.random.default_rng(0)


def box_input(name: str, **options: Any) -> dict[str, Any]:
    """ω_cdm, h and A_s of one box, with these likelihood options. Each `ref` is the truth."""
    box = public_box(name)
    info = shipped_input("quickstart", dataset=box.dataset, **options)
    fixed = dict(box.cosmology)
    true = {"omega_cdm": fixed.pop("omega_cdm"), "h": fixed.pop("h")}
    true["logA"] = float(np.log(1e10 * fixed.pop("A_s")))
    for parameter, value in true.items():
        info["params"][parameter]["ref"]["loc"] = value
    info["params"] |= {parameter: fixed.pop(parameter) for parameter in ("omega_b", "n_s")}
    info["theory"]["classy"] = {"extra_args": fixed}
    return info


def checked_box(name: str, **options: Any) -> tuple[float, CheckResult]:
    """How far the best σ8 is from the truth, in its errors, and what `check` finds."""
    with closing(make_model(box_input(name, **options))) as model:
        truth = at_reference(model)["sigma8"]
        result = check(model, prior_shift=False, workers=1)
    sigma8 = result.parameters["sigma8"]
    return (sigma8.best - truth) / sigma8.error, result


def _cell(name: str, **options: Any) -> str:
    """σ8's shift and, in brackets, the next order's. With flags: their initials, and the shift
    after the first one's remedy, with a ! if that fit is flagged too."""
    shift, result = checked_box(name, **options)
    text = f"{shift:+.1f} ({result.parameters['sigma8'].next_order:+.1f})"
    if not result.flags:
        return text
    initials = "".join(flag.kind[0].upper() for flag in result.flags)
    text = f"**{text} {initials}**"
    if remedy := result.flags[0].remedy:
        shift, result = checked_box(name, **(options | remedy))
        text += f" → {shift:+.1f}{'!' if result.flags else ''}"
    return text


def power_of_boxes(names: list[str], dampings: list[float]) -> None:
    """P alone."""
    table_row("box", "`damping`", *_POWER_CUTS, header=True)
    for name in names:
        available = public_box(name).dataset.samples["box"].available()
        labels = [label for label in ("P0", "P2", "P4") if label in available]
        for damping in dampings:
            cells = [
                _cell(name, bispectrum="off", damping=damping, cuts=dict.fromkeys(labels, k_max))
                if k_max <= _LAST_BIN.get(name, np.inf)
                else ""
                for k_max in _POWER_CUTS
            ]
            table_row(name, f"{damping:g}", *cells)


def bispectrum_of_boxes(names: list[str], dampings: list[float]) -> None:
    """P to 0.20, with B000 and B202."""
    table_row("box", "B", "`damping`", *_BISPECTRUM_CUTS, header=True)
    for name in names:
        if "B000" not in public_box(name).dataset.samples["box"].available():
            continue
        for order in ("one-loop", "tree"):
            for damping in dampings:
                cells = [
                    _cell(name, bispectrum=order, damping=damping, cuts={"B000": k, "B202": k})
                    for k in _BISPECTRUM_CUTS
                ]
                table_row(name, order, f"{damping:g}", *cells)


def _noisy_checks(
    model: Model, draws: int, covariances: Mapping[str, Any] | None, **keywords: Any
) -> Iterator[CheckResult]:
    """Of the model's own data, with noise of these `covariances`, or else of the fitted ones."""
    likelihood = model.likelihood[LIKELIHOOD]
    analysis = likelihood.analysis
    at_reference(model)
    names = [*analysis.parameters, *analysis.linear_parameters]
    values = {name: _TRUTH[base] for name in names if (base := name.partition("_")[0]) in _TRUTH}
    values = dict.fromkeys(analysis.parameters, 0.0) | values
    exact = analysis.model_vectors(templates_of(likelihood), values)
    covariances = covariances or {
        name: each.covariance for name, each in analysis.selections.items()
    }
    roots = {name: np.linalg.cholesky(covariance) for name, covariance in covariances.items()}
    for _ in range(draws):
        noisy = {
            name: exact[name] + roots[name] @ _RANDOM.normal(size=len(exact[name]))
            for name in exact
        }
        with analysis.with_data(noisy):
            model.set_cache_size(3)  # which forgets the templates of the last data
            yield check(model, workers=1, **keywords)


def _with_mock_covariances(
    info: dict[str, Any], draws: int, **keywords: Any
) -> Iterator[CheckResult]:
    """As `_noisy_checks`, but with the covariance of new mocks for every `_DRAWS_PER_SET`.

    The dataset's own covariance is taken for the true one, and each sample has as many mocks as it.
    """
    options = info["likelihood"][LIKELIHOOD]
    dataset = load_dataset(options["dataset"])
    with closing(make_model(info)) as model:
        selections = model.likelihood[LIKELIHOOD].analysis.selections
    true = {name: selection.covariance for name, selection in selections.items()}
    for done in range(0, draws, _DRAWS_PER_SET):
        samples = {}
        for name, sample in dataset.samples.items():
            covariance = np.asarray(sample.covariance)
            errors = np.sqrt(covariance.diagonal())
            variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
            root = errors[:, None] * axes * np.sqrt(variances.clip(0))
            mocks = root @ _RANDOM.normal(size=(len(root), sample.mocks or 0))
            samples[name] = replace(sample, covariance=np.cov(mocks))
        options["dataset"] = replace(dataset, samples=samples)
        with closing(make_model(info)) as model:
            yield from _noisy_checks(model, min(_DRAWS_PER_SET, draws - done), true, **keywords)


def false_flags(inputs: list[str], draws: int, prior_shift: bool) -> None:
    """Of so many `draws` of the noise, how many have each kind of flag, and how many have any."""
    table_row("input", "draws", *(f"`{kind}`" for kind in KINDS), "any", header=True)
    for name in inputs:
        info = shipped_input(name)
        if name.startswith("boss"):
            results = _with_mock_covariances(info, draws, prior_shift=prior_shift)
        else:
            results = _noisy_checks(make_model(info), draws, None, prior_shift=prior_shift)
        counts: Counter[str] = Counter()
        for result in results:
            counts.update({flag.kind for flag in result.flags})
            counts["any"] += bool(result.flags)
        cells = [counts[kind] if prior_shift or kind != "prior_shift" else "" for kind in KINDS]
        table_row(name, draws, *cells, counts["any"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["power", "bispectrum", "noise"])
    parser.add_argument("names", nargs="*", help="of boxes, or for `noise` of inputs in yaml/")
    parser.add_argument("--dampings", nargs="+", type=float, default=[6, 0])
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--prior-shift", action="store_true", help="ten times as slow")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    if given.table == "noise":
        false_flags(given.names or ["quickstart", "boss_lcdm"], given.draws, given.prior_shift)
    else:
        run = power_of_boxes if given.table == "power" else bispectrum_of_boxes
        run(given.names or list(NAMES), given.dampings)
