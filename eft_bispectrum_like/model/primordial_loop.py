"""P12 = 2 Z1(k) ∫ d³q/(2π)³ Z2(q, k − q) B_111(k, q, |k − q|), the loop of P that is linear in fNL.

A shape can be any function, so this one loop is a sum over fixed nodes, not a product of tensors.
The part that only renormalises the scale-dependent bias, b2/2 times the squeezed limit, is removed.
"""

import numpy as np
from scipy.special import eval_legendre

from .._arrays import Floats
from ..kernels.non_gaussian import TILTS, NonGaussianity
from ..kernels.terms import Terms
from ..kernels.tree import z1, z2
from ..tables.cubature import lagrange, side_nodes
from .bispectrum_terms import primordial_leg
from .contraction import row_products
from .interpolation import multipoles_at
from .power_loop import loop_grid
from .spectrum import Spectrum
from .templates import Reduction

_LOG_GRID = np.linspace(np.log(1e-5), np.log(30), 900)
_CUTOFF = 20.0  # h/Mpc; the integrand falls as a power, and P_lin is extrapolated as one
_ELLS = np.array([0, 2, 4])  # Z2 is a quadratic in μ²


def _nodes(k: Floats) -> tuple[Floats, Floats, Floats]:
    """(k, nodes) q, p = |k − q| and weights that cover the half p > q, counted twice."""
    breaks = np.log(np.stack([0 * k + 2e-5, k / 8, k / 2, 2 * k + 0.3, 0 * k + _CUTOFF], axis=1))
    panels = [side_nodes(breaks[:, n], breaks[:, n + 1], m) for n, m in enumerate((8, 6, 16, 8))]
    q = np.exp(np.concatenate([nodes for nodes, _ in panels], axis=1))
    widths = np.diff(breaks).T[..., None]
    dq = q * np.concatenate([w * d for (_, w), d in zip(panels, widths, strict=True)], axis=1)
    lower, upper = np.maximum(q, k[:, None] - q), k[:, None] + q
    p, dp = side_nodes(lower, upper, 6)
    weight = (dq * q * (upper - lower))[..., None] * dp * p / (2 * np.pi**2 * k[:, None, None])
    return np.repeat(q, len(dp), axis=1), p.reshape(len(k), -1), weight.reshape(len(k), -1)


def _mean_z2(k: Floats, q: Floats, p: Floats) -> Terms:
    """The multipoles of Z2(q, k − q) averaged about k, along a first axis."""
    mu = np.array([0.0, 0.7, 1.0])[:, None, None]
    along = (k**2 + q**2 - p**2) / (2 * k)
    across = np.sqrt(np.maximum(q**2 - along**2, 0) * (1 - mu**2))
    total = Terms()
    for azimuth in (np.arange(3) + 0.5) * np.pi / 3:
        qz = along * mu + across * np.cos(azimuth)
        total = total + z2([q, p, k], [qz / q, (k * mu - qz) / p, -mu]) / 3
    inverse = np.linalg.inv(eval_legendre(_ELLS, mu[:, 0]))
    return Terms({m: np.tensordot(inverse, v + 0 * across, 1) for m, v in total.parts.items()})


class PrimordialLoop:
    """P12 at any (k, μ), as a polynomial in the biases, f and the fNL."""

    def __init__(self, kernels: NonGaussianity, k_max: float) -> None:
        self._k = loop_grid(k_max)
        k, (q, p, weight) = self._k[:, None], _nodes(self._k)
        self._log_q, self._log_p = np.log(q), np.log(p)
        self._shape = self._stacked(kernels.shape([k, q, p]) * weight, q.shape)
        # Half of the nodes' weight goes to each of q and p, so both integrals end at one cutoff.
        limits = [self._stacked(kernels.squeezed_shape(k, x) * weight / 2, q.shape) for x in (q, p)]
        self._squeezed = np.concatenate(limits, axis=2)
        self._tilts = Reduction(list(kernels.shape([1.0] * 3).parts), TILTS)
        kernel = _mean_z2(k, q, p)
        self._z2_monomials = list(kernel.parts)
        by_node = self._stacked(kernel, (3, *q.shape)).transpose(0, 3, 2, 1)
        self._z2 = by_node.reshape(*q.shape, -1).astype(np.float32, order="C")

    @staticmethod
    def _stacked(terms: Terms, shape: tuple[int, ...]) -> Floats:
        """The coefficients as (k, monomials, …, nodes)."""
        parts = np.array([np.broadcast_to(part, shape) for part in terms.parts.values()])
        return np.moveaxis(parts, -2, 0).copy()

    def __call__(self, spectrum: Spectrum, k: Floats, mu: Floats) -> Terms:
        """At true `k` and `mu`, in (Mpc/h)³."""
        grid = np.exp(_LOG_GRID)
        inner = primordial_leg(spectrum, grid, spectrum.damped(grid))
        at_q, at_p = (np.interp(x, _LOG_GRID, inner) for x in (self._log_q, self._log_p))
        tilts = self._tilts(tilt_weights(spectrum), np.eye(self._shape.shape[1]))
        source = ((tilts @ self._shape) * (at_q * at_p)[:, None]).swapaxes(0, 1)
        integrals = row_products(source, self._z2).reshape(len(tilts), len(self._k), 3, -1)
        limit = (self._squeezed @ np.concatenate([at_q, at_p], axis=1)[..., None] ** 2)[..., 0]
        integrals[:, :, 0, self._z2_monomials.index(("b2",))] -= tilts @ limit.T / 2
        by_column = integrals.transpose(1, 2, 0, 3).reshape(len(self._k), len(_ELLS), -1)
        outer = 2 * primordial_leg(spectrum, k, spectrum.damped(k, mu))
        values = (multipoles_at(self._k, by_column, k, mu) * outer).reshape(len(tilts), -1, len(k))
        return z1(mu) * Terms(
            {
                tuple(sorted(shape + monomial)): values[s, m]
                for s, shape in enumerate(self._tilts.monomials)
                for m, monomial in enumerate(self._z2_monomials)
            }
        )


def tilt_weights(spectrum: Spectrum) -> dict[str, float]:
    """The values of the symbols that interpolate a shape to the spectrum's tilt."""
    weights = lagrange(np.array(list(TILTS.values())), np.array(spectrum.tilt))
    return dict(zip(TILTS, weights.tolist(), strict=True))
