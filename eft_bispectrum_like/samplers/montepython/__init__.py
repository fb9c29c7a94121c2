"""The MontePython likelihood."""

from .adapter import MontePythonAdapter

__all__ = ["MontePythonAdapter"]
