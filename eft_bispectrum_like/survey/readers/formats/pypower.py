"""The text of pypower's `save_txt`: complex multipoles, from which it takes the shot noise."""

import re

from ....errors import InputError
from ..headers import roles_of
from ..layout import Layout, left_out, read_layout
from ..source import Format, Reading, Source


def _recognises(source: Source) -> bool:
    return source.options.format != "columns" and source.words[:3] == ["nmodes", "kmid", "kavg"]


def _read(source: Source) -> Reading:
    table, roles = source.table, roles_of(source.words)
    if "mumid" in source.words:
        raise InputError(
            f"{table.path} holds wedges P(k, mu). Save the multipoles, `result.poles.save_txt`."
        )
    stated = re.search(r"^shotnoise = (\d*\.?\d+(e[+-]?\d+)?)", "\n".join(table.preamble), re.M)
    noise = float(stated[1]) if stated else 0
    layout = Layout(
        "pypower",
        table,
        roles,
        shot_noise="subtracted",
        density=1 / noise if noise else None,
        notes=left_out(source.words, roles),
    )
    return read_layout(layout, source)


FORMAT = Format("pypower", _recognises, _read)
