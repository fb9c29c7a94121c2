"""Bias operators, redshift-space kernels and counterterms."""
