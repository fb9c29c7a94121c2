"""Terms of B without a loop, folded once for all cosmologies (step 3 of docs/precompute.md).

A term is Σ_m θ_m Σ_o K_m(k, μ) Π_i X_i(k_i, μ_i), with θ_m a monomial of the parameters. Its
template in row r is

    template[m, r] = Σ_n η^n Σ_p x_p S[r, p, n, m].

The products x_p of the spectra's coefficients, and the AP distortion η, are all that depends on the
cosmology. `fold_terms` computes S, and a `FoldedTerm` takes the sum above.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._progress import progress_bar
from ...kernels.declaration import PROBE_COSINES, PROBE_SIDES
from ...kernels.terms import Monomial, Sides, Terms
from ..attenuation import Attenuation, Role
from ..estimators.patches import Batch, Estimator, Patch, batches
from ..modes import Leg
from ..settings import Precision, distortion_powers, to_distortion_powers
from ..spectrum import distort
from .distortion import CORRECTION_POWERS
from .legs import Legs
from .orders import Orders
from .series import Series, SeriesMap
from .sums import KeptRow, ProductSums, RowSums, direction_sums, series_map
from .truncation import ROUNDING_NOISE, TINY, principal_axes, significant

_FINEST_QUADRATURE = 1e-6
"""No smaller error is asked of an estimator, since the number of its triangles grows quickly."""
_SQUARED_ROUNDING_NOISE = 1e-12
_SMALLEST_SHARE = 1e-20
"""Keeps the scale of a monomial that vanishes in every row from being zero."""


@dataclass(frozen=True)
class Term:
    """Σ_orders kernel(k, μ) Π_i legs[i](k_i, μ_i).

    Its `role` says how it is attenuated. In a `self_pair` one object lies on the last two sides, so
    the term is attenuated as P is on the first. A `faint` term, one that is at most a few error
    bars, is kept to fewer digits. Each degree in μ² makes a leg's coefficients smaller by about
    `anisotropy`.
    """

    kernel: Callable[[Sides, Sides], Terms]
    legs: tuple[Leg, ...]
    orders: Orders
    role: Role = Role.TREE
    self_pair: bool = False
    faint: bool = False
    anisotropy: float = 0.08

    def probe(self) -> Terms:
        """The kernel on one triangle, which shows its monomials."""
        return self.kernel(list(PROBE_SIDES), list(PROBE_COSINES))

    def weight(self, attenuation: Attenuation, triangles: Patch) -> Floats:
        """The `attenuation` of this term, as (orders, triangles, directions)."""
        kz = triangles.kz[np.transpose(self.orders)]
        fading = triangles.fading[:, None]
        if self.self_pair:
            return attenuation.power_weight(self.role, kz[0], fading)
        return attenuation.weight(self.role, kz, fading)

    def is_of_loop_order(self, monomial: Monomial) -> bool:
        """Beside the corrections, the noise in k² is: it holds "length2"."""
        return self.role is Role.CORRECTION or "length2" in monomial


@dataclass(frozen=True, eq=False)
class FoldedTerm:
    """S[r, p, n, m] ≈ Σ_v sums[r, p, v] back[n, m, v], on a few axes v.

    Attributes
    ----------
    sums : takes the legs' coefficients to Σ_p x_p sums[r, p, v].
    back : (powers of η, monomials, axes).
    """

    monomials: tuple[Monomial, ...]
    sums: SeriesMap
    back: Floats

    def __call__(self, coefficients: Floats, distortions: Floats) -> Floats:
        """The (spectra, monomials, rows) templates.

        They follow from the (spectra, legs, coefficients) of the series, and the (spectra,) ε.
        """
        count, monomials, axes = self.back.shape
        powers = distortion_powers(distortions, count)[:, None]
        distorted_back = (powers @ self.back.reshape(count, -1)).reshape(-1, monomials, axes)
        return distorted_back @ self.sums(coefficients).swapaxes(1, 2)


def _scales(rows: Sequence[RowSums]) -> tuple[Floats, Floats]:
    """What to divide by, so that every monomial and every row counts alike, however small it is.

    `rows` have values (products, powers, monomials). Returns the (monomials,) scales, and the
    (rows,) norms that are left after dividing by those.
    """
    # Σ_p (σ_p S[r, p, 0, m])², as (rows, monomials): the typical square of an undistorted template.
    squares = np.array([row.sizes**2 @ row.values[:, 0].astype(float) ** 2 for row in rows])
    totals = squares.sum(axis=1)
    totals = np.maximum(totals, _SQUARED_ROUNDING_NOISE * totals.max() + TINY)
    mean_shares = (squares / totals[:, None]).mean(axis=0)
    monomial_scales = np.sqrt(np.maximum(mean_shares, _SMALLEST_SHARE))
    row_norms = np.sqrt((squares / monomial_scales**2).sum(axis=1))
    return monomial_scales, np.maximum(row_norms, ROUNDING_NOISE * row_norms.max() + TINY)


class TermFolder:
    """Gathers S for one term: `add` every batch of triangles, and then `finish`."""

    def __init__(
        self, term: Term, series: Series, estimator: Estimator, precision: Precision
    ) -> None:
        self._term = term
        self._rows = estimator.rows
        self._attenuation = estimator.attenuation
        self._dtype = precision.dtype
        if term.faint:
            self._tolerance = precision.loose
            self._distortions = np.array(precision.distortions[:CORRECTION_POWERS])
        else:
            self._tolerance = precision.tolerance
            self._distortions = np.array(precision.distortions)
        self._monomials = tuple(term.probe().parts)
        self._columns = len(self._distortions) * len(self._monomials)
        self._legs = Legs(series, term.legs, term.orders, term.anisotropy, self._tolerance)
        self._sums = ProductSums(self._legs, self._rows, self._columns)

    def _as_columns(self, kernel: Terms, shape: tuple[int, ...]) -> Floats:
        """K_m as (orders, triangles, distortions × monomials, directions).

        Each monomial's part broadcasts to `shape`: (orders, triangles, distortions, directions).
        """
        orders, triangles, distortions, directions = shape
        monomials = len(self._monomials)
        values = np.empty((orders, triangles, distortions, monomials, directions), self._dtype)
        for m, monomial in enumerate(self._monomials):
            values[..., m, :] = kernel.parts[monomial]
        return values.reshape(orders, triangles, self._columns, directions)

    def add(self, batch: Batch, true_k: Floats, true_mu: Floats) -> None:
        """S += Σ_oqd W Φ_p K_m over the batch, at each distortion.

        `true_k` and `true_mu` are (sides, triangles, distortions, directions).
        """
        distortions = len(self._distortions)
        # (the kernel's three arguments, orders, triangles, distortions, directions)
        k = true_k[:, :, :distortions][self._legs.orders.T]
        mu = true_mu[:, :, :distortions][self._legs.orders.T]
        kernel = self._term.kernel(k, mu)
        columns = self._as_columns(kernel, k.shape[1:])
        weights = self._legs.direction_weights(batch.triangles)
        weights *= self._term.weight(self._attenuation, batch.triangles)[:, :, None]
        sums = direction_sums(weights, columns)
        fading = batch.triangles.fading
        if (fading < 1).any():
            of_loop_order = [self._term.is_of_loop_order(monomial) for monomial in self._monomials]
            column_fades = np.tile(of_loop_order, len(self._distortions))
            sums *= np.where(column_fades, fading[:, None, None], 1).astype(sums.dtype)
        self._sums.add(batch, sums)

    def _in_powers(self) -> list[RowSums]:
        """Each row's S as (products, powers of η, monomials), from that at each distortion."""
        to_powers = to_distortion_powers(self._distortions)
        rows = []
        for row in range(self._rows):
            sums = self._sums.pop(row)
            at_distortions = sums.values.reshape(-1, len(to_powers), len(self._monomials))
            by_power = to_powers.astype(at_distortions.dtype) @ at_distortions
            rows.append(replace(sums, values=by_power))
        return rows

    def finish(self) -> FoldedTerm:
        """Drop the products that a row does not need, and then the columns that no row needs.

        A column is a combination of monomials and powers of η. Each truncation has half of the
        tolerance.
        """
        rows = self._in_powers()
        monomial_scales, row_norms = _scales(rows)
        gram = np.zeros((self._columns, self._columns))
        kept_rows = []
        for row, norm in zip(rows, row_norms, strict=True):
            scaled = (row.values / monomial_scales).reshape(len(row.values), self._columns)
            contributions = row.sizes * np.linalg.norm(scaled, axis=1)
            keep = significant(contributions, self._tolerance * norm / 2)
            weighted = scaled[keep] * (row.sizes[keep, None] / norm)
            gram += weighted.T @ weighted
            kept_rows.append(KeptRow(row.cells, keep, scaled[keep].astype(row.values.dtype)))

        axes, _ = principal_axes(gram, self._tolerance / 2)
        on_axes = [replace(row, matrix=row.matrix @ axes) for row in kept_rows]
        back = axes.reshape(len(self._distortions), len(self._monomials), -1)
        back = back * monomial_scales[:, None]
        return FoldedTerm(self._monomials, series_map(self._legs, on_axes, self._dtype), back)


def _keep_freed_memory() -> None:
    """Spare each batch the cost of fetching its memory from the system again.

    glibc keeps up to twice the largest block that it has freed, if that was under 32 MiB.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def fold_terms(
    terms: Sequence[Term], estimator: Estimator, series: Series, precision: Precision
) -> list[FoldedTerm]:
    """Each term as a map from its legs' series to the rows of the `estimator`."""
    _keep_freed_memory()
    folders = [TermFolder(term, series, estimator, precision) for term in terms]
    distortions = np.array(precision.distortions)[:, None]
    patches = estimator.patches(max(2 * precision.tolerance, _FINEST_QUADRATURE))
    for batch in progress_bar(batches(patches), "Averaging B", delay=10, leave=False):
        # All four broadcast to (sides, triangles, distortions, directions).
        k = batch.triangles.sides.T[..., None, None]
        mu = batch.triangles.mu.transpose(2, 0, 1)[:, :, None]
        true_k, true_mu = distort(k, mu, distortions)
        for folder in folders:
            folder.add(batch, true_k, true_mu)
    return [folder.finish() for folder in folders]
