"""The surrogate of the Boltzmann code in a Cobaya model, with the exact code behind it."""

import itertools
import logging
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.input import update_info
from cobaya.log import NoLogging
from cobaya.model import Model

from ... import __version__
from ..._arrays import Floats
from ...cosmology._layout import Layout
from ...cosmology._region import Region, find_region
from ...cosmology._runs import RunCache
from ...cosmology._surrogate import Surrogate, fit_surrogate
from ...cosmology.boltzmann import LinearTheory
from ...errors import InputError, reject_unknown
from . import _code

Result = tuple[LinearTheory, dict[str, float]]

_DEFAULTS = {"tolerance": 1e-3, "reach": 0.6}
_RUNS_PER_MESSAGE = 20
_UNBOUNDED_CONFIDENCE = 1 - 6e-7  # five sigma of a Gaussian prior
_PROPOSAL_MARGIN = 2.5  # a sampler proposes points far beyond those that it accepts


def surrogate_settings(option: Any) -> dict[str, float] | None:
    """The settings that the option `surrogate` stands for, or None if it is off."""
    if isinstance(option, bool):
        return dict(_DEFAULTS) if option else None
    if not isinstance(option, Mapping):
        raise InputError(
            f"surrogate: {option!r} is not understood. Use true, false or a mapping such as "
            f"{_DEFAULTS}."
        )
    reject_unknown(option, _DEFAULTS, "surrogate")
    for name, value in option.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < np.inf:
            raise InputError(f"surrogate: {name} must be a positive number, not {value!r}.")
    return _DEFAULTS | dict(option)


def _no_data(_self: Any) -> float:
    return 0.0


class _ExactCode:
    """A second instance of the user's Boltzmann component, alone in a model of its own.

    The first is then free to compute only what other likelihoods need, or nothing.
    """

    def __init__(self, model: Model, code: Any, layout: Layout) -> None:
        info = model.info()
        block = info["theory"][code.get_name()]
        if block.get("requires") or block.get("external_primordial_pk"):
            raise InputError(
                f"{code.get_name()} takes input from another theory, which the surrogate cannot "
                "follow. Set `surrogate: false`."
            )
        self._layout = layout
        self._inputs = code.get_attr_list_with_helpers("input_params")
        self._outputs = [name for name in layout.derived if name in code.output_params]
        arguments = model.parameterization.input_dependencies
        needed = set(self._inputs).union(*(arguments.get(name, ()) for name in self._inputs))
        params = {name: each for name, each in info["params"].items() if name in needed}
        block |= {"input_params": self._inputs, "output_params": self._outputs}
        requires = _code.requirements(layout.redshifts)
        alone = update_info(
            {
                "params": params | dict.fromkeys(self._outputs),
                "theory": {code.get_name(): block},
                "likelihood": {"one": None, "linear": {"external": _no_data, "requires": requires}},
            }
        )
        with NoLogging(logging.INFO):
            self._model = Model(
                alone["params"],
                alone["likelihood"],
                info_theory=alone["theory"],
                packages_path=code.packages_path,
                post=True,
            )
        self._code = self._model.theory[code.get_name()]
        extra_args = block.get("extra_args") or {}
        _code.prepare(self._model, self._code, layout.redshifts, layout.primordial)
        self.names = tuple(self._model.parameterization.sampled_params())
        module = code.classy_module if _code.is_class(code) else code.camb
        self.settings = {
            "package": __version__,
            "code": [type(code).__qualname__, code.get_version(), _build_stamp(module)],
            "extra_args": extra_args,
            "files": [_stamp(value) for value in extra_args.values() if isinstance(value, str)],
            "renames": dict(code.renames),
            "layout": [layout.redshifts, layout.primordial, layout.derived],
        }

    def inputs(self, point: Floats) -> dict[str, Any]:
        """What the code is given at these values of the sampled parameters."""
        values = self._model.parameterization.to_input(point)
        return {name: values[name] for name in self._inputs}

    def __call__(self, point: Floats, stop_at_error: bool) -> Result | None:
        """The exact result, or None where the code fails."""
        for component in self._model.components:
            component.stop_at_error = stop_at_error
        values, outputs = self._model.loglikes(point, as_dict=True)
        if not np.isfinite(values["linear"]):
            return None
        theory, derived = _code.read(self._code, self._layout.redshifts, self._layout.primordial)
        return theory, derived | {name: outputs[name] for name in self._outputs}


def _stamp(path: str) -> list[int] | None:
    """Size and time of a file that a setting names, so that editing it starts a new cache."""
    if not os.path.isfile(path):
        return None
    return [os.stat(path).st_size, os.stat(path).st_mtime_ns]


