"""What the columns of a table mean, from the names that people give them."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ..bins import SUGIYAMA
from .table import Table

_SPELLINGS = {
    "": ("", "cen", "cent", "center", "centre", "mid", "c", "bin", "h", "/", "/h", "/kf"),
    "_eff": ("eff", "avg", "mean", "effective"),
    "_min": ("min", "low", "lo", "lower", "left"),
    "_max": ("max", "high", "hi", "upper", "right"),
}
_WORDS = {"monopole": 0, "quadrupole": 2, "hexadecapole": 4, "mono": 0, "quad": 2, "hexa": 4}
_ALIASES = (
    {
        f"{side}{spelling}": f"{side}{role}"
        for side in ("k", "k1", "k2", "k3")
        for role, spellings in _SPELLINGS.items()
        for spelling in spellings
    }
    | {
        f"{letter.lower()}{infix}{ell}": f"{letter}{ell}"
        for letter in "PB"
        for infix in ("", "k", "l", "ell")
        for ell in ("", 0, 2, 4)
    }
    | {f"b{infix}{ell:03d}": f"B{ell:03d}" for infix in ("", "k") for ell in SUGIYAMA}
    | {word: f"P{ell}" for word, ell in _WORDS.items()}
    | {f"power{ell}": f"P{ell}" for ell in (0, 2, 4)}
    | {"power": "P", "plin": "P", "pklin": "P", "bispectrum": "B", "avgk": "k_eff"}
    | {"ell": "ell", "l": "ell", "multipole": "ell", "weight": "weight"}
    | {"modes": "modes", "nmodes": "modes"}
)
ROLES = tuple(dict.fromkeys(_ALIASES.values()))
# Arguments and units: P(k), [h/Mpc], (Mpc/h)^3, and the column numbers of CLASS.
_DECORATION = re.compile(r"\s*(\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\])(\^\{?-?\d+\}?|[³⁶])?|\b\d+:")
# A multipole among the arguments: P(2), P(k, l=2).
_INNER_MULTIPOLE = re.compile(
    r"(?<=[PpBbk])[(\[](?:[^()\[\]]*[lℓL] ?= ?)?(\d+)(?:[,;][^()\[\]]*)?[)\]]"
)
# Counts, errors, noise and imaginary parts: columns that nobody expects to be fitted.
_AUXILIARY = re.compile(
    r"sigma|^sig(?!nal)|σ|err|var|std|cov|uncert|^d[pb]|^delta|mode|count|tri|^n|shot|noise|sn$"
    r"|imag|^im|^k|^i?$|^id|^ind|row|bin"
)


def _undecorated(text: str) -> str:
    return _DECORATION.sub("", _INNER_MULTIPOLE.sub(r"\1", text))


def role_of(name: str) -> str | None:
    """The standard name, such as "k1_min" or "P0", of a column; None if it is not one of ours."""
    return _ALIASES.get(re.sub(r"[\s_${}\\\"'=-]", "", _undecorated(name).lower()))


def roles_of(names: Sequence[str]) -> list[str | None]:
    """The role of each column. A word such as "quadrupole" means B2 beside the sides of B."""
    roles = [role_of(name) for name in names]
    if any(role and role.startswith("k1") for role in roles):
        words = [_WORDS.get(name.lower()) for name in names]
        roles = [role if ell is None else f"B{ell}" for role, ell in zip(roles, words, strict=True)]
    # The modes of each side of a triangle are not those of the bin.
    return [None if role == "modes" and roles.count(role) > 1 else role for role in roles]


def is_auxiliary(name: str) -> bool:
    """Whether a column that we skip is, by its name, something other than a measurement."""
    return bool(_AUXILIARY.search(name.lower()))


def _bare(line: str) -> str:
    return re.sub(r"^(format|columns?)\s*[:=]", "", _undecorated(line), flags=re.I)


def _split(line: str, width: int) -> list[str] | None:
    for delimiter in ("|", ";", ",", "\t", None):
        names = [name.strip(" \t\"'") for name in _bare(line).split(delimiter)]
        # An unnamed first column is the index that pandas writes.
        for candidate in ([name for name in names if name], names):
            if len(candidate) == width:
                return candidate
    return None


def _header_line(table: Table) -> tuple[list[str], str]:
    if table.names is not None:
        return list(table.names), " ".join(table.names)
    for line in reversed(table.preamble):
        names = _split(line, table.values.shape[1])
        roles = [role for role in map(role_of, names or []) if role]
        if names and any(role[0] == "k" for role in roles) and len(roles) >= min(2, len(names)):
            return names, line
    # A header that we cannot match to the columns may still state the unit of k.
    about_k = (line for line in reversed(table.preamble) if re.match(r"\W*k1?\b", line, re.I))
    return [], next(about_k, "")


def header(table: Table) -> list[str]:
    """The names of the columns; empty unless the table names a column of k."""
    return _header_line(table)[0]


def check_no_header(table: Table) -> None:
    """Before columns are taken by their position, refuse text above them that says otherwise."""
    width, lines = table.values.shape[1], [line for line in table.preamble if line.strip("#=- ")]
    remedy = "Correct it, or list the columns under `columns`"
    for line in reversed(lines):
        words = re.findall(r"[^\s,;|]+", _bare(line))
        roles = [role_of(word) for word in words]
        if len(roles) > 1 and all(roles) and len(roles) != width:
            raise InputError(
                f"{table.path}: the header {line!r} names {len(roles)} columns, but the rows have "
                f"{width}. {remedy}."
            )
        names = _split(line, width) or []
        only_names = all(re.fullmatch(r"[^\W\d][^=:]*", name) for name in names)
        # Any line may be the header if it starts with k; the last one may be whatever it says.
        is_header = names and only_names and (line is lines[-1] or role_of(names[0]))
        other_multipole = any(role and re.fullmatch(r"[PB]\d*[1-9]\d*", role) for role in roles)
        if (is_header and width > 1) or other_multipole:
            unknown = [name for name in names or words if not role_of(name)]
            raise InputError(
                f"{table.path}: the header {line!r} is not understood"
                + (
                    f", as {', '.join(map(repr, unknown))} is no name of a column"
                    if unknown
                    else ""
                )
                + f". {remedy}, with names such as k, P0, P2 or k1, k2, k3, B0."
            )


def declared_length(table: Table) -> str | None:
    """The length in the unit of the values that the header states: "Mpc/h", "Mpc" or None."""
    text = re.sub(r"[\s{}$*]", "", _header_line(table)[1].lower())
    if re.search(r"[(\[]mpc\^?[36³⁶][)\]]", text):
        return "Mpc"
    return "Mpc/h" if re.search(r"\(mpc/h\)\^?[36³⁶]|mpc\^?[36³⁶]/h|h\^?-[36]mpc", text) else None


def declared_unit(table: Table) -> str | None:
    """The unit of k that the header states: "h/Mpc", "1/Mpc", "fundamental" or None."""
    text = re.sub(r"[\s{}$*]", "", _header_line(table)[1].lower())
    if "/kf" in text:
        return "fundamental"
    if re.search(r"h/mpc|hmpc(\^?-1|⁻¹)|k/h", text):
        return "h/Mpc"
    return "1/Mpc" if re.search(r"1/mpc|mpc(\^?-1|⁻¹)", text) else None
