"""The Cobaya likelihood: templates and nuisance parameters in, ln L out."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from cobaya.log import get_logger
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Provider
from cobaya.tools import resolve_packages_path

from ..._encoding import use_stand_ins
from ..._names import ParameterName
from ..._version import __version__
from ...errors import InputError, reject_unknown
from ...inference import MODEL_OPTIONS, OPTIONS, Analysis, Fit
from ...inference.fingerprint import fingerprint, what_changed
from ...inference.marginal import SampleTemplates
from ...inference.names import derived_names, derived_values, reject_strays
from ...inference.priors import warn_if_wide
from ...inference.sharing import shared_parameters
from . import _analyses, _internals, _priors
from ._component import ListsDefaults, reported
from ._install import InstallsDatasets
from .run_files import check_not_over_a_fit


def _levels() -> list[Mapping[str, Any]]:
    """The user's input, and its blocks `post` and `add`, the innermost first."""
    inputs = _internals.inputs()
    posts = [info.get("post") or {} for info in inputs]
    additions = [post.get("add") or {} for post in posts]
    return additions + posts + inputs


def _packages_path() -> str | None:
    """The one that Cobaya will give the likelihood's instance."""
    for level in _levels():
        if level.get("packages_path"):
            return level["packages_path"]
    return resolve_packages_path()


