"""Building one table file: on all cores or MPI ranks, in parts that survive a kill."""

import hashlib
import logging
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from math import comb
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .._arrays import Floats
from .._progress import progress_bar
from ..engine.basis import Basis
from ..errors import InputError
from .binned import NODES_PER_SIDE, compute_table
from .tensors import tensor_maker
from .version1 import family, read_table, write_table

_LIMIT_VARIABLE = "EFT_BISPECTRUM_MAX_TABLE_GB"
_DEFAULT_LIMIT_GB = 8.0
_TRIANGLES_PER_PART = 32
_log = logging.getLogger(__name__)


def _triangles(edges: Floats) -> int:
    """About how many points the engine evaluates for these bins."""
    return int(np.where(edges[:, 1] > edges[:, 0], NODES_PER_SIDE, 1).prod(axis=1).sum())


def check_size(basis: Basis, edges: Floats) -> None:
    """Refuse a request for B that is past the size limit. `edges` has a row for each multipole."""
    n, bins = len(basis), len(edges)
    numbers = 50 * comb(n + 2, 3) + 516 * comb(n + 1, 2) + 1488 * n  # in 222, 321I and the rest
    gigabytes = 4e-9 * numbers * bins
    seconds = _triangles(edges) * 0.09 * max(n / 16, 0.8) ** 3.4
    text = os.environ.get(_LIMIT_VARIABLE, _DEFAULT_LIMIT_GB)
    try:
        limit = float(text)
    except ValueError:
        raise InputError(f"{_LIMIT_VARIABLE}={text!r} is not a number of gigabytes.") from None
    if gigabytes > limit:
        raise InputError(
            f"Loop tables for {bins} triangle bins would take about {gigabytes:.1f} GB and"
            f" {seconds / 3600:.1f} CPU-hours, past the limit of {limit:g} GB. Use fewer or wider"
            f" bins, fewer multipoles or a smaller basis, or raise {_LIMIT_VARIABLE}."
        )


def _build_part(path: Path, basis: Basis, ells: tuple[int, ...], edges: Floats) -> int:
    write_table(path, basis, [compute_table(basis, ells, edges)], len(edges), compress=False)
    return len(edges)


def _is_whole(path: Path) -> bool:
    with suppress(InputError):
        return path.exists() and bool(read_table(path))
    return False


class Job:
    """The table of multipoles `ells` on the bins `edges`, to be written into `folder`.

    The caller holds the lock of the table's family.
    """

    def __init__(self, folder: Path, basis: Basis, ells: tuple[int, ...], edges: Floats) -> None:
        self.basis, self.ells, self.edges = basis, ells, edges
        key = hashlib.sha256(np.r_[ells, edges.ravel()].astype("<f8").tobytes()).hexdigest()[:12]
        self.path = folder / f"{family(basis, edges.shape[-1])}-{key}.h5"
        self._parts_folder = self.path.with_suffix(".unfinished")
        size = max(1, _TRIANGLES_PER_PART * len(edges) // _triangles(edges))
        self._parts = {
            self._parts_folder / f"{start:07d}.part": edges[start : start + size]
            for start in range(0, len(edges), size)
        }

    def remaining(self) -> list[Path]:
        """The parts that no earlier build finished."""
        paths = [path for path in self._parts if not _is_whole(path)]
        if done := len(self.edges) - sum(len(self._parts[path]) for path in paths):
            _log.info("Resuming %s from %d finished bins.", self.path.name, done)
        return paths

    def compute(self, paths: Sequence[Path], *, workers: int | None, progress: bool) -> None:
        """Write these parts, in `workers` processes (None: one a core, if that pays)."""
        bins = sum(len(self._parts[path]) for path in paths)
        tasks = [(path, self.basis, self.ells, self._parts[path]) for path in paths]
        if workers is None:
            workers = joblib.cpu_count() if self.edges.shape[-1] == 3 and len(paths) > 3 else 1
        label = f"Building {self.path.name}"
        with progress_bar(None, label, total=bins, unit="bin", shown=progress) as bar:
            if tasks:  # once here, so that the workers find the kernels and compiled code cached
                maker = tensor_maker(self.basis, self.edges.shape[-1], self.ells)
                maker(np.full(self.edges.shape[-1], 0.1))
            pool: Any = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
            for count in pool(joblib.delayed(_build_part)(*task) for task in tasks):
                bar.update(count)

    def finish(self) -> Path:
        """Join the parts into the table, and return its path."""
        for leftover in self.path.parent.glob(f".{self.path.name}.*.tmp"):
            leftover.unlink()
        write_table(self.path, self.basis, map(read_table, self._parts), len(self.edges))
        shutil.rmtree(self._parts_folder, ignore_errors=True)
        return self.path
