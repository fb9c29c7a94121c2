"""The cost of a cosmology and of a nuisance step for four BOSS patches (docs/performance.md)."""

import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.samplers.boltzmann import run_class

CASES: dict[str, dict[str, Any]] = {
    "P, one-loop B0 to 0.15": {},
    "with equilateral fNL": {"fnl": ["equil"]},
    "with local fNL": {"fnl": ["local"]},
    "with all three shapes": {"fnl": ["equil", "ortho", "local"]},
    "P, tree B0 to 0.08": {"bispectrum": "tree"},
    "P": {"bispectrum": "off"},
}


def milliseconds(step: Callable[[int], Any], repeats: int) -> float:
    """The median CPU time of `step(n)`."""
    times = []
    for n in range(repeats):
        start = time.process_time()
        step(n)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def measure(label: str, options: dict[str, Any], cosmologies: list[Any]) -> None:
    start = time.perf_counter()
    analysis = Analysis("boss_dr12", **options)
    model = analysis.model()
    setup = time.perf_counter() - start
    slow = milliseconds(lambda n: model.templates(cosmologies[n % len(cosmologies)]), 60)
    templates = model.templates(cosmologies[0])
    points = [
        {name: each.start + n * each.step for name, each in analysis.parameters.items()}
        for n in np.linspace(-1, 1, 500)
    ]
    fast = milliseconds(lambda n: analysis.log_likelihood(templates, points[n]), len(points))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kB on Linux
    print(f"| {label} | {slow:.1f} | {fast:.2f} | {setup:.0f} | {memory:.2f} |", flush=True)


def main() -> None:
    base = {"omega_b": 0.0224, "A_s": 2e-9, "n_s": 0.965, "h": 0.68}
    cosmologies = [
        run_class(base | {"omega_cdm": w}, (0.38, 0.61), True) for w in (0.11, 0.12, 0.13)
    ]
    print(
        "| fit | new cosmology (ms) | nuisance step (ms) | start-up (s) | peak memory so far (GB) |"
    )
    print("|---" * 5 + "|")
    with threadpool_limits(1):
        for label, options in CASES.items():
            measure(label, options, cosmologies)


if __name__ == "__main__":
    main()
