"""`eft-bispectrum fit`: the best fit and the posterior of a Cobaya input, without a chain."""

import argparse
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from ._arguments import Commands
from ._fitting import (
    add_common,
    chatter_on_stderr,
    flag_lines,
    prefix_of,
    print_json,
    rounded,
    table,
)

if TYPE_CHECKING:
    from ..fitting.fit import FitResult


def _parameter_table(result: "FitResult") -> str:
    """The means are left out if they are not reliable, and so are the prior's shifts."""
    if not result.reliable:
        rows = [[name, f"{estimate.best:.5g}"] for name, estimate in result.parameters.items()]
        return table([["parameter", "best"], *rows])
    shifts = result.prior_shift if result.twin and result.twin.reliable else {}
    header = ["parameter", "mean", "std", "best"]
    if shifts:
        header += ["prior shift", "in std"]
    rows = [header]
    for name, estimate in result.parameters.items():
        std = estimate.std
        row = [name, rounded(estimate.mean, std), rounded(std, std), rounded(estimate.best, std)]
        if shifts:
            row += [rounded(shifts[name], std), f"{shifts[name] / (std or 1):+.2f}"]
        rows.append(row)
    return table(rows)


def _chi2_table(result: "FitResult") -> str:
    rows = [["sample", "best χ²", "points", "p-value"]]
    for name, chi2 in result.chi2.items():
        rows.append([name, f"{chi2:.1f}", str(result.points[name]), f"{result.p_value[name]:.2g}"])
    return table(rows)


def _as_json(result: "FitResult", with_prior_shift: bool) -> dict[str, object]:
    content: dict[str, object] = {
        "parameters": {name: asdict(estimate) for name, estimate in result.parameters.items()},
        "effective_samples": result.effective_samples,
        "chi2": result.chi2,
        "p_value": result.p_value,
        "flags": [asdict(flag) for flag in result.flags],
    }
    if with_prior_shift:
        content["prior_shift"] = result.prior_shift
    return content


def _verdict(result: "FitResult", prefix: str) -> str:
    """Whether the result can be used, and what to do next."""
    from ..fitting.fit import quality_of, remedy_for

    quality = quality_of(result)
    if not result.reliable:
        remedy = remedy_for(result)
        if result.peaks == 1:
            remedy += f" with cobaya-run, and give its `mcmc` sampler `covmat: {prefix}.covmat`"
        return f"NOT RELIABLE: {quality}. {remedy}."
    if result.flags:
        quality += ". That concerns only the sampling: see the flags above"
    peaks = f" The posterior has {result.peaks} maxima: plot it." if result.peaks > 1 else ""
    return (
        f"Reliable: {quality}. Means are good to {result.effective_samples**-0.5:.2f} std.{peaks}\n"
        f"Wrote {prefix}.1.txt and {prefix}.covmat. Next: eft-bispectrum plot {prefix}"
    )


def _run(options: argparse.Namespace) -> int:
    """The exit status is 1 if the fit, or its twin, is not reliable."""
    with chatter_on_stderr():
        from cobaya.mpi import is_main_process

        from ..fitting.fit import fit
        from ..fitting.inputs import read

        info = read(options.input)
        prefix = prefix_of(options, info.get("output"), "fit")
        result = fit(
            info,
            output=prefix,
            prior_shift=options.prior_shift,
            effective_samples=options.effective_samples,
            workers=options.workers,
            seed=options.seed,
            force=options.force,
            packages_path=options.packages_path,
        )
    if not is_main_process():
        return 0
    if options.json:
        print_json(_as_json(result, options.prior_shift))
    else:
        print(f"\n{_parameter_table(result)}\n\n{_chi2_table(result)}\n")
    stream = sys.stderr if options.json else sys.stdout
    if result.flags:
        print(f"{flag_lines(result.flags)}\n", file=stream)
    print(_verdict(result, prefix), file=stream)
    last_fit = result.twin or result
    return 0 if last_fit.reliable else 1


def add_parser(commands: Commands) -> None:
    """Add `fit` to the subparsers `commands`."""
    parser = commands.add_parser("fit", help="the best fit and the posterior, without a chain")
    add = parser.add_argument
    add("input", metavar="INPUT.yaml", help="a Cobaya input; its `sampler` is not used")
    add("--prior-shift", action="store_true", help="also fit the best fit's noise-free twin")
    add("--effective-samples", type=int, default=1000, metavar="N", help="(default 1000)")
    add("--seed", type=int, default=0)
    add("-f", "--force", action="store_true", help="replace a chain that has the same prefix")
    add_common(parser, "fit")
    parser.set_defaults(run=_run)
