"""The entry point: each command is a module here with an `add_parser(commands)` function."""

import argparse
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from .._encoding import use_stand_ins
from .._options import whole_number
from .._parallel import limited_workers
from ..errors import InputError
from ._mpi import all_ranks, mpi_if
from ._parser import Parser

_COMMANDS = (
    "init",
    "fit",
    "check",
    "profile",
    "forecast",
    "predict",
    "data",
    "mock",
    "tables",
    "cache",
    "plot",
    "montepython",
)
_MISTAKE = 2
# A shell gives 128 and the number of the signal to a program that a signal ends.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(
        prog="eft-bispectrum", description="The one-loop galaxy power spectrum and bispectrum."
    )
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        import_module(f"{__package__}.{name}").add_parser(commands)
    defaults = argparse.Namespace(no_mpi=False, uses_mpi=False, workers=None)
    options = parser.parse_args(arguments, defaults)
    if options.workers is not None:
        whole_number(options.workers, "--workers", least=1)
    return options


@contextmanager
def _log_on_stderr() -> Iterator[None]:
    """Afterwards the log is as it was: our handler, or Cobaya's, could outlive its stream."""
    handlers = list(logging.root.handlers)
    level = logging.root.level
    hook = sys.excepthook
    logging.basicConfig(level=logging.INFO, format="%(message)s", stream=sys.stderr)
    for library in ("matplotlib", "fontTools"):  # their notes on fonts would bury ours
        logging.getLogger(library).setLevel(logging.WARNING)
    try:
        yield
    finally:
        for added in set(logging.root.handlers) - set(handlers):
            logging.root.removeHandler(added)
            added.close()
        logging.root.setLevel(level)
        sys.excepthook = hook


def _explained(error: BaseException) -> tuple[str, int] | None:
    """The message and the exit status for an `error` that is no bug of ours."""
    cobaya_log = sys.modules.get("cobaya.log")  # if Cobaya was never imported, it raised nothing
    if isinstance(error, InputError) or (cobaya_log and isinstance(error, cobaya_log.LoggedError)):
        return f"error: {error}", _MISTAKE
    if isinstance(error, KeyboardInterrupt):
        return "interrupted.", _INTERRUPTED
    if isinstance(error, BrokenPipeError):
        return "stopped, since its output was closed.", _PIPE_CLOSED
    if isinstance(error, OSError):
        return f"error: {error}. Check the path, its permissions and the free space.", _MISTAKE
    if isinstance(error, MemoryError):
        return "error: out of memory. Lower --workers or the cuts, or ask for more.", _MISTAKE
    if isinstance(error, BrokenExecutor):
        return "error: a worker died, as when the memory runs out. Try --workers 1.", _MISTAKE
    return None


def _flush() -> None:
    """Write out what is waiting, or drop it: Python would else try again as it exits, noisily."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _end_all_ranks(status: int, report: str = "") -> None:
    """Abort an MPI job. A rank that merely exits waits for the others, and they for it."""
    ranks = all_ranks()
    if ranks is not None:
        print(report, end="", file=sys.stderr, flush=True)
        ranks.Abort(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    use_stand_ins()
    with _log_on_stderr(), ExitStack() as stack:
        try:
            options = _parse(arguments)
            stack.enter_context(mpi_if(options.uses_mpi and not options.no_mpi))
            with limited_workers(options.workers):
                status = options.run(options) or 0
            sys.stdout.flush()  # a result that cannot be written is a failure
        except SystemExit:  # argparse has printed its help, or its error
            _flush()
            raise
        except BaseException as error:
            explanation = _explained(error)
            if explanation is None:
                _flush()
                _end_all_ranks(1, traceback.format_exc())
                raise
            message, status = explanation
            with suppress(OSError):
                print(f"eft-bispectrum: {message}", file=sys.stderr)
        _flush()
        if status:
            _end_all_ranks(status)
    return status
