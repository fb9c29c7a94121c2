"""`eft-bispectrum plot`: data against model, and the posterior, from Cobaya's output."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from .._storage import atomic_write
from ..errors import reject_unknown
from ..inference import Analysis
from ._arguments import Commands, add_packages_path

if TYPE_CHECKING:
    from getdist import MCSamples
    from matplotlib.figure import Figure


def _default_names(samples: "MCSamples", analyses: Sequence[Analysis]) -> list[str]:
    """The cosmological parameters and fNL that vary, or else the nuisance parameters."""
    nuisance = {n for a in analyses for n in a.parameters if not n.startswith("fNL_")}
    sampled = samples.getParamNames().getRunningNames()
    names = [name for name in sampled if name not in nuisance]
    if any(not name.startswith("fNL_") for name in names):
        names += [
            name for name in ("Omega_m", "sigma8") if name in samples.index and name not in names
        ]
    return names or sampled[:6]


def _run(options: argparse.Namespace) -> None:
    from ..samplers.cobaya.results import Run
    from .figures import corner, data_and_model

    def save(figure: "Figure", name: str) -> None:
        path = Path(f"{options.output or options.prefix}.{name}.{options.format}")
        with atomic_write(path) as scratch:
            figure.savefig(scratch, format=options.format, dpi=100, bbox_inches="tight")
        print(f"Wrote {path}")

    run = Run(options.prefix, options.burn_in)
    with redirect_stdout(sys.stderr):  # or Cobaya adds a second log there
        fits = run.best_fits(options.packages_path)
    for analysis, fit in fits:
        for name, selection in analysis.selections.items():
            sampled = sum(p.partition("_")[2] == name for p in analysis.parameters)
            points = len(selection.values)
            freedom = points - sampled - fit.constrained[name]
            title = f"{name}: χ² = {fit.chi2[name]:.1f} for {points} points"
            print(f"{title}, {freedom:.0f} degrees of freedom before the shared parameters")
            save(data_and_model(selection, fit.model[name], title), name)
    if run.has_chain:
        samples = run.samples()
        names = options.params or _default_names(samples, [analysis for analysis, _ in fits])
        reject_unknown(names, samples.index, "--params")
        save(corner(samples, names), "corner")


def add_parser(commands: Commands) -> None:
    """Add `plot` to the subparsers `commands`."""
    parser = commands.add_parser("plot", help="plot the best fit and the posterior of a Cobaya run")
    add = parser.add_argument
    add("prefix", metavar="PREFIX", help="the `output` of a chain or of a minimisation")
    add("-o", "--output", metavar="PREFIX", help="of the figures (default: beside the chain)")
    add("--params", nargs="+", metavar="NAME", help="for the corner plot")
    add("--burn-in", type=float, default=0.3, help="the fraction to drop (default 0.3)")
    add("--format", choices=("png", "pdf", "svg"), default="png")
    add_packages_path(parser)
    parser.set_defaults(run=_run)
