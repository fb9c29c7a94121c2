"""`eft-bispectrum predict`: unbinned multipoles for any linear spectrum."""

import argparse
import json
from typing import Any

from ..errors import InputError
from ..inference.priors import number
from ..model import LinearInputs, Prediction, predict
from ..survey import read_linear_spectrum
from ._arguments import add_assignments, add_basis, assignments, chosen_basis


def linear_from_file(path: str, **fields: Any) -> LinearInputs:
    """The spectrum in a two-column file, with the other `fields` of `LinearInputs`."""
    k, power = read_linear_spectrum(path)
    try:
        return LinearInputs(k=k, power=power, **fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _as_json(prediction: Prediction) -> dict[str, Any]:
    return {
        "k": prediction.k[0] if len(prediction.k) == 1 else prediction.k,
        "total": prediction.total.tolist(),
        "diagrams": {name: values.tolist() for name, values in prediction.diagrams.items()},
    }


def _print(letter: str, prediction: Prediction) -> None:
    unit = {"P": "(Mpc/h)^3", "B": "(Mpc/h)^6"}[letter]
    print(f"{letter} in {unit} at k = {', '.join(f'{k:g}' for k in prediction.k)} h/Mpc")
    print(" " * 8 + "".join(f"{f'ell = {ell}':>15}" for ell in (0, 2, 4)))
    for name, values in (prediction.diagrams | {"total": prediction.total}).items():
        print(f"  {name:<6}" + "".join(f"{value:15.6e}" for value in values))


def _run(options: argparse.Namespace) -> None:
    if not (options.k or options.triangle):
        raise InputError("Nothing to predict. Give --k, --triangle or both.")
    given = assignments(options.set, "--set")
    results = predict(
        linear_from_file(
            options.plin, growth_rate=options.growth_rate, sound_horizon=options.sound_horizon
        ),
        {name: number(value, f"--set {name}") for name, value in given.items()},
        k=options.k,
        triangles=options.triangle,
        resummation=not options.no_resummation,
        basis=chosen_basis(options.basis),
    )
    if options.json:
        output = {letter: [*map(_as_json, rows)] for letter, rows in results.items()}
        print(json.dumps(output, allow_nan=False))
        return
    for letter, rows in results.items():
        for prediction in rows:
            _print(letter, prediction)
    print("Each total leaves out the loops' low-k limits, which are noise terms.")


def add_parser(commands: Any) -> None:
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
    add("--no-resummation", action="store_true", help="leave the baryon wiggles undamped")
    add("--sound-horizon", type=float, default=100.0, metavar="R", help="in Mpc/h (default 100)")
    add_basis(parser)
    add("--json", action="store_true", help="print JSON and nothing else")
    parser.set_defaults(run=_run)
