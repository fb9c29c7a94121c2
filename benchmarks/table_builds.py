"""The cost of the loop tables (docs/performance.md). Builds go to an empty, temporary cache."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.tables.library import Request, build


def random_triangles(count: int) -> np.ndarray:
    """(count, 3) closed triangles with sides from 0.01 to 0.25 h/Mpc."""
    sides = np.random.default_rng(0).uniform(0.01, 0.25, (4 * count, 3))
    return sides[2 * sides.max(axis=1) < sides.sum(axis=1)][:count]


def _in_new_process(label: str, *arguments: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fresh = {"EFT_BISPECTRUM_CACHE": folder, "NUMBA_CACHE_DIR": f"{folder}/numba"}
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=os.environ | fresh, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        size = sum(path.stat().st_size for path in Path(folder).glob("tables/*.h5"))
    print(
        f"{label}: {time.perf_counter() - start:.0f} s,"
        f" {after.ru_utime - before.ru_utime:.0f} CPU-s,"
        f" {after.ru_maxrss / 1e6:.2f} GB in the largest process, {size / 1e6:.0f} MB on disk",
        flush=True,
    )


def boss() -> None:
    """From nothing: kernels, compilation and all."""
    code = "from eft_bispectrum_like.cli.main import main; main(['tables', 'build', 'boss_dr12'])"
    _in_new_process("BOSS", "-c", code)


def scaling() -> None:
    """Tables of single triangles, monopole only."""
    for count in (250, 1000, 4000):
        _in_new_process(f"{count} triangles", __file__, "scaling", "--count", str(count))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("boss", "scaling"))
    parser.add_argument("--count", type=int, help="build one table of this many triangles")
    options = parser.parse_args()
    if options.count:
        edges = np.stack(2 * [random_triangles(options.count)], axis=1)
        build(Request(get_basis("paper"), np.zeros(options.count, dtype=int), edges))
    else:
        with threadpool_limits(1):
            {"boss": boss, "scaling": scaling}[options.what]()
