"""What the columns of a table mean, from the names that people give them."""

import re

from .text import Table

_SPELLINGS = {
    "": ("", "cen", "cent", "center", "centre", "mid", "c", "bin", "h", "/h", "/kf"),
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


def _split(line: str, width: int) -> list[str] | None:
    line = re.sub(r"^(format|columns?)\s*[:=]", "", _DECORATION.sub("", line), flags=re.I)
    for delimiter in ("|", ";", ",", "\t", None):
        names = [name.strip(" \t\"'") for name in line.split(delimiter)]
        # An unnamed first column is the index that pandas writes.
        for candidate in ([name for name in names if name], names):
            if len(candidate) == width:
                return candidate
    return None


def header(table: Table) -> tuple[list[str], str] | None:
    """The names of the columns and the line they are on, if the table names a column of k."""
    if table.names is not None:
        return list(table.names), " ".join(table.names)
    for line in reversed(table.preamble):
        names = _split(line, table.values.shape[1])
        roles = [role for role in map(role_of, names or []) if role]
        if names and any(role[0] == "k" for role in roles) and len(roles) >= min(2, len(names)):
            return names, line
    return None


def declared_unit(line: str) -> str | None:
    """The unit of k that a header states: "h/Mpc", "1/Mpc", "fundamental" or None."""
    text = re.sub(r"[\s{}$*]", "", line.lower())
    if "/kf" in text:
        return "fundamental"
    if re.search(r"h/mpc|hmpc(\^?-1|⁻¹)|k/h", text):
        return "h/Mpc"
    return "1/Mpc" if re.search(r"1/mpc|mpc(\^?-1|⁻¹)", text) else None
