"""A likelihood for the one-loop galaxy power spectrum and bispectrum."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._version import __version__
    from .cosmology.boltzmann import run_camb, run_class
    from .cosmology.linear import LinearInputs
    from .cosmology.surrogate.surrogate import Surrogate
    from .errors import InputError
    from .fitting.check import check
    from .fitting.fit import fit
    from .fitting.forecast import forecast
    from .fitting.profile import profile
    from .inference import Analysis
    from .kernels.shapes import register_shape
    from .model import predict
    from .samplers.cobaya.likelihood import GalaxyLikelihood
    from .samplers.cobaya.theory import OneLoopTheory
    from .survey import load_dataset
    from .synthetic.mock import mock_dataset

__all__ = [
    "Analysis",
    "GalaxyLikelihood",
    "InputError",
    "LinearInputs",
    "OneLoopTheory",
    "Surrogate",
    "__version__",
    "check",
    "fit",
    "forecast",
    "load_dataset",
    "mock_dataset",
    "predict",
    "profile",
    "register_shape",
    "run_camb",
    "run_class",
]

# Each name is imported on first use, so that only what takes a Cobaya input needs Cobaya.
_HOMES = {
    "__version__": "._version",
    "Analysis": ".inference",
    "GalaxyLikelihood": ".samplers.cobaya.likelihood",
    "InputError": ".errors",
    "LinearInputs": ".cosmology.linear",
    "OneLoopTheory": ".samplers.cobaya.theory",
    "check": ".fitting.check",
    "fit": ".fitting.fit",
    "forecast": ".fitting.forecast",
    "Surrogate": ".cosmology.surrogate.surrogate",
    "load_dataset": ".survey",
    "mock_dataset": ".synthetic.mock",
    "predict": ".model",
    "profile": ".fitting.profile",
    "register_shape": ".kernels.shapes",
    "run_camb": ".cosmology.boltzmann",
    "run_class": ".cosmology.boltzmann",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
