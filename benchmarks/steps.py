"""The cost of a cosmology and of a nuisance step (docs/performance.md).

python benchmarks/steps.py                       four BOSS patches
python benchmarks/steps.py compressed [BASIS]    one sample with all of B's anisotropy, compressed
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from eft_bispectrum_like import Analysis
from eft_bispectrum_like._storage import cache_folder
from eft_bispectrum_like.cosmology.boltzmann import run_class
from eft_bispectrum_like.inference import mock_dataset
from eft_bispectrum_like.inference.options import ModelOptions
from eft_bispectrum_like.survey import Dataset
from eft_bispectrum_like.survey.statistics import Statistic
from eft_bispectrum_like.synthetic.design import ESTIMATORS, SurveyDesign
from eft_bispectrum_like.synthetic.empty_survey import (
    cuts_of_design,
    empty_survey,
)

CASES: dict[str, dict[str, Any]] = {
    "P, one-loop B0 to 0.15": {},
    "with `rebin: {B: 2}`": {"rebin": {"B": 2}},
    "with equilateral fNL": {"fnl": ["equil"]},
    "with local fNL": {"fnl": ["local"]},
    "with all three shapes": {"fnl": ["equil", "ortho", "local"]},
    "P, tree B0 to 0.08": {"bispectrum": "tree", "cuts": {"B0": 0.08}},
    "P": {"bispectrum": "off"},
}
ROUNDS = 80
BASE = {"omega_b": 0.0224, "A_s": 2e-9, "n_s": 0.965, "h": 0.68}
LRG = SurveyDesign(redshift=0.7, density=5e-4, volume=7e9, power_bins=(0.02, 0.2, 0.005))
MOCKS = 1000


def milliseconds(step: Callable[[int], Any], repeats: int) -> float:
    """The median CPU time of `step(n)`."""
    times = []
    for n in range(repeats):
        start = time.process_time()
        step(n)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def boss_analysis(options: dict[str, Any]) -> Analysis:
    return Analysis("boss_dr12", None, **{"cuts": {"B0": 0.15}} | options)


def steps(
    analysis: Analysis, cosmologies: list[Any], **theory: object
) -> Callable[[], tuple[float, float]]:
    """A function that times a few cosmologies and nuisance steps of this fit."""
    model = analysis.model(**theory)
    templates = model.templates(cosmologies[0])
    points = [
        {name: each.start + n * each.step for name, each in analysis.parameters.items()}
        for n in np.linspace(-1, 1, 100)
    ]
    return lambda: (
        milliseconds(lambda n: model.templates(cosmologies[n % len(cosmologies)]), 5),
        milliseconds(lambda n: analysis.log_likelihood(templates, points[n]), len(points)),
    )


def first_start(cosmology: Any) -> float:
    """CPU-s to the first ln L of a binning never seen: the cache has its tables, and no sums."""
    cache = cache_folder()
    with tempfile.TemporaryDirectory() as other:
        for path in cache.iterdir():
            if path.name != "folded":
                os.symlink(path, os.path.join(other, path.name))
        with patch.dict(os.environ, EFT_BISPECTRUM_CACHE=other):
            start = time.process_time()
            _first_likelihood({}, cosmology)
            return time.process_time() - start


def _first_likelihood(options: dict[str, Any], cosmology: Any) -> None:
    analysis = boss_analysis(options)
    values = {name: each.start for name, each in analysis.parameters.items()}
    analysis.log_likelihood(analysis.model().templates(cosmology), values)


def warm_start(options: dict[str, Any], cosmology: Any) -> float:
    """Seconds from a new interpreter to its first ln L and its end, imports included."""
    start, spawn = time.perf_counter(), multiprocessing.get_context("spawn")
    (process := spawn.Process(target=_first_likelihood, args=(options, cosmology))).start()
    process.join()
    if process.exitcode:
        raise SystemExit(f"The start with {options} failed.")
    return time.perf_counter() - start


def peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kB on Linux


def two_cosmologies(*redshifts: float) -> list[Any]:
    return [run_class(BASE | {"omega_cdm": w}, redshifts, True) for w in (0.11, 0.13)]


def red_galaxies(
    estimator: str, width: float, cosmology: Any, basis: str
) -> tuple[Dataset, dict[str, float]]:
    """With B to 0.15 in bins of this `width`, as if `MOCKS` gave their covariance; and the cuts."""
    form = ESTIMATORS[estimator]
    design = replace(LRG, bispectrum_bins=(0.01, 0.15, width), bispectrum_form=form)
    survey = empty_survey(design, estimator)
    cuts = cuts_of_design(design, survey)
    mock = mock_dataset(survey, cosmology, covariance="analytic", cuts=cuts, basis={"B": basis})
    sample = replace(mock.samples[design.name], mocks=MOCKS)
    return replace(mock, samples={sample.name: sample}), cuts


def compressed_row(
    dataset: Dataset, cuts: dict[str, float], cosmologies: list[Any], basis: str
) -> str:
    """The cells of one fit. It needs a process of its own, for its peak of memory."""
    with threadpool_limits(1):
        start = time.process_time()
        analysis = Analysis(dataset, cuts=cuts, compress=True)
        timer = steps(analysis, cosmologies, basis={"B": basis})
        start_up = time.process_time() - start
        slow, fast = np.median([timer() for _ in range(ROUNDS)], axis=0)
    points = len(analysis.selections[LRG.name].values)
    bases = analysis.model_builder.bases(ModelOptions.read({"basis": {"B": basis}}))
    sizes = (
        f"{points} | {analysis.weighting(LRG.name).numbers} | {bases[Statistic.BISPECTRUM].name}"
    )
    return f"{sizes} | {slow:.1f} | {fast:.2f} | {start_up:.0f} | {peak_memory():.1f}"


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compressed(basis: str = "auto") -> None:
    """Making the data puts the fit's sums in the cache, so start-up and memory leave those out."""
    cosmologies = two_cosmologies(LRG.redshift)
    times = "new cosmology (ms) | nuisance step (ms) | start-up (CPU-s)"
    print(f"| B | bins | points | numbers | basis | {times} | peak (GB) |")
    print("|---" * 9 + "|")
    for width in (0.02, 0.01):
        for estimator in ("multipoles", "grid"):
            dataset, cuts = in_new_process(red_galaxies, estimator, width, cosmologies[0], basis)
            cells = in_new_process(compressed_row, dataset, cuts, cosmologies, basis)
            print(f"| {estimator} | {width} | {cells} |", flush=True)


def boss() -> None:
    cosmologies = two_cosmologies(0.38, 0.61)
    with threadpool_limits(1):
        print(f"A new binning: {first_start(cosmologies[0]):.0f} CPU-s and {peak_memory():.2f} GB.")
        timers = [steps(boss_analysis(options), cosmologies) for options in CASES.values()]
        starts = [min(warm_start(x, cosmologies[0]) for _ in range(3)) for x in CASES.values()]
        # In turns, so that a busy moment of the machine touches all fits alike.
        rounds = np.array([[timer() for timer in timers] for _ in range(ROUNDS)])
    changes = rounds / rounds[:, :1] - 1
    print("| fit | new cosmology (ms) | change | nuisance step (ms) | change | start-up (s) |")
    print("|---" * 6 + "|")
    for n, label in enumerate(CASES):
        slow, fast = np.median(rounds[:, n], axis=0)
        paired = [f"{change:+.0%}" for change in np.median(changes[:, n], axis=0)]
        print(
            f"| {label} | {slow:.1f} | {paired[0]} | {fast:.2f} | {paired[1]} | {starts[n]:.1f} |"
        )


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["boss"]
    parts: dict[str, Callable[..., None]] = {"boss": boss, "compressed": compressed}
    parts[name](*arguments)
