"""All terms of P in the rows of an estimator, each with the full AP effect.

P(k, μ) is computed at fixed observed points, and matrices of weights take it to the rows.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..kernels.counterterms import power_response
from ..kernels.declaration import P
from ..kernels.noise import power_noise
from ..kernels.terms import Monomial, Terms, symbol
from ..kernels.tree import z1
from ..survey.bins import Bins
from .attenuation import Attenuation, Role
from .estimators.shells import MU, shell_weights
from .modes import Leg, Modes
from .power_loop import PowerLoop
from .primordial_loop import PrimordialLoop
from .settings import Precision, Settings, distortion_powers, to_distortion_powers
from .spectrum import Spectrum, distort


class PowerTerm(NamedTuple):
    """kernel(k, μ) × leg(k, μ): a term of P with no loop. Only the leg depends on the spectrum."""

    kernel: Callable[[Floats, Floats], Terms]
    leg: Leg
    role: Role


def _kaiser(k: Floats, mu: Floats) -> Terms:
    """Z1², the kernel of the tree term."""
    return z1(mu) * z1(mu)


def tree_leg(modes: Modes) -> Floats:
    """The spectrum of the tree term of the one-loop P."""
    return modes.power + modes.given_back(isotropic=False)


def _no_leg(modes: Modes) -> Floats:
    return np.ones_like(modes.k)


def counterterms(settings: Settings) -> PowerTerm:
    """Those of P, which go with its loop."""
    kernel = partial(power_response, declared=settings.declared(P))
    return PowerTerm(kernel, lambda modes: modes.power, Role.CORRECTION)


def _all_terms(settings: Settings, holds_poisson_noise: bool) -> list[PowerTerm]:
    """The counterterms, the tree term, the scale-dependent bias and the noise."""
    terms = [counterterms(settings), PowerTerm(_kaiser, tree_leg, Role.TREE)]
    if settings.shapes:
        kernels = settings.non_gaussianity
        first_order = PowerTerm(
            kernels.power_first, lambda modes: modes.power * modes.inverse_transfer, Role.TREE
        )
        second_order = PowerTerm(
            lambda k, mu: kernels.power_second(),
            lambda modes: modes.power * modes.inverse_transfer**2,
            Role.TREE,
        )
        terms += [first_order, second_order]
    terms.append(
        PowerTerm(partial(power_noise, declared=settings.declared(P)), _no_leg, Role.NOISE)
    )
    if holds_poisson_noise:
        terms.append(PowerTerm(lambda k, mu: symbol("poisson"), _no_leg, Role.POISSON))
    return terms


class TermsAtPoints:
    """Some `terms` at the observed `k` (h/Mpc) and `mu`, each of shape (points,).

    A kernel depends on the cosmology only through the distortion ε, which moves the true k and μ.
    So it is computed here at a few ε, and a step evaluates the polynomial through those.
    """

    def __init__(
        self, terms: Sequence[PowerTerm], k: Floats, mu: Floats, precision: Precision
    ) -> None:
        self.k, self.mu = k, mu
        distortions = np.array(precision.distortions)
        true_k, true_mu = distort(k, mu, distortions[:, None])  # (distortions, points)
        monomials: list[Monomial] = []
        kernels = []
        self.roles: list[Role] = []
        self._monomials_per_term = []
        for term in terms:
            parts = term.kernel(true_k, true_mu).parts
            monomials += parts.keys()
            self.roles += [term.role] * len(parts)
            kernels += [np.broadcast_to(part, true_k.shape) for part in parts.values()]
            self._monomials_per_term.append(len(parts))
        self.monomials = tuple(monomials)
        self._legs = [term.leg for term in terms]
        # (powers of ε, monomials × points)
        self._kernels = to_distortion_powers(distortions) @ np.hstack(kernels)

    def __call__(self, modes: Modes) -> Floats:
        """(monomials, points) in (Mpc/h)³, from the true `modes` of the points."""
        powers = distortion_powers(modes.spectrum.distortion, len(self._kernels))
        kernels = powers @ self._kernels
        legs = np.repeat([leg(modes) for leg in self._legs], self._monomials_per_term, axis=0)
        return kernels.reshape(legs.shape) * legs


class PowerAtPoints:
    """Some `loops` and the `terms`, at the points of those terms."""

    def __init__(self, loops: Sequence[PowerLoop | PrimordialLoop], terms: TermsAtPoints) -> None:
        self.loops, self.terms = loops, terms
        of_loops = tuple(monomial for loop in loops for monomial in loop.monomials)
        self.monomials = of_loops + terms.monomials
        # Each run of monomials with one role takes one product of matrices.
        self._runs = []
        start = 0
        for role, run in groupby([Role.CORRECTION] * len(of_loops) + terms.roles):
            stop = start + len(list(run))
            self._runs.append((role, slice(start, stop)))
            start = stop

    def __call__(self, spectrum: Spectrum) -> Floats:
        """(monomials, points) in (Mpc/h)³."""
        true_k, true_mu = distort(self.terms.k, self.terms.mu, spectrum.distortion)
        modes = Modes(spectrum, true_k, true_mu)
        blocks = [loop(modes) for loop in self.loops]
        blocks.append(self.terms(modes))
        return np.concatenate(blocks)

    def in_rows(self, spectrum: Spectrum, weights: Mapping[Role, Floats]) -> Floats:
        """(monomials, rows) in (Mpc/h)³, with the (points, rows) `weights` of each role."""
        at_points = self(spectrum)
        return np.concatenate([at_points[run] @ weights[role] for role, run in self._runs])


class LooplessPower:
    """`response` times P in the rows of `bins`, with every term but the Gaussian loop.

    Attributes
    ----------
    at_points, weights : P at the estimator's points, and each role's (points, rows) matrix.
    wavenumbers : where the Gaussian loop is needed, in h/Mpc.
    """

    def __init__(
        self,
        bins: Bins,
        response: sparse.csr_array,
        box_size: float | None,
        settings: Settings,
        precision: Precision,
        attenuation: Attenuation,
        holds_poisson_noise: bool,
    ) -> None:
        thin = not precision.exact
        radii, weights = shell_weights(bins, response, box_size, attenuation, thin=thin)
        k = np.repeat(radii, len(MU))
        mu = np.tile(MU, len(radii))
        self.wavenumbers, _ = distort(k, mu, precision.distortions[0])
        loops = [PrimordialLoop(settings.non_gaussianity, k)] if settings.shapes else []
        terms = TermsAtPoints(_all_terms(settings, holds_poisson_noise), k, mu, precision)
        self.at_points = PowerAtPoints(loops, terms)
        self.weights = {role: matrix.T.copy() for role, matrix in weights.items()}
        self.monomials = self.at_points.monomials

    def __call__(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """For each spectrum, (monomials, rows) in (Mpc/h)³."""
        return [self.at_points.in_rows(spectrum, self.weights) for spectrum in spectra]


class PowerModel:
    """The whole of P: the `loopless` model and the Gaussian `loop`."""

    def __init__(self, loopless: LooplessPower, loop: PowerLoop) -> None:
        loops = [loop, *loopless.at_points.loops]
        self._at_points = PowerAtPoints(loops, loopless.at_points.terms)
        self._weights = loopless.weights
        self.monomials = self._at_points.monomials

    def __call__(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """For each spectrum, (monomials, rows) in (Mpc/h)³."""
        return [self._at_points.in_rows(spectrum, self._weights) for spectrum in spectra]
