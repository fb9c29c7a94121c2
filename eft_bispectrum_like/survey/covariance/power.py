"""The power spectrum that goes into a covariance."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.legendre import leggauss, legval, legvander

from ..._arrays import Floats
from ...errors import InputError
from ..bins import MULTIPOLES, ROUNDING, Bins, longest_side, row_order
from ..counting import count_modes, gauss_nodes
from ..measurements import Multipoles

# Noisy measured multipoles can make P(k, μ) negative; it is held above this share of 1/n.
_NOISE_FLOOR = 0.1
# d ln P0 / d ln k past the measured range: what any tracer has, and a guess if no bins tell.
_STEEPEST_SLOPE = -2.5
_USUAL_SLOPE = -1.0
# Fewer bins cannot tell their noise from their curvature.
_FEWEST_TO_SMOOTH = 5
# The strengths of smoothing that are tried go from this many times too weak to touch any pattern,
# to as many times stronger than it takes to remove them all.
_STRENGTH_MARGIN = 1e4
_STRENGTHS = 200
# It stands for a residual of zero, whose logarithm is needed for values on a straight line.
_TINY = 1e-300
# For the mean over a shell. They are exact where P is a polynomial of degree 5 in k.
_SHELL_NODES = 4
# In h/Mpc. β is read from P2/P0 below this k, where Kaiser's formula roughly holds.
_KAISER_K = 0.15
_KAISER_NODES = 32
# Those among which β is interpolated. P2/P0 rises over all of them.
_BETAS = np.linspace(0, 1.5, 151)
# Errors of redshifts leave a peak about μ = 0, of width 1/(k σ_r). A quadrature over directions
# follows it if its order is this many times k σ_r, plus what a mild damping needs.
_ORDER_PER_DAMPING = 1.5
_SPARE_ORDER = 2
STRONGEST_DAMPING = 12.0
"""The k σ_r up to which the quadratures follow that peak. Their time grows as its square."""
# Gauss nodes in μ for the multipoles of the damping; enough for several times the strongest.
_MU, _MU_WEIGHTS = (half[64:] for half in leggauss(128))


def _slope(k: Floats, monopole: Floats) -> float:
    """d ln P0 / d ln k over the upper half of the range, within what any tracer has."""
    used = (k >= k[-1] / 2) & (monopole > 0)
    if used.sum() < 2:
        return _USUAL_SLOPE
    slope, _ = np.polyfit(np.log(k[used]), np.log(monopole[used]), 1)
    return float(np.clip(slope, _STEEPEST_SLOPE, 0))


def _smoothed(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Whittaker's smoother: the f that minimises Σ w (y − f)² + λ ∫ f''² dx.

    The penalty is λ |D √w f|². Of the pattern in √w y on which D has the singular value s, this
    removes the share λ s² / (1 + λ s²). The strength λ maximises the restricted likelihood, so
    values without noise stay as they are.
    """
    if len(x) < _FEWEST_TO_SMOOTH or not np.diff(x).all():
        return y
    root = np.sqrt(weights)
    slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt(x[2:] - x[:-2])[:, None] / root  # D
    _, singular, patterns = np.linalg.svd(bends, full_matrices=False)
    amplitudes = patterns @ (root * y)

    weakest = 1 / _STRENGTH_MARGIN / singular[0] ** 2
    strongest = _STRENGTH_MARGIN / singular[-1] ** 2
    strength = np.geomspace(weakest, strongest, _STRENGTHS)[:, None]
    removed = 1 / (1 + 1 / (strength * singular**2))  # (strengths, patterns)
    # −2 ln L for each pattern, with the level of the noise set to its best value.
    cost = np.log(removed @ amplitudes**2 + _TINY) - np.log(removed).mean(axis=1)
    return y - (removed[cost.argmin()] * amplitudes) @ patterns / root