def _build_stamp(module: Any) -> list[list[int] | None]:
    """The same for the code's compiled library: people modify CLASS and keep its version."""
    file = Path(module.__file__)
    libraries = [file] if file.suffix == ".so" else sorted(file.parent.glob("*.so"))
    return [_stamp(str(library)) for library in libraries]


def _starting_point(model: Model) -> dict[str, float]:
    """The middle of each sampled parameter's `ref`, or else of its prior."""
    prior, point = model.prior, {}
    for name, ref, pdf in zip(prior.params, prior.ref_pdf, prior.pdf, strict=True):
        middle = float(ref) if isinstance(ref, Real) else ref.median()
        point[name] = float(pdf.median() if np.isnan(middle) else middle)
    return point


class CodeSurrogate:
    """Gives what `code` would, and its derived parameters `outputs`, without running it."""

    def __init__(
        self,
        model: Model,
        code: Any,
        *,
        redshifts: Sequence[float],
        primordial: bool,
        outputs: Sequence[str],
        settings: Mapping[str, float],
        log: logging.Logger,
    ) -> None:
        derived = tuple(dict.fromkeys(["sigma8", "Omega_m", *sorted(outputs)]))
        self.layout = Layout(tuple(redshifts), primordial, derived)
        self.calls = self.exact_calls = 0
        self._model, self._code, self._log = model, code, log
        self._exact = _ExactCode(model, code, self.layout)
        self._start = _starting_point(model)
        self._fit = self._fitted(settings)

    def _box(self) -> Region:
        names, prior = self._exact.names, self._model.prior
        pdfs = [prior.pdf[prior.params.index(name)] for name in names]
        support = np.array([pdf.support() for pdf in pdfs])
        likely = np.array([pdf.interval(_UNBOUNDED_CONFIDENCE) for pdf in pdfs])
        middle = likely.mean(axis=1, keepdims=True)
        likely = middle + _PROPOSAL_MARGIN * (likely - middle)
        lower, upper = np.where(np.isfinite(support), support, likely).T
        centre = np.clip([self._start[name] for name in names], lower, upper)
        return Region(names, centre, lower, upper, np.full(len(names), np.inf))

    def _allowed(self, point: Floats) -> bool:
        """Whether the external priors, which a sampler applies first, let `point` through."""
        if not self._model.prior.external:
            return True
        values = self._start | dict(zip(self._exact.names, point, strict=True))
        inputs = self._model.parameterization.to_input(values)
        return -np.inf not in self._model.prior.logps_external(inputs)

    def _fitted(self, settings: Mapping[str, float]) -> Surrogate:
        box = self._box()
        cache = RunCache(self._exact.settings, mpi.rank(), mpi.size())

        runs = itertools.count(1)

        def run(point: Floats) -> Floats:
            if (number := next(runs)) % _RUNS_PER_MESSAGE == 0:
                self._log.info("Run %d of %s for the surrogate.", number, self._code)
            # A failure at the starting point is a mistake in the input: let the code explain it.
            result = self._exact(point, stop_at_error=np.array_equal(point, box.centre))
            return self.layout.pack(*result) if result else np.full(len(self.layout.labels), np.nan)

        def evaluate(points: Floats) -> Floats:
            inputs = [self._exact.inputs(point) for point in points]
            return np.array(cache.results(inputs, lambda index: run(points[index])))

        self._log.info("Fitting a surrogate of %s in %s.", self._code, ", ".join(box.names))
        fit = fit_surrogate(
            find_region(box, evaluate, self.layout, settings["reach"]),
            evaluate,
            self.layout,
            allowed=self._allowed,
            tolerance=settings["tolerance"],
            log=self._log,
        )
        self._log.info(
            "The surrogate covers %s, less the corners. This process ran %s %d times; "
            "all runs are kept in %s.",
            fit.region,
            self._code,
            cache.computed,
            cache.path,
        )
        return fit

    def __call__(self, values: Mapping[str, float]) -> Result | None:
        """The result for the sampler's current `values`; None if the code fails there."""
        point = np.array([values[name] for name in self._exact.names])
        self.calls += 1
        if self._fit.region.contains(point):
            return self.layout.unpack(self._fit(point[None])[0])
        self.exact_calls += 1
        if str(self.exact_calls).rstrip("0") == "1":
            self._log.warning(
                "%s, most recently at %s. If that is common, move `ref` to the posterior or "
                "raise the surrogate's `reach`.",
                self.summary(),
                dict(zip(self._exact.names, point.round(5).tolist(), strict=True)),
            )
        return self._exact(point, self._code.stop_at_error)

    def summary(self) -> str:
        return (
            f"{self.exact_calls} of {self.calls} cosmologies lay outside the surrogate's region "
            f"and were computed by {self._code}"
        )
