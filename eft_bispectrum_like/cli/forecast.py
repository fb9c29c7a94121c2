"""`eft-bispectrum forecast`: Fisher errors from P, the tree-level B and the one-loop B."""

import argparse
import sys
from typing import TYPE_CHECKING

from .._storage import shipped
from ..errors import InputError
from ._arguments import Commands
from ._fitting import add_common, chatter_on_stderr, prefix_of, print_json, save, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..samplers.fitting.forecast import ForecastResult

_SURVEY = {
    "redshift": "one for each sample",
    "volume": "in (Mpc/h)³",
    "density": "in (h/Mpc)³",
    "b1": "the linear bias",
    "b2": "(default 0)",
    "bG2": "(default 0)",
}
_LINES = {  # colour, style, and what the legend adds
    "P": ("0.4", "o-", ""),
    "P + tree B": ("#D55E00", "o:", ", which holds only to about 0.08"),
    "P + one-loop B": ("#0072B2", "o-", ""),
}


def _survey(options: argparse.Namespace) -> dict[str, dict[str, float]] | None:
    given = {name: values for name in _SURVEY if (values := getattr(options, name))}
    if not given and not options.input:
        raise InputError("Give an INPUT.yaml, or --redshift, --volume, --density and --b1.")
    count = max(map(len, given.values()), default=0)
    for name, values in given.items():
        if len(values) not in (1, count):
            raise InputError(f"--{name} has {len(values)} values. Give one, or all {count}.")
    samples = ({name: v[n % len(v)] for name, v in given.items()} for n in range(count))
    return {f"z{n + 1}": sample for n, sample in enumerate(samples)} or None


def _figure(result: "ForecastResult", names: list[str]) -> "Figure":
    from matplotlib.figure import Figure

    columns = min(len(names), 4)
    lines = -(-len(names) // columns)
    figure = Figure(figsize=(3.3 * columns, 2.8 * lines + 0.3), layout="constrained")
    for n, name in enumerate(names):
        axes = figure.add_subplot(lines, columns, n + 1)
        for statistics, (colour, style, note) in _LINES.items():
            if own := [each for each in result.forecasts if each.statistics == statistics]:
                k, errors = [each.k_max for each in own], [each.errors[name] for each in own]
                axes.plot(k, errors, style, c=colour, ms=4, label=None if n else statistics + note)
        axes.set(xlabel=r"$k_\mathrm{max}$ [$h$/Mpc]", ylim=(0, None))
        axes.set_ylabel(rf"$\sigma({result.latex.get(name, name)})$")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _run(options: argparse.Namespace) -> None:
    survey = _survey(options)
    with chatter_on_stderr():
        from cobaya.mpi import is_main_process

        from ..samplers.fitting.forecast import K_MAX, forecast
        from ..samplers.fitting.inputs import read
        from ..samplers.fitting.output import check_writable
        from ..samplers.fitting.teams import on_first_rank

        info = read(options.input or shipped("yaml") / "quickstart.yaml")
        prefix = prefix_of(options, options.input and info.get("output"), "forecast")
        on_first_rank(lambda: check_writable(prefix))
        given = {
            name: getattr(options, name) for name in ("covariance", "workers", "packages_path")
        }
        result = forecast(info, k_max=options.k_max or K_MAX, survey=survey, **given)
        if not is_main_process():
            return
        errors = result.forecasts[0].errors
        names = [name for name in result.shared if errors.get(name)] or list(errors)[:6]
        save(_figure(result, names), f"{prefix}.png")
    if options.json:
        keys = ("statistics", "k_max", "errors")
        rows = [{key: getattr(each, key) for key in keys} for each in result.forecasts]
        print_json({"fiducial": result.fiducial, "forecasts": rows})
    else:
        lines = [["errors from", "k_max", *names]]
        for each in result.forecasts:
            cells = (f"{each.errors[name]:.3g}" for name in names)
            lines.append([each.statistics, f"{each.k_max:.3g}", *cells])
        lines.append(["fiducial", "", *(f"{result.fiducial[name]:.4g}" for name in names)])
        print(f"\n{table(lines)}\n\nWith B, k_max is that of B, and P keeps the input's cuts.")
        print("A forecast assumes that the model holds up to k_max.")
    print(f"Wrote {prefix}.png", file=sys.stderr if options.json else sys.stdout)


def add_parser(commands: Commands) -> None:
    """Add `forecast` to the subparsers `commands`."""
    parser = commands.add_parser("forecast", help="Fisher errors of a survey, with or without data")
    add = parser.add_argument
    add("input", metavar="INPUT.yaml", nargs="?", help="a Cobaya input (default: quickstart.yaml)")
    add("--k-max", type=float, nargs="+", metavar="K", help="(default 0.08 0.12 0.16 0.20)")
    add("--covariance", choices=("analytic", "dataset"), default="analytic")
    add_common(parser, "forecast")
    group = parser.add_argument_group("a survey in place of the input's dataset")
    for name, text in _SURVEY.items():
        group.add_argument(f"--{name}", type=float, nargs="+", metavar="X", help=text)
    parser.set_defaults(run=_run)