def without_scatter(bins: Bins, values: Floats, density: float) -> Floats:
    """Measured multipoles (n,), less their shot noise, smoothed along k.

    A covariance made from the values themselves weighs a bin more where it has scattered low.
    """
    result = values.copy()
    k = bins.centre[:, 0]
    modes = count_modes(bins, volume=1.0)  # only their ratios matter
    order = row_order(bins)
    order = order[np.isfinite(values[order]) & (modes[order] > 0)]
    monopole = order[bins.ell[order] == 0]
    if not len(monopole):
        return result

    # Every multipole scatters by about (P0 + 1/n) / √modes. So ln(P0 + 1/n) and P_l / (P0 + 1/n)
    # are smoothed, with the modes as weights.
    total = np.maximum(values[monopole] + 1 / density, _NOISE_FLOOR / density)
    total = np.exp(_smoothed(np.log(k[monopole]), np.log(total), modes[monopole]))
    result[monopole] = total - 1 / density
    for ell in MULTIPOLES[1:]:
        rows = order[bins.ell[order] == ell]
        scale = np.interp(k[rows], k[monopole], total)
        result[rows] = scale * _smoothed(k[rows], values[rows] / scale, modes[rows])
    return result


def interpolated(bins: Bins, values: Floats, reach: float = 1.0) -> Multipoles:
    """Measured multipoles as functions of k.

    From their last edge to `reach` times that, they go on as the power law of the monopole.
    """
    order = np.argsort(bins.centre[:, 0], kind="stable")
    order = order[np.isfinite(values[order])]
    bins = bins.take(order)
    values = values[order]
    monopole = bins.ell == 0
    if not monopole.any():
        raise InputError("A covariance from a formula needs the monopole P0. Add it to the data.")
    last_edge = bins.upper[monopole].max()
    slope = _slope(bins.centre[monopole, 0], values[monopole])

    def multipole(ell: int, k: Floats) -> Floats:
        if k.max() > reach * last_edge * (1 + ROUNDING):
            raise InputError(
                f"A covariance from a formula needs P0 up to k = {k.max() / reach:.3g}, but it is "
                f"measured only to {last_edge:.3g}. Extend P or shorten B."
            )
        rows = bins.ell == ell
        power_law = np.maximum(k / last_edge, 1) ** slope
        return np.interp(k, bins.centre[rows, 0], values[rows]) * power_law

    return {ell: partial(multipole, ell) for ell in np.unique(bins.ell).tolist()}


def damping(k_parallel: Floats, smearing: float) -> Floats:
    """D = exp(−k²μ²σ_r²), by which errors of redshifts with this σ_r in Mpc/h multiply P."""
    return np.exp(-((k_parallel * smearing) ** 2))


def order_of_quadrature(k_max: float, smearing: float) -> int:
    """The order in directions that follows the `damping` up to `k_max` in h/Mpc."""
    strength = min(k_max * smearing, STRONGEST_DAMPING)
    return _SPARE_ORDER + int(np.ceil(_ORDER_PER_DAMPING * strength))


