"""What Cobaya knows and does not pass on, and its way of reporting errors."""

import inspect
import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import Any

from cobaya.log import LoggedError, exception_handler
from cobaya.tools import resolve_packages_path

from ...errors import InputError

# The functions of Cobaya that call class methods, and the argument that holds the user's input.
_CALLERS = {
    ("cobaya.bib", "get_bib_info"): "infos",
    ("cobaya.input", "update_info"): "info",
    ("cobaya.install", "install"): "infos",
    ("cobaya.post", "post"): "info",
}


def current_inputs() -> list[Mapping[str, Any]]:
    """The user's inputs that Cobaya is working on, innermost first; none if it is not the caller.

    Cobaya tells `install` and `get_bibtex` nothing of a likelihood's options, and
    `get_modified_defaults` nothing of the packages path. The call stack is the only source.
    """
    found: list[Any] = []
    frame = inspect.currentframe()
    while frame is not None:
        argument = _CALLERS.get((frame.f_globals.get("__name__", ""), frame.f_code.co_name))
        if argument:
            given = frame.f_locals.get(argument)
            found += given if isinstance(given, list | tuple) else [given]
        frame = frame.f_back
    return [info for info in found if isinstance(info, Mapping)]


def current_packages_path() -> str | None:
    """The packages path that Cobaya is going to give to the components of the current input."""
    for info in current_inputs():
        if path := (info.get("post") or {}).get("packages_path") or info.get("packages_path"):
            return str(path)
    return resolve_packages_path()


def _brief_handler(
    kind: type[BaseException], error: BaseException, traceback: TracebackType | None
) -> None:
    """Cobaya's handler, which also ends the other MPI ranks, with no traceback for bad input."""
    cause = error.__context__
    if kind is LoggedError and isinstance(cause, InputError):
        error.args, error.__cause__, traceback = (str(cause),), None, None
    exception_handler(kind, error, traceback)


@contextmanager
def without_traceback() -> Iterator[None]:
    """If an `InputError` from this block ends a Cobaya run, print its message alone.

    Cobaya 3.6 prints the whole chain of tracebacks even for an error that it has logged.
    """
    try:
        yield
    except InputError:
        if sys.excepthook is exception_handler:
            sys.excepthook = _brief_handler
        raise


@contextmanager
def reported(log: logging.Logger) -> Iterator[None]:
    """Turn an `InputError` into the error that stops a run with a message and no traceback."""
    try:
        with without_traceback():
            yield
    except InputError as error:
        raise LoggedError(log, "%s", error) from error


class ListsDefaults:
    """For `cobaya-doc`, which otherwise prints only the options that stand in a class's YAML."""

    @classmethod
    def get_defaults(
        cls, return_yaml: bool = False, yaml_expand_defaults: bool = True, input_options: Any = None
    ) -> Any:
        base: Any = super()
        expand = yaml_expand_defaults or not cls.get_yaml_file()  # type: ignore[attr-defined]
        return base.get_defaults(return_yaml, expand, input_options or {})
