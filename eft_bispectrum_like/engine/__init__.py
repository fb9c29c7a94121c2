"""One-loop integrals of massive propagators. Knows no cosmology."""
