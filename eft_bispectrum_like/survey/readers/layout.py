"""From a table whose columns have known roles to a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ...errors import InputError, reject_unknown
from ..bins import MULTIPOLES, SIDES_BY_LENGTH, SUGIYAMA
from ..measurements import Measurement
from ..plausibility import warn
from .binning import read_bins
from .edges import k_factor, side_names
from .headers import declared_length, header, other_units
from .multipoles import value_role, with_multipole
from .names import ROLES, is_auxiliary, roles_of
from .notes import assumed, left_out, listed
from .roles import by_role, column_roles, letter_read, used_roles
from .source import (
    K_UNITS,
    SHOT_NOISE,
    SIDES_BY_COLUMN,
    FileOptions,
    Reading,
    Source,
)
from .table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    """A table with the role of each column (None: unused), and the options its format implies.

    Attributes
    ----------
    format : the name by which notes and errors call the format.
    roles : one of `ROLES` for each column, such as "k_min" or "P2".
    k_unit : one of `K_UNITS`, if the file states it.
    shot_noise : "subtracted" or "included", if the file states it.
    usual_shot_noise : its program's default, if it does not.
    are_midpoints : True if the program's bins have no gaps, and its centres are their middles.
    is_survey : True if the file states that it is of a survey, and not of a periodic box.
    scale : a factor on the values, beside that which `k_unit` implies.
    density : n̄ if the file states it, as one over the shot noise in the file's own unit of P.
    redshift : that of the sample, if the file states it.
    """

    format: str
    table: Table
    roles: Sequence[str | None]
    k_unit: str | None = None
    multipole_side: str | None = None
    bin_width: float | None = None
    shot_noise: str | None = None
    usual_shot_noise: str | None = None
    are_midpoints: bool = False
    is_survey: bool = False
    scale: float = 1.0
    density: float | None = None
    redshift: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A word that is misspelt in a new format would otherwise be taken for the default.
        for attribute, words, known_words in (
            ("roles", self.roles, ROLES),
            ("k_unit", [self.k_unit], K_UNITS),
            ("shot_noise", [self.shot_noise, self.usual_shot_noise], SHOT_NOISE),
            ("multipole_side", [self.multipole_side], SIDES_BY_COLUMN + SIDES_BY_LENGTH),
        ):
            stated = [word for word in words if word is not None]
            where = f"{self.table.path}, read as {self.format}, {attribute}"
            reject_unknown(stated, known_words, where)


def settled(layout: Layout, options: FileOptions) -> FileOptions:
    """The options, with what the file states in place of the keys that are not given."""
    table = layout.table
    if layout.k_unit and options.k_unit not in (None, layout.k_unit):
        raise options.error("k_unit", f"{layout.k_unit}, which the header of {table.path} states")
    other_k, other_values = other_units(table)
    if other_k and options.k_unit is None:
        raise InputError(f"{table.path}: the header gives k in kpc or Gpc. Convert it to h/Mpc.")
    if other_values and options.scale is None:
        raise InputError(
            f"{table.path}: the header's units hold kpc, Gpc or a power of ten. Give `scale`, the "
            "factor that takes the values to powers of Mpc/h."
        )
    length = declared_length(table)
    in_mpc = (options.k_unit or layout.k_unit) == "1/Mpc"
    if length and (length == "Mpc") != in_mpc and options.scale is None:
        raise InputError(
            f"{table.path}: the header gives the values in powers of {length}, but k is taken in "
            f"{'1/Mpc' if in_mpc else 'h/Mpc'}. Set `k_unit`, or convert the values with `scale`."
        )
    has_bins = options.bin_edges or options.bin_width is not None
    return replace(
        options,
        k_unit=options.k_unit or layout.k_unit,
        multipole_side=options.multipole_side or layout.multipole_side,
        shot_noise=options.shot_noise or layout.shot_noise or layout.usual_shot_noise,
        bin_width=options.bin_width if has_bins else layout.bin_width,
    )


def _values(table: Table, roles: dict[str, int], letter: str) -> tuple[list[int] | None, Floats]:
    """The multipoles that have a column each (None if there is a column `ell`), and the values.

    They may be NaN, which matters only if the cuts keep that bin.
    """
    sides = len(side_names(roles))
    known = SUGIYAMA if sides == 2 else MULTIPOLES
    names = {value_role(letter, ell, sides == 2): ell for ell in known}
    measured = {role for role in roles if role[0] == letter}
    fits_sides = (letter == "P") == (sides == 1)
    if fits_sides and measured == {letter} and "ell" in roles:
        return None, table.values[:, roles[letter]]
    if fits_sides and measured and measured <= set(names) and "ell" not in roles:
        columns = [name for name in names if name in measured]
        values = np.concatenate([table.values[:, roles[name]] for name in columns])
        return [names[name] for name in columns], values
    if letter == "P":
        needs = "P needs k, and columns named P0, P2, P4, or else the two columns ell and P"
    elif sides == 1:
        needs = "B needs its sides k1, k2 and k3, or an array k of shape (n, 3)"
        needs += ". With k alone, only Sugiyama multipoles named like B000 are read"
    else:
        has = "k1, k2 and k3" if sides == 3 else "no k3"
        needs = f"It has {has}, so it needs columns named {', '.join(names)}, or else ell and B"
    raise InputError(
        f"{table.path} has the columns {listed(header(table) or list(roles))}. {needs}. Correct "
        f"the names, or list `columns`.{table.rest()}"
    )


def _on_its_own(options: FileOptions, side_matters: bool) -> tuple[FileOptions, list[str]]:
    """Assume what only a dataset YAML can say, and name it as such. k stays in the file's unit."""
    notes = [] if options.shot_noise else ["shot noise: not stated"]
    if side_matters and not options.multipole_side:
        notes.append(assumed("multipoles refer to the longest side", "see `multipole_side`"))
    if options.k_unit not in (None, "h/Mpc"):
        notes.append(
            f"a dataset YAML must give `{'h' if options.k_unit == '1/Mpc' else 'box_size'}`"
        )
    noise = options.shot_noise or "subtracted"
    side = options.multipole_side or "longest"
    return replace(options, k_unit=None, shot_noise=noise, multipole_side=side), notes


