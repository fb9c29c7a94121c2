"""The angular components of the loops: against quadrature, and under relabelling of the sides."""

from math import prod

import direct
import numpy as np
import pytest
from direct_kernels import BIASES
from numpy.polynomial import legendre
from scipy.integrate import quad

from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.kernels.diagrams import DIAGRAMS, low_k_limit
from eft_bispectrum_like.kernels.tree import NumericKernel
from eft_bispectrum_like.tables.angular import COMPONENTS, angular_functions, labels, squared_sine
from eft_bispectrum_like.tables.coordinates import orthonormaliser, products, typical_shape
from eft_bispectrum_like.tables.tensors import shell_tensors, triangle_tensors

BASIS = get_basis("quick")
ALPHA = BASIS.project(1e6 * typical_shape(BASIS.fit_k))[0]
GALAXIES = dict(zip(BIASES, np.random.default_rng(0).normal(size=len(BIASES)), strict=True))
VALUES = GALAXIES | {"f": 0.7}


def power(k):
    return BASIS(k) @ ALPHA


def moment(legs):
    def integrand(log_q):
        return np.exp(3 * log_q) * power(np.exp(log_q)) ** legs / (2 * np.pi**2)

    return quad(integrand, -15, 25, points=np.arange(-8, 3), epsrel=1e-11, limit=200)[0]


def sphere(sides):
    """Lines of sight (3, n), the sides' cosines (n, 3), and weights exact to degree 19."""
    mu, weights = (np.repeat(x, 20) for x in legendre.leggauss(10))
    phi = np.tile(np.arange(20) * np.pi / 10, 10)
    sights = np.array([mu, np.sqrt(1 - mu**2) * np.cos(phi), np.sqrt(1 - mu**2) * np.sin(phi)])
    return sights, (direct.triangle(sides) @ sights).T / sides, weights / 40


def contracted(tensors, points):
    """By diagram, (points, components)."""
    result = {}
    for name, tensor in tensors.values.items():
        diagram, slots = DIAGRAMS[name], np.arange(tensor.shape[2])
        outer = np.ones((len(points), len(slots)))
        for side in diagram.outer:
            outer *= power(points[:, (slots + side) % 3])
        monomials = [prod(VALUES[p] for p in monomial) for monomial in tensors.monomials[name]]
        inside = tensor @ products(orthonormaliser(BASIS) @ ALPHA, diagram.inner) @ monomials
        result[name] = np.einsum("ncs,ns->nc", inside, outer)
    return result


def loops(triangles, orders=(0, 2, 4)):
    triangles = np.array(triangles)
    return contracted(triangle_tensors(BASIS, triangles, orders), triangles)


@pytest.mark.parametrize("sides", [(0.2, 0.15, 0.1), (0.05, 0.2, 0.22), (0.3, 0.2, 0.1)])
def test_the_functions_are_orthogonal_and_start_with_legendre(sides):
    sides = np.array(sides)
    _, mu, weights = sphere(sides)
    functions = angular_functions(sides, mu, 4)
    norms = [squared_sine(sides) ** m / (2 * ell + 1) for ell, m in labels((0, 2, 4))]
    assert functions.T * weights @ functions == pytest.approx(np.diag(norms), abs=1e-13)
    first = [COMPONENTS[ell].start for ell in (0, 2, 4)]
    assert functions[:, first] == pytest.approx(legendre.legvander(mu[:, 0], 4)[:, ::2])
    assert angular_functions(np.tile(sides, (2, 1, 1)), mu, 2).shape == (2, len(mu), 4)


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(0.07, 0.15, 0.12), (0.2, 0.125, 0.075)])
def test_every_component_against_quadrature(sides):
    sides = np.array(sides)
    sights, mu, weights = sphere(sides)
    functions = angular_functions(sides, mu, 4)
    projection = functions * weights[:, None]
    expected = dict.fromkeys(("222", "321I", "321II", "411"), 0.0)
    half = sights[0] > 0  # B is even
    rules = direct.bispectrum_rules(
        sides, GALAXIES, 0.7, resolution=1.2, sights=(sights[:, half], 2 * projection[half])
    )
    for rule in rules:
        outer = power(sides[list(rule.outer)]).prod()
        expected[rule.diagram] += outer * power(rule.lengths).prod(axis=0) @ rule.weights
    for name in ("222", "321I"):
        for order in map(list, DIAGRAMS[name].orders):
            limit = NumericKernel(low_k_limit(name))(sides[order], mu.T[order]).evaluate(VALUES)
            outer = power(sides[order][list(DIAGRAMS[name].outer)]).prod()
            expected[name] -= outer * moment(DIAGRAMS[name].inner) * (limit * projection.T).sum(1)
    for name, (found,) in loops([sides]).items():
        scale = np.abs(expected[name]).max()
        assert found @ functions.T @ projection == pytest.approx(expected[name], abs=2e-4 * scale)


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(0.2, 0.15, 0.1), (0.2, 0.199, 0.002), (0.3, 0.2, 0.1)])
def test_relabelling_the_sides_changes_nothing(sides):
    sides, orders = np.array(sides), [[0, 1, 2], [1, 2, 0], [2, 1, 0], [0, 2, 1]]
    mu = sphere(sides)[1]
    functions = np.array([angular_functions(sides[order], mu[:, order], 4) for order in orders])
    for components in loops(sides[orders]).values():
        first, *others = np.einsum("onc,oc->on", functions, components)
        for other in others:
            assert other == pytest.approx(first, abs=1e-8 * np.abs(first).max())


@pytest.mark.slow
def test_the_components_are_smooth_up_to_flat_triangles_and_can_be_had_apart():
    triangles = [(0.2, 0.13 + gap, 0.07) for gap in (1e-7, 1e-5, 2e-5 - 1e-7)]
    apart = loops(triangles[:1], (4,))
    for name, (flat, near, far) in loops(triangles).items():
        assert flat == pytest.approx(2 * near - far, abs=1e-5 * np.abs(flat).max())
        assert apart[name][0] == pytest.approx(flat[COMPONENTS[4]], rel=1e-7)


@pytest.mark.slow
def test_the_loops_of_p_against_quadrature():
    k = np.array([0.15])
    found = contracted(shell_tensors(BASIS, k), k[:, None])
    expected = direct.power_diagrams(k[0], power, GALAXIES, 0.7, mu=0.8)
    expected["22"] -= GALAXIES["b2"] ** 2 / 2 * moment(2)
    for name, (multipoles,) in found.items():
        value = legendre.legvander(0.8, 8)[0, ::2] @ multipoles
        assert value == pytest.approx(expected[name], rel=1e-5)


@pytest.mark.slow
def test_what_is_left_of_22_vanishes_as_k_squared():
    tensors = shell_tensors(BASIS, np.array([1e-5, 2e-5]))
    tensor = tensors.values["22"][:, 0, 0, tensors.monomials["22"].index(("b2", "b2"))]
    low, high = tensor @ products(orthonormaliser(BASIS) @ ALPHA, 2)
    assert high / low == pytest.approx(4, rel=1e-4)
