"""The one reader of text files: any common encoding, delimiter and spelling of numbers."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..limits import MAX_ROWS, MAX_TEXT_BYTES

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {0x2212: "-", 0xA0: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
# A spreadsheet's #N/A or #DIV/0! is a broken number, not the start of a comment.
_HASH = r"#(?!N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)"
_COMMENT_LINE = re.compile(rf'"?({_HASH}|%|!|//)')
# 1.5D+03, and the 1.5+103 that Fortran writes for an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?[\d.]+)(?:[dDqQ]([+-]?\d+)|(?<=\d)([+-]\d{3}))")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eEdD][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers in rows and columns, and where each came from.

    Attributes
    ----------
    values : (rows, columns); it may hold NaN, which `column` and `finite` refuse.
    lines : the line of the file that each row is on; empty for a binary file.
    preamble : the titles and comments above the first row, without their comment signs.
    names : the names of the columns, where the file keeps them apart from its text.
    """

    path: Path
    values: Floats
    lines: tuple[int, ...] = ()
    preamble: tuple[str, ...] = ()
    names: tuple[str, ...] | None = None

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, " + (f"line {self.lines[row]}" if self.lines else f"row {row + 1}")

    def column(self, index: int) -> Floats:
        """One column, refused if it is not finite."""
        bad = ~np.isfinite(self.values[:, index])
        if bad.any():
            row = int(np.argmax(bad))
            cause = "NaN" if np.isnan(self.values[row, index]) else "infinite"
            raise InputError(
                f"{self.place(row)}: column {index + 1} is {cause}. Remove the row or recompute it."
            )
        return self.values[:, index]

    def finite(self) -> Floats:
        """All the values, refused if one is not finite."""
        for index in np.flatnonzero(~np.isfinite(self.values).all(axis=0)):
            self.column(int(index))
        return self.values


def read_text(path: Path) -> str:
    """The decoded contents of a text file, with `\\n` line ends."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for text. "
                "Save it as .npy."
            )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is not valid {encoding}. Save it again as UTF-8.") from error
        # Code pages agree on all that numbers and column names are made of.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Use text columns, .npy, .npz or HDF5.")
    return re.sub(r"\r+\n|\r", "\n", text).removeprefix("\ufeff")


def _number(field: str) -> float | None:
    try:
        return None if "_" in field else float(field)
    except ValueError:
        match = _FORTRAN.fullmatch(field)
        if match:
            return _number(f"{match[1]}e{match[2] or match[3]}")
        if _DECIMAL_COMMA.fullmatch(field):
            return _number(field.replace(",", "."))
        return None


def _fields(line: str) -> list[str]:
    """The fields of a line, without the empty ones that spreadsheets add at its end."""
    line = re.split(_HASH, line, maxsplit=1)[0] if "#" in line else line
    bare = line.replace('"', " ").replace("'", " ")
    words = bare.split()
    decimal = len(words) > 1 and all(_number(word) is not None for word in words)
    if ";" in line or "|" in line:
        fields = re.split("[;|]", bare.strip(" |"))
    elif "," in line and not decimal:
        fields = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    else:
        return words
    fields = [field.strip(" \t\"'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _refuse_ambiguous_commas(path: Path, commas: dict[str, int], has_points: bool) -> None:
    if commas and (has_points or all(_THOUSANDS.fullmatch(field) for field in commas)):
        field, line = next(iter(commas.items()))
        raise InputError(
            f"{path}, line {line}: the comma in {field!r} may mark decimals or thousands. "
            "Write numbers with a decimal point and no thousands separator."
        )


def _looks_like_data(fields: list[str], width: int) -> bool:
    """Tells a first row with a typing error, which must not vanish, from a title."""
    numeric = [_number(word) is not None for word in " ".join(fields).split()]
    mostly = 2 * sum(numeric) >= len(numeric)
    if any(numeric[:1]):
        return mostly or len(fields) == width
    return mostly and any(numeric) and len(fields) >= width


def _bad_field(path: Path, line: int, fields: list[str]) -> InputError:
    index, field = next((i, f) for i, f in enumerate(fields) if _number(f) is None)
    cause = f"holds {field[:40]!r}, which is not a number" if field else "is empty"
    return InputError(
        f"{path}, line {line}: column {index + 1} {cause}. Correct it, or start the line with #."
    )


def read_text_table(path: Path) -> Table:
    """Rows of numbers below any titles, comments and header."""
    rows: list[Floats] = []
    lines: list[int] = []
    preamble: list[str] = []
    titles: dict[int, list[str]] = {}
    commas: dict[str, int] = {}
    has_points = False
    for number, raw in enumerate(read_text(path).translate(_LOOKALIKES).split("\n"), start=1):
        line = raw.strip()
        if _COMMENT_LINE.match(line):
            if not rows:
                preamble.append(line.lstrip('"#%!/ \t'))
            continue
        fields = _fields(line)
        if not fields:
            continue
        parsed = [_number(field) for field in fields]
        if None in parsed:
            if not rows:
                preamble.append(line)
                titles[number] = fields
            elif fields not in titles.values():  # Joined files repeat their header.
                raise _bad_field(path, number, fields)
            continue
        if rows and len(fields) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: ragged row of {len(fields)} columns, where line "
                f"{lines[0]} has {len(rows[0])}. Complete the row or remove it."
            )
        if len(rows) == MAX_ROWS:
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows, the limit. Use wider bins.")
        if "," in line:
            commas.update((f, number) for f in fields if "," in f and f not in commas)
        has_points = has_points or any("." in field for field in fields)
        rows.append(np.array(parsed, dtype=float))
        lines.append(number)
    for number, fields in titles.items():
        if _looks_like_data(fields, len(rows[0]) if rows else 2):
            raise _bad_field(path, number, fields)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    _refuse_ambiguous_commas(path, commas, has_points)
    return Table(path, np.array(rows), tuple(lines), tuple(preamble))
