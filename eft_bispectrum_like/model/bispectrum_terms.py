"""The list of the terms of B that have no loop."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from ..kernels.counterterms import bispectrum_response
from ..kernels.noise import NOISE, bispectrum_mixed_noise, bispectrum_pure_noise
from ..kernels.non_gaussian import NonGaussianity
from ..kernels.terms import Terms
from ..kernels.tree import tree_bispectrum
from .binned_terms import CYCLIC, EVERY_ORDER, ONCE, Leg, Term
from .modes import Modes
from .settings import Settings


def _power(modes: Modes) -> Floats:
    return modes.power


def _beside_loop(modes: Modes) -> Floats:
    return modes.spectrum.beside_loop(modes.k, modes.mu, None)


def gaussian_terms(settings: Settings, extra: int) -> list[Term]:
    """Tree level, counterterms and noise. `extra` more nodes in k serve wide bins."""
    loop = settings.bispectrum == "one-loop"
    # The published preset has no parameter Ashot, and ties its term to Pshot.
    declared = {"Ashot": NOISE["Ashot"], **settings.declared(settings.bispectrum_order)}
    mixed, pure, response = (
        partial(kernel, declared=declared)
        for kernel in (bispectrum_mixed_noise, bispectrum_pure_noise, bispectrum_response)
    )
    terms = [
        Term(tree_bispectrum, (_beside_loop if loop else _power,) * 2, CYCLIC, 3 + extra, 3),
        Term(mixed, (_power,), CYCLIC, 3 + extra, 3),
        Term(pure, (), ONCE, 2, 1),
    ]
    if any(each.z1 or each.z2 or each.bispectrum for each in declared.values()):
        terms.append(Term(response, (_power, _power), CYCLIC, 2 + extra, 2))
    return terms


def non_gaussian_terms(kernels: NonGaussianity, extra: int) -> list[Term]:
    """The primordial bispectrum and the scale-dependent bias."""

    def leg(primordial: bool, inverses: int) -> tuple[Leg, float]:
        """P or T, over M^inverses. It is flattened by a power of k, which the kernel takes back."""
        slope = 2 * inverses + 0.5 * primordial

        def values(modes: Modes) -> Floats:
            base = modes.primordial if primordial else modes.power
            return base * modes.inverse_transfer**inverses * (10 * modes.k) ** slope

        return values, slope

    def term(kernel: Any, legs: Sequence[tuple[Leg, float]], orders: Any, nodes: int = 2) -> Term:
        def steepened(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
            powers = [(10 * k[i]) ** -slope for i, (_, slope) in enumerate(legs)]
            return kernel(k, mu) * np.prod(powers, axis=0)

        spectra = tuple(values for values, _ in legs)
        return Term(steepened, spectra, orders, nodes + extra, 2, faint=True)

    power, once, twice = (_power, 0.0), leg(False, 1), leg(False, 2)
    transfer = leg(True, 0)
    terms = [
        term(kernels.primordial, [transfer] * 3, ONCE, nodes=3),  # shapes vary fast
        term(kernels.tree_first, [once, power], EVERY_ORDER),
    ]
    if kernels.has_local:
        terms += [
            term(kernels.primordial_biased, [leg(True, 1), transfer, transfer], CYCLIC),
            term(kernels.tree_second, [twice, power], EVERY_ORDER),
            term(kernels.tree_crossed, [once, once], CYCLIC),
            term(kernels.noise_first, [once], CYCLIC),
            term(kernels.noise_second, [twice], CYCLIC),
        ]
    return terms
