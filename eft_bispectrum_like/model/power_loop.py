"""The loops of P on a grid of k, from the tables, for interpolation to any (k, μ)."""

from collections.abc import Mapping
from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import eval_legendre

from .._arrays import Floats
from ..engine.basis import Basis
from ..errors import InputError
from ..kernels.diagrams import low_k_limit
from ..kernels.terms import Terms
from ..kernels.tree import evaluate
from ..tables.coordinates import orthonormaliser, products
from ..tables.library import Request, load
from .contraction import row_products
from .projection import Projector
from .spectrum import Spectrum
from .templates import Reduction

LOOP_ELLS = np.arange(0, 10, 2)
"""The loops of P are polynomials of degree 8 in μ."""
_AP_MARGIN = 1.4


def loop_grid(k_max: float) -> Floats:
    """Wavenumbers in h/Mpc that resolve the wiggles, with room past `k_max` for the AP effect."""
    steps = 10 * ceil(_AP_MARGIN * k_max / 0.05)
    return np.r_[np.geomspace(0.001, 0.02, 12)[:-1], 0.005 * np.arange(4, steps + 1)]


def power_request(basis: Basis, k_max: float) -> Request:
    """The tensors that P needs up to `k_max`."""
    k = np.repeat(loop_grid(k_max), len(LOOP_ELLS))
    return Request(basis, np.resize(LOOP_ELLS, len(k)), np.stack([k, k], axis=1)[..., None])


def power_low_k_limit() -> Terms:
    """What multiplies ∫ P_fit² in "22" at k = 0."""
    return evaluate(low_k_limit("22"), [], [])


class PowerLoop:
    """P22 + P13 less the low-k limit, with the wiggly part damped, as a polynomial in the biases."""

    def __init__(self, projector: Projector, k_max: float) -> None:
        self._projector, self._k = projector, loop_grid(k_max)
        tables = load(power_request(projector.basis, k_max))
        self._tensors = [tables[name][1][:, 0].copy() for name in ("22", "13")]
        limit = power_low_k_limit().parts
        self._limit = np.array([limit.get(monomial, 0.0) for monomial in tables["22"][0]])
        self._reduction = Reduction(tables["22"][0] + tables["13"][0], {"f"})
        self.monomials = self._reduction.monomials

    def __call__(self, spectrum: Spectrum, k: Floats, mu: Floats) -> Floats:
        """(monomials, points) at true `k` and `mu`, in (Mpc/h)³."""
        if k.max() > self._k[-1]:
            raise InputError(
                f"The AP distortion, α∥/α⊥ = {np.exp(3 * spectrum.distortion):.2f}, is too large to"
                " model. Check the fiducial cosmology of the dataset, or narrow the priors."
            )
        versions = (lambda k: spectrum.split(k)[0], spectrum.total)
        alphas = [self._projector(power) for power in versions]
        betas = np.array([orthonormaliser(self._projector.basis) @ alpha for alpha in alphas])
        p22, p13 = (
            row_products(tensor, products(betas, legs).astype(np.float32)[None]).reshape(
                2, len(self._k), len(LOOP_ELLS), -1
            )
            for tensor, legs in zip(self._tensors, (2, 1), strict=True)
        )
        for n, (alpha, power) in enumerate(zip(alphas, versions, strict=True)):
            p22[n, :, 0] -= self._limit * self._projector.moment(alpha, 2)
            p13[n] *= power(self._k)[:, None, None]
        growth: Mapping[str, float] = {"f": spectrum.growth_rate}
        loops = np.concatenate([p22, p13], axis=-1) @ self._reduction.matrix(growth).T
        at_points = CubicSpline(self._k, loops.swapaxes(0, 1))(k)
        damping = np.exp(-spectrum.damping_exponent(k, mu))
        mixture = np.stack([1 - damping, damping], axis=1)[..., None]
        weights = mixture * eval_legendre(LOOP_ELLS, mu[:, None, None])
        return (weights.reshape(len(k), 1, -1) @ at_points.reshape(len(k), weights[0].size, -1))[
            :, 0
        ].T
