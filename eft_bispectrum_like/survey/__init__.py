"""Measurements, bins, covariances and windows, and their readers."""
