"""The list of the terms of B that have no loop.

A `Term` is a kernel, the spectra on its first legs, and the orders of the sides to sum over.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..kernels.counterterms import bispectrum_response
from ..kernels.declaration import Declaration, Declared
from ..kernels.noise import (
    NOISE,
    bispectrum_mixed_noise,
    bispectrum_pure_noise,
    bispectrum_subtracted_noise,
    power_noise,
)
from ..kernels.non_gaussian import NonGaussianity
from ..kernels.terms import Sides, Terms, symbol
from ..kernels.tree import tree_bispectrum, z1
from .attenuation import Role
from .modes import Leg, Modes
from .power import tree_leg
from .precompute.orders import EACH_PAIR, EACH_SIDE, EVERY_ORDER, ONCE, Orders
from .precompute.term_folding import Term
from .settings import Settings
from .typical import TYPICAL_REDSHIFT, typical_galaxies, typical_spectrum

_FLATTENING_LENGTH = 10
"""In Mpc/h. It keeps (length × k)^slope near 1 at the k of a fit, and cancels in the product."""


def _power(modes: Modes) -> Floats:
    return modes.power


def _power_beside_loop(modes: Modes) -> Floats:
    """The leg of the tree term of a one-loop B."""
    return modes.power + modes.given_back(isotropic=True)


_POISSON = symbol("poisson")
POISSON_LOOP = Term(
    lambda k, mu: _POISSON,
    (_power,),
    EACH_SIDE,
    Role.CORRECTION,
    self_pair=True,
    faint=True,
    anisotropy=1,
)
"""Σ X(k_i)/n̄. Its leg only sets the scales: X is the one-loop part of the galaxies' P."""


def far_term(reach: float) -> Term:
    """The tree term of typical galaxies: the part with a side beyond `reach`, and the whole."""
    values = typical_galaxies(TYPICAL_REDSHIFT) | {"f": typical_spectrum().growth_rate}

    def kernel(k: Sides, mu: Sides) -> Terms:
        whole = tree_bispectrum(k, mu).evaluate(values)
        is_far = np.asarray(k).max(axis=0) > reach
        return Terms({("far",): np.where(is_far, whole, 0.0), (): whole})

    return Term(kernel, (_power, _power), EACH_PAIR, faint=True)


def _is_counterterm_of_bispectrum(declaration: Declaration) -> bool:
    return bool(declaration.z1 or declaration.z2 or declaration.bispectrum)


def terms_of(settings: Settings, holds_poisson_noise: bool) -> list[Term]:
    """Tree level, noise, counterterms and the terms in fNL."""
    # The published preset has no parameter Ashot, and ties its term to Pshot.
    declared = {"Ashot": NOISE["Ashot"], **settings.declared(settings.bispectrum_order)}
    mixed_noise = partial(bispectrum_mixed_noise, declared=declared)
    counterterms = partial(bispectrum_response, declared=declared)

    def pure_noise(k: Sides, mu: Sides) -> Terms:
        return bispectrum_pure_noise(k, mu, declared) + bispectrum_subtracted_noise(k, mu, declared)

    leg = _power_beside_loop if settings.has_bispectrum_loops else _power
    terms = [
        Term(tree_bispectrum, (leg, leg), EACH_PAIR),
        Term(mixed_noise, (_power,), EACH_SIDE, Role.NOISE),
        Term(pure_noise, (), ONCE, Role.NOISE),
    ]
    if any(map(_is_counterterm_of_bispectrum, declared.values())):
        terms.append(Term(counterterms, (_power, _power), EACH_PAIR, Role.CORRECTION, faint=True))
    if settings.shapes:
        terms += _non_gaussian_terms(settings.non_gaussianity)
    if holds_poisson_noise:
        terms += _poisson_terms(settings, declared)
    return terms


