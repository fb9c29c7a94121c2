"""Covariances from files, from mocks and from formulas."""
