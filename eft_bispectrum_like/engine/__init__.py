"""One-loop integrals of massive propagators. Knows no cosmology. See docs/engine.md."""

from .basis import Basis, get_basis
from .basis_integrals import basis_integral, kernel_integral
from .integrals import bubble, loop_integral, tadpole, triangle

__all__ = [
    "Basis",
    "basis_integral",
    "bubble",
    "get_basis",
    "kernel_integral",
    "loop_integral",
    "tadpole",
    "triangle",
]
