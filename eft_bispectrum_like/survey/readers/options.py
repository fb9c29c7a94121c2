"""Typed access to one block of a dataset YAML, with errors that name the key."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from typing import Any

from ..._options import flag, number
from ..._yaml import load_yaml
from ...errors import InputError, quoted, reject_unknown
from .text import read_text

_PROSE = ("description", "citation")
_LONGEST_PATH = 4096  # characters: no system allows more, and messages give a path whole


def read_yaml(path: Path) -> Any:
    """The contents of a YAML file, in any encoding that `read_text` knows."""
    return load_yaml(read_text(path), str(path))


def as_text(value: object) -> str:
    """A word or a number as text. A list or a mapping, which may be huge, is cut short."""
    return quoted(value) if isinstance(value, list | tuple | Mapping) else str(value)


def _is_path(value: object) -> bool:
    if not isinstance(value, str | PathLike):
        return False
    return len(fspath(value)) <= _LONGEST_PATH and "\0" not in fspath(value)


@dataclass(frozen=True)
class Options:
    """A mapping, its place for messages, and the folder that its paths are relative to."""

    given: Mapping[str, Any]
    where: str
    folder: Path

    def __post_init__(self) -> None:
        if not isinstance(self.given, Mapping):
            raise InputError(f"{self.where} must hold `key: value` pairs. See docs/own-data.md.")

    def __contains__(self, key: str) -> bool:
        return self.given.get(key) is not None

    def only(self, known: Iterable[str]) -> Options:
        """Refuse any other key, and a key with no value, which is a slip and not a choice."""
        reject_unknown(self.given, known, self.where)
        for key, value in self.given.items():
            if key not in _PROSE and (
                value is None or (isinstance(value, Sized) and not len(value))
            ):
                raise InputError(f"{self.where}: `{key}` is missing its value. Give it one.")
        return self

    def error(self, key: str, expected: str) -> InputError:
        """The error for a key that is missing or not what is `expected`."""
        state = f"is {quoted(self.given[key])}" if key in self else "is missing"
        return InputError(f"{self.where}: `{key}` {state}. Give {expected}.")

    def block(self, key: str) -> Options:
        """A nested block. A bare path, or a list of paths, is short for `{file: ...}`."""
        value = self.given.get(key)
        if isinstance(value, str | PathLike | list | tuple):
            value = {"file": value}
        return Options(value, f"{self.where}, {key}", self.folder)  # type: ignore[arg-type]

    def blocks(self, key: str) -> list[Options]:
        """One nested block, or each of a list in which any entry is a mapping."""
        entries = self.items(key)
        if not any(isinstance(entry, Mapping) for entry in entries):
            return [self.block(key)]
        if len(entries) == 1:
            return [replace(self, given={key: entries[0]}).block(key)]
        numbered = {f"{key}, block {n}": entry for n, entry in enumerate(entries, start=1)}
        return [replace(self, given=numbered).block(name) for name in numbered]

    def _as_number(self, key: str, value: Any) -> float:
        try:
            return number(value, key, least=0)
        except InputError:  # the message is to show the whole of a list
            raise self.error(key, "a finite number that is not negative") from None

    def number(self, key: str) -> float | None:
        """A number that is zero or more, or None if the key is absent."""
        return self._as_number(key, self.given[key]) if key in self else None

    def positive(self, key: str) -> float | None:
        """A number above zero, or None if the key is absent."""
        if self.number(key) == 0:
            raise self.error(key, "a number above zero")
        return self.number(key)

    def count(self, key: str) -> int | None:
        """A whole number above zero, or None if the key is absent."""
        number = self.positive(key)
        if number is not None and number % 1:
            raise self.error(key, "a whole number")
        return None if number is None else int(number)

    def items(self, key: str) -> list[Any]:
        """A list; one value counts as a list of one, and an absent key as an empty one."""
        value = self.given.get(key)
        return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]

    def numbers(self, key: str) -> list[float]:
        """A list of numbers that are zero or more."""
        return [self._as_number(key, value) for value in self.items(key)]

    def flag(self, key: str, default: bool) -> bool:
        """True or false."""
        return flag(self.given[key], f"{self.where}: `{key}`") if key in self else default

    def says(self, key: str, *words: str) -> bool:
        """Whether the value is one of `words`, in any letter case."""
        value = self.given.get(key)
        return isinstance(value, str | bool) and str(value).lower() in words

    def text(self, key: str) -> str | None:
        """The value as text, or None if the key is absent."""
        if key not in self:
            return None
        return str(self.given[key]) if key in _PROSE else as_text(self.given[key])

    def choice(self, key: str, choices: Iterable[str]) -> str | None:
        """One of `choices`, in any letter case, or None if the key is absent."""
        if key not in self:
            return None
        known = {choice.lower(): choice for choice in choices}
        value = as_text(self.given[key])
        if value.lower() not in known:
            reject_unknown([value], known.values(), f"{self.where}, {key}")
        return known[value.lower()]

    def paths(self, key: str) -> list[Path]:
        """One or more paths, which are required."""
        values = self.items(key)
        if not values or not all(map(_is_path, values)):
            raise self.error(key, "the path of a file")
        # Path.expanduser would raise for the home of an unknown user.
        return [self.folder / expanduser(value) for value in values]

    def path(self, key: str) -> Path:
        """Exactly one path."""
        if len(self.paths(key)) > 1:
            raise self.error(key, "one path")
        return self.paths(key)[0]
