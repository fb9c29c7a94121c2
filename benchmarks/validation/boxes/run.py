"""Simulate and measure pairs of boxes. Each has its own file, so a later run adds to a folder."""

import argparse
import time
from pathlib import Path

import numpy as np

from eft_bispectrum_like._storage import atomic_write

from .estimators import Estimator
from .simulate import POWER_SHELLS, SHELLS, SIZE, measure_pair, truth

PAIR_VERSION = 1


def run(folder: Path, pairs: int) -> None:
    """Measure those of the first `pairs` seeds that `folder` lacks."""
    folder.mkdir(parents=True, exist_ok=True)
    estimator = Estimator(SIZE, POWER_SHELLS, SHELLS)
    for seed in range(pairs):
        path = folder / f"pair_{seed:03d}.npz"
        if path.exists():
            continue
        start = time.process_time()
        values = measure_pair(truth(), estimator, seed)
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez(file, format_version=PAIR_VERSION, **values)
        print(f"{path}: {time.process_time() - start:.0f} CPU-s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=24, help="how many the folder should hold")
    arguments = parser.parse_args()
    run(arguments.folder, arguments.pairs)
