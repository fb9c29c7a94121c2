"""Parameters in, `LinearInputs` out: CLASS, CAMB and their surrogate."""
