"""The tests that `check` and `fit` make of a fit, all to first order about its maximum."""
