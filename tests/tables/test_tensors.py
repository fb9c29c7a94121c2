import numpy as np
import pytest

from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.engine.batch.arithmetic import DOUBLE_DOUBLE
from eft_bispectrum_like.kernels.diagrams import DIAGRAMS
from eft_bispectrum_like.tables.coordinates import (
    orthonormaliser,
    products,
    to_orthonormal,
    typical_shape,
)
from eft_bispectrum_like.tables.tensors import tensor_maker
from eft_bispectrum_like.tables.verify import reference_diagram


@pytest.mark.parametrize(
    ("sides", "raised"),
    [
        ((0.12, 0.1, 0.08), False),
        ((0.2, 0.2, 0.001), False),
        ((0.3, 0.2, 0.1), False),
        ((0.002, 0.001, 0.001), True),
        ((1.0, 1.0, 0.005), True),
        ((0.02, 0.01, 0.01), True),  # a Cayley determinant vanishes: this one takes mpmath
        ((0.14211325, 0.13211325, 0.06788675), True),  # near a zero of another
    ],
)
def test_the_precision_rises_where_a_triangle_needs_it(sides, raised):
    basis = get_basis("paper")
    maker = tensor_maker(basis, 3, (0,))
    tensors = maker(sides)
    alpha = basis.project(typical_shape(basis.fit_k))[0]
    assert (tensors.bits > DOUBLE_DOUBLE) == raised
    for name, function in (("222", 3), ("222", 11), ("321I", 0), ("411", 7)):
        monomial, legs = ("b1", "b1", "b1"), DIAGRAMS[name].inner
        tensor = tensors.values[name][0, :, maker.monomials[name].index(monomial)]
        part = reference_diagram(name, 0, monomial, np.array(sides), basis.functions[function])
        # One function's share of a typical spectrum's diagram, to 1e-8 of the share or the whole.
        expected, whole = part * alpha[function] ** legs, tensor @ products(alpha, legs)
        value = tensor @ products(alpha * np.eye(16)[function], legs)
        assert value == pytest.approx(expected, abs=1e-8 * np.abs([expected, whole]).max())


@pytest.mark.parametrize("legs", [1, 2, 3])
def test_the_orthonormal_coordinates_leave_a_contraction_unchanged(legs):
    basis, random = get_basis("quick"), np.random.default_rng(legs)
    alpha = random.standard_normal(len(basis))
    tensor = random.standard_normal((2, len(products(alpha, legs))))
    rotated = to_orthonormal(tensor, basis, legs) @ products(orthonormaliser(basis) @ alpha, legs)
    assert rotated == pytest.approx(tensor @ products(alpha, legs), rel=1e-6)
