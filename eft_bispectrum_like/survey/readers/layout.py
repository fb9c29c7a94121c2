"""From a table whose columns have known roles to a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import MULTIPOLES, SUGIYAMA
from ..measurements import Measurement
from ..plausibility import warn
from .binning import k_factor, read_bins, side_names
from .headers import ROLES, declared_length, header, role_of, roles_of
from .source import FileOptions, Reading, Source
from .table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    """A table with the role of each column (None: unused), and the options its format implies."""

    format: str
    table: Table
    roles: Sequence[str | None]
    k_unit: str | None = None
    multipole_side: str | None = None
    bin_width: float | None = None
    shot_noise: str | None = None
    scale: float = 1.0
    density: float | None = None
    notes: tuple[str, ...] = ()


def left_out(names: Sequence[str], roles: Sequence[str | None]) -> tuple[str, ...]:
    """A note on the columns that have no role, such as odd multipoles."""
    skipped = [name for name, role in zip(names, roles, strict=True) if role is None]
    return (f"left out, as they are not modelled: {', '.join(skipped)}",) if skipped else ()


def _listed_roles(table: Table, options: FileOptions, listed: Sequence[str]) -> list[str | None]:
    roles = roles_of(listed)
    if any(role_of(name) is None and name != "-" for name in listed):
        raise options.error("columns", f"names among {', '.join(ROLES)}, or '-' to skip a column")
    if len(listed) != table.values.shape[1]:
        raise options.error("columns", f"{table.values.shape[1]} names, as {table.path} has")
    names = header(table)
    for name, headed, role in zip(names, roles_of(names), roles, strict=False):
        if role and headed not in (role, None) and role[0] != "k":
            warn(f"{table.path}: the column headed {name!r} is read as {role}, as `columns` says.")
    return roles


def settle(layout: Layout, source: Source) -> tuple[dict[str, int], FileOptions]:
    """The column of each role, and the options, once the user's keys have had their say."""
    table, options = layout.table, source.options
    roles = _listed_roles(table, options, options.columns) if options.columns else layout.roles
    if repeated := {role for role in roles if role and roles.count(role) > 1}:
        raise InputError(
            f"{table.path}: more than one column reads as {min(repeated)}. Choose with `columns`."
        )
    if layout.k_unit and options.k_unit not in (None, layout.k_unit):
        raise options.error("k_unit", f"{layout.k_unit}, which the header of {table.path} states")
    length, in_mpc = declared_length(table), (options.k_unit or layout.k_unit) == "1/Mpc"
    if length and (length == "Mpc") != in_mpc and options.scale is None:
        raise InputError(
            f"{table.path}: the header gives the values in powers of {length}, but k is taken in "
            f"{'1/Mpc' if in_mpc else 'h/Mpc'}. Set `k_unit`, or convert the values with `scale`."
        )
    has_bins = options.bin_edges or options.bin_width is not None
    return {role: index for index, role in enumerate(roles) if role}, replace(
        options,
        k_unit=options.k_unit or layout.k_unit,
        multipole_side=options.multipole_side or layout.multipole_side,
        shot_noise=options.shot_noise or layout.shot_noise,
        bin_width=options.bin_width if has_bins else layout.bin_width,
    )


def _values(table: Table, roles: dict[str, int], sides: int) -> tuple[list[int] | None, Floats]:
    """The multipoles that have a column each (None if there is a column `ell`), and the values.

    They may be NaN, which matters only if the cuts keep that bin.
    """
    letter, digits = "P" if sides == 1 else "B", 3 if sides == 2 else 1
    names = {ell: f"{letter}{ell:0{digits}d}" for ell in (SUGIYAMA if sides == 2 else MULTIPOLES)}
    columns = {ell: name for ell, name in names.items() if name in roles}
    foreign = {role for role in roles if role[0] == letter} - {letter, *names.values()}
    if letter in roles and "ell" in roles and not (columns or foreign):
        return None, table.values[:, roles[letter]]
    if letter in roles and sides != 2 and 0 not in columns:
        columns = {0: letter} | columns
    elif letter in roles or foreign:
        columns = {}
    if not columns or foreign or "ell" in roles:
        needed = {1: "k", 2: "k1 and k2 and no k3", 3: "k1, k2 and k3"}[sides]
        raise InputError(
            f"{table.path} has {needed}, so it needs columns named {', '.join(names.values())}, or "
            f"else the two columns ell and {letter}. Correct the header, or list `columns`."
        )
    return list(columns), np.concatenate([table.values[:, roles[c]] for c in columns.values()])


def _on_its_own(options: FileOptions, side_matters: bool) -> tuple[FileOptions, list[str]]:
    """Assume what only a dataset YAML can say, and name it as such. k stays in the file's unit."""
    notes = [f"shot noise: {options.shot_noise or 'not stated'}"]
    if side_matters and not options.multipole_side:
        notes.append("multipoles: taken to refer to the longest side")
    if options.k_unit not in (None, "h/Mpc"):
        notes.append(
            f"a dataset YAML must give `{'h' if options.k_unit == '1/Mpc' else 'box_size'}`"
        )
    noise, side = options.shot_noise or "subtracted", options.multipole_side or "longest"
    return replace(options, k_unit=None, shot_noise=noise, multipole_side=side), notes


def read_layout(layout: Layout, source: Source) -> Reading:
    """The measurement in one table."""
    table, (roles, options) = layout.table, settle(layout, source)
    sides = len(side_names(roles))
    letter = "P" if sides == 1 else "B"
    if options.letter not in (None, letter):
        raise InputError(
            f"{options.where}: {table.path} holds {letter}, not {options.letter}. Check the file, "
            "or name its columns under `columns`."
        )
    multipoles, values = _values(table, roles, sides)
    k_unit, notes = "h/Mpc", list[str]()
    if options.letter is None:
        k_unit = options.k_unit or k_unit
        options, notes = _on_its_own(options, sides == 3 and multipoles != [0])
    bins, edges = read_bins(table, roles, options, multipoles)
    unit = layout.scale * (options.scale or 1)
    if options.k_unit == "1/Mpc":
        unit /= k_factor(options) ** (6 if letter == "B" else 3)
    if options.k_unit not in (None, "h/Mpc"):
        notes.append(f"k converted from {options.k_unit} units")
    if unit != 1:
        notes.append(f"values multiplied by {unit:.6g}")
    if options.shot_noise is None:
        raise options.error("shot_noise", f"`subtracted` or `included`, as in {table.path}")
    if table.was_complex:
        notes.append("the real parts of complex values")
    repeats = len(values) // len(table.values)
    modes = None
    if "modes" in roles and np.nanmax(table.values[:, roles["modes"]], initial=0) > 0:
        modes = np.tile(np.nan_to_num(table.values[:, roles["modes"]]), repeats)
        values = np.where(modes > 0, values, np.nan)
    # The sides of a triangle may have been put in another order, so their means are not kept.
    mean_k, means = None, [roles.get(f"{side}_eff", -1) for side in side_names(roles)]
    if sides < 3 and min(means) >= 0:
        mean_k = np.tile(table.values[:, means] * k_factor(options), (repeats, 1))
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
    by_column = {index: role for role, index in roles.items()}
    names = " ".join(by_column.get(index, "-") for index in range(table.values.shape[1]))
    notes = [f"{table.path.name}: {layout.format}, read as {names}", edges, *layout.notes, *notes]
    return Reading(
        measurement=measurement,
        options=source.options,
        notes=tuple(notes),
        unit=unit,
        k_unit=k_unit,
        density=layout.density and layout.density / unit,
    )
