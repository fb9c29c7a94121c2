"""Parameters, priors and the marginalised likelihood."""

from .analysis import Analysis, Fit
from .mock import mock_dataset
from .options import MODEL_OPTIONS, OPTIONS
from .priors import Flat, Gaussian, Parameter

__all__ = [
    "MODEL_OPTIONS",
    "OPTIONS",
    "Analysis",
    "Fit",
    "Flat",
    "Gaussian",
    "Parameter",
    "mock_dataset",
]