def _notes_on_conventions(layout: Layout, keys: FileOptions, side_matters: bool) -> list[str]:
    """What neither the file nor the user's `keys` state, and where the two disagree."""
    notes = []
    if not (keys.k_unit or layout.k_unit):
        notes.append(assumed("k is in h/Mpc", "else give `k_unit`"))
    if layout.shot_noise and keys.shot_noise not in (None, layout.shot_noise):
        warn(
            f"{layout.table.path} has its shot noise {layout.shot_noise}, but it is fitted as "
            f"{keys.shot_noise}, as `shot_noise` says."
        )
    elif layout.shot_noise and keys.letter is None:
        notes.append(f"shot noise: {layout.shot_noise}")
    elif layout.usual_shot_noise and keys.shot_noise is None:
        notes.append(assumed(f"shot noise: {layout.usual_shot_noise}", "else give `shot_noise`"))
    if side_matters and keys.letter and not (keys.multipole_side or layout.multipole_side):
        notes.append(assumed("multipoles refer to the longest side", "else give `multipole_side`"))
    if layout.is_survey and not keys.has_window:
        notes.append(assumed("no window, though the file is of a survey", "else give `window`"))
    return notes


def _notes_on_unread(table: Table, roles: Sequence[str | None], keys: FileOptions) -> list[str]:
    """The columns and arrays that are left out, by the reason."""
    names = header(table) or [f"column {index + 1}" for index in range(len(roles))]
    unread: dict[str, list[str]] = {}
    for name, role, headed in zip(names, roles, roles_of(names), strict=True):
        if role is not None:
            continue
        if keys.columns:
            why = "`columns` does not use them"
        elif headed or is_auxiliary(name):
            why = "they are not used"
        else:
            why = "they are not modelled"
        unread.setdefault(why, []).append(name or "the index")
    notes = [left_out(list(dict.fromkeys(columns)), why) for why, columns in unread.items()]
    if table.skipped:
        notes.append(left_out(table.skipped, "they are no columns"))
    if table.was_complex:
        notes.append("the real parts of complex values")
    return notes


