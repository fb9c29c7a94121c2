"""The cost of a cosmology and of a nuisance step for four BOSS patches (docs/performance.md)."""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from eft_bispectrum_like import Analysis
from eft_bispectrum_like._storage import cache_folder
from eft_bispectrum_like.cosmology.boltzmann import run_class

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


def milliseconds(step: Callable[[int], Any], repeats: int) -> float:
    """The median CPU time of `step(n)`."""
    times = []
    for n in range(repeats):
        start = time.process_time()
        step(n)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def steps(options: dict[str, Any], cosmologies: list[Any]) -> Callable[[], tuple[float, float]]:
    """A function that times a few cosmologies and nuisance steps of this fit."""
    analysis = Analysis("boss_dr12", **{"cuts": {"B0": 0.15}} | options)
    model = analysis.model()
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
    analysis = Analysis("boss_dr12", **{"cuts": {"B0": 0.15}} | options)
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


def main() -> None:
    base = {"omega_b": 0.0224, "A_s": 2e-9, "n_s": 0.965, "h": 0.68}
    cosmologies = [run_class(base | {"omega_cdm": w}, (0.38, 0.61), True) for w in (0.11, 0.13)]
    with threadpool_limits(1):
        print(f"A new binning: {first_start(cosmologies[0]):.0f} CPU-s and {peak_memory():.2f} GB.")
        timers = [steps(options, cosmologies) for options in CASES.values()]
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
    main()
