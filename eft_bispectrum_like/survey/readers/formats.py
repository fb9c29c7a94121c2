"""Recognise the tables of other programs, and say what their columns mean."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..plausibility import warn
from .headers import ROLES, check_header_width, declared_unit, header, role_of
from .options import Options
from .text import Table

FORMATS = ("columns", "full_shape_likelihoods", "pbi4", "pybird", "triumvirate", "sugiyama")
_TEXT_VERSION = 1
TEXT_MARK = f"eft_bispectrum_like columns, format version {_TEXT_VERSION}"


@dataclass(frozen=True, eq=False)
class Layout:
    """A table with the role of each column (None: unused), and the options its format implies."""

    format: str
    table: Table
    roles: list[str | None]
    implied: dict[str, Any] = field(default_factory=dict)
    scale: float = 1.0
    notes: tuple[str, ...] = ()

    @property
    def letter(self) -> str:
        """P or B, by the number of columns of k."""
        return "B" if any(role and role.startswith("k1") for role in self.roles) else "P"


def refuse_sugiyama(what: object) -> InputError:
    """The error for a bispectrum in the tripolar basis."""
    return InputError(
        f"{what} holds a bispectrum in the Sugiyama (tripolar) basis, B_l1l2L(k1, k2), which is "
        "not modelled here. Measure the Scoccimarro multipoles B_l(k1, k2, k3) instead."
    )


def _check_basis(table: Table, names: list[str]) -> None:
    sides = {role[:2] for role in map(role_of, names) if role}
    tripolar = re.search(r"\{bk\d{3}|\bbk?_?\d{3}\b", " ".join(names or table.preamble[-1:]), re.I)
    if tripolar or ({"k1", "k2"} <= sides and "k3" not in sides):
        raise refuse_sugiyama(table.path)


def _with_noise_once(table: Table, total: int, noise: int) -> Table:
    """PBI4 writes as B0+BSN its raw estimate, which holds the noise already, plus BSN."""
    values = table.values.copy()
    values[:, total] = table.column(total) - table.column(noise)
    if np.median(values[:, total] - 0.7 * values[:, noise]) < 0:
        warn(
            f"{table.path}: with BSN taken from B0+BSN, less than the shot noise is left, so this "
            "file may hold it once, not twice. List `columns` to read the column as it is."
        )
    return replace(table, values=values)


def _pbi4(table: Table, names: list[str], as_written: bool) -> Layout:
    """Its Fourier convention lacks (2π)³ for each P, and B's sides are in units of 2π/L."""
    words = [name.lower() for name in names]
    bispectrum = "k1/kf" in words
    included = bool({"p0+psn", "b0+bsn"} & set(words))
    # The bispectrum file repeats P(k1), P(k2) and P(k3).
    roles = [None if word == "p" else role_of(word.partition("+")[0]) for word in words]
    implied = {"shot_noise": "included" if included else "subtracted"}
    if bispectrum:
        implied |= {"k_unit": "fundamental", "multipole_side": "longest"}
    notes: tuple[str, ...] = ()
    if {"b0+bsn", "bsn"} <= set(words) and not as_written:
        table = _with_noise_once(table, words.index("b0+bsn"), words.index("bsn"))
        notes = ("B0 is the column B0+BSN minus BSN, as PBI4 counts the shot noise twice there",)
    return Layout("pbi4", table, roles, implied, (2 * np.pi) ** (6 if bispectrum else 3), notes)


def _triumvirate(table: Table, names: list[str]) -> Layout:
    """One multipole to a file, as a raw value and its shot noise."""
    words = [name.lower() for name in names]
    raw = next(word for word in words if re.fullmatch(r"re\{pk\d+_raw\}", word))
    needed = ("k_cen", raw, raw.replace("raw", "shot"))
    if not set(needed) <= set(words):
        raise InputError(f"{table.path} lacks one of {needed}. Give Triumvirate's file unchanged.")
    k, total, noise = (table.column(words.index(name)) for name in needed)
    ell = np.full(len(k), int(re.sub(r"\D", "", raw)))
    table = replace(table, values=np.column_stack([ell, k, total - noise]))
    return Layout("triumvirate", table, ["ell", "k", "P"], {"shot_noise": "subtracted"})


