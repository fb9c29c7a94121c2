"""The files of Philcox, Ivanov and Cabass's full_shape_likelihoods, which have no header."""

from ..layout import Layout, read_layout
from ..source import Format, Reading, Source
from .columns import by_position

NAME = "full_shape_likelihoods"


def _read(source: Source) -> Reading:
    letter = source.options.letter
    noise = "included" if letter == "B" else "subtracted"
    roles = by_position(source.table, letter)
    layout = Layout(NAME, source.table, roles, shot_noise=noise, multipole_side="longest")
    return read_layout(layout, source)


FORMAT = Format(NAME, lambda source: source.options.format == NAME, _read)
