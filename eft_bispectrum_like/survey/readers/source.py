"""What a file format is given, and what it gives back."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from ..._arrays import Floats, Integers
from ...errors import InputError
from ..bins import SIDES_BY_LENGTH, Bins, join_bins
from ..measurements import Fiducial, Measurement
from .arrays import read_table
from .headers import header
from .labelled import LabelledCovariance
from .options import Options, as_text
from .table import Table

STATISTICS = {"power": "P", "bispectrum": "B"}
K_UNITS = ("h/Mpc", "1/Mpc", "fundamental")
SHOT_NOISE = ("subtracted", "included")
SIDES_BY_COLUMN = ("first", "second", "third")
BINNING_KEYS = ("columns", "key", "bin_width", "bin_edges", "k_unit", "multipole_side")


def _multipoles(block: Options) -> tuple[int, ...]:
    """The key `multipoles`. A name such as P2 or B022 stands for its digits."""
    multipoles = []
    for entry in block.items("multipoles"):
        # YAML reads 022 as the octal number 18.
        name = "22" if entry == 0o22 else as_text(entry)
        digits = re.fullmatch(r"[PpBb]?(\d{1,3})(\.0)?", name)
        if digits is None:
            raise block.error("multipoles", "a list such as [0, 2, 4] or [B000, B202]")
        multipoles.append(int(digits[1]))
    return tuple(multipoles)


@dataclass(frozen=True, kw_only=True)
class Units:
    """What a sample says of its box and of h, which some files need."""

    h: float | None = None
    box_size: float | None = None
    discrete_modes: bool = False


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file: the keys of `power` or `bispectrum`, None where they are not given.

    `letter` is P or B. It is None for a file on its own, which is read as far as it can be.
    `multipoles` are those that the file holds, or one for each of a list of files.
    """

    where: str
    letter: str | None = None
    units: Units = field(default_factory=Units)
    format: str | None = None
    key: str | None = None
    columns: tuple[str, ...] | None = None
    multipoles: tuple[int, ...] | None = None
    bin_width: float | None = None
    bin_edges: tuple[float, ...] | None = None
    k_unit: str | None = None
    multipole_side: str | None = None
    scale: float | None = None
    shot_noise: str | None = None
    has_window: bool = False

    @classmethod
    def parse(cls, block: Options, letter: str | None, units: Units) -> FileOptions:
        """The checked keys of a block of a dataset YAML."""
        if "bin_width" in block and "bin_edges" in block:
            raise InputError(f"{block.where}: give `bin_width` or `bin_edges`, not both.")
        columns = tuple("-" if name is None else as_text(name) for name in block.items("columns"))
        return cls(
            where=block.where,
            letter=letter,
            units=units,
            format=(block.text("format") or "").lower() or None,
            key=block.text("key"),
            columns=columns or None,
            multipoles=_multipoles(block) or None,
            bin_width=block.number("bin_width"),
            bin_edges=tuple(block.numbers("bin_edges")) or None,
            k_unit=block.choice("k_unit", K_UNITS),
            multipole_side=block.choice("multipole_side", SIDES_BY_COLUMN + SIDES_BY_LENGTH),
            scale=block.positive("scale"),
            shot_noise=block.choice("shot_noise", SHOT_NOISE),
            has_window="window" in block,
        )

    def error(self, key: str, expected: str) -> InputError:
        """The error for a key that is missing or not what is `expected`."""
        return Options({key: getattr(self, key)}, self.where, Path()).error(key, expected)

    def refuse(self, keys: Sequence[str], reason: str) -> None:
        """Refuse those of `keys` that are given, as a format has no use for them."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"{self.where}: {reason}. Remove `{key}`.")


@dataclass(frozen=True, eq=False)
class Source:
    """A file and its options. It is read as a table once, when a format first asks for that."""

    path: Path
    options: FileOptions

    @cached_property
    def table(self) -> Table:
        return read_table(self.path, self.options.key, self.options.letter)

    @cached_property
    def words(self) -> list[str]:
        """The names of the table's columns in lower case.

        It is empty unless a header names k and one thing more in words that `names.py` knows.
        Any other line above the numbers is in `table.preamble`.
        """
        return [name.lower() for name in header(self.table)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """What a file holds. A field is None where the file does not state it.

    Attributes
    ----------
    notes : how the file was understood, and all that was assumed or left out (see notes.py).
    unit : the factor that took the file's values to ours, which a covariance file needs too.
    k_unit : h/Mpc, unless a file on its own cannot be converted.
    stated_k_unit : the unit of k that the file itself states.
    monopole_assumed : True if nothing said which multipole the file holds.
    bao : BAO parameters whose rows `covariance` has too.
    templates : systematic errors (rows,) that the covariance has yet to take in.
    blocks : those that it was joined from, if there were several.
    """

    measurement: Measurement
    options: FileOptions
    notes: tuple[str, ...]
    unit: float = 1.0
    k_unit: str = "h/Mpc"
    stated_k_unit: str | None = None
    monopole_assumed: bool = False
    redshift: float | None = None
    density: float | None = None
    fiducial: Fiducial | Literal["none"] | None = None
    covariance: LabelledCovariance | None = None
    bao: StatedBao | None = None
    templates: Mapping[str, Floats] = field(default_factory=dict)
    blocks: Blocks | None = None

    def noting(self, note: str) -> Reading:
        """The same, with one more note."""
        return replace(self, notes=(*self.notes, note))

    @property
    def as_listed(self) -> tuple[Reading, ...]:
        """Each of its blocks with all its rows, or else itself."""
        return self.blocks.readings if self.blocks else (self,)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The `readings` of a list of blocks, which have m rows in all.

    `original` (m,) gives the row that stands for each: itself, unless another is the same number.
    """

    readings: tuple[Reading, ...]
    original: Integers

    @property
    def bins(self) -> Bins:
        """The m rows, one block after another."""
        return join_bins([reading.measurement.bins for reading in self.readings])

    @property
    def kept(self) -> Integers:
        """The rows that the joined measurement has, ascending."""
        return np.unique(self.original)


@dataclass(frozen=True)
class StatedBao:
    """BAO parameters by kind, with their redshift and fiducial D_H/r_d and D_M/r_d if stated."""

    values: Mapping[str, float]
    redshift: float | None = None
    distances: tuple[float | None, float | None] = (None, None)


@dataclass(frozen=True)
class SampleFiles:
    """All that a sample's files hold; `readings` by the keys of `STATISTICS`."""

    readings: dict[str, Reading]
    bao: StatedBao | None
    covariance: LabelledCovariance | None


@dataclass(frozen=True)
class Format:
    """A file format: its name in `format`, how to tell it, and how to read it.

    `keys` lists the parts of a file that holds several measurements.
    """

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Reading]
    keys: Callable[[Path], Sequence[str]] = lambda path: ()
