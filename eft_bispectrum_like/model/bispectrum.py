"""All terms of B in the rows of an estimator, each with the full AP effect.

Every term is a kernel times spectra on the sides. The kernels are folded with the estimator once,
as the model is made (docs/precompute.md). A step supplies only the series of the spectra.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..cosmology.linear import K_RANGE
from ..kernels.operators import kernel_fingerprint
from ..kernels.terms import times
from ..survey.bins import Bins, longest_side
from .attenuation import Attenuation
from .bispectrum_terms import POISSON_LOOP, far_term, terms_of
from .estimators.patches import Estimator
from .estimators.sugiyama import SugiyamaBins
from .estimators.triangles import TriangleBins
from .loop_sources import LoopSource
from .modes import Modes
from .power import PowerAtPoints, TermsAtPoints, counterterms
from .power_loop import PowerLoop
from .precompute.bispectrum_loop import FoldedLoop, outer_spectrum
from .precompute.folded_cache import digest_of, kept
from .precompute.loop_folding import fold_loops
from .precompute.series import Series
from .precompute.term_folding import FoldedTerm, Term, fold_terms
from .projection import Projector
from .settings import Precision, Settings
from .spectrum import Spectrum
from .templates import sparse_product
from .typical import typical_spectrum

_ROUGH = Precision(tolerance=2e-5, distortions=(0.0,), mu_nodes=1)
"""Enough for `far_share`, which is only reported."""
_SPARSE_ROWS_PER_BIN = 2
"""A response is folded in if a bin enters at most this many rows on average, as with plain cuts."""
_MANY_BINS_PER_ROW = 6
"""So is a dense one with more bins to a row than this: its few rows then outweigh their length."""


def _worth_folding(response: sparse.csr_array) -> bool:
    """Whether a step is cheaper for the rows of `response` than for its columns, the bins."""
    rows, bins = response.shape
    return response.nnz <= _SPARSE_ROWS_PER_BIN * bins or bins > _MANY_BINS_PER_ROW * rows


def _evaluate(
    terms: Sequence[Term], folded: Sequence[FoldedTerm], series: Series, modes: Sequence[Modes]
) -> list[Floats]:
    """For each term, (spectra, monomials, rows), from the `modes` of each spectrum."""
    distinct_legs = list(dict.fromkeys(leg for term in terms for leg in term.legs))
    at_nodes = []
    for of_spectrum in modes:
        at_nodes.append([leg(of_spectrum) for leg in distinct_legs])
    coefficients = series.coefficients(np.array(at_nodes))  # (spectra, legs, coefficients)
    distortions = np.array([of_spectrum.spectrum.distortion for of_spectrum in modes])
    values = []
    for term, folded_term in zip(terms, folded, strict=True):
        legs = [distinct_legs.index(leg) for leg in term.legs]
        values.append(folded_term(coefficients.take(legs, axis=1), distortions))
    return values


class LooplessBispectrum:
    """`response` times B in the rows of `bins`, with every term but the loops.

    Attributes
    ----------
    estimator : the weights of its rows. These are the rows of `response` if that is worth folding
        in. If not they are the bins, and `observed` applies the response at each step.
    has_poisson_loop : whether B holds the noise Σ P(k_i)/n̄, with a P of one-loop order.
    series : that in which the spectra on the sides are written.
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
        loop_reach: float,
    ) -> None:
        self.settings, self.precision = settings, precision
        self._loop_reach = loop_reach
        self.has_poisson_loop = holds_poisson_noise and settings.has_bispectrum_loops
        self._bins_to_rows: Floats | None = None
        if not _worth_folding(response):
            self._bins_to_rows = response.toarray().T
            response = sparse.eye_array(len(bins), format="csr")

        self.estimator: Estimator
        if bins.sides == 2:
            # At k3 = 0 the second order in the local fNL diverges.
            shortest_side = K_RANGE[0] if "local" in settings.shapes else 0.0
            limits = (loop_reach, shortest_side)
            self.estimator = SugiyamaBins(bins, response, *limits, attenuation)
            self._passes_reach = longest_side(bins) > loop_reach
        else:
            self.estimator = TriangleBins(bins, response, box_size, attenuation)
            self._passes_reach = False
            limits = None
        self.series = Series(self.estimator.cells, precision)
        # All that the estimator and the series depend on, for the cache of what is folded.
        response_arrays = [response.data, response.indices, response.indptr]
        self._key = [*vars(bins).values(), *response_arrays, box_size, precision, limits]
        self._key.append(attenuation)

        self._terms = terms_of(settings, holds_poisson_noise)
        self._folded = self.folded_terms(self._terms, self.series, precision)
        self.monomials = tuple(monomial for term in self._folded for monomial in term.monomials)

    def folded_terms(
        self, terms: Sequence[Term], series: Series, precision: Precision
    ) -> Sequence[FoldedTerm]:
        """The `terms` folded with the estimator; from the cache, where they can be kept there."""

        def fold() -> list[FoldedTerm]:
            return fold_terms(terms, self.estimator, series, precision)

        settings_key = self.settings.key
        if precision.exact or settings_key is None:
            return fold()
        # The settings say what the terms are. The probes only tell which of them are asked for.
        probes = [(term.orders, term.probe().parts) for term in terms]
        return kept(digest_of([*self._key, precision, settings_key, probes]), fold)

    def folded_loops(self, source: LoopSource) -> Sequence[FoldedLoop]:
        """The loops of `source` folded with the estimator; from the cache, as `folded_terms`."""

        def fold() -> list[FoldedLoop]:
            return fold_loops(self.estimator, self.series, source, self.precision)

        if self.precision.exact:
            return fold()
        return kept(digest_of([*self._key, source, kernel_fingerprint()]), fold)

    @property
    def wavenumbers(self) -> Floats:
        """Up to where the Poisson noise needs the loop of P, in each cell that it does."""
        lower, upper = self.series.cells.T
        return upper[lower <= self.estimator.longest_loop_side]

    def far_share(self) -> Floats | None:
        """(rows,) the share of a typical tree term that lies beyond the loops' reach, if any."""
        if not self._passes_reach:
            return None
        terms = [far_term(self._loop_reach)]
        series = Series(self.estimator.cells, _ROUGH)
        folded = self.folded_terms(terms, series, _ROUGH)
        (values,) = _evaluate(terms, folded, series, [series.modes(typical_spectrum())])
        ((far, whole),) = self.observed([values])
        return far / whole

    def term_values(self, modes: Sequence[Modes]) -> list[Floats]:
        """For each term, (spectra, monomials, the estimator's rows), from each spectrum's modes."""
        return _evaluate(self._terms, self._folded, self.series, modes)

    def observed(self, blocks: Sequence[Floats]) -> list[Floats]:
        """For each spectrum, (monomials, rows), from `blocks` in the form of `term_values`."""
        by_spectrum = np.concatenate(blocks, axis=1)
        if self._bins_to_rows is None:
            return list(by_spectrum)
        return [values @ self._bins_to_rows for values in by_spectrum]

    def __call__(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """For each spectrum, (monomials, rows) in (Mpc/h)⁶."""
        modes = [self.series.modes(spectrum) for spectrum in spectra]
        return self.observed(self.term_values(modes))


class _PoissonLoop:
    """Σ_i X(k_i, μ_i)/n̄, where X is the one-loop part of the galaxies' P, with its counterterms.

    It is linear in X, so one sparse matrix takes X at the series' nodes to the estimator's rows.
    """

    def __init__(self, loopless: LooplessBispectrum, power_loop: PowerLoop) -> None:
        series, precision = loopless.series, loopless.precision
        k, mu = series.nodes(len(loopless.wavenumbers))
        terms = TermsAtPoints([counterterms(loopless.settings)], k, mu, precision)
        self._power = PowerAtPoints([power_loop], terms)
        self.monomials = tuple(times(monomial, ("poisson",)) for monomial in self._power.monomials)

        (folded,) = loopless.folded_terms([POISSON_LOOP], series, precision)
        # The kernel is a constant, so it has one monomial and only the zeroth power of ε.
        sums = replace(folded.sums, matrix=folded.sums.matrix @ folded.back[0].T)
        all_nodes, _ = series.nodes()
        on_coefficients = sums.as_sparse(len(all_nodes))
        self._matrix = series.on_nodes(on_coefficients)[:, : len(k)].tocoo()

    def __call__(self, spectra: Sequence[Spectrum]) -> Floats:
        """(spectra, monomials, the estimator's rows)."""
        power = np.concatenate([self._power(spectrum) for spectrum in spectra])
        by_node = power.T.copy()  # (nodes, spectra × monomials)
        row_count = self._matrix.shape[0]
        rows, columns = self._matrix.coords
        by_row = sparse_product(row_count, rows, columns, self._matrix.data, by_node)
        return by_row.T.reshape(len(spectra), -1, row_count)


class BispectrumModel:
    """The one-loop B: the `loopless` model, and the four diagrams of (3.22) from `source`.

    A `power_loop` adds the one-loop part of P to the Poisson noise.
    """

    def __init__(
        self, loopless: LooplessBispectrum, source: LoopSource, power_loop: PowerLoop | None
    ) -> None:
        self._loopless = loopless
        self._loops = loopless.folded_loops(source)
        self._projector = Projector(source.basis)
        self._poisson = None if power_loop is None else _PoissonLoop(loopless, power_loop)
        self.monomials = loopless.monomials
        for loop in self._loops:
            self.monomials += loop.monomials
        if self._poisson is not None:
            self.monomials += self._poisson.monomials

    def _loop_values(self, modes: Sequence[Modes]) -> list[Floats]:
        """For each folded loop, (spectra, monomials, the estimator's rows)."""
        if not self._loops:
            return []
        spectra = [of_spectrum.spectrum for of_spectrum in modes]
        betas = np.array([self._projector.damped(spectrum) for spectrum in spectra])
        outer_at_nodes = np.array([outer_spectrum(of_spectrum) for of_spectrum in modes])
        outer = self._loopless.series.coefficients(outer_at_nodes)
        distortions = np.array([spectrum.distortion for spectrum in spectra])
        return [loop(betas, outer, distortions) for loop in self._loops]

    def __call__(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """For each spectrum, (monomials, rows) in (Mpc/h)⁶."""
        modes = [self._loopless.series.modes(spectrum) for spectrum in spectra]
        blocks = self._loopless.term_values(modes) + self._loop_values(modes)
        if self._poisson is not None:
            blocks.append(self._poisson(spectra))
        return self._loopless.observed(blocks)
