"""The Cobaya likelihood: templates and nuisance parameters in, ln L out."""

import copy
from collections.abc import Mapping
from typing import Any

from cobaya.likelihood import Likelihood
from cobaya.log import get_logger
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Provider

from ... import __version__, survey
from ...errors import InputError, reject_unknown
from ...inference import OPTIONS, Analysis, Gaussian
from ...inference.examples import find_dataset
from .._parameters import derived_names, derived_values, reject_strays
from ._context import (
    ListsDefaults,
    current_inputs,
    current_packages_path,
    reported,
    without_traceback,
)


def _analysis(options: Mapping[str, Any], packages_path: str | None) -> Analysis:
    given = {name: options[name] for name in OPTIONS}
    return Analysis(given.pop("dataset"), packages_path, **given)


def _parameter_block(parameter: Any) -> dict[str, Any]:
    """One entry of Cobaya's `params`."""
    prior = parameter.prior
    return {
        "prior": (
            {"dist": "norm", "loc": float(prior.mean), "scale": float(prior.width)}
            if isinstance(prior, Gaussian)
            else {"min": float(prior.lower), "max": float(prior.upper)}
        ),
        "ref": {"dist": "norm", "loc": float(parameter.start), "scale": float(parameter.step)},
        "proposal": float(parameter.step),
        "latex": parameter.latex,
    }


class GalaxyLikelihood(ListsDefaults, Likelihood):
    """Galaxy power spectrum and bispectrum multipoles, with the parameters that enter linearly
    marginalised analytically."""

    analysis: Analysis

    speed: float = 500
    # Otherwise Cobaya turns any ValueError into zero likelihood, and says nothing.
    stop_at_error: bool = True

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        own = copy.deepcopy(dict(OPTIONS)) if cls is GalaxyLikelihood else {}
        return own | super().get_class_options(input_options)

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        """Add the parameters that follow from the options, for the input's `params` to override."""
        options = {**defaults, **(input_options or {})}
        if options["dataset"] is not None:
            with without_traceback():
                parameters = _analysis(options, current_packages_path()).parameters
            blocks = {name: _parameter_block(each) for name, each in parameters.items()}
            defaults["params"] = blocks | (defaults.get("params") or {})
        return defaults

    def initialize(self) -> None:
        with reported(self.log):
            self.analysis = _analysis(vars(self), self.packages_path)

    def get_version(self) -> str:
        return __version__

    def get_requirements(self) -> dict[str, Any]:
        return {"galaxy_templates": {"analysis": self.analysis}}

    def get_can_support_params(self) -> list[str]:
        # The linear ones are claimed in order to be refused with a remedy.
        return [*self.analysis.parameters, *self.analysis.linear_parameters]

    def get_can_provide_params(self) -> list[str]:
        return [*derived_names(self.analysis), *self.analysis.linear_parameters]

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        with reported(self.log):
            self._check_parameters(provider.model)
        self._release_priors(provider.model)
        # The theory must set the Boltzmann code up before the code checks its own set-up.
        provider.requirement_providers["galaxy_templates"].initialize_with_provider(provider)

    def _release_priors(self, model: Any) -> None:
        """What the input's `params` say of a parameter is then its whole prior."""
        sampled, ours = model.parameterization.sampled_params_info(), self.analysis.parameters
        others = [each for each in model.likelihood.values() if isinstance(each, GalaxyLikelihood)]
        # Of several likelihoods that share a parameter, the first holds its prior.
        shared = {
            name for each in others[: others.index(self)] for name in each.analysis.parameters
        }
        self.analysis.release_priors(
            fixed=ours.keys() - sampled.keys() | shared,
            changed=[
                name
                for name in ours.keys() & sampled.keys()
                if sampled[name]["prior"] != _parameter_block(ours[name])["prior"]
            ],
        )

    def _check_parameters(self, model: Any) -> None:
        names = [*self.input_params, *self.output_params]
        for component in model.components:
            if isinstance(component, BoltzmannBase):
                # classy takes every name that nothing else claims, and then fails in silence.
                names += [*component.input_params, *component.output_params]
            elif isinstance(component, GalaxyLikelihood) and component is not self:
                shared = set(self.analysis.selections) & set(component.analysis.selections)
                if shared:
                    self.mpi_warning(
                        "%s also has samples named %s. They share their sampled parameters.",
                        component,
                        sorted(shared),
                    )
        reject_strays(self.analysis, names)

    def _templates(self) -> Any:
        assert self.provider is not None
        return self.provider.get_galaxy_templates(self.analysis)

    def logp(self, _derived: dict[str, float] | None = None, **values: float) -> float:
        """ln L, without the priors of the sampled parameters: Cobaya applies those."""
        with reported(self.log):
            if _derived is not None and self.output_params:
                derived = derived_values(self.analysis, self._templates(), values)
                _derived.update({name: derived[name] for name in self.output_params})
            return self.analysis.log_likelihood(self._templates(), values)

    def best_fit(self, **values: float) -> Any:
        """The linear parameters' best fit, model vectors and χ² at the point last evaluated.

        `values` replace nuisance parameters of that point.
        """
        reject_unknown(values, self.analysis.parameters, "best_fit")
        return self.analysis.best_fit(self._templates(), self.current_state["params"] | values)

    @classmethod
    def _datasets(cls) -> list[Any]:
        """The datasets that the input of the running Cobaya command gives to this class."""
        default = cls.get_defaults()["dataset"]
        named = [
            (options or {}).get("dataset", default)
            for info in current_inputs()
            for name, options in (info.get("likelihood") or {}).items()
            if isinstance(options, Mapping | None)
            and str((options or {}).get("class", name)).endswith(cls.__name__)
        ]
        return [name for name in named or [default] if name is not None]

    @classmethod
    def _public_datasets(cls) -> list[str]:
        return [name for name in survey.PUBLIC_DATASETS if name in cls._datasets()]

    @classmethod
    def is_installed(cls, path: str | None = None, data: bool = True, **_: Any) -> bool:
        """For cobaya-install. Only public datasets need installing."""
        root = None if path == "global" else path
        return not data or all(survey.is_installed(name, root) for name in cls._public_datasets())

    @classmethod
    def install(
        cls,
        path: str | None = None,
        force: bool = False,
        data: bool = True,
        no_progress_bars: bool = False,
        **_: Any,
    ) -> bool:
        """For cobaya-install: download and make the public datasets that the input names."""
        try:
            for name in cls._public_datasets() if data else []:
                survey.install_dataset(name, path, force=force, progress=not no_progress_bars)
        except InputError as error:
            get_logger(cls.__name__).error("%s", error)
            return False
        return True

    @classmethod
    def get_bibtex(cls) -> str:
        """For cobaya-bib: the credits of the data that the input names."""
        citations = []
        for name in cls._datasets():
            try:
                if name in survey.PUBLIC_DATASETS:
                    citations.append(survey.public_description(name)["citation"])
                else:
                    citations.append(find_dataset(name).citation)
            except InputError as error:
                get_logger(cls.__name__).warning("No credits for the data: %s", error)
        return "\n".join(dict.fromkeys(filter(None, citations)))
