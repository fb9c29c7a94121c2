"""The `power` and `bispectrum` blocks of a dataset YAML: files in, a `Measurement` out."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import MULTIPOLES, ROUNDING, check_bins, join_bins
from ..measurements import Bins, Measurement, Window
from ..plausibility import warn
from .arrays import read_matrix, read_table
from .binning import K_UNITS, k_factor, read_bins
from .formats import FORMATS, Layout, recognise, refuse_sugiyama
from .headers import header
from .options import Options
from .pybird import pybird_skies, read_pybird

_BINNING_KEYS = ("columns", "key", "bin_width", "bin_edges", "k_unit", "multipole_side")
MEASUREMENT_KEYS = ("file", "format", *_BINNING_KEYS, "scale", "shot_noise", "weights", "window")
_SHOT_NOISE = ("subtracted", "included")


@dataclass(frozen=True, eq=False)
class Reading:
    """A measurement, and what else reading it gave.

    Attributes
    ----------
    unit : the factor that took the file's values to ours, which a covariance file needs too.
    stated : fields of the `Sample` that the file itself gives.
    """

    measurement: Measurement
    notes: tuple[str, ...]
    unit: float = 1.0
    stated: dict[str, Any] = field(default_factory=dict)


def _with_defaults(options: Options, defaults: dict[str, Any]) -> Options:
    return replace(
        options, given=defaults | {k: v for k, v in options.given.items() if k in options}
    )


def _implied_by(layout: Layout, options: Options) -> Options:
    stated, given = layout.implied.get("k_unit"), options.choice("k_unit", K_UNITS)
    if stated and given and stated != given:
        raise options.error("k_unit", f"{stated}, which the header of {layout.table.path} states")
    implied = {
        k: v for k, v in layout.implied.items() if k != "bin_width" or "bin_edges" not in options
    }
    return _with_defaults(options, implied)


def _values(layout: Layout) -> tuple[list[int] | None, Floats]:
    """The multipoles that have a column each (None if there is a column `ell`), and the values."""
    letter, roles, table = layout.letter, layout.roles, layout.table
    columns = {ell: f"{letter}{ell}" for ell in MULTIPOLES if f"{letter}{ell}" in roles}
    if letter in roles and "ell" in roles and not columns:
        return None, table.column(roles.index(letter))
    if letter in roles and 0 not in columns:
        columns = {0: letter} | columns
    if not columns or "ell" in roles or {letter, f"{letter}0"} <= set(roles):
        raise InputError(
            f"{table.path} needs columns named {letter}0, {letter}2, {letter}4, or else the two "
            f"columns ell and {letter}. Correct the header, or list them under `columns`."
        )
    return list(columns), np.concatenate([table.column(roles.index(c)) for c in columns.values()])


def _describe(layout: Layout, options: Options, edges: str, unit: float) -> tuple[str, ...]:
    names = [role or "-" for role in layout.roles]
    notes = [f"{layout.table.path.name}: {layout.format}, read as {' '.join(names)}", edges]
    notes += layout.notes
    if (k_unit := options.choice("k_unit", K_UNITS)) not in (None, "h/Mpc"):
        notes.append(f"k converted from {k_unit} units")
    if unit != 1:
        notes.append(f"values multiplied by {unit:.6g}")
    return tuple(notes)


def _without_fundamental(bins: Bins, fundamental: float) -> Bins:
    """PBI4 rounds the modes on the lower edge of its first bin out of that bin."""
    on_edge = np.abs(bins.lower / fundamental - 1) < ROUNDING
    return replace(bins, lower=np.where(on_edge, fundamental * (1 + 10 * ROUNDING), bins.lower))


def read_layout(layout: Layout, options: Options, *, points: bool = False) -> Reading:
    """The measurement in one recognised table."""
    options = _implied_by(layout, options)
    multipoles, values = _values(layout)
    bins, edges = read_bins(layout, options, multipoles, points=points)
    if layout.format == "pbi4" and options.flag("discrete_modes", False):
        bins = _without_fundamental(bins, 2 * np.pi / options.given["box_size"])
    unit = layout.scale * (options.positive("scale") or 1)
    if options.choice("k_unit", K_UNITS) == "1/Mpc":
        unit /= k_factor(options) ** (6 if layout.letter == "B" else 3)
    noise = options.choice("shot_noise", _SHOT_NOISE)
    if noise is None:
        raise options.error("shot_noise", f"`subtracted` or `included`, as in {layout.table.path}")
    weights = None
    if "weight" in layout.roles:
        column = layout.table.column(layout.roles.index("weight"))
        weights = np.tile(column, len(values) // len(column))
    measurement = Measurement(
        bins=bins, values=values * unit, shot_noise=noise == "included", weights=weights
    )
    return Reading(measurement, _describe(layout, options, edges, unit), unit)


def _read_file(path: Path, options: Options, letter: str) -> Reading:
    asked = options.choice("format", FORMATS)
    if asked == "sugiyama":
        raise refuse_sugiyama(path)
    if letter == "P" and pybird_skies(path):
        unused = {"columns", "bin_edges", "k_unit", "scale"} & options.given.keys()
        if unused or asked not in (None, "pybird"):
            key = min(unused, default="format")
            raise InputError(f"{options.where}: {path} is a PyBird file. Remove `{key}`.")
        measurement, stated = read_pybird(path, options)
        return Reading(measurement, (f"{path.name}: pybird",), stated=stated)
    layout = recognise(read_table(path, options.text("key")), options, letter)
    if layout.letter != letter:
        raise InputError(
            f"{options.where}: {path} holds {layout.letter}, not {letter}. Check the file, or "
            "name its columns under `columns`."
        )
    return read_layout(layout, options)


def read_files(paths: list[Path], options: Options, letter: str) -> Reading:
    """The rows of one or more files, one file after another."""
    readings = [_read_file(path, options, letter) for path in paths]
    if len(readings) == 1:
        return readings[0]
    parts = [reading.measurement for reading in readings]
    kinds = {(r.unit, r.measurement.shot_noise, r.measurement.weights is None) for r in readings}
    if len(kinds) > 1 or any(reading.stated for reading in readings):
        raise options.error("file", "column files with the same units and shot noise")
    bins = join_bins([part.bins for part in parts])
    origin = np.repeat(np.arange(len(parts)), [len(part.bins) for part in parts])
    check_bins(bins, lambda row: str(paths[origin[row]]))
    weights = [part.weights for part in parts if part.weights is not None]
    measurement = Measurement(
        bins=bins,
        values=np.concatenate([part.values for part in parts]),
        shot_noise=parts[0].shot_noise,
        weights=np.concatenate(weights) if weights else None,
    )
    notes = dict.fromkeys(note for reading in readings for note in reading.notes)
    return Reading(measurement, tuple(notes), readings[0].unit)


def _weights(options: Options, bins: Bins) -> Floats:
    path = options.path("weights")
    weights, multipoles = read_matrix(path), len(np.unique(bins.ell))
    if weights.size != len(bins) or weights.shape[1] not in (1, multipoles):
        raise InputError(
            f"{path} has shape {weights.shape}, but the data hold {len(bins)} numbers in "
            f"{multipoles} multipoles. Give a row for each bin and a column for each multipole."
        )
    others = bins.lower.sum(axis=1, keepdims=True) - bins.lower
    partly_closed = (bins.upper > others * (1 + ROUNDING)).any() and bins.lower.shape[1] == 3
    if partly_closed and options.choice("format", FORMATS) == "full_shape_likelihoods":
        warn(
            f"{path}: these weights also undo the open triangles in that likelihood's own bin "
            "integrals. Ours leave them out already, so partly closed bins are corrected twice, "
            "by up to 18% in B0. Remove `weights` unless you mean that."
        )
    return weights.T.ravel()


def _window(options: Options, letter: str, rows: int) -> Window:
    block = options.block("window").only(("file", "key", "input"))
    if "input" not in block:
        raise block.error("input", "the file of the k at which the window takes the theory")
    inputs = block.block("input").only(("file", "multipoles", *_BINNING_KEYS))
    inherited = {key: options.given.get(key) for key in ("h", "box_size", "multipole_side")}
    inputs = _with_defaults(inputs, inherited)
    table = read_table(inputs.path("file"), inputs.text("key"))
    sides = ["k"] if letter == "P" else ["k1", "k2", "k3"]
    if not header(table) and table.values.shape[1] == len(sides):
        inputs = _with_defaults(inputs, {"columns": sides})
    layout = recognise(table, inputs, letter)
    inputs = _with_defaults(_implied_by(layout, inputs), {"k_unit": options.given.get("k_unit")})
    if "bin_edges" not in inputs and f"{sides[0]}_min" not in layout.roles:
        inputs = _with_defaults(inputs, {"bin_width": 0})
    if ("ell" in layout.roles) == ("multipoles" in inputs):
        raise inputs.error("multipoles", "either a list such as [0, 2, 4], or a column `ell`")
    multipoles = inputs.numbers("multipoles") if "multipoles" in inputs else None
    bins = read_bins(layout, inputs, multipoles)[0]
    matrix = read_matrix(block.path("file"), block.text("key"))
    if matrix.shape != (rows, len(bins)):
        hint = "Transpose it" if matrix.shape == (len(bins), rows) else "Give it before any cut"
        raise InputError(
            f"{block.path('file')}: the window has shape {matrix.shape}, but it must take "
            f"{len(bins)} inputs to {rows} measured numbers, ({rows}, {len(bins)}). {hint}."
        )
    return Window(bins, matrix)


def read_measurement(options: Options, letter: str) -> Reading:
    """One block, with its weights and window. `options` also holds the sample's units."""
    reading = read_files(options.paths("file"), options, letter)
    measurement = reading.measurement
    if "weights" in options:
        if measurement.weights is not None:
            raise options.error("weights", "it or a column `weight`, not both")
        measurement = replace(measurement, weights=_weights(options, measurement.bins))
    if "window" in options:
        measurement = replace(measurement, window=_window(options, letter, len(measurement.bins)))
    return replace(reading, measurement=measurement)
