"""A likelihood for the one-loop galaxy power spectrum and bispectrum."""
