"""The entry point: each command is a module here with an `add_parser(commands)` function."""

import argparse
import logging
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError

_COMMANDS = (
    "init",
    "fit",
    "profile",
    "forecast",
    "predict",
    "data",
    "mock",
    "tables",
    "plot",
    "montepython",
)


def _end_all_ranks(status: int, report: str = "") -> None:
    """Abort an MPI job. A rank that merely exits waits for the others, and they for it."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        sys.stdout.flush()
        print(report, end="", file=sys.stderr, flush=True)
        mpi.COMM_WORLD.Abort(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="eft-bispectrum", description="The one-loop galaxy power spectrum and bispectrum."
    )
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        import_module(f"{__package__}.{name}").add_parser(commands)
    options = parser.parse_args(arguments)
    logging.basicConfig(level=logging.INFO, format="%(message)s", stream=sys.stderr)
    try:
        status = options.run(options) or 0
    except InputError as error:
        print(f"eft-bispectrum: error: {error}", file=sys.stderr)
        status = 2
    except BaseException:
        _end_all_ranks(1, traceback.format_exc())
        raise
    if status:
        _end_all_ranks(status)
    return status
