import numpy as np
import pytest

from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.engine.batch.arithmetic import arithmetic
from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.kernels.diagrams import DIAGRAMS
from eft_bispectrum_like.tables.angular import labels
from eft_bispectrum_like.tables.coordinates import (
    orthonormal_steps,
    orthonormaliser,
    products,
    typical_shape,
)
from eft_bispectrum_like.tables.reference import reference_component
from eft_bispectrum_like.tables.tensors import shell_tensors, triangle_tensors

RAISED = {
    (0.12, 0.1, 0.08): False,
    (0.2, 0.195, 0.01): False,
    (0.2, 0.1995, 0.001): True,
    (0.3, 0.2, 0.1): False,
    (0.002, 0.001, 0.001): True,
    (1.0, 1.0, 0.002): True,
    (0.02, 0.01, 0.01): True,  # a Cayley determinant vanishes
    (0.02 + 1e-14, 0.01, 0.01 + 1e-14): True,  # and here it is lost in a double's rounding
    (0.14211325, 0.13211325, 0.06788675): True,  # near a zero of another
    (0.1, 0.05, 0.07): False,
}


@pytest.mark.slow
def test_the_precision_rises_where_a_triangle_needs_it():
    basis, triangles, monomial = get_basis("paper"), np.array(list(RAISED)), ("b1", "b1", "b1", "f")
    tensors = triangle_tensors(basis, triangles, (0, 2))
    assert (tensors.bits > arithmetic(2).bits).tolist() == list(RAISED.values())
    alpha = basis.project(typical_shape(basis.fit_k))[0]
    for name, function, c in (("222", 3, 0), ("222", 0, 1), ("321I", 11, 2), ("411", 7, 3)):
        legs, share = DIAGRAMS[name].inner, alpha * np.eye(16)[function]
        weights = products(np.array([share, alpha]) @ orthonormaliser(basis).T, legs)
        values = tensors.values[name][:, c, :, tensors.monomials[name].index(monomial)] @ weights.T
        for sides, (value, whole) in zip(triangles, values.swapaxes(1, 2), strict=True):
            what = name, labels((0, 2))[c], monomial, sides, basis.functions[function]
            expected = reference_component(*what) * alpha[function] ** legs
            # One function's share of a typical spectrum's diagram, to 1e-8 of it or of the whole.
            assert value == pytest.approx(expected, abs=1e-8 * np.abs([expected, whole]).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "bao"])
def test_the_low_k_limit_cancels_precisely(name):
    basis, k, monomial = get_basis(name), np.array([0.001]), ("b2", "b2")
    tensors = shell_tensors(basis, k)
    tensor = tensors.values["22"][0, 0, 0, tensors.monomials["22"].index(monomial)]
    for n in (0, 1, 7, -1):
        expected = reference_component("22", (0, 0), monomial, k, basis.functions[n])
        value = tensor @ products(orthonormaliser(basis)[:, n], 2)
        assert value == pytest.approx(expected[0], rel=1e-8, abs=0)


@pytest.mark.parametrize("sides", [(0.3, 0.1, 0.1), (0.1, 0.1, 0.0), (0.1, 0.1, np.nan)])
def test_sides_that_make_no_triangle_are_refused(sides):
    with pytest.raises(InputError, match="do not make a triangle"):
        triangle_tensors(get_basis("quick"), np.array([(0.1, 0.1, 0.1), sides]), (0,))


@pytest.mark.slow
def test_a_point_does_not_depend_on_those_beside_it():
    basis, k = get_basis("quick"), np.geomspace(1e-5, 1, 11)
    together, alone = shell_tensors(basis, k), shell_tensors(basis, k[9:10])
    assert len(set(together.bits)) > 1
    assert np.array_equal(together.values["22"][9], alone.values["22"][0])


@pytest.mark.slow
def test_a_hopeless_point_is_refused():
    with pytest.raises(InputError, match="not accurate"):
        shell_tensors(get_basis("quick"), np.array([0.1, 1e-60]))


@pytest.mark.parametrize("legs", [1, 2, 3])
def test_the_orthonormal_coordinates_leave_a_contraction_unchanged(legs):
    basis, random = get_basis("quick"), np.random.default_rng(legs)
    alpha = random.standard_normal(len(basis))
    tensor = random.standard_normal(len(products(alpha, legs)))
    rotated = arithmetic(2).exact(tensor)
    for step in orthonormal_steps(basis, legs):
        rotated = step(rotated)
    value = rotated.rounded()[:, 0] @ products(orthonormaliser(basis) @ alpha, legs)
    assert value == pytest.approx(tensor @ products(alpha, legs), rel=1e-6)