def _poisson_terms(settings: Settings, declared: Declared) -> list[Term]:
    """Σ P(k_i)/n̄ + 1/n̄², with the measured P less its own 1/n̄. `POISSON_LOOP` is the rest."""

    def kaiser(k: Sides, mu: Sides) -> Terms:
        return _POISSON * z1(mu[0]) * z1(mu[0])

    def noise(k: Sides, mu: Sides) -> Terms:
        return _POISSON * power_noise(k[0], mu[0], declared)

    leg = tree_leg if settings.has_bispectrum_loops else _power
    terms = [
        Term(kaiser, (leg,), EACH_SIDE, self_pair=True),
        Term(noise, (), EACH_SIDE, Role.NOISE, self_pair=True),
        Term(lambda k, mu: _POISSON * _POISSON, (), ONCE, Role.POISSON),
    ]
    kernels = settings.non_gaussianity
    if kernels.has_local:
        for kernel, order in ((kernels.poisson_first, 1), (kernels.poisson_second, 2)):
            biased = _flattened_leg(primordial=False, inverse_transfers=order)
            terms.append(replace(_flattened_term(kernel, [biased], EACH_SIDE), self_pair=True))
    return terms


class _FlattenedLeg(NamedTuple):
    """A spectrum times k^`slope`.

    At low k, 1/M goes as k⁻², and a short series in k cannot follow so steep a power. So the leg is
    flattened, by k² for each 1/M and by k^(1/2) for T, and the kernel takes that power back.
    """

    values: Leg
    slope: float


def _flattened_leg(*, primordial: bool, inverse_transfers: int) -> _FlattenedLeg:
    """P, or the `primordial` leg T, over M^`inverse_transfers`."""
    slope = 2.0 * inverse_transfers
    if primordial:
        slope += 0.5

    def values(modes: Modes) -> Floats:
        spectrum = modes.primordial if primordial else modes.power
        flattening = (_FLATTENING_LENGTH * modes.k) ** slope
        return spectrum * modes.inverse_transfer**inverse_transfers * flattening

    return _FlattenedLeg(values, slope)


def _flattened_term(
    kernel: Callable[[Sides, Sides], Terms],
    legs: Sequence[_FlattenedLeg],
    orders: Orders,
    role: Role = Role.TREE,
) -> Term:
    """The term whose `kernel` multiplies the spectra of `legs` as they were before flattening."""

    def steepened(k: Sides, mu: Sides) -> Terms:
        factors = [(_FLATTENING_LENGTH * k[side]) ** -leg.slope for side, leg in enumerate(legs)]
        return kernel(k, mu) * np.prod(factors, axis=0)

    return Term(steepened, tuple(leg.values for leg in legs), orders, role, faint=True)


def _non_gaussian_terms(kernels: NonGaussianity) -> list[Term]:
    """The primordial bispectrum and the scale-dependent bias, with the legs P, T and 1/M."""
    p = _FlattenedLeg(_power, 0.0)
    p_over_m = _flattened_leg(primordial=False, inverse_transfers=1)
    p_over_m2 = _flattened_leg(primordial=False, inverse_transfers=2)
    t = _flattened_leg(primordial=True, inverse_transfers=0)
    t_over_m = _flattened_leg(primordial=True, inverse_transfers=1)
    terms = [
        _flattened_term(kernels.primordial, [t, t, t], ONCE),
        _flattened_term(kernels.tree_first, [p_over_m, p], EVERY_ORDER),
    ]
    if kernels.has_local:
        terms += [
            _flattened_term(kernels.primordial_biased, [t_over_m, t, t], EACH_SIDE),
            _flattened_term(kernels.tree_second, [p_over_m2, p], EVERY_ORDER),
            _flattened_term(kernels.tree_crossed, [p_over_m, p_over_m], EACH_PAIR),
            _flattened_term(kernels.noise_first, [p_over_m], EACH_SIDE, Role.NOISE),
            _flattened_term(kernels.noise_second, [p_over_m2], EACH_SIDE, Role.NOISE),
        ]
    return terms