def _measurement(
    layout: Layout, roles: dict[str, int], letter: str, options: FileOptions, unit: float
) -> tuple[Measurement, str]:
    """The measurement, with its values multiplied by `unit`, and a note on its edges."""
    table = layout.table
    multipoles, values = _values(table, roles, letter)
    bins, mean_k, edges = read_bins(
        table, roles, options, multipoles, are_midpoints=layout.are_midpoints
    )
    if options.shot_noise is None:
        raise options.error("shot_noise", f"`subtracted` or `included`, as in {table.path}")
    repeats = len(values) // len(table.values)
    modes = None
    if "modes" in roles and np.nanmax(table.values[:, roles["modes"]], initial=0) > 0:
        modes = np.tile(np.nan_to_num(table.values[:, roles["modes"]]), repeats)
        values = np.where(modes > 0, values, np.nan)
    places = map(table.place, range(len(table.values))) if not np.isfinite(values).all() else ()
    measurement = Measurement(
        bins=bins,
        values=values * unit,
        modes=modes,
        mean_k=mean_k,
        places=tuple(places) * repeats,
        shot_noise=options.shot_noise == "included",
        weights=np.tile(table.values[:, roles["weight"]], repeats) if "weight" in roles else None,
    )
    return measurement, edges


def read_layout(layout: Layout, source: Source) -> Reading:
    """The measurement in one table."""
    table, keys = layout.table, source.options
    roles = column_roles(table, layout.roles, keys)
    if len(roles) != table.values.shape[1]:
        raise InputError(
            f"{table.path} has {table.values.shape[1]} columns, but the format {layout.format} has "
            f"{len(roles)}. List `columns`."
        )
    letter = letter_read(roles, table, keys)
    roles = used_roles(roles, letter)
    sides = len(side_names(by_role(roles, table)))
    roles, assumption = with_multipole(roles, letter, sides, table, keys)
    side_matters = sides == 3 and bool({"B2", "B4", "ell"} & set(roles))
    options = settled(layout, keys)
    k_unit = "h/Mpc"
    notes: list[str] = []
    if keys.letter is None:
        k_unit = options.k_unit or k_unit
        options, notes = _on_its_own(options, side_matters)
    unit = layout.scale * (options.scale or 1)
    if options.k_unit == "1/Mpc":
        unit /= k_factor(options) ** (6 if letter == "B" else 3)
    measurement, edges = _measurement(layout, by_role(roles, table), letter, options, unit)
    if options.k_unit not in (None, "h/Mpc"):
        notes.append(f"k converted from {options.k_unit} units")
    if unit != 1:
        notes.append(f"values multiplied by {unit:.6g}")
    if "weight" in roles:
        notes.append("the column weight multiplies the theory")
    read_as = " ".join(role or "-" for role in roles)
    return Reading(
        measurement=measurement,
        options=keys,
        notes=(
            f"{table.path.name}: {layout.format}, read as {read_as}",
            edges,
            *assumption,
            *table.notes,
            *layout.notes,
            *_notes_on_conventions(layout, keys, side_matters and bool(measurement.bins.ell.any())),
            *notes,
            *_notes_on_unread(table, roles, keys),
        ),
        unit=unit,
        k_unit=k_unit,
        stated_k_unit=layout.k_unit,
        monopole_assumed=bool(assumption),
        redshift=layout.redshift,
        density=layout.density and layout.density / unit,
    )
