"""The CPU time of the engine: a triangle's tensors, and the start from an empty cache."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.engine.batch.arithmetic import arithmetic
from eft_bispectrum_like.kernels.diagrams import BISPECTRUM_DIAGRAMS
from eft_bispectrum_like.tables.angular import Label, labels
from eft_bispectrum_like.tables.grid import pieces_within
from eft_bispectrum_like.tables.tensors import TOLERANCE, Loops, triangle_tensors

ORDERS = ((0,), (0, 2), (0, 2, 4))
AT_ONCE = 16


def random_triangles(count: int) -> Floats:
    """(count, 3) closed triangles with sides from 0.01 to 0.25 h/Mpc."""
    sides = np.random.default_rng(0).uniform(0.01, 0.25, (4 * count, 3))
    return sides[2 * sides.max(axis=1) < sides.sum(axis=1)][:count]


def measure(name: str, components: list[Label], parts: list[Floats], tolerance: float) -> str:
    """The mean time, after a hard triangle has set up and compiled every usual precision."""
    loops = Loops(get_basis(name), tuple(BISPECTRUM_DIAGRAMS), tuple(components))
    loops(np.array([[0.002, 0.001, 0.001]]), TOLERANCE)
    start = time.process_time()
    bits = np.concatenate([loops(part, tolerance).bits for part in parts])
    seconds, raised = (time.process_time() - start) / len(bits), sum(bits > arithmetic(2).bits)
    return f"{seconds:.3f} CPU-s; {raised} of {len(bits)} needed more than double-double"


def triangle(name: str, count: int) -> None:
    """Multipoles 0, 2 and 4 about the first side of random triangles, with the error estimate."""
    parts = np.split(random_triangles(count), range(AT_ONCE, count, AT_ONCE))
    print(f"{name}: {measure(name, [(0, 0), (2, 0), (4, 0)], parts, TOLERANCE)}")


def grid(name: str, count: int) -> None:
    """Whole angular orders, on runs of the nodes of the tables to 0.3 h/Mpc."""
    nodes = np.concatenate([piece.nodes for piece in pieces_within(get_basis(name), 0, 0.3)])
    starts = np.linspace(0, len(nodes), count // AT_ONCE + 2)[1:-1].astype(int)
    parts = [nodes[start : start + AT_ONCE] for start in starts]
    for orders in ORDERS:
        print(f"{name}, L = {orders}: {measure(name, labels(orders), parts, 1e-5)}", flush=True)


def cold(name: str, _: int) -> None:
    """A first triangle in a new process: with no kernels or machine code cached, then with both."""
    for orders in ORDERS[1:]:
        with tempfile.TemporaryDirectory() as folder:
            fresh = {"EFT_BISPECTRUM_CACHE": folder, "NUMBA_CACHE_DIR": f"{folder}/numba"}
            command = [
                sys.executable,
                __file__,
                "first",
                "--basis",
                name,
                "--count",
                str(orders[-1]),
            ]
            for state in ("empty", "filled"):
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                subprocess.run(command, env=os.environ | fresh, check=True)
                seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
                print(f"{name}, L = {orders}, cache {state}: {seconds:.1f} CPU-s", flush=True)


def first(name: str, degree: int) -> None:
    """What `cold` times."""
    triangle_tensors(get_basis(name), np.array([[0.12, 0.1, 0.08]]), range(0, degree + 1, 2))


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (triangle, grid, cold, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=tasks)
    parser.add_argument("--basis", default="paper")
    parser.add_argument("--count", type=int, default=192, help="how many triangles")
    options = parser.parse_args()
    with threadpool_limits(1):
        tasks[options.what](options.basis, options.count)
