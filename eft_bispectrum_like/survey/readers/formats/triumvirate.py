"""Triumvirate's P and Sugiyama B: one multipole to a file, as a raw value and its shot noise."""

import re
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ..layout import Layout, read_layout
from ..source import Format, Reading, Source

_RAW = re.compile(r"re\{([pb])k(\d+)_raw\}")
# The roles of the sides and of the value, and the file's counts of modes.
_COLUMNS = {"p": (["k"], "P", ["nmodes"]), "b": (["k1", "k2"], "B", ["nmodes_1", "nmodes_2"])}


def _read(source: Source) -> Reading:
    table, words = source.table, source.words
    raw = next(filter(None, map(_RAW.fullmatch, words)))
    sides, letter, counts = _COLUMNS[raw[1]]
    needed = [raw[0], raw[0].replace("raw", "shot"), *(f"{side}_cen" for side in sides)]
    if not set(needed + counts) <= set(words):
        raise InputError(
            f"{table.path} lacks one of {needed + counts}. Give Triumvirate's file unchanged."
        )
    total, noise, *k = (table.values[:, words.index(name)] for name in needed)
    modes = np.prod([table.column(words.index(name)) for name in counts], axis=0)
    values = np.column_stack([np.full(len(total), int(raw[2])), *k, total - noise, modes])
    roles = ["ell", *sides, letter, "modes"]
    note = "the raw multipole minus its shot noise"
    table = replace(table, values=values)
    return read_layout(
        Layout("triumvirate", table, roles, shot_noise="subtracted", notes=(note,)), source
    )


FORMAT = Format("triumvirate", lambda source: any(map(_RAW.fullmatch, source.words)), _read)
