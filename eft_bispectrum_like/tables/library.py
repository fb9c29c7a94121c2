"""Finding the tables that a fit needs in the cache, and building those that it lacks."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np

from .._arrays import Floats
from .._progress import progress_bar
from .._storage import cache_folder, locked, stored_checksum
from ..engine.basis import Basis
from ..errors import InputError
from ..kernels.diagrams import DIAGRAMS
from ..kernels.operators import kernel_fingerprint
from ..kernels.terms import Monomial
from .build import Task, finish, integrate, remaining_tasks
from .compression import Block, Packed
from .files import FORMAT_VERSION, POWER_ORDER, Table, opened, read_header, read_tensors
from .grid import Piece
from .shells import Shells, power_grid, power_pieces

_LIMIT_VARIABLE = "EFT_BISPECTRUM_MAX_TABLE_GB"
_DEFAULT_LIMIT_GB = 8.0
_LEAST_PARALLEL_SECONDS = 15
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def table_folder() -> Path:
    """Where the tables are."""
    return cache_folder() / "tables"


def _tables(piece: Piece | Shells, degree: int) -> list[Table]:
    if degree not in (0, 2, 4):
        raise ValueError(f"The degree is {degree}, and must be 0, 2 or 4.")
    orders = range(0, degree + 1, 2) if isinstance(piece, Piece) else [POWER_ORDER]
    return [Table(piece, order) for order in orders]


def _missing(piece: Piece | Shells, degree: int) -> list[Table]:
    return [table for table in _tables(piece, degree) if not (table_folder() / table.name).exists()]


def _cost(pieces: Iterable[Piece | Shells], degree: int) -> tuple[float, float]:
    """Roughly the gigabytes and CPU-seconds of these pieces. Those of P are negligible."""
    gigabytes = seconds = 0.0
    for piece in pieces:
        if isinstance(piece, Piece):
            n = len(piece.basis)
            gigabytes += 2e-5 * len(piece) * (degree // 2 + 1) ** 2 * (n / 16) ** 2
            seconds += (0.06 + 0.025 * degree) * len(piece) * max(n / 16, 0.7) ** 2.5
    return gigabytes, seconds


def _workers(pieces: Iterable[Piece | Shells]) -> int:
    """One for each core, as far as the machine's memory holds them."""
    functions = max((len(piece.basis) for piece in pieces if isinstance(piece, Piece)), default=0)
    each = 1.2e9 * max(functions / 16, 1) ** 2.2  # measured: 1.1 GB for `paper`, 3.8 for `bao`
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min(joblib.cpu_count(), int(0.8 * memory / each)), 1)


def _check_size(pieces: Sequence[Piece | Shells], degree: int) -> None:
    text = os.environ.get(_LIMIT_VARIABLE, _DEFAULT_LIMIT_GB)
    try:
        limit = float(text)
    except ValueError:
        raise InputError(f"{_LIMIT_VARIABLE}={text!r} is not a number of gigabytes.") from None
    gigabytes, seconds = _cost(pieces, degree)
    if gigabytes > limit:
        raise InputError(
            f"The loop tables of B up to k = {max(p.longest[1] for p in pieces):g} h/Mpc would take"
            f" about {gigabytes:.2g} GB and {seconds / 3600:.2g} CPU-hours, past the limit of"
            f" {limit:g} GB. Use a lower cut or a smaller basis, or raise {_LIMIT_VARIABLE}."
        )


def _on_every_rank(communicator: Any, task: Callable[[], _T]) -> list[_T]:
    """Each rank's result. An error on one is raised on all, so that none is left waiting."""
    if communicator is None:
        return [task()]
    try:
        result = task()
    except BaseException as error:
        communicator.allgather((None, str(error) or repr(error)))
        raise
    results, errors = zip(*communicator.allgather((result, None)), strict=True)
    if any(errors):
        raise InputError(next(filter(None, errors)))
    return list(results)


