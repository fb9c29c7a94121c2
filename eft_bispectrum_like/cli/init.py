"""`eft-bispectrum init`: the example inputs, for an installation without a checkout."""

import argparse
from pathlib import Path

from .._storage import atomic_write, shipped
from ..errors import InputError
from ._arguments import Commands


def _run(options: argparse.Namespace) -> None:
    sources = sorted(path for path in shipped("yaml").iterdir() if path.is_file())
    files = {options.folder / source.name: source.read_bytes() for source in sources}
    for target, content in files.items():
        if not options.force and target.is_file() and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs. Choose another folder, or add --force.")
    for target, content in files.items():
        with atomic_write(target) as scratch:
            scratch.write_bytes(content)
    print(f"Wrote {len(files)} files. Next: cobaya-run {options.folder / 'quickstart.yaml'}")


def add_parser(commands: Commands) -> None:
    """Add `init` to the subparsers `commands`."""
    parser = commands.add_parser("init", help="write the example YAMLs")
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--force", action="store_true", help="replace files that you have changed")
    parser.set_defaults(run=_run)