@dataclass(frozen=True, kw_only=True, eq=False)
class Power:
    """The observed P(k, μ) of a sample.

    Attributes
    ----------
    multipoles : the observed ones, without shot noise.
    density : n in (h/Mpc)³, interlopers included.
    k_range : in h/Mpc, that of the bins of P, or else of B. b1 is read within it.
    k_shape : in h/Mpc, the last edge of B, or else of P. β is read below it.
    smearing : σ_r in Mpc/h, from the errors of redshifts.
    purity : the share of the sample that is not interlopers.
    k_measured : in h/Mpc. Past it the multipoles are extrapolated, and keep their ratios.
    """

    multipoles: Multipoles
    density: float
    k_range: tuple[float, float] = (0.0, _KAISER_K)
    k_shape: float = _KAISER_K
    smearing: float = 0.0
    purity: float = 1.0
    k_measured: float = np.inf

    def multipole(self, ell: int, k: Floats) -> Floats:
        """P_l at `k` of any shape, or 0 if it is not known."""
        # A function may give one number for all k.
        values = self.multipoles[ell](k.ravel()) if ell in self.multipoles else 0.0
        return np.broadcast_to(values, k.size).reshape(k.shape)

    def order_for(self, bins: Bins) -> int:
        """That of a quadrature over directions which follows the damping in these bins."""
        return order_of_quadrature(longest_side(bins), self.smearing)

    def kaiser_multipoles(self, k: Floats, beta: float | Floats) -> Floats:
        """(5, …) the Legendre coefficients of (1 + β μ²)² D, where k and β broadcast."""
        damped = damping(k[..., None] * _MU, self.smearing) * _MU_WEIGHTS
        ell = np.arange(MULTIPOLES[-1] + 1)
        even_legendre = legvander(_MU, ell[-1]) * (2 * ell + 1) * (ell % 2 == 0)
        of_1, of_mu2, of_mu4 = ((damped * _MU**n) @ even_legendre for n in (0, 2, 4))
        betas = np.asarray(beta)[..., None]
        return np.moveaxis(of_1 + 2 * betas * of_mu2 + betas**2 * of_mu4, -1, 0)

    @cached_property
    def beta(self) -> float:
        """β = f/b1, from the mean P2/P0 on large scales by Kaiser's formula."""
        k_max = min(_KAISER_K, self.k_shape)
        k = np.linspace(k_max / 4, k_max, _KAISER_NODES)
        monopole = k**2 * self.multipole(0, k)
        if 2 not in self.multipoles or not monopole.sum() > 0:
            return 0.0
        kaiser = self.kaiser_multipoles(k, _BETAS[:, None])
        quadrupoles = (kaiser[2] / kaiser[0]) @ monopole
        return float(np.interp(np.sum(k**2 * self.multipole(2, k)), quadrupoles, _BETAS))

    def _on_nodes(self, shells: Bins) -> tuple[Floats, Floats, Floats]:
        """k (n, sides, nodes) in each shell, its share of the modes, and the multipoles (5, …)."""
        k, weights = gauss_nodes(shells.lower, shells.upper, _SHELL_NODES)
        modes = weights * k**2
        values = np.array([self.multipole(ell, k) for ell in range(MULTIPOLES[-1] + 1)])
        return k, modes / modes.sum(axis=-1, keepdims=True), values

    def _kaiser_fit(self, k: Floats, monopole: Floats) -> tuple[Floats, Floats]:
        """The A for which A (1 + β μ²)² D has this `monopole`, and all its multipoles (5, …)."""
        kaiser = self.kaiser_multipoles(np.minimum(k, self.k_measured), self.beta)
        amplitude = monopole / kaiser[0]
        return amplitude, amplitude * kaiser

    def undamped(self, shells: Bins) -> Floats:
        """(n, sides) the mean over each shell of P at μ = 0 by Kaiser's formula: p² b1² P_lin."""
        k, shares, values = self._on_nodes(shells)
        amplitude, _ = self._kaiser_fit(k, values[0])
        return (shares * amplitude).sum(axis=-1).clip(0)

    def in_shells(self, shells: Bins, mu: Floats) -> Floats:
        """P(k, μ) + 1/n averaged over each side's shell; (n, sides, directions) like `mu`.

        Three multipoles cannot describe a damped P. So that is Kaiser's formula with the damping,
        plus what it takes to give the multipoles that are known.
        """
        k, shares, values = self._on_nodes(shells)
        power = np.full(mu.shape, 1 / self.density)
        if self.smearing:
            amplitude, modelled = self._kaiser_fit(k, values[0])
            known = list(self.multipoles)
            values[known] -= modelled[known]
            kaiser = (1 + self.beta * mu**2) ** 2
            for node in range(_SHELL_NODES):
                damped = kaiser * damping(k[..., node, None] * mu, self.smearing)
                power += (shares * amplitude)[..., node, None] * damped
        power += legval(mu, (shares * values).sum(axis=-1)[..., None], tensor=False)
        return np.maximum(power, _NOISE_FLOOR / self.density)
