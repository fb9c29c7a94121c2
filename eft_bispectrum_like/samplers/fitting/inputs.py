"""From what the user gives to a Cobaya model."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from cobaya.component import get_component_class
from cobaya.log import LoggedError
from cobaya.model import Model, get_model
from cobaya.tools import deepcopy_where_possible

from ...errors import InputError
from ..cobaya.likelihood import GalaxyLikelihood
from ..cobaya.results import read_input

Info = dict[str, Any]
"""A Cobaya input, whose content Cobaya checks."""
Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Model
_FOR_RUNS = ("sampler", "output", "resume", "force", "test", "minimize", "version")


@contextmanager
def refusals() -> Iterator[None]:
    """Cobaya's refusals as `InputError`, which can also cross between processes."""
    try:
        yield
    except LoggedError as error:
        raise InputError(str(error) or "Cobaya stopped, for the reason above.") from None


def read(source: Source) -> Info:
    """A copy of the input, which can be changed."""
    if isinstance(source, Model):
        return dict(source.info())
    with refusals():
        info = source if isinstance(source, Mapping) else read_input(Path(source))
    if not isinstance(info.get("likelihood"), Mapping) or "post" in info:
        name = "The input" if isinstance(source, Mapping) else source
        raise InputError(f"{name} needs a `likelihood` block and no `post`, as for a chain.")
    return deepcopy_where_possible(dict(info))


def model_of(info: Info, packages_path: str | None) -> Model:
    """The model, which has our likelihood and something to vary."""
    with refusals():
        own = {key: value for key, value in info.items() if key not in _FOR_RUNS}
        model = get_model(deepcopy_where_possible(own), packages_path=packages_path)
    if not galaxy_likelihoods(model):
        raise InputError("The input has no eft_bispectrum_like.GalaxyLikelihood. Add one.")
    return model


def galaxy_likelihoods(model: Model) -> dict[str, GalaxyLikelihood]:
    return {n: each for n, each in model.likelihood.items() if isinstance(each, GalaxyLikelihood)}


def galaxy_blocks(info: Info) -> dict[str, Info]:
    """By name, the options of each of our likelihoods and their subclasses, to change in place."""
    blocks = {}
    for name, options in info["likelihood"].items():
        if isinstance(options, Mapping | None) and _is_ours(name, options or {}):
            blocks[name] = info["likelihood"][name] = dict(options or {})
    return blocks


def _is_ours(name: str, options: Mapping[str, Any]) -> bool:
    kind = options.get("external") or options.get("class") or name
    if isinstance(kind, str) and "external" not in options:
        with refusals():
            path = options.get("python_path")
            kind = get_component_class(kind, kind="likelihood", component_path=path)
    return isinstance(kind, type) and issubclass(kind, GalaxyLikelihood)
