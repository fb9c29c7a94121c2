"""The Fisher matrix of an analysis, and the errors that follow from it (docs/forecast.md).

Near the fiducial point the data are d = d₀ + J θ + R x, with covariance C = L Lᵀ. Here θ are the
sampled parameters, and x the marginalised ones in units of their prior widths, with prior precision
Π_x = U Uᵀ. Integrating over x leaves

    F = Jᵀ C⁻¹ J − Jᵀ C⁻¹ R (Rᵀ C⁻¹ R + Π_x)⁻¹ Rᵀ C⁻¹ J

That subtraction would lose digits. So count the priors of x as further data, which do not depend on
θ, and take the same F as a square:

    A = [L⁻¹ R; Uᵀ] = Q T        G = [L⁻¹ J; 0]        G⊥ = G − Q Qᵀ G        F = G⊥ᵀ G⊥

Here [a; b] stacks a over b, Q has orthonormal columns, and T is triangular.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from ..._arrays import Floats
from ..._names import ParameterName
from ...inference.compression.slopes import TypicalModel
from ...inference.weigher import Weigher
from ...survey import Sample, Selection
from .orders import OrderPrediction

# With F scaled to a unit diagonal, a smaller eigenvalue is rounding: nothing measures that mode.
_UNMEASURED = 1e-13
# A quantity with less than this share of its slope along such modes is still measured.
_UNMEASURED_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class ChosenPoints:
    """The points that one forecast takes of one `sample`, and whether it is to `compress` them.

    `mixing`, M (points, rows), makes them from the rows of the model: it cuts, merges and forms Q0.
    """

    sample: Sample
    selection: Selection
    mixing: sparse.csr_array
    compress: bool


class Information:
    """What the `chosen` points of each sample tell, about the `fiducial` prediction.

    `typical` has each sample's model of all its rows, for the points that are compressed.
    """

    def __init__(
        self,
        chosen: Mapping[str, ChosenPoints],
        fiducial: OrderPrediction,
        typical: Mapping[str, TypicalModel],
    ) -> None:
        nuisance = fiducial.nuisance
        self._chosen = chosen
        self._whiteners = {}  # L⁻¹ by sample; for compressed points, with their map
        for sample, points in chosen.items():
            model = typical[sample] if points.compress else None
            weigher = Weigher(points.sample, points.selection, nuisance, model, points.mixing)
            self._whiteners[sample] = weigher.weighting.whitener

        self._marginalised = nuisance.linear_names(chosen)
        from_data = scipy.linalg.block_diag(*self._whitened(fiducial.responses))  # L⁻¹ R
        from_priors = np.linalg.cholesky(nuisance.precision(self._marginalised)).T  # Uᵀ
        self._q, self._t = np.linalg.qr(np.vstack([from_data, from_priors]))

    def _whitened(self, columns: Mapping[str, Floats]) -> list[Floats]:
        """L⁻¹ M times each sample's `columns` (rows, any): its points, in units of their errors."""
        whitened = []
        for sample, points in self._chosen.items():
            mixed = points.mixing @ columns[sample]
            whitened.append(self._whiteners[sample] @ mixed)
        return whitened

    def _stacked(self, slopes: Mapping[str, Floats]) -> Floats:
        """G (points + marginalised, sampled)."""
        from_data = np.vstack(self._whitened(slopes))
        from_priors = np.zeros((self._q.shape[1], from_data.shape[1]))
        return np.vstack([from_data, from_priors])

    def fisher_matrix(self, slopes: Mapping[str, Floats]) -> Floats:
        """F (sampled, sampled), from each sample's `slopes` ∂d/∂θ (rows, sampled)."""
        g = self._stacked(slopes)
        unabsorbed = g - self._q @ (self._q.T @ g)  # G⊥: what no change of x can mimic
        return unabsorbed.T @ unabsorbed

    def of_marginalised(
        self, name: ParameterName, slopes: Mapping[str, Floats]
    ) -> tuple[float, Floats]:
        """For one x: its error at fixed θ, and the slope (sampled,) of its best fit along θ.

        At fixed θ, x has the covariance (Tᵀ T)⁻¹ about its best fit, −T⁻¹ Qᵀ G θ.
        """
        if name not in self._marginalised:  # its sample has no data here, so its prior is all
            return 1.0, np.zeros(self._stacked(slopes).shape[1])
        unit = np.eye(len(self._t))[self._marginalised.index(name)]
        row = scipy.linalg.solve_triangular(self._t, unit, trans="T")  # its row of T⁻¹
        return float(np.linalg.norm(row)), -row @ self._q.T @ self._stacked(slopes)


class Errors:
    """The inverse of a Fisher matrix, which may leave some combinations unmeasured.

    With s = √diag F, and the eigenvalues λ and eigenvectors V of F/(s sᵀ), which has no units,

        F⁻¹ = W Wᵀ/(s sᵀ)        W = V/√λ, over the modes that are measured

    `is_peak` is false if the matrix has a negative eigenvalue, and the errors then mean nothing.
    """

    def __init__(self, fisher: Floats) -> None:
        scale = np.sqrt(np.abs(fisher.diagonal()))
        self._without_effect = scale == 0
        self._scale = np.where(self._without_effect, 1.0, scale)
        values, modes = np.linalg.eigh(fisher / np.outer(self._scale, self._scale))
        self.is_peak = bool(values.min() > -_UNMEASURED)
        measured = values > _UNMEASURED
        self._root = modes[:, measured] / np.sqrt(values[measured])
        self._unmeasured = modes[:, ~measured]

    def of(self, gradients: Floats) -> Floats:
        """σ = √(gᵀ F⁻¹ g) for each row g of `gradients` (any, sampled); ∞ if not measured."""
        scaled = gradients / self._scale
        errors = np.linalg.norm(scaled @ self._root, axis=1)
        along_unmeasured = np.linalg.norm(scaled @ self._unmeasured, axis=1)
        unmeasured = along_unmeasured > _UNMEASURED_SHARE * np.linalg.norm(scaled, axis=1)
        unmeasured |= gradients[:, self._without_effect].any(axis=1)
        return np.where(unmeasured, np.inf, errors)

    def covariance(self) -> Floats:
        """F⁻¹. An unmeasured parameter has an infinite variance, and no covariance with others."""
        root = self._root / self._scale[:, None]
        unmeasured = np.isinf(self.of(np.eye(len(root))))
        root[unmeasured] = 0
        return root @ root.T + np.diag(np.where(unmeasured, np.inf, 0))
