"""Plain columns, named by a header, by the key `columns` or by their position."""

import re
from collections.abc import Sequence

import numpy as np

from ....errors import InputError
from ...plausibility import warn
from ..headers import check_no_header, declared_unit, header, is_auxiliary, roles_of
from ..layout import Layout, read_layout
from ..source import Format, Reading, Source
from ..table import Table

_VERSION = 1
TEXT_MARK = f"eft_bispectrum_like columns, format version {_VERSION}"


def by_position(table: Table, letter: str | None) -> list[str | None]:
    """k or k1, k2, k3, then the multipoles in order."""
    width = table.values.shape[1]
    if letter is None:
        sides = table.values[:, :3]
        triangles = width > 3 and not (sides <= 0).any() and not sides.max() > 3 * sides[:, 0].max()
        letter = "B" if width > 4 or triangles else "P"
    roles: list[str | None] = ["k1", "k2", "k3"] if letter == "B" else ["k"]
    if not 1 <= width - len(roles) <= 3:
        raise InputError(
            f"{table.path} has {width} columns and no header that names them. Add one, or list "
            "them under `columns`, such as [k, P0, P2, P4] or [k1, k2, k3, B0]."
        )
    return roles + [f"{letter}{2 * i}" for i in range(width - len(roles))]


def layout(source: Source) -> Layout:
    """The role of each column, and what the comments state."""
    table, options, letter = source.table, source.options, source.options.letter
    roles, name, notes = roles_of(source.words), "columns", []
    if not (roles or options.columns):
        check_no_header(table)
        if letter and table.values.shape[1] != {"P": 2, "B": 4}[letter]:
            example = "[k, P0, P2, P4]" if letter == "P" else "[k1, k2, k3, B0, B2, B4]"
            raise options.error(
                "columns", f"names such as {example}, as {table.path} has no header"
            )
        roles, name = by_position(table, letter), "columns without a header"
        if roles[-1] not in ("P0", "B0"):
            notes = ["these names are a guess: a dataset YAML must give `columns` or `format`"]
    comments = "\n".join(table.preamble)
    version = re.search(r"eft_bispectrum_like columns, format version (\d+)", comments)
    if version and int(version[1]) != _VERSION:
        raise InputError(
            f"{table.path} has format version {version[1]}, and this release reads version "
            f"{_VERSION}. Upgrade eft_bispectrum_like."
        )
    # Spectra-Without-Windows states its bins.
    binning = re.search(r"k-binning: \[[^,]*,[^,]*, *(\d*\.?\d+)\]", comments)
    return Layout(
        name,
        table,
        roles,
        k_unit=declared_unit(table),
        multipole_side="first" if version else None,
        bin_width=float(binning[1]) if binning else None,
        notes=tuple(notes),
    )


def _warn_of_dropped(table: Table, roles: Sequence[str | None]) -> None:
    dropped = [
        name
        for name, role, column in zip(header(table), roles, table.values.T, strict=False)
        # A constant or a running number is no measurement.
        if not (
            role
            or is_auxiliary(name)
            or (len(column) > 2 and np.isin(np.diff(column), (0, 1)).all())
        )
    ]
    if dropped:
        warn(
            f"{table.path}: these columns are not known and are left out: {', '.join(dropped)}. "
            "List `columns` to name them, with '-' for those to skip."
        )


def _read(source: Source) -> Reading:
    found = layout(source)
    reading = read_layout(found, source)
    if not source.options.columns:
        _warn_of_dropped(found.table, found.roles)
    return reading


FORMAT = Format("columns", lambda source: True, _read)
