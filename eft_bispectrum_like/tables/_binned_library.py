"""Finding the tensors that a fit needs among the cached tables, and building those that lack."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats, Integers
from .._storage import cache_folder, locked
from ..engine.basis import Basis
from ..errors import InputError
from ..kernels.terms import Monomial
from ._binned_build import Job, check_size
from .version1 import Header, family, read_bins, read_header

_DECIMALS = 10
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def table_folder() -> Path:
    """Where the tables are."""
    return cache_folder() / "tables"


@dataclass(frozen=True)
class Request:
    """Rows of multipoles `ell` (n,) on bins with `edges` (n, 2, sides) in h/Mpc, for one basis."""

    basis: Basis
    ell: Integers
    edges: Floats

    @property
    def sides(self) -> int:
        return self.edges.shape[-1]

    @property
    def family(self) -> str:
        return family(self.basis, self.sides)

    def rows(self) -> Iterator[tuple[int, tuple[float, ...]]]:
        """Each row's multipole and bin, in a form that can be looked up."""
        return zip(map(int, self.ell), _keys(self.edges), strict=True)


def _keys(edges: Floats) -> list[tuple[float, ...]]:
    return [tuple(row.ravel().tolist()) for row in np.round(edges, _DECIMALS)]


def _stored(request: Request) -> dict[tuple[int, tuple[float, ...]], tuple[Header, int]]:
    """The table and bin index of every row in the cache that fits the request."""
    found: dict[tuple[int, tuple[float, ...]], tuple[Header, int]] = {}
    for path in sorted(table_folder().glob(f"{request.family}-*.h5")):
        header = read_header(path)
        if not header.fits(request.basis, request.sides):
            _log.warning("Not using %s: it was made for another basis or other kernels.", path)
            continue
        for index, key in enumerate(_keys(header.edges)):
            found |= {(ell, key): (header, index) for ell in header.ells}
    return found


def _jobs(request: Request) -> list[Job]:
    """One job for each set of multipoles that some bins lack."""
    stored = _stored(request)
    lacking: dict[tuple[float, ...], set[int]] = defaultdict(set)
    for ell, key in request.rows():
        if (ell, key) not in stored:
            lacking[key].add(ell)
    groups = defaultdict(list)
    for key, ells in sorted(lacking.items()):
        groups[tuple(sorted(ells))].append(key)
    return [
        Job(table_folder(), request.basis, ells, np.reshape(keys, (-1, 2, request.sides)))
        for ells, keys in groups.items()
    ]


def _on_every_rank(communicator: Any, task: Callable[[], _T]) -> list[_T]:
    """Each rank's result. An error on one is raised on all, so that none is left waiting."""
    if communicator is None:
        return [task()]
    try:
        outcome: tuple[Any, str | None] = task(), None
    except InputError as error:
        outcome = None, str(error)
    results, errors = zip(*communicator.allgather(outcome), strict=True)
    if any(errors):
        raise InputError(next(filter(None, errors)))
    return list(results)


def build(request: Request, *, workers: int | None = None, communicator: Any = None) -> list[Path]:
    """Build what the cache lacks of `request`, and return the new files.

    With an mpi4py `communicator`, which all its ranks must pass, the ranks share the work.
    """
    if request.sides == 3:
        distinct = np.unique(np.c_[request.ell, request.edges.reshape(-1, 6)], axis=0)
        check_size(request.basis, distinct[:, 1:].reshape(-1, 2, 3))
    rank, ranks = (communicator.rank, communicator.size) if communicator else (0, 1)
    with ExitStack() as stack:

        def plan() -> list[tuple[Job, list[Path]]]:
            if rank or not _jobs(request):  # a complete cache needs no lock, and may be read-only
                return []
            stack.enter_context(locked(table_folder() / request.family))
            return [(job, job.remaining()) for job in _jobs(request)]

        jobs = _on_every_rank(communicator, plan)[0]

        def compute() -> None:
            for job, parts in jobs:
                count = 1 if ranks > 1 else workers
                job.compute(parts[rank::ranks], workers=count, progress=rank == 0)

        _on_every_rank(communicator, compute)
        return _on_every_rank(communicator, lambda: [j.finish() for j, _ in jobs if not rank])[0]


def load(request: Request) -> dict[str, tuple[tuple[Monomial, ...], Floats]]:
    """By diagram, its monomials and its (rows, outer, monomials, entries) tensor in float32."""
    build(request)
    stored = _stored(request)
    headers: dict[Path, Header] = {}
    wanted: dict[Path, dict[int, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for row, (ell, key) in enumerate(request.rows()):
        header, index = stored[ell, key]
        headers[header.path] = header
        wanted[header.path][index].append((row, header.ells.index(ell)))
    monomials = {
        name: tuple(sorted({m for header in headers.values() for m in header.monomials[name]}))
        for name in header.monomials
    }
    tensors: dict[str, Floats] = {}
    for path, bins in wanted.items():
        places = {n: [*map(monomials[n].index, own)] for n, own in headers[path].monomials.items()}
        for rows, values in zip(bins.values(), read_bins(path, bins), strict=True):
            for name, tensor in values.items():
                if name not in tensors:
                    shape = (
                        len(request.ell),
                        tensor.shape[1],
                        len(monomials[name]),
                        tensor.shape[3],
                    )
                    tensors[name] = np.zeros(shape, np.float32)
                for row, position in rows:
                    tensors[name][row][:, places[name]] = tensor[position]
    return {name: (monomials[name], tensor) for name, tensor in tensors.items()}