def _by_position(table: Table, letter: str | None) -> list[str | None]:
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


def _listed_roles(table: Table, options: Options, names: list[str]) -> list[str | None]:
    listed = ["-" if name is None else str(name) for name in options.items("columns")]
    roles = [role_of(name) for name in listed]
    if any(role is None and name != "-" for role, name in zip(roles, listed, strict=True)):
        raise options.error("columns", f"names among {', '.join(ROLES)}, or '-' to skip a column")
    if len(listed) != table.values.shape[1]:
        raise options.error("columns", f"{table.values.shape[1]} names, as {table.path} has")
    for name, role in zip(names, roles, strict=False):
        if role and role_of(name) not in (role, None) and role[0] != "k":
            warn(f"{table.path}: the column headed {name!r} is read as {role}, as `columns` says.")
    return roles


def _stated_in_comments(table: Table) -> dict[str, Any]:
    comments = "\n".join(table.preamble)
    version = re.search(r"eft_bispectrum_like columns, format version (\d+)", comments)
    if version and int(version[1]) != _TEXT_VERSION:
        raise InputError(
            f"{table.path} has format version {version[1]}, and this release reads version "
            f"{_TEXT_VERSION}. Upgrade eft_bispectrum_like."
        )
    implied: dict[str, Any] = {"k_unit": declared_unit(table)}
    if version:
        implied["multipole_side"] = "first"
    # Spectra-Without-Windows states its bins.
    if binning := re.search(r"k-binning: \[[^,]*,[^,]*, *([\d.]+)\]", comments):
        implied["bin_width"] = binning[1]
    return implied


def recognise(table: Table, options: Options, letter: str | None) -> Layout:
    """The layout of a table that should hold `letter`; with None, a headerless one is guessed."""
    asked = options.choice("format", FORMATS)
    names = header(table)
    _check_basis(table, names)
    if "columns" not in options:
        check_header_width(table)
    words = {name.lower() for name in names}
    if {"avgk", "psn"} <= words or {"k1/kf", "n_tr"} <= words:
        layout = _pbi4(table, names, as_written="columns" in options)
    elif any(re.fullmatch(r"re\{pk\d+_raw\}", word) for word in words):
        layout = _triumvirate(table, names)
    elif asked == "full_shape_likelihoods":
        noise = "included" if letter == "B" else "subtracted"
        implied = {"shot_noise": noise, "multipole_side": "longest"}
        layout = Layout(asked, table, _by_position(table, letter), implied)
    elif names or "columns" in options:
        layout = Layout("columns", table, [*map(role_of, names)], _stated_in_comments(table))
    elif letter is None or table.values.shape[1] == {"P": 2, "B": 4}[letter]:
        roles = _by_position(table, letter)
        layout = Layout("columns without a header", table, roles, _stated_in_comments(table))
    else:
        example = "[k, P0, P2, P4]" if letter == "P" else "[k1, k2, k3, B0, B2, B4]"
        raise options.error("columns", f"names such as {example}, as {table.path} has no header")
    if asked and not layout.format.startswith(asked):
        raise InputError(
            f"{table.path} reads as {layout.format}, but `format` is {asked}. Restore the file's "
            "header, or correct `format`."
        )
    if "columns" in options:
        layout = replace(layout, roles=_listed_roles(layout.table, options, names))
    used = [role for role in layout.roles if role]
    if repeated := {role for role in used if used.count(role) > 1}:
        raise InputError(
            f"{table.path}: more than one column reads as {min(repeated)}. Choose with `columns`."
        )
    return layout
