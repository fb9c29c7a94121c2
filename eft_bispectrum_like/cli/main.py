"""The entry point: each command is a module here with an `add_parser(commands)` function."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError

_COMMANDS = ("init", "predict", "data", "mock", "tables", "plot", "montepython")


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
        return options.run(options) or 0
    except InputError as error:
        print(f"eft-bispectrum: error: {error}", file=sys.stderr)
        return 2
