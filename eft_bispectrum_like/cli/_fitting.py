"""What `fit`, `check`, `profile` and `forecast` share."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from .._storage import atomic_write
from ._arguments import add_packages_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..fitting.checking.flags import Flag

_MOST_DECIMALS = 7  # beyond that, an exponent is easier to read


def add_common(parser: argparse.ArgumentParser, command: str) -> None:
    """Add the flags that all of them have to the `parser` of this `command`."""
    add = parser.add_argument
    text = f"of the files (default: the input's `output` and _{command})"
    add("-o", "--output", metavar="PREFIX", help=text)
    add("--json", action="store_true", help="print only JSON on the standard output")
    add("--workers", type=int, metavar="N", help="processes (default: the job's cores or ranks)")
    add_packages_path(parser)
    parser.set_defaults(uses_mpi=True)


def prefix_of(options: argparse.Namespace, chain_prefix: object, command: str) -> str:
    """Beside the chain that the input's own output, `chain_prefix`, would make, never over it."""
    if options.output:
        return options.output
    stem = Path(options.input or "survey").stem
    base = str(chain_prefix or f"chains/{stem}")
    if base.endswith("/"):
        base += stem
    return f"{base}_{command}"


@contextmanager
def chatter_on_stderr() -> Iterator[None]:
    """Keep the standard output for the result: Cobaya logs there, and compiled codes print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def print_json(content: object) -> None:
    """With null for a number that is not finite."""
    with_nulls = json.loads(json.dumps(content), parse_constant=lambda _: None)
    print(json.dumps(with_nulls, indent=1))


def rounded(value: float, error: float) -> str:
    """`value` to the place of the second digit of `error`."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.5g}"
    places = 1 - math.floor(math.log10(error))
    if places > _MOST_DECIMALS:
        exponent = math.floor(math.log10(abs(value) or error))
        return f"{value:.{max(1, places + exponent)}e}"
    return f"{value:.{max(places, 0)}f}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    first_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *others in rows:
        cells = [cell.rjust(width) for cell, width in zip(others, widths, strict=True)]
        lines.append("  ".join([first.ljust(first_width), *cells]))
    return "\n".join(lines)


def flag_lines(flags: Sequence["Flag"]) -> str:
    """A line for each, which is not wrapped, so that its remedy can be copied."""
    return "\n".join(f"FLAG {flag.kind}, {flag.sample}: {flag.message}" for flag in flags)


def save(figure: "Figure", path: str) -> None:
    """Write a figure as PNG."""
    with atomic_write(Path(path)) as scratch:
        figure.savefig(scratch, format="png", dpi=120, bbox_inches="tight")
