"""The Cobaya theory: one cosmology in, templates for every galaxy likelihood out."""

from typing import Any

from cobaya.theory import Provider, Theory

from ... import __version__
from ...cosmology.linear import LinearInputs
from ...inference import MODEL_OPTIONS, Analysis
from . import _code
from ._context import ListsDefaults, reported
from ._surrogate import CodeSurrogate, surrogate_settings

_DERIVED = ("sigma8", "Omega_m", "S8")


class OneLoopTheory(ListsDefaults, Theory):
    r"""One-loop galaxy power spectrum and bispectrum of the effective field theory
    \cite{DAmico:2022ukl}, with loops from massive propagators \cite{Anastasiou:2022udy}."""

    bibtex_file = "method.bibtex"

    surrogate: Any = False
    speed: float = 30
    stop_at_error: bool = True

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        # Listing them under `provides` settles who gives sigma8, which both codes offer too.
        own = {**MODEL_OPTIONS, "provides": list(_DERIVED)} if cls is OneLoopTheory else {}
        return own | super().get_class_options(input_options)

    def initialize(self) -> None:
        with reported(self.log):
            self._settings = surrogate_settings(self.surrogate)
        self._models: dict[Analysis, Any] = {}
        self._surrogate: CodeSurrogate | None = None
        self._emulated_outputs: list[str] = []

    def get_version(self) -> str:
        return __version__

    def get_can_provide_params(self) -> list[str]:
        return list(_DERIVED)

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        if request := requirements.get("galaxy_templates"):
            self._models.setdefault(request["analysis"], None)
        if self._settings:
            return _code.token_requirement()
        return _code.requirements(self._redshifts())

    def _redshifts(self) -> tuple[float, ...]:
        return tuple(sorted({z for each in self._models for z in each.redshifts})) or (0.0,)

    def _primordial(self) -> bool:
        return any(each.needs_primordial for each in self._models)

    def initialize_with_provider(self, provider: Provider) -> None:
        if provider is self.provider:
            return
        super().initialize_with_provider(provider)
        options = {name: getattr(self, name) for name in MODEL_OPTIONS}
        with reported(self.log):
            self._code = _code.find(provider)
            for analysis, model in self._models.items():
                if model is None:
                    self._models[analysis] = analysis.model(**options)
            self._connect(provider.model)

    def _connect(self, model: Any) -> None:
        """Decide between the code and its surrogate, and set the code up to match."""
        code = self._code
        shared = _code.serves_others(model, code)
        _code.set_idle(model, code, False)
        self._emulated_outputs = []
        if self._settings and self._surrogate_helps(model, shared):
            outputs = [] if shared else list(code.output_params)
            self._surrogate = self._surrogate or CodeSurrogate(
                model,
                code,
                redshifts=self._redshifts(),
                primordial=self._primordial(),
                outputs=outputs,
                settings=self._settings,
                log=self.log,
            )
            if shared:
                self.log.info("%s still computes the background for other components.", code)
                return
            _code.set_idle(model, code, True)
            self._emulated_outputs = outputs
        else:
            self._surrogate = None
        # Also when idle: camb refuses sigma8 as an input unless it is asked for a spectrum.
        _code.prepare(model, code, self._redshifts(), self._primordial())

    def _surrogate_helps(self, model: Any, shared: bool) -> bool:
        if not any(self in components for components in model.sampled_dependence.values()):
            self.log.info("The cosmology is fixed, so no surrogate is needed.")
            return False
        if shared and _code.solves_perturbations(self._code):
            self.log.info("No surrogate is used: %s solves the perturbations anyway.", self._code)
            return False
        return True

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **_: float) -> bool:
        assert self.provider is not None
        with reported(self.log):
            if self._surrogate is None:
                result = _code.read(self._code, self._redshifts(), self._primordial())
            elif (emulated := self._surrogate(self.provider.params)) is None:
                return False  # Cobaya's rule for a cosmology that the Boltzmann code rejects
            else:
                result = emulated
            theory, derived = result
            inputs = theory.inputs()
            state["templates"] = {
                analysis: model.templates({z: inputs[z] for z in analysis.redshifts})
                for analysis, model in self._models.items()
            }
        derived["S8"] = derived["sigma8"] * (derived["Omega_m"] / 0.3) ** 0.5
        state["linear_inputs"], state["parameters"] = inputs, derived
        if want_derived:
            names = [*self.output_params, *self._emulated_outputs]
            state["derived"] = {name: derived[name] for name in names}
        return True

    def get_param(self, p: str) -> float:
        return self.current_state["parameters"][p]

    def get_galaxy_templates(self, analysis: Analysis) -> Any:
        """The current cosmology's templates, for an analysis that was named in a requirement."""
        return self.current_state["templates"][analysis]

    def get_linear_inputs(self) -> dict[float, LinearInputs]:
        """The current cosmology's linear theory at each redshift of the samples."""
        return dict(self.current_state["linear_inputs"])

    def close(self, *args: Any) -> None:
        if self._surrogate is not None:
            self.log.info("%s.", self._surrogate.summary())
