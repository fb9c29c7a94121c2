"""The MontePython likelihood. `eft-bispectrum montepython install` puts it into MontePython."""

from pathlib import Path
from typing import Any

import numpy as np

from ...cosmology.boltzmann import class_linear_inputs, merge_class_settings
from ...errors import InputError, reject_unknown
from ...inference import MODEL_OPTIONS, OPTIONS, Analysis, Gaussian
from .._parameters import derived_names, derived_values, reject_strays

KNOWN_OPTIONS = (*OPTIONS, *MODEL_OPTIONS, "packages_path")


def analysis_from(options: dict[str, Any], where: str) -> Analysis:
    """The analysis for MontePython's single set of options, which were read from `where`."""
    reject_unknown(options, KNOWN_OPTIONS, where)
    if options.get("dataset") is None:
        raise InputError(f"{where}: name the data with the option `dataset`.")
    rest = {name: options[name] for name in OPTIONS if name in options and name != "dataset"}
    return Analysis(options["dataset"], options.get("packages_path"), **rest)


def parameter_line(name: str, parameter: Any) -> str:
    """The line of a .param file that varies `parameter`."""
    prior = parameter.prior
    bounds = [None, None] if isinstance(prior, Gaussian) else [prior.lower, prior.upper]
    numbers = [None if x is None else float(x) for x in (parameter.start, *bounds, parameter.step)]
    return f"data.parameters[{name!r}] = {[*numbers, 1, 'nuisance']}"


class MontePythonAdapter:
    """Goes before MontePython's `Likelihood` among the bases of a likelihood class.

    MontePython has only flat priors, so `loglkl` adds −(x − mean)²/(2 width²) for each varied
    parameter whose prior is Gaussian.
    """

    name: str
    path: str
    dictionary: dict[str, Any]

    def __init__(self, path: str, data: Any, command_line: Any) -> None:
        super().__init__(path, data, command_line)  # type: ignore[call-arg]
        self._reject_dropped_lines()
        from_param_file = vars(getattr(data, self.name)) if hasattr(data, self.name) else {}
        options = self.dictionary | from_param_file
        self.analysis = analysis_from(options, f"The options of {self.name}")
        # MontePython evaluates a likelihood again only when a parameter in this list has moved.
        self.use_nuisance = self.nuisance = list(self.analysis.parameters)
        self._check_parameters(data)
        fixed = [x for x in self.nuisance if data.mcmc_parameters[x]["status"] != "varying"]
        self.analysis.release_priors(fixed=fixed)
        self._gaussians = {
            name: parameter.prior
            for name, parameter in self.analysis.parameters.items()
            if isinstance(parameter.prior, Gaussian) and name not in fixed
        }
        offered = derived_names(self.analysis)
        self._derived = [x for x in data.get_mcmc_parameters(["derived_lkl"]) if x in offered]
        self._model = self.analysis.model(**{x: options[x] for x in MODEL_OPTIONS if x in options})
        self._cosmology: dict[str, Any] | None = None
        self._templates: Any = None
        self._add_class_settings(data)

    def _reject_dropped_lines(self) -> None:
        if not self.path.endswith(".data"):
            return
        for number, line in enumerate(Path(self.path).read_text().splitlines(), start=1):
            if line.startswith(f"{self.name}.") and "#" in line:
                raise InputError(
                    f"{self.path}, line {number}: MontePython ignores the whole of a line that "
                    "holds '#'. Put the comment on a line of its own."
                )

    def _check_parameters(self, data: Any) -> None:
        # Other samples' parameters may belong to a likelihood that has not started yet.
        own = tuple(f"_{sample}" for sample in self.analysis.selections)
        names = [x for x in data.mcmc_parameters if x.endswith(own) or x.startswith("fNL_")]
        reject_strays(self.analysis, names)
        parameters, given = self.analysis.parameters, data.get_mcmc_parameters(["nuisance"])
        if missing := [parameter_line(x, each) for x, each in parameters.items() if x not in given]:
            raise InputError(
                f"{self.name} needs these lines in the .param file:\n" + "\n".join(missing)
            )
        for name, parameter in parameters.items():
            prior, entry = parameter.prior, data.mcmc_parameters[name]
            if isinstance(prior, Gaussian) or entry["status"] == "fixed":
                continue
            lower, upper = (
                side * np.inf if bound is None else bound * entry["scale"]
                for side, bound in zip((-1, 1), entry["initial"][1:3], strict=True)
            )
            slack = 1e-9 * (prior.upper - prior.lower)
            if lower < prior.lower - slack or upper > prior.upper + slack:
                raise InputError(
                    f"The .param file lets {name} range from {lower:g} to {upper:g}, but its "
                    f"prior is flat from {prior.lower:g} to {prior.upper:g}. Narrow the bounds, "
                    f"or widen the prior with {self.name}.priors."
                )

    def _add_class_settings(self, data: Any) -> None:
        update = data.update_cosmo_arguments

        def merge() -> None:
            merged = merge_class_settings(data.cosmo_arguments, self.analysis.redshifts)
            data.cosmo_arguments.clear()
            data.cosmo_arguments.update(merged)

        def update_and_merge() -> None:
            update()
            merge()

        merge()
        # A likelihood that starts after this one may give k_max in the other unit, which CLASS
        # refuses. MontePython calls this method before each run of CLASS.
        data.update_cosmo_arguments = update_and_merge

    def loglkl(self, cosmo: Any, data: Any) -> float:
        """ln L plus the Gaussian priors, which are zero at their means."""
        if cosmo.pars != self._cosmology:
            inputs = class_linear_inputs(
                cosmo, self.analysis.redshifts, self.analysis.needs_primordial
            )
            self._templates, self._cosmology = self._model.templates(inputs), dict(cosmo.pars)
        entries = data.mcmc_parameters
        values = {name: entries[name]["current"] * entries[name]["scale"] for name in self.nuisance}
        if self._derived:
            derived = derived_values(self.analysis, self._templates, values)
            data.derived_lkl = getattr(data, "derived_lkl", {}) | {
                name: derived[name] / entries[name]["scale"] for name in self._derived
            }
        penalty = sum(((values[x] - p.mean) / p.width) ** 2 for x, p in self._gaussians.items())
        return self.analysis.log_likelihood(self._templates, values) - penalty / 2
