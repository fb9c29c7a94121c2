"""Linear spectrum in, templates of P and B out."""

from ..cosmology.linear import LinearInputs
from .prediction import Prediction, predict
from .templates import Templates

__all__ = ["LinearInputs", "Prediction", "Templates", "predict"]
