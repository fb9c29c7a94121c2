"""Simulate and measure pairs of boxes. Each has its own file, so a later run adds to a folder."""

import argparse
import time
from pathlib import Path

import numpy as np

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._storage import atomic_write

from .discreteness import on_continuum, on_modes
from .estimators import Estimator
from .simulate import POWER_SHELLS, SHELLS, SIZE, measure_pair, truth
from .stored import FILE, FORMAT_VERSION, Boxes


def _write(path: Path, arrays: dict[str, Floats]) -> None:
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def _read(path: Path) -> dict[str, Floats]:
    with np.load(path) as file:
        arrays = dict(file)
    if arrays.pop("format_version", None) != FORMAT_VERSION:
        raise ValueError(f"{path} is not in format {FORMAT_VERSION}. Remove it, and run again.")
    return arrays


def add_pairs(estimator: Estimator, folder: Path, seeds: range) -> None:
    """Measure those of the `seeds` that `folder` lacks."""
    for seed in seeds:
        path = folder / f"pair_{seed:03d}.npz"
        if not path.exists():
            start = time.process_time()
            _write(path, measure_pair(truth(), estimator, seed))
            print(f"{path}: {time.process_time() - start:.0f} CPU-s", flush=True)


def collect(estimator: Estimator, folder: Path) -> Boxes:
    """All the pairs in `folder`. It also keeps the excess of the discrete modes, which is dear."""
    pairs = [_read(path) for path in sorted(folder.glob("pair_*.npz"))]
    if not pairs:
        raise ValueError(f"{folder} holds no pairs. Give --pairs a number above 0.")
    excess = folder / "excess.npz"
    if not excess.exists():
        discrete = on_modes(estimator, truth())
        continuous = on_continuum(estimator, truth())
        _write(excess, {name: discrete[name] - continuous[name] for name in discrete})
    measured = {name: np.array([pair[name] for pair in pairs]) for name in pairs[0]}
    return Boxes(truth(), estimator.bins, measured, _read(excess))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=0, help="how many seeds to measure")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--store", action="store_true", help=f"then collect them in {FILE}")
    arguments = parser.parse_args()
    estimator = Estimator(SIZE, POWER_SHELLS, SHELLS)
    seeds = range(arguments.first, arguments.first + arguments.pairs)
    add_pairs(estimator, arguments.folder, seeds)
    if arguments.store:
        collect(estimator, arguments.folder).save()


if __name__ == "__main__":
    main()
