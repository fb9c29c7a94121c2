"""The bispectrum that goes into a covariance: a few smooth templates, fitted to the measured one.

The measured values themselves would not do. Their noise would be squared into the covariance and
would bias a fit that used it, and a few multipoles do not give B in each direction.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..measurements import Measurement, Multipoles
from .cells import Cells, cells_of
from .power import shell_multipoles

_NONLINEAR_K = 0.2
_PRIOR_WIDTH = 0.5
# The templates are not exact, so no bin counts as known better than this share of their size.
_TOLERANCE = 0.05


def _distortion(multipoles: Multipoles, top: float) -> float:
    """β = f/b1, from the mean P2/P0 below k = `top` by Kaiser's formula."""
    k, beta = np.linspace(top / 4, top, 32), np.linspace(0, 1.5, 151)
    p0, p2 = (np.sum(k**2 * multipoles[ell](k)) if ell in multipoles else 0.0 for ell in (0, 2))
    kaiser = (4 * beta / 3 + 4 * beta**2 / 7) / (1 + 2 * beta / 3 + beta**2 / 5)
    return float(np.interp(p2 / p0, kaiser, beta)) if p0 > 0 else 0.0


@dataclass(frozen=True, eq=False)
class SmoothBispectrum:
    """The tree level written in the observed P0, its change with scale, and the noise.

    `amplitudes` multiply, in turn: gravity (1/b1), the terms of b2 and bG2, the mapping to redshift
    space (β), k² and (kμ)², ΣP/n and 1/n².
    """

    multipoles: Multipoles
    density: float
    beta: float
    amplitudes: Floats

    def templates(self, cells: Cells) -> Floats:
        """(cells, 8, nodes) in (Mpc/h)⁶."""
        k, mu, beta = cells.k, cells.mu, self.beta
        monopole = shell_multipoles(self.multipoles, cells.shells)[0].clip(0)[..., None]
        kaiser = 1 + beta * mu**2
        leg = monopole * kaiser / (1 + 2 * beta / 3 + beta**2 / 5)
        result = np.zeros((len(k), 8, k.shape[2]))
        for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            ka, kb, kc, pair = k[:, a], k[:, b], k[:, c], 2 * leg[:, a] * leg[:, b]
            x = (kc**2 - ka**2 - kb**2) / (2 * ka * kb)
            shift, tide = 1 + x / 2 * (ka / kb + kb / ka), x**2 - 1
            result[:, 0] += pair * (
                shift + 2 / 7 * tide + beta * mu[:, c] ** 2 * (shift + 4 / 7 * tide)
            )
            result[:, 1] += pair
            result[:, 2] += pair * tide
            flow = mu[:, a] * kaiser[:, b] / ka + mu[:, b] * kaiser[:, a] / kb
            result[:, 3] -= pair * kc * mu[:, c] * flow / 2
        for slot, squares in ((4, k**2), (5, (k * mu) ** 2)):
            size = squares.mean(axis=1)
            result[:, slot] = result[:, 1] * size / (size + _NONLINEAR_K**2)
        result[:, 6] = (leg * kaiser).sum(axis=1) / self.density
        result[:, 7] = self.density**-2
        return result

    def __call__(self, cells: Cells) -> Floats:
        """(cells, nodes) with the Poisson noise."""
        return self.amplitudes @ self.templates(cells)


def fit_bispectrum(
    part: Measurement,
    variances: Floats,
    multipoles: Multipoles,
    *,
    density: float,
    redshift_space: bool,
) -> tuple[SmoothBispectrum, Floats]:
    """The fit to a measurement, and its rows (n,) without the Poisson noise.

    Wide priors about b1 = 2 and Poisson noise decide what the measurement leaves open.
    """
    beta = _distortion(multipoles, min(0.15, float(part.bins.upper.max())))
    poisson = np.array([0, 0, 0, 0, 0, 0, 1, 1])
    mean = np.array([0.5, 0, 0, beta, 0, 0, 0, 0])
    width = _PRIOR_WIDTH * np.array([1, 1, 1, redshift_space, 1, redshift_space, 1, 1])
    model = SmoothBispectrum(multipoles, density, beta, mean)
    design = np.zeros((len(part.values), len(mean)))
    for cells in cells_of(part.bins, 1.0):
        np.add.at(design, cells.rows, cells.sums(model.templates(cells)))
    errors = np.sqrt(variances + _TOLERANCE**2 * (design**2 @ width**2))
    residual = (part.values - design @ (mean + part.shot_noise * poisson)) / errors
    used = np.isfinite(residual) & ((part.bins.ell % 10 == 0) | redshift_space)
    matrix = (design * width / errors[:, None])[used]
    pulls = np.linalg.solve(matrix.T @ matrix + np.eye(len(mean)), matrix.T @ residual[used])
    amplitudes = mean + width * pulls
    return replace(model, amplitudes=amplitudes + poisson), design @ amplitudes
