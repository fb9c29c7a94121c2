"""The bispectrum that goes into a covariance: a few smooth terms, fitted to the measured one.

The measured values themselves would not do. Their noise would be squared into the covariance and
would bias a fit that used it, and a few multipoles do not give B in each direction.

The terms are those of the tree level, B = 2 Z1(a) Z1(b) Z2(a, b) P_lin(a) P_lin(b) + cyclic, with
b1² P_lin taken from the observed P0 by Kaiser's formula; then its change with scale, and the noise.
Interlopers and the errors of redshifts act on each term as they do on the data.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..._arrays import Floats
from ..bins import is_isotropic
from ..measurements import Measurement
from .cells import Cells, cells_of, cosine_between
from .power import Power, damping

# In h/Mpc. The terms in k² level off past it, so that they cannot outgrow the tree level.
_NONLINEAR_K = 0.2
# The priors on the amplitudes, which are all of order 1, matter only where the data say little.
_USUAL_B1 = 2.0
_PRIOR_WIDTH = 0.5
# The terms are not exact, so no bin counts as known better than this share of their size.
_TOLERANCE = 0.05


class _SmoothTerm(IntEnum):
    """The place of each term, and what its amplitude stands for."""

    GRAVITY = 0  # 1/b1
    QUADRATIC_BIAS = 1  # b2 / (2 b1²)
    TIDAL_BIAS = 2  # bG2 / b1²
    MAPPING = 3  # β, from the mapping to redshift space
    K_SQUARED = 4
    K_MU_SQUARED = 5
    POWER_NOISE = 6  # 1 for the Poisson noise Σ P/n
    CONSTANT_NOISE = 7  # 1 for the Poisson noise 1/n²


@dataclass(frozen=True, eq=False)
class SmoothBispectrum:
    """B = Σ `amplitudes` × `terms`, for a tracer with this `power`."""

    power: Power
    amplitudes: Floats

    def terms(self, cells: Cells) -> Floats:
        """(cells, terms, nodes) in (Mpc/h)⁶, in the order of `_SmoothTerm`."""
        k, mu = cells.k, cells.mu
        power = self.power
        beta = power.beta
        kaiser = 1 + beta * mu**2  # Z1 / b1
        leg = power.undamped(cells.shells)[..., None] * kaiser  # p² b1 Z1 P_lin
        damped = damping(k * mu, power.smearing)
        terms = np.zeros((len(k), len(_SmoothTerm), k.shape[2]))
        for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            ka, kb, kc = k[:, a], k[:, b], k[:, c]
            legs = 2 * leg[:, a] * leg[:, b]
            x = cosine_between(ka, kb, kc)
            shift = 1 + x / 2 * (ka / kb + kb / ka)
            tide = x**2 - 1
            f2 = shift + 2 / 7 * tide
            g2 = shift + 4 / 7 * tide
            flow = mu[:, a] * kaiser[:, b] / ka + mu[:, b] * kaiser[:, a] / kb
            terms[:, _SmoothTerm.GRAVITY] += legs * (f2 + beta * mu[:, c] ** 2 * g2)
            terms[:, _SmoothTerm.QUADRATIC_BIAS] += legs
            terms[:, _SmoothTerm.TIDAL_BIAS] += legs * tide
            terms[:, _SmoothTerm.MAPPING] -= legs * kc * mu[:, c] * flow / 2

        def growing_with(squares: Floats) -> Floats:
            mean = squares.mean(axis=1)
            return terms[:, _SmoothTerm.QUADRATIC_BIAS] * mean / (mean + _NONLINEAR_K**2)

        terms[:, _SmoothTerm.K_SQUARED] = growing_with(k**2)
        terms[:, _SmoothTerm.K_MU_SQUARED] = growing_with((k * mu) ** 2)
        # B keeps p³, and two legs have p⁴. The noise is that of the observed P.
        terms *= np.sqrt(damped.prod(axis=1, keepdims=True)) / power.purity
        terms[:, _SmoothTerm.POWER_NOISE] = (leg * kaiser * damped).sum(axis=1) / power.density
        terms[:, _SmoothTerm.CONSTANT_NOISE] = power.density**-2
        return terms

    def __call__(self, cells: Cells) -> Floats:
        """B (cells, nodes) in (Mpc/h)⁶."""
        return self.amplitudes @ self.terms(cells)


def _priors(beta: float, redshift_space: bool) -> tuple[Floats, Floats]:
    """The means and widths of the amplitudes, less those of the Poisson noise."""
    mean = np.zeros(len(_SmoothTerm))
    mean[_SmoothTerm.GRAVITY] = 1 / _USUAL_B1
    mean[_SmoothTerm.MAPPING] = beta
    width = np.full(len(_SmoothTerm), _PRIOR_WIDTH)
    if not redshift_space:
        width[[_SmoothTerm.MAPPING, _SmoothTerm.K_MU_SQUARED]] = 0
    return mean, width


def fit_bispectrum(
    part: Measurement, variances: Floats, power: Power, redshift_space: bool
) -> tuple[SmoothBispectrum, Floats]:
    """The fit to a measurement, with the Poisson noise; and its rows (n,) without that noise.

    `variances` (n,) are the measurement's. Wide priors about b1 = 2 and Poisson noise decide what
    it leaves open.
    """
    mean, width = _priors(power.beta, redshift_space)
    poisson = np.zeros(len(_SmoothTerm))
    poisson[[_SmoothTerm.POWER_NOISE, _SmoothTerm.CONSTANT_NOISE]] = 1

    # The design matrix holds each row's estimate of each term, which no volume changes.
    model = SmoothBispectrum(power, mean)
    design = np.zeros((len(part.values), len(_SmoothTerm)))
    for cells in cells_of(part.bins, volume=1.0, order=power.order_for(part.bins)):
        np.add.at(design, cells.rows, cells.sums(model.terms(cells)))

    errors = np.sqrt(variances + _TOLERANCE**2 * (design**2 @ width**2))
    expected = design @ (mean + poisson if part.shot_noise else mean)
    residual = (part.values - expected) / errors
    used = np.isfinite(residual)
    if not redshift_space:
        used &= is_isotropic(part.bins.ell)

    # With amplitudes = mean + width × pulls, minimise |residual − slopes pulls|² + |pulls|².
    slopes = (design * width / errors[:, None])[used]
    pulls = np.linalg.solve(slopes.T @ slopes + np.eye(len(mean)), slopes.T @ residual[used])
    amplitudes = mean + width * pulls
    return replace(model, amplitudes=amplitudes + poisson), design @ amplitudes
