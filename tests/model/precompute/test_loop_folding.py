"""The equations of docs/precompute.md, against the same sums taken the slow way."""

import numpy as np
import pytest
from scipy import sparse

from eft_bispectrum_like.engine.basis import get_basis
from eft_bispectrum_like.model.estimators.triangles import TriangleBins
from eft_bispectrum_like.model.loop_sources import Tables
from eft_bispectrum_like.model.precompute import loop_folding
from eft_bispectrum_like.model.precompute.bispectrum_loop import outer_spectrum
from eft_bispectrum_like.model.precompute.loop_triangles import FAMILIES, locate
from eft_bispectrum_like.model.precompute.series import Series
from eft_bispectrum_like.model.projection import Projector
from eft_bispectrum_like.model.settings import Precision
from eft_bispectrum_like.model.typical import typical_spectrum
from eft_bispectrum_like.survey.bins import regular_bins
from eft_bispectrum_like.tables.coordinates import products

NO_AP = Precision(distortions=(0.0,))


def monomial_values(monomials):
    values = {"b1": 2.0, "f": 0.8}
    return np.array([np.prod([values.get(name, -0.5) for name in m]) for m in monomials])


def tensor_at_nodes(family, blocks, beta):
    """Σ_me T θ_m b_e, as (nodes, components, slots)."""
    entries = products(beta, 3 - family.outer)
    total = 0
    for name in family.diagrams:
        by_degree = []
        for block in blocks[name]:
            theta = block.to_monomials @ monomial_values(block.monomials)
            by_degree.append(block.core @ (block.to_entries @ entries) @ theta)
        total = total + np.concatenate(by_degree, axis=1)
    return total


def unfolded(family, estimator, source, beta):
    """Equation (6) on every triangle and direction, summed by equation (1)."""
    rows = np.zeros(estimator.rows)
    for patch in estimator.patches(2 * NO_AP.loose):
        located = locate(patch, estimator.attenuation, source, estimator.degree, np.dtype(float))
        slots = family.slots(located.ranks)
        for part in located.by_piece:
            q = part.indices
            tensor = tensor_at_nodes(family, source.blocks(part.piece, estimator.degree), beta)
            by_slot = np.einsum("qhd,qg,ghs->qsd", located.functions[q], part.node_weights, tensor)
            spectra = typical_spectrum().damped(patch.sides[q])
            for order, slot in zip(family.orders, slots[:, q], strict=True):
                legs = spectra[:, list(order[: family.outer])].prod(axis=1)
                loop = legs[:, None] * by_slot[np.arange(len(q)), slot]
                weights = patch.radial[:, q], patch.angular[q]
                rows[patch.rows] += np.einsum("rqc,qcd,qd->r", *weights, loop)
    return rows


@pytest.mark.slow
@pytest.mark.parametrize("flush_early", [False, True])
def test_the_folded_loops_are_the_sum_over_triangles(monkeypatch, flush_early):
    if flush_early:
        monkeypatch.setattr(loop_folding, "_MOST_PENDING", 0)
    bins = regular_bins((0.02, 0.08, 0.02), (0, 2), 3)
    estimator = TriangleBins(bins, sparse.eye_array(len(bins), format="csr"), None)
    source = Tables(get_basis("quick"))
    series = Series(estimator.cells, NO_AP)
    beta = Projector(source.basis).damped(typical_spectrum())
    outer = series.coefficients(outer_spectrum(series.modes(typical_spectrum())))

    loops = loop_folding.fold_loops(estimator, series, source, NO_AP)
    for family, loop in zip(FAMILIES, loops, strict=True):
        (templates,) = loop(beta[None], outer[None], np.zeros(1))
        expected = unfolded(family, estimator, source, beta)
        errors = monomial_values(loop.monomials) @ templates - expected
        assert np.abs(errors).max() < 5 * NO_AP.loose * np.abs(expected).max()
