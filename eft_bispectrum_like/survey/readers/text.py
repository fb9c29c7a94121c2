"""Text in any common encoding and with any line ends, read a line at a time."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from ..limits import MAX_TEXT_BYTES

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 16 * 2**20
# Bytes that are not UTF-8. Code pages agree on all that numbers and column names are made of.
_CODE_PAGE = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _encoding(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding or "utf-8-sig"


def read_lines(path: Path) -> Iterator[str]:
    """The decoded lines of a text file, one at a time, with `\\n` line ends."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for text. "
                "Save it as .npy."
            )
        with path.open("rb") as raw:
            encoding = _encoding(raw.peek(4))
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            with io.TextIOWrapper(raw, encoding, errors) as text:
                while line := text.readline(_LONGEST_LINE):
                    if "\0" in line:
                        raise InputError(
                            f"{path} is not a text file. Use text columns, .npy, .npz or HDF5."
                        )
                    if len(line) == _LONGEST_LINE:
                        raise InputError(
                            f"{path} has a line of over {_LONGEST_LINE // 2**20} MB, the limit. "
                            "Save it as .npy."
                        )
                    yield line if line.isascii() else line.translate(_CODE_PAGE)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {encoding}. Save it again as UTF-8.") from error


def read_text(path: Path) -> str:
    """The whole of a file that is parsed at once, such as YAML or JSON."""
    text = io.StringIO()
    for line in read_lines(path):
        if text.write(line) and text.tell() > _LONGEST_LINE:
            raise InputError(
                f"{path} is larger than {_LONGEST_LINE // 2**20} MB, the limit for YAML and JSON. "
                "Check that it is the right file."
            )
    return text.getvalue().removeprefix("\ufeff")
