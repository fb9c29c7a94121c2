"""Every integral of one triangle at once, for all basis functions: the path that builds tables.

The algorithm is written once, on the arrays of an `Arithmetic`, and runs in float64, in compiled
double-double and quad-double, and in mpmath. Integrals here are 4π ∫ d³q/(2π)³, in dimensional
regularisation.
"""
