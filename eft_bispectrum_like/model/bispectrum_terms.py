"""The list of the terms of B that have no loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from ..kernels.counterterms import bispectrum_response
from ..kernels.noise import bispectrum_mixed_noise, bispectrum_pure_noise
from ..kernels.non_gaussian import NonGaussianity
from ..kernels.published import published_bispectrum_response
from ..kernels.terms import Terms
from ..kernels.tree import tree_bispectrum
from .binned_terms import CYCLIC, EVERY_ORDER, ONCE, Leg, Term
from .settings import Settings
from .spectrum import Spectrum


def _beside_loop(spectrum: Spectrum, k: Floats, mu: Floats) -> Floats:
    return spectrum.beside_loop(k, mu, None)


def _leading(kernel: Any) -> Any:
    """The part of a noise kernel that belongs to the tree level."""
    return lambda k, mu: Terms({m: v for m, v in kernel(k, mu).parts.items() if "length2" not in m})


def gaussian_terms(settings: Settings, extra: int) -> list[Term]:
    """Tree level, counterterms and noise. `extra` more nodes in k serve wide bins."""
    damped, loop = Spectrum.damped, settings.bispectrum == "one-loop"
    mixed, pure = bispectrum_mixed_noise, bispectrum_pure_noise
    terms = [
        Term(tree_bispectrum, (_beside_loop if loop else damped,) * 2, CYCLIC, 3 + extra, 3),
        Term(mixed if loop else _leading(mixed), (damped,), CYCLIC, 3 + extra, 3),
        Term(pure if loop else _leading(pure), (), ONCE, 2, 1),
    ]
    if loop or settings.counterterms == "published":
        response = bispectrum_response if loop else published_bispectrum_response
        terms.append(Term(response, (damped, damped), CYCLIC, 2 + extra, 2))
    return terms


def inverse_transfer(spectrum: Spectrum, k: Floats, power: Floats) -> Floats:
    """1/M = φ/δ for the matter spectrum `power`, with φ = (3/5) ζ."""
    return 0.6 * np.sqrt(spectrum.curvature(k) / power)


def primordial_leg(spectrum: Spectrum, k: Floats, power: Floats) -> Floats:
    """T = P^(1/2) P_ζ^(1/6): the linear bispectrum is (18/5) fNL S T1 T2 T3."""
    return np.sqrt(power) * spectrum.curvature(k) ** (1 / 6)


def non_gaussian_terms(kernels: NonGaussianity, extra: int) -> list[Term]:
    """The primordial bispectrum and the scale-dependent bias."""

    def leg(primordial: bool, inverses: int) -> tuple[Leg, float]:
        """P or T, over M^inverses. It is flattened by a power of k, which the kernel takes back."""
        slope = 2 * inverses + 0.5 * primordial

        def values(spectrum: Spectrum, k: Floats, mu: Floats) -> Floats:
            power = spectrum.damped(k, mu)
            base = primordial_leg(spectrum, k, power) if primordial else power
            return base * inverse_transfer(spectrum, k, power) ** inverses * (10 * k) ** slope

        return values, slope

    def term(kernel: Any, legs: Sequence[tuple[Leg, float]], orders: Any, nodes: int = 2) -> Term:
        def steepened(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
            powers = [(10 * k[i]) ** -slope for i, (_, slope) in enumerate(legs)]
            return kernel(k, mu) * np.prod(powers, axis=0)

        return Term(steepened, tuple(values for values, _ in legs), orders, nodes + extra, 2)

    power, once, twice = (leg(False, n) for n in range(3))
    transfer = leg(True, 0)
    terms = [
        term(kernels.primordial, [transfer] * 3, ONCE, nodes=3),  # shapes vary fast
        term(kernels.tree_first, [once, power], EVERY_ORDER),
    ]
    if kernels.has_local:
        terms += [
            term(kernels.primordial_biased, [leg(True, 1), transfer, transfer], CYCLIC),
            term(kernels.tree_second, [twice, power], EVERY_ORDER),
            term(kernels.tree_crossed, [once, once], EVERY_ORDER),
            term(kernels.noise_first, [once], CYCLIC),
            term(kernels.noise_second, [twice], CYCLIC),
        ]
    return terms
