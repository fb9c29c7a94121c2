"""Thin adapters to Cobaya and MontePython. Importing this package needs neither."""

from ..cosmology.boltzmann import class_settings, linear_inputs_from_class, run_class

__all__ = ["class_settings", "linear_inputs_from_class", "run_class"]
