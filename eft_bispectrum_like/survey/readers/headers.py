"""What the columns of a table mean, from the names that people give them."""

import re

from ...errors import InputError
from .text import Table

_SPELLINGS = {
    "": ("", "cen", "cent", "center", "centre", "mid", "c", "bin", "h", "/", "/h", "/kf"),
    "_eff": ("eff", "avg", "mean", "effective"),
    "_min": ("min", "low", "lo", "lower", "left"),
    "_max": ("max", "high", "hi", "upper", "right"),
}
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
    | {"power": "P", "plin": "P", "pklin": "P", "bispectrum": "B", "avgk": "k_eff"}
    | {"ell": "ell", "l": "ell", "multipole": "ell", "weight": "weight"}
)
ROLES = tuple(dict.fromkeys(_ALIASES.values()))
# Arguments and units: P(k), [h/Mpc], (Mpc/h)^3, and the column numbers of CLASS.
_DECORATION = re.compile(r"\s*(\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\])(\^\{?-?\d+\}?|[³⁶])?|\b\d+:")


def role_of(name: str) -> str | None:
    """The standard name, such as "k1_min" or "P0", of a column; None if it is not one of ours."""
    return _ALIASES.get(re.sub(r"[\s_${}\\\"'=-]", "", _DECORATION.sub("", name).lower()))


def _bare(line: str) -> str:
    return re.sub(r"^(format|columns?)\s*[:=]", "", _DECORATION.sub("", line), flags=re.I)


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


def check_header_width(table: Table) -> None:
    """Refuse a header made of our names that has more or fewer of them than there are columns."""
    width = table.values.shape[1]
    for line in table.preamble if not header(table) else ():
        roles = [role_of(name) for name in re.findall(r"[^\s,;|]+", _bare(line))]
        if len(roles) > 1 and all(roles) and len(roles) != width:
            raise InputError(
                f"{table.path}: the header {line!r} names {len(roles)} columns, but the rows have "
                f"{width}. Correct it, or list the columns under `columns`."
            )


def declared_unit(table: Table) -> str | None:
    """The unit of k that the header states: "h/Mpc", "1/Mpc", "fundamental" or None."""
    text = re.sub(r"[\s{}$*]", "", _header_line(table)[1].lower())
    if "/kf" in text:
        return "fundamental"
    if re.search(r"h/mpc|hmpc(\^?-1|⁻¹)|k/h", text):
        return "h/Mpc"
    return "1/Mpc" if re.search(r"1/mpc|mpc(\^?-1|⁻¹)", text) else None
