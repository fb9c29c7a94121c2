import itertools

import numpy as np
import pytest

from eft_bispectrum_like.engine import get_basis, triangle
from eft_bispectrum_like.engine.branch import triangle_angle

POLES = {(f[0], f[1]) for f in get_basis("bao").functions if f != "f0"}
BAO_MASSES = [0, 1e-4] + [-peak + s * 1j * width for peak, width in sorted(POLES) for s in (1, -1)]
# The two examples of the last appendix of arXiv:2212.07421.
APPENDIX_MASSES = [(-5 + 0.5j, -1.5 + 2.3j, -0.7 - 0.6j), (1.1 + 0.2j, 0.3 + 0.3j, 0.1 - 0.2j)]


def random_sides(rng, count):
    """Shape (3, count), in [0.001, 1]: squeezed, generic, and one in six flat."""
    a = 10 ** rng.uniform(-2.7, -0.3, count)
    b = np.clip(a * 10 ** (rng.uniform(-1, 1, count) * rng.choice([0.3, 2.3], count)), 1e-3, 0.5)
    cosine = np.clip(rng.uniform(-1.4, 1, count), -1, None)
    c = np.sqrt(np.maximum(a * a + b * b - 2 * a * b * cosine, 1e-6))
    return rng.permuted(np.array([a, b, c]), axis=0)


def continued_master(squares, roots):
    """√π arctan(s/c)/s continued in small steps from heavy real masses, and its principal value."""
    k01, k02, k12 = squares
    size = np.sqrt(k01 + k02) + np.abs(roots).sum(axis=0)
    angle, last_s = 0, 1
    for shift in [*np.geomspace(10, 1e-5, 500), 0]:
        m0, m1, m2 = roots + shift * size
        d01, d02, d12 = k01 + m0**2 + m1**2, k02 + m0**2 + m2**2, k12 + m1**2 + m2**2
        mixed = (m0 * d12) ** 2 + (m1 * d02) ** 2 + (m2 * d01) ** 2
        s = np.sqrt((m0 * m1 * m2) ** 2 + (d01 * d02 * d12 - mixed) / 4)
        c = m0 * m1 * m2 + (m2 * d01 + m1 * d02 + m0 * d12) / 2
        angle = np.where((s * np.conj(last_s)).real < 0, -angle, angle)
        principal = np.arctan(s / (c + 1e-100))
        angle, last_s = principal + np.pi * np.round((angle - principal).real / np.pi), s
    return np.sqrt(np.pi) * angle / s, np.sqrt(np.pi) * principal / s


def master(squares, roots):
    angle, s = triangle_angle(*squares, *roots)
    return np.sqrt(np.pi) * angle / s


def bao_cases(rng):
    flat = np.outer([2, 1, 1], rng.uniform(0.05, 0.2, 2000))
    sides = np.hstack([random_sides(rng, 2000), flat])
    return sides, np.sqrt(rng.choice(np.array(BAO_MASSES), sides.shape))


def narrow_cases(rng):
    sides = random_sides(rng, 4000)
    shapes = 10 ** rng.uniform(-3, -0.5, sides.shape) + 1j * rng.uniform(-1, 1, sides.shape)
    return sides, sides.max(axis=0) * shapes


@pytest.mark.slow
@pytest.mark.parametrize("cases", [bao_cases, narrow_cases])
def test_branch_is_that_of_analytic_continuation(cases):
    sides, roots = cases(np.random.default_rng(1))
    expected, principal = continued_master(sides**2, roots)
    np.testing.assert_allclose(master(sides**2, roots), expected, rtol=1e-6)
    wrong = np.flatnonzero(np.abs(principal / expected - 1) > 0.01)
    assert len(wrong) > 20
    for n in [*wrong, *range(1000)]:
        m0, m1, m2 = roots[:, n] ** 2
        assert triangle(sides[:, n], [m1, m0, m2]) == pytest.approx(expected[n], rel=1e-6)


@pytest.mark.slow
def test_resonances_against_quadrature_where_the_principal_branch_fails(triangle_quadrature):
    rng = np.random.default_rng(2)
    sides = random_sides(rng, 6000)
    roots = sides.max(axis=0) * (
        rng.uniform(0.05, 0.1, (3, 6000)) + 1j * rng.uniform(-1, 1, (3, 6000))
    )
    angle, _ = triangle_angle(*sides**2, *roots)
    wrong = np.flatnonzero(np.abs(angle.real) > np.pi / 2)
    assert len(wrong) >= 20
    for n in [*wrong[:20], *range(20)]:
        expected = triangle_quadrature(sides[:, n], roots[:, n] ** 2)
        assert master(sides[:, n] ** 2, roots[:, n]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("masses", APPENDIX_MASSES)
def test_masses_of_the_papers_appendix(masses, triangle_quadrature):
    for sides, (m1, m2, m3) in itertools.product(
        [[0.1**0.5] * 3, (2.0, 1.1, 0.9)], itertools.permutations(masses)
    ):
        expected = triangle_quadrature(sides, [m2, m1, m3])
        assert triangle(sides, [m1, m2, m3]) == pytest.approx(expected, rel=1e-8)
        assert master(np.square(sides), np.sqrt([m2, m1, m3])) == pytest.approx(expected, rel=1e-8)


def test_massless_triangle_and_broadcasting():
    angle, s = triangle_angle([[1.0], [4.0]], 4.0, 9.0, np.zeros(3), 0, 0)
    np.testing.assert_allclose(angle, np.full((2, 3), np.pi / 2))
    np.testing.assert_allclose(s, [[3.0] * 3, [6.0] * 3])


@pytest.mark.parametrize("damping", [1e-1, 1e-3, 1e-5])
def test_the_angle_keeps_away_from_the_cut(damping):
    # If Re θ could pass π, the principal value would come arbitrarily close to it at any Re m.
    rng = np.random.default_rng(6)
    sides = random_sides(rng, 400_000)
    shapes = damping * rng.uniform(1, 3, sides.shape) + 1j * rng.uniform(-1, 1, sides.shape)
    angle, _ = triangle_angle(*sides**2, *(sides.max(axis=0) * shapes))
    assert 4 * damping < np.pi - np.abs(angle.real).max() < 20 * damping
