"""From what the user gives to a Cobaya input that can be changed."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from cobaya.model import Model
from cobaya.tools import deepcopy_where_possible

from ..errors import InputError, quoted
from ..samplers.cobaya.input_files import check_input, component_class, read_input
from ..samplers.cobaya.likelihood import GalaxyLikelihood
from ..samplers.cobaya.models import galaxy_likelihoods, model_of, refusals

__all__ = [
    "Info",
    "Source",
    "galaxy_blocks",
    "galaxy_likelihoods",
    "model_of",
    "opened",
    "read",
    "read_input",
    "refusals",
]

Info = dict[str, Any]
"""A Cobaya input."""
Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Model


def read(source: Source) -> Info:
    """A copy of the input, whose form has been checked."""
    if isinstance(source, Model):
        return dict(source.info())
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"The input is {quoted(source)}. Give a path, a mapping or a model.")
    with refusals():
        info = source if isinstance(source, Mapping) else read_input(Path(source))
    check_input(info)
    if not info.get("likelihood") or "post" in info:
        name = "The input" if isinstance(source, Mapping) else source
        raise InputError(f"{name} needs a `likelihood` block and no `post`, as for a chain.")
    return deepcopy_where_possible(dict(info))


@contextmanager
def opened(source: Source, packages_path: str | None) -> Iterator[Model]:
    """The model of the input. It is closed afterwards, unless it is the caller's own."""
    if isinstance(source, Model):
        yield source
    else:
        with closing(model_of(read(source), packages_path)) as model:
            yield model


def galaxy_blocks(info: Info) -> dict[str, Info]:
    """By name, the options of each of our likelihoods and their subclasses, to change in place."""
    blocks = {}
    for name, options in info["likelihood"].items():
        component = component_class("likelihood", name, options)
        if not (isinstance(component, type) and issubclass(component, GalaxyLikelihood)):
            continue
        is_the_class_itself = options is component
        blocks[name] = {"external": component} if is_the_class_itself else dict(options or {})
        info["likelihood"][name] = blocks[name]
    return blocks
