"""Triumvirate's output: one multipole to a file, as a raw value and its shot noise."""

import re
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ..layout import Layout, read_layout
from ..source import Format, Reading, Source

_RAW = re.compile(r"re\{pk(\d+)_raw\}")


def _read(source: Source) -> Reading:
    table, words = source.table, source.words
    raw = next(filter(None, map(_RAW.fullmatch, words)))
    needed = ("k_cen", raw[0], raw[0].replace("raw", "shot"))
    if not set(needed) <= set(words):
        raise InputError(f"{table.path} lacks one of {needed}. Give Triumvirate's file unchanged.")
    k, total, noise = (table.column(words.index(name)) for name in needed)
    table = replace(table, values=np.column_stack([np.full(len(k), int(raw[1])), k, total - noise]))
    layout = Layout("triumvirate", table, ["ell", "k", "P"], shot_noise="subtracted")
    return read_layout(layout, source)


FORMAT = Format("triumvirate", lambda source: any(map(_RAW.fullmatch, source.words)), _read)
