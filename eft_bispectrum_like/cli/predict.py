"""`eft-bispectrum predict`: unbinned multipoles for any linear spectrum."""

import argparse
import json
from typing import Any

from .._arrays import Floats
from ..errors import InputError
from ..inference.priors import number
from ..model import LinearInputs, Prediction, predict
from ..model.estimators.sugiyama import MULTIPOLES
from ..survey import read_linear_spectrum
from ._arguments import Commands, add_assignments, add_basis, assignments, chosen_basis


def linear_from_file(path: str, **fields: Any) -> LinearInputs:
    """The spectrum in a two-column file, with the other `fields` of `LinearInputs`."""
    k, power = read_linear_spectrum(path)
    try:
        return LinearInputs(k=k, power=power, **fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


_COLUMNS = {
    "P": ["ell = 0", "ell = 2", "ell = 4"],
    "B": ["ell = 0", "ell = 2", "ell = 4"],
    "sugiyama": [f"B{ell:03d}" for ell in MULTIPOLES],
}


def _as_json(kind: str, prediction: Prediction) -> dict[str, object]:
    def listed(values: Floats) -> object:
        named = dict(zip(_COLUMNS[kind], values.tolist(), strict=True))
        return named if kind == "sugiyama" else values.tolist()

    return {
        "k": prediction.k[0] if len(prediction.k) == 1 else prediction.k,
        "total": listed(prediction.total),
        "diagrams": {name: listed(values) for name, values in prediction.diagrams.items()},
    }


def _print(kind: str, prediction: Prediction) -> None:
    title = "P in (Mpc/h)^3" if kind == "P" else "B in (Mpc/h)^6"
    print(f"{title} at k = {', '.join(f'{k:g}' for k in prediction.k)} h/Mpc")
    print(" " * 8 + "".join(f"{column:>15}" for column in _COLUMNS[kind]))
    for name, values in (prediction.diagrams | {"total": prediction.total}).items():
        print(f"  {name:<6}" + "".join(f"{value:15.6e}" for value in values))


def _run(options: argparse.Namespace) -> None:
    if not (options.k or options.triangle or options.pair):
        raise InputError("Nothing to predict. Give --k, --triangle or --pair.")
    given = assignments(options.set, "--set")
    results = predict(
        linear_from_file(
            options.plin, growth_rate=options.growth_rate, sound_horizon=options.sound_horizon
        ),
        {name: number(value, f"--set {name}") for name, value in given.items()},
        k=options.k,
        triangles=options.triangle,
        pairs=options.pair,
        alpha=options.alpha,
        resummation=not options.no_resummation,
        basis=chosen_basis(options.basis),
    )
    if options.json:
        output = {kind: [_as_json(kind, row) for row in rows] for kind, rows in results.items()}
        print(json.dumps(output, allow_nan=False))
        return
    for kind, rows in results.items():
        for prediction in rows:
            _print(kind, prediction)
    print("Each total leaves out the loops' low-k limits, which are noise terms.")


def add_parser(commands: Commands) -> None:
    """Add `predict` to the subparsers `commands`."""
    parser = commands.add_parser("predict", help="multipoles of P and B for a linear spectrum")
    add = parser.add_argument
    add("--plin", required=True, metavar="FILE", help="columns k (h/Mpc) and P ((Mpc/h)^3)")
    add("--growth-rate", required=True, type=float, metavar="F", help="0 for real space")
    add_assignments(parser, "--set", "biases and counterterms; b1 is 1 and the rest 0 unless set")
    add("--k", nargs="+", action="extend", type=float, default=[], help="wavenumbers of P")
    add(
        "--triangle",
        nargs=3,
        action="append",
        type=float,
        default=[],
        metavar=("K1", "K2", "K3"),
        help="sides of B, with the multipoles about K1; may be repeated",
    )
    add(
        "--pair",
        nargs=2,
        action="append",
        type=float,
        default=[],
        metavar=("K1", "K2"),
        help="sides of the Sugiyama multipoles of B; may be repeated",
    )
    add(
        "--alpha",
        nargs=2,
        type=float,
        metavar=("PARALLEL", "PERPENDICULAR"),
        help="the AP effect: true wavenumbers are the given ones over these",
    )
    add("--no-resummation", action="store_true", help="leave the baryon wiggles undamped")
    add("--sound-horizon", type=float, default=100.0, metavar="R", help="in Mpc/h (default 100)")
    add_basis(parser)
    add("--json", action="store_true", help="print JSON and nothing else")
    parser.set_defaults(run=_run)
