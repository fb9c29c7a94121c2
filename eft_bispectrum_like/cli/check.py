"""`eft-bispectrum check`: the tests of a fit that one makes before publishing it."""

import argparse
import math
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
    save,
    table,
)

if TYPE_CHECKING:
    from ..fitting.check import CheckResult

_PULLS_SHOWN = 3  # for each sample


def _parameter_table(result: "CheckResult") -> str:
    rows = [["parameter", "best", "error", "shift from priors", "their volume", "next order"]]
    for name, parameter in result.parameters.items():
        values = [rounded(value, parameter.error) for value in (parameter.best, parameter.error)]
        shifts = (parameter.prior_shift, parameter.prior_volume, parameter.next_order)
        rows.append([name, *values, *(f"{x:+.2f}σ" if math.isfinite(x) else "" for x in shifts)])
    return table(rows)


def _cut_table(result: "CheckResult", part: str) -> str:
    """Each parameter at each k_max of one `part`, and how many scatters that is from the last."""
    rows = [[f"k_max of {part}", *result.parameters]]
    for cut in result.cuts[part]:
        row = [f"{cut.k_max:g}" if cut.k_max else "none"]
        for name, whole in result.parameters.items():
            scatter = cut.scatter[name]
            drift = f"({(cut.values[name] - whole.best) / scatter:+.1f})" if scatter else ""
            row.append(f"{rounded(cut.values[name], whole.error)} {drift:>6}")
        rows.append(row)
    return table(rows)


def _sample_table(result: "CheckResult") -> str:
    rows = [["sample", "χ²", "degrees of freedom", "p-value", "furthest from priors, in widths"]]
    for name, goodness in result.goodness_of_fit.items():
        pulls = sorted(result.pulls[name].items(), key=lambda item: -abs(item[1]))
        furthest = ", ".join(f"{base} {pull:+.1f}" for base, pull in pulls[:_PULLS_SHOWN])
        numbers = [f"{goodness.chi2:.1f}", f"{goodness.degrees_of_freedom:.1f}"]
        rows.append([name, *numbers, f"{goodness.p_value:.2g}", furthest])
    return table(rows)


def _report(result: "CheckResult") -> str:
    paragraphs = [_parameter_table(result), *(_cut_table(result, part) for part in result.cuts)]
    if result.cuts:
        paragraphs[-1] += (
            "\nIn brackets: the change from the last row, over the scatter it may have."
        )
    paragraphs.append(_sample_table(result))
    if result.peaks > 1:
        paragraphs.append(f"The posterior has {result.peaks} maxima. Only the highest was tested.")
    paragraphs.append(flag_lines(result.flags) or "No flags.")
    return "\n\n".join(paragraphs)


def _run(options: argparse.Namespace) -> None:
    """The exit status is 0 with or without flags. Under MPI the first rank writes and prints."""
    with chatter_on_stderr():
        from cobaya.mpi import is_main_process

        from ..fitting.check import check
        from ..fitting.check_figure import check_figure
        from ..fitting.inputs import read
        from ..fitting.output import check_writable
        from ..fitting.workers import on_first_rank

        info = read(options.input)
        prefix = prefix_of(options, info.get("output"), "check")
        on_first_rank(lambda: check_writable(prefix))
        result = check(
            info,
            prior_shift=options.prior_shift,
            workers=options.workers,
            seed=options.seed,
            packages_path=options.packages_path,
        )
        if not is_main_process():
            return
        save(check_figure(result), f"{prefix}.png")
    if options.json:
        print_json(asdict(result))
    else:
        print(f"\n{_report(result)}")
    print(f"Wrote {prefix}.png", file=sys.stderr if options.json else sys.stdout)


def add_parser(commands: Commands) -> None:
    """Add `check` to the subparsers `commands`."""
    parser = commands.add_parser("check", help="test whether the model holds, before publishing")
    add = parser.add_argument
    add("input", metavar="INPUT.yaml", help="a Cobaya input; its `sampler` is not used")
    text = "skip the shift from the priors, which takes most of the time"
    add("--no-prior-shift", dest="prior_shift", action="store_false", help=text)
    add("--seed", type=int, default=0)
    add_common(parser, "check")
    parser.set_defaults(run=_run)
