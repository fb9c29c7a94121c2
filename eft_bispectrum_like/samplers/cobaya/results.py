"""Reading what Cobaya was given and what it wrote: inputs, chains and best fits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import get_model
from cobaya.output import load_samples
from cobaya.yaml import InputSyntaxError, yaml_load_file

from ...errors import InputError
from ...inference import Analysis, Fit
from .likelihood import GalaxyLikelihood


def read_input(path: Path) -> dict[str, Any]:
    """A Cobaya input file."""
    try:
        info = yaml_load_file(str(path))
    except (OSError, UnicodeError, InputSyntaxError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    return info if isinstance(info, dict) else {}


def component_options(info: Mapping[str, Any], block: str, name: str) -> list[dict[str, Any]]:
    """The options of every component of class `name` in one `block` of an input."""
    components = (
        (key, dict(options or {}))
        for key, options in (info.get(block) or {}).items()
        if not isinstance(options, str)
    )
    return [
        options for key, options in components if str(options.get("class") or key).endswith(name)
    ]


class Run:
    """The output of `cobaya-run` under one prefix: a chain, a minimisation or both."""

    def __init__(self, prefix: str, burn_in: float) -> None:
        inputs = [Path(f"{prefix}{middle}.updated.yaml") for middle in ("", ".minimize")]
        if not any(path.is_file() for path in inputs):
            raise InputError(
                f"There is no {inputs[0]}. Give the `output` of a run, such as chains/quickstart."
            )
        if not 0 <= burn_in < 1:
            raise InputError(f"The burn-in is {burn_in}; give a fraction from 0 to below 1.")
        self._prefix, self._burn_in = prefix, burn_in
        self._info = read_input(next(path for path in inputs if path.is_file()))
        self.has_chain = inputs[0].is_file() and Path(f"{prefix}.1.txt").is_file()

    def samples(self) -> Any:
        """The chains, less their burn-in, as GetDist samples."""
        return load_samples(self._prefix, skip=self._burn_in, to_getdist=True)

    def _best_point(self) -> Mapping[str, float]:
        for kind in ("minimum", "bestfit"):
            if (path := Path(f"{self._prefix}.{kind}.txt")).is_file():
                row = np.genfromtxt(path, names=True, deletechars="")
                return {name: float(row[name]) for name in row.dtype.names or ()}
        rows: Any = load_samples(self._prefix, combined=True).data if self.has_chain else ()
        if not len(rows):
            raise InputError(f"The run {self._prefix} has no samples yet. Let it run for longer.")
        return rows.loc[rows["minuslogpost"].idxmin()].to_dict()

    def best_fits(self, packages_path: str | None) -> list[tuple[Analysis, Fit]]:
        """Each galaxy likelihood at the minimum, or else at the chain's most probable point."""
        point = self._best_point()
        info = {key: value for key, value in self._info.items() if key not in ("sampler", "output")}
        # With every parameter fixed, no surrogate is fitted and no prior is in question.
        info["params"] = {
            name: {"value": point[name], "drop": each.get("drop", False)}
            if "prior" in each
            else each
            for name, each in info["params"].items()
        }
        with get_model(info, packages_path=packages_path, debug=False) as model:
            model.loglikes({})
            ours = [
                like for like in model.likelihood.values() if isinstance(like, GalaxyLikelihood)
            ]
            return [(like.analysis, like.best_fit()) for like in ours]