class _Builder:
    """Builds pieces a few at a time, so that little unfinished work lies on the disk."""

    def __init__(self, degree: int, workers: int, communicator: Any, bar: Any) -> None:
        self._degree, self._workers, self._bar = degree, workers, bar
        self._rank: int = communicator.rank if communicator else 0
        self._ranks: int = communicator.size if communicator else 1
        self._everywhere = partial(_on_every_rank, communicator)
        self._warm: set[int] = set()

    def _plan(self, pieces: Sequence[Piece | Shells], locks: ExitStack) -> tuple[list, list]:
        tables, tasks = [], []
        for piece in pieces if self._rank == 0 else ():
            locks.enter_context(locked(table_folder() / _tables(piece, 0)[0].name))
            finished = total = len(piece) + len(piece.checks)
            if missing := _missing(piece, self._degree):  # another process may have built them
                remaining = remaining_tasks(table_folder(), missing)
                if finished := total - sum(count for _, count in remaining):
                    _log.info("Resuming %s from %d finished points.", missing[0].name, finished)
                if remaining and self._workers > 1 and missing[-1].sides not in self._warm:
                    # Once here, so that the workers find the kernels and compiled code cached.
                    integrate(piece, [table.order for table in missing], piece.checks[-1:])
                    self._warm.add(missing[-1].sides)
                tables += missing
                tasks += [task for task, _ in remaining]
            self._bar.update(finished)
        return tables, tasks

    def _run(self, tasks: Sequence[Task]) -> None:
        pool: Any = joblib.Parallel(self._workers, return_as="generator_unordered", batch_size=1)
        for count in pool(joblib.delayed(task)() for task in tasks[self._rank :: self._ranks]):
            self._bar.update(count * self._ranks)

    def __call__(self, pieces: Sequence[Piece | Shells]) -> list[Path]:
        built, at_once = [], self._workers * self._ranks
        for start in range(0, len(pieces), at_once):
            with ExitStack() as locks:
                plan = partial(self._plan, pieces[start : start + at_once], locks)
                tables, tasks = self._everywhere(plan)[0]
                self._everywhere(partial(self._run, tasks))
                tables.sort(key=lambda table: -table.order)
                last = [partial(finish, table_folder(), table) for table in tables]
                self._everywhere(partial(self._run, last))
            built += [table_folder() / table.name for table in tables]
        return built


def build(
    pieces: Iterable[Piece | Shells],
    degree: int = 0,
    *,
    workers: int | None = None,
    communicator: Any = None,
) -> list[Path]:
    """Build the components with L <= `degree` that the cache lacks, and return the new files.

    `workers` is the number of processes (None: one a core, if that pays and fits). With an mpi4py
    `communicator`, which all its ranks must pass, the ranks share the work instead.
    """

    def lacking() -> list[Piece | Shells]:
        # In one order for all processes, so that no two wait for each other's locks.
        wanted = sorted(set(pieces), key=lambda piece: _tables(piece, 0)[0].name)
        if missing := [piece for piece in wanted if _missing(piece, degree)]:
            _check_size(wanted, degree)
        return missing

    if not (missing := _on_every_rank(communicator, lacking)[0]):
        return []  # a complete cache needs no lock, and may be read-only
    if communicator is not None:
        workers = 1
    elif workers is None:
        workers = _workers(missing) if _cost(missing, degree)[1] > _LEAST_PARALLEL_SECONDS else 1
    points = sum(len(piece) + len(piece.checks) for piece in missing)
    if first := communicator is None or communicator.rank == 0:
        _log.info(
            "Building loop tables up to k = %g h/Mpc (%d points, basis %s) in %s.",
            max(piece.longest[1] for piece in missing),
            points,
            " and ".join(sorted({piece.basis.name for piece in missing})),
            table_folder(),
        )
    with progress_bar(None, "Loop tables", shown=first, total=points, unit="point") as bar:
        return _Builder(degree, workers, communicator, bar)(missing)


def _read(table: Table) -> dict[str, Packed]:
    with opened(path := table_folder() / table.name) as file:
        header = read_header(file) if file.attrs["format_version"] == FORMAT_VERSION else None
        made_for = header and (header.table.description, header.kernels)
        if made_for != (table.description, kernel_fingerprint()):
            raise InputError(
                f"The table {path} was made for another basis, piece or set of bias operators than"
                " its name says. Delete it to have it built again."
            )
        tensors = read_tensors(file)
    return {name: tensors[name] for name in DIAGRAMS if name in tensors}


def load(piece: Piece, degree: int = 0) -> dict[str, list[Block]]:
    """By diagram, a `Block` for each L <= `degree`. What the cache lacks is built first."""
    build([piece], degree)
    to_nodes = piece.polynomials(piece.nodes)
    blocks: dict[str, list[Block]] = {}
    for table in _tables(piece, degree):
        for name, packed in _read(table).items():
            blocks.setdefault(name, []).append(packed.unpacked(to_nodes))
    return blocks


def fingerprint(piece: Piece | Shells, degree: int = 0) -> str:
    """A short text that changes with the contents of a piece's tables, and reads none of them."""
    build([piece], degree)
    seals = (stored_checksum(table_folder() / table.name) for table in _tables(piece, degree))
    return hashlib.sha256(" ".join(seals).encode()).hexdigest()[:16]


def load_power(
    basis: Basis, k_max: float
) -> tuple[Floats, dict[str, tuple[tuple[Monomial, ...], Floats]]]:
    """`power_grid(k_max)`, and by diagram its monomials and (k, 5, monomials, entries) tensor.

    The five are the multipoles 0 to 8, less the low-k limit, in float32.
    """
    k, pieces = power_grid(k_max), power_pieces(basis, k_max)
    build(pieces)
    stored = [_read(Table(piece, POWER_ORDER)) for piece in pieces]
    return k, {
        name: (
            first.monomials,
            np.concatenate([s[name].coefficients for s in stored])[: len(k), :, 0],
        )
        for name, first in stored[0].items()
    }
