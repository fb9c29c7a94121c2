"""`eft-bispectrum forecast`: Fisher errors from P, the tree-level B and the one-loop B."""

import argparse
import sys
from itertools import cycle
from typing import TYPE_CHECKING

from .._storage import shipped
from ..errors import InputError
from ..synthetic.design import ESTIMATORS
from ._arguments import LIST, Commands
from ._fitting import add_common, chatter_on_stderr, prefix_of, print_json, save, table

if TYPE_CHECKING:
    from ..fitting.forecast import ForecastResult

_SURVEY = {
    "redshift": "one for each sample",
    "volume": "in (Mpc/h)³",
    "density": "in (h/Mpc)³",
    "b1": "the linear bias",
    "b2": "(default 0)",
    "bG2": "(default 0)",
    "redshift_error": "sigma_z/(1 + z) (default 0)",
    "purity": "the fraction that is not interlopers (default 1)",
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _survey(options: argparse.Namespace) -> dict[str, dict[str, float]] | None:
    """The planned samples, z1, z2 and so on, or None if no flag describes any."""
    flags = {name: getattr(options, name) for name in _SURVEY if getattr(options, name)}
    if not flags:
        if not options.input:
            raise InputError("Give an INPUT.yaml, or --redshift, --volume, --density and --b1.")
        return None
    count = max(len(values) for values in flags.values())
    samples: dict[str, dict[str, float]] = {f"z{n + 1}": {} for n in range(count)}
    for name, values in flags.items():
        if len(values) not in (1, count):
            raise InputError(f"{_flag(name)} has {len(values)} values. Give one, or all {count}.")
        for sample, value in zip(samples.values(), cycle(values)):
            sample[name] = value
    return samples


def _as_json(result: "ForecastResult") -> dict[str, object]:
    keys = ("statistics", "estimator", "k_max", "points", "errors")
    rows = [{key: getattr(row, key) for key in keys} for row in result.forecasts]
    return {"fiducial": result.fiducial, "forecasts": rows}


def _error_table(result: "ForecastResult", names: list[str]) -> str:
    lines = [["errors from", "k_max", "points", *names]]
    for row in result.forecasts:
        data = f"{row.statistics}, {row.estimator}" if row.estimator else row.statistics
        errors = [f"{row.errors[name]:.3g}" for name in names]
        lines.append([data, f"{row.k_max:.3g}", str(row.points), *errors])
    values = [f"{result.fiducial[name]:.4g}" for name in names]
    lines.append(["fiducial", "", "", *values])
    return table(lines)


def _run(options: argparse.Namespace) -> None:
    """Under MPI all ranks compute, and the first one draws and prints."""
    survey = _survey(options)
    with chatter_on_stderr():
        from cobaya.mpi import is_main_process

        from ..fitting.forecast import K_MAX, forecast
        from ..fitting.inputs import read
        from ..fitting.output import check_writable
        from ..fitting.result_figures import forecast_figure, shown_parameters
        from ..fitting.workers import on_first_rank

        info = read(options.input or shipped("yaml") / "quickstart.yaml")
        chain_prefix = info.get("output") if options.input else None
        prefix = prefix_of(options, chain_prefix, "forecast")
        on_first_rank(lambda: check_writable(prefix))
        result = forecast(
            info,
            k_max=options.k_max or K_MAX,
            survey=survey,
            estimator=options.estimator and list(dict.fromkeys(options.estimator)),
            covariance=options.covariance,
            workers=options.workers,
            packages_path=options.packages_path,
        )
        if not is_main_process():
            return
        names = shown_parameters(result)
        save(forecast_figure(result, names), f"{prefix}.png")
    if options.json:
        print_json(_as_json(result))
    else:
        print(f"\n{_error_table(result, names)}\n")
        print("With B, k_max is that of B, and P keeps the input's cuts.")
        print("A forecast assumes that the model holds up to k_max.")
    print(f"Wrote {prefix}.png", file=sys.stderr if options.json else sys.stdout)


def add_parser(commands: Commands) -> None:
    """Add `forecast` to the subparsers `commands`."""
    parser = commands.add_parser("forecast", help="Fisher errors of a survey, with or without data")
    add = parser.add_argument
    add("input", metavar="INPUT.yaml", nargs="?", help="a Cobaya input (default: quickstart.yaml)")
    add("--k-max", type=float, **LIST, metavar="K", help="(default 0.08 0.12 0.16 0.20)")
    add(
        "--estimator",
        **LIST,
        choices=(*ESTIMATORS, "all"),
        help="the forms of B to compare (default: B as the dataset has it)",
    )
    add("--covariance", choices=("analytic", "dataset"), default="analytic")
    add_common(parser, "forecast")
    group = parser.add_argument_group("a survey in place of the input's dataset")
    for name, text in _SURVEY.items():
        group.add_argument(_flag(name), type=float, **LIST, metavar="X", help=text)
    parser.set_defaults(run=_run)
