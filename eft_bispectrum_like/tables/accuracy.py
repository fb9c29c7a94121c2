"""How well a piece interpolates, as a user would meet it: in the loop of typical galaxies."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._arrays import Floats
from ..engine.basis import Basis
from ..kernels.diagrams import DIAGRAMS
from ..kernels.operators import BIASES
from ..kernels.terms import Monomial
from .angular import squared_sine
from .coordinates import orthonormaliser, products, typical_shape

_GALAXIES = [
    {name: np.cos(turn * (n + 1) ** 2) for n, name in enumerate(BIASES)} | {"b1": 2.0, "f": 0.8}
    for turn in (1, 2, 3, 4)
]


def _spectrum(k: Floats) -> Floats:
    """A typical spectrum with its wiggles."""
    return typical_shape(k) * (1 + 0.07 * np.sin(103 * k) * np.exp(-((k / 0.17) ** 2)))


def probes(basis: Basis, name: str, monomials: Sequence[Monomial]) -> tuple[Floats, Floats]:
    """The (monomials, galaxies) values and (entries,) weights that contract a diagram."""
    beta = orthonormaliser(basis) @ basis.project(_spectrum(basis.fit_k))[0]
    values = [[prod(galaxy[name] for name in m) for galaxy in _GALAXIES] for m in monomials]
    return np.array(values), products(beta, DIAGRAMS[name].inner)


def summed(name: str, contracted: Floats, sides: Floats) -> Floats:
    """(n, components, galaxies) a diagram, from its (n, components, slots, galaxies) tensor.

    A component of B is weighted by the size of its angular function.
    """
    slots = np.arange(contracted.shape[2])[:, None]
    outer = (slots + np.array(DIAGRAMS[name].outer, dtype=int)) % sides.shape[1]
    loop = np.einsum("ncsg,ns->ncg", contracted, _spectrum(sides)[:, outer].prod(axis=-1))
    if sides.shape[1] == 3:
        loop *= np.sqrt(squared_sine(sides))[:, None, None] ** np.arange(loop.shape[1])[:, None]
    return loop


def relative_error(interpolated: Floats, exact: Floats) -> float:
    """The largest error among the triangles, relative to the rms of all, from `summed` loops."""
    return float(np.sqrt(((interpolated - exact) ** 2).mean(axis=(1, 2)).max() / (exact**2).mean()))
