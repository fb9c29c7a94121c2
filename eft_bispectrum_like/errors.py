"""The errors and warnings that users meet."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or value cannot be used. The message names it and the remedy."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than documented."""


def reject_unknown(given: Iterable[object], known: Iterable[str], where: str) -> None:
    """Raise `InputError` for the first of `given` that is not `known`, with a suggestion."""
    choices = list(known)
    for name in given:
        if name not in choices:
            close = difflib.get_close_matches(str(name), choices, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{where}: {name!r} is not known.{hint} Use: {', '.join(choices)}.")
