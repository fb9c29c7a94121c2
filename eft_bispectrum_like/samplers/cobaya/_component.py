"""What our two Cobaya components have in common."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cobaya.log import LoggedError, is_debug

from ...errors import InputError
from ._internals import drop_traceback


@contextmanager
def reported(log: logging.Logger) -> Iterator[None]:
    """Turn an `InputError` into the error with which Cobaya stops a run and all its ranks."""
    try:
        yield
    except InputError as error:
        if not is_debug():
            drop_traceback()
        raise LoggedError(log, "%s", error) from (error if is_debug() else None)


class ListsDefaults:
    """For `cobaya-doc`, which otherwise prints only the options that stand in a class's YAML."""

    @classmethod
    def get_defaults(
        cls, return_yaml: bool = False, yaml_expand_defaults: bool = True, input_options: Any = None
    ) -> Any:
        base: Any = super()
        expand = yaml_expand_defaults or not cls.get_yaml_file()  # type: ignore[attr-defined]
        return base.get_defaults(return_yaml, expand, input_options or {})