class GalaxyLikelihood(ListsDefaults, InstallsDatasets):
    """Galaxy power spectrum and bispectrum multipoles, with the parameters that enter linearly
    marginalised analytically."""

    # The docstring above is what `cobaya-bib` prints, so the options are in docs/options.md alone.
    analysis: Analysis

    written_priors: Mapping[str, Any] | None = None
    speed: float = 500  # evaluations a second, which puts our parameters in Cobaya's fast block
    # Otherwise Cobaya turns any ValueError into zero likelihood, and says nothing.
    stop_at_error: bool = True
    _record = ""  # this package's version, and the fingerprint

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        options = copy.deepcopy(dict(OPTIONS)) if cls is GalaxyLikelihood else {}
        return options | super().get_class_options(input_options)

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        """Add the parameters that follow from the options, for the input's `params` to override."""
        written = input_options or {}
        if isinstance(written.get("dataset"), os.PathLike):  # Cobaya would save it as `true`
            written["dataset"] = os.path.abspath(os.path.expanduser(written["dataset"]))
        options = {**defaults, **written}
        if options["dataset"] is None:
            return defaults
        # The block `params` among the likelihood's options, not that of the whole input.
        inner_params = {**(defaults.get("params") or {}), **(written.get("params") or {})}
        use_stand_ins()
        with reported(get_logger(cls.__name__)):
            check_not_over_a_fit()
            analysis = _analyses.prepare(options, _packages_path())
            added: dict[str, Any] = {
                "params": _priors.parameter_blocks(analysis, inner_params),
                _priors.RECORD: _priors.written_priors(analysis, written, inner_params),
            }
        if version := _internals.dropped_version():
            added["version"] = version
        # Cobaya lets the input, of which this is its copy, override what we return.
        written.update({name: value for name, value in added.items() if name in written})
        return defaults | added

    def initialize(self) -> None:
        use_stand_ins()
        with reported(self.log):
            self.analysis = _analyses.fetch(vars(self), self.packages_path)
            description = self.analysis.describe()  # which makes any compression, or refuses it
        for line in description.splitlines():
            self.mpi_info("%s", line)
        known = {*OPTIONS, *MODEL_OPTIONS, "surrogate"}
        for name in sorted({name for level in _levels() for name in level if name in known}):
            owner = self if name in OPTIONS else "OneLoopTheory"
            self.mpi_warning("`%s` is ignored where it stands. Indent it under %s.", name, owner)

    def get_version(self) -> str:
        """Cobaya keeps this with a chain, and gives it back as `version` when that resumes."""
        return self._record or __version__

    @classmethod
    def compare_versions(cls, version_a: str, version_b: str, equal: bool = True) -> bool:
        return False  # `_check_record` judges by ln L

    def get_requirements(self) -> dict[str, Any]:
        return {"galaxy_templates": {"analysis": self.analysis}}

    def get_can_support_params(self) -> list[str]:
        # The linear ones are claimed in order to be refused with a remedy.
        return [*self.analysis.parameters, *self.analysis.linear_parameters]

    def get_can_provide_params(self) -> list[str]:
        return [*derived_names(self.analysis), *self.analysis.linear_parameters]

    def initialize_with_params(self) -> None:
        missing = [name for name in self.analysis.parameters if name not in self.input_params]
        if missing:
            with reported(self.log):
                raise InputError(
                    f"{', '.join(missing)} under `params` needs a `prior` or a value (without"
                    " either, Cobaya takes it for derived), and no `drop`. To change only its `ref`"
                    " or `proposal`, use a block `params` among the likelihood's options."
                )

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        if self._record:  # requirements were added to a finished model
            return
        names = [*self.input_params, *self.output_params]
        for code in provider.model.theory.values():
            if isinstance(code, BoltzmannBase):  # classy takes every name that nothing else claims
                names += [*code.input_params, *code.output_params]
        with reported(self.log):
            reject_strays(self.analysis, names)
            self._check_record(provider.requirement_providers["galaxy_templates"])
            self._release_priors(provider.model)

    def _release_priors(self, model: Any) -> None:
        """Leave out of ln L the priors that the user's `params` or another likelihood hold."""
        blocks = model.parameterization.sampled_params_info()
        sampled = {name: blocks[name] for name in self.analysis.parameters if name in blocks}
        fixed = self.analysis.parameters.keys() - sampled.keys()
        changed = _priors.users_priors(sampled, self.written_priors)
        # New bounds on b1 keep its rescaling, as those of the option `priors` do. A new shape does
        # not, so ln L then holds as little of its prior as if it were fixed.
        reshaped = {name for name in changed if not _priors.is_flat(sampled[name]["prior"])}

        ours = [x for x in model.likelihood.values() if isinstance(x, GalaxyLikelihood)]
        earlier = [likelihood.analysis for likelihood in ours[: ours.index(self)]]
        shared = shared_parameters(self.analysis, earlier, settled={*fixed, *changed})
        shared |= _priors.held_by_chain(self.written_priors)
        self.analysis.release_priors(fixed=fixed | shared | reshaped, changed=changed)

        for name in changed:
            pdf = model.prior.pdf[model.prior.params.index(name)]
            warn_if_wide(ParameterName.parse(name).base, pdf.mean(), pdf.std())
        if changed:
            self.mpi_info("`params` gives the whole prior of %s.", ", ".join(changed))
        set_twice = [name for name in changed if _priors.is_set_by_option(self.analysis, name)]
        if set_twice:
            self.mpi_warning("`params` overrides the option `priors` for %s.", ", ".join(set_twice))

    def _check_record(self, theory: Any) -> None:
        """Compare our fingerprint with that of an earlier run, which `version` holds if any."""
        self._record = f"{__version__} {fingerprint(self.analysis, theory.model_of(self.analysis))}"
        change = what_changed(str(self.version), self._record) if self.version else None
        if not change:
            return
        if _internals.resuming():
            raise InputError(
                f"This chain cannot go on: {change}. Start a new one with another `output`, or"
                " restore what has changed. --allow-changes mixes the two."
            )
        self.mpi_warning("This is not the likelihood of the earlier run: %s.", change)
        if _internals.trying_to_resume():  # the chain's draws are still all of the earlier one
            self._record = str(self.version)

    def _templates(self) -> dict[str, SampleTemplates]:
        assert self.provider is not None
        return self.provider.get_galaxy_templates(self.analysis)

    def logp(self, _derived: dict[str, float] | None = None, **values: float) -> float:
        """ln L, without the priors of the sampled parameters: Cobaya applies those."""
        with reported(self.log):
            if _derived is not None and self.output_params:
                derived = derived_values(self.analysis, self._templates(), values)
                _derived.update({name: derived[name] for name in self.output_params})
            return self.analysis.log_likelihood(self._templates(), values)

    def best_fit(self, **values: float) -> Fit:
        """The linear parameters' best fit, model vectors and χ² at the point last evaluated.

        Parameters
        ----------
        **values : nuisance parameters by full name, such as b1_lrg, in place of that point's.
        """
        reject_unknown(values, self.analysis.parameters, "best_fit")
        return self.analysis.best_fit(self._templates(), self.current_state["params"] | values)
