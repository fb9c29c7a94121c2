from itertools import permutations

import numpy as np
import pytest
from direct_kernels import kernel
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre

from eft_bispectrum_like.model.typical import typical_linear
from eft_bispectrum_like.survey.covariance.lagrangian import Kernels
from eft_bispectrum_like.survey.covariance.power import Power
from eft_bispectrum_like.survey.covariance.trispectrum import (
    between_shells,
    pair_coupling,
    power_coupling,
)
from eft_bispectrum_like.survey.covariance.typical import (
    TypicalTracer,
    higher_biases,
    linear_power_today,
    typical_tracer,
)

F = 0.8
MATTER = TypicalTracer(Kernels(0, 0, 0, F), growth=0.7, noise=2000, smearing=6, purity=0.9)
A, B, C = np.random.default_rng(0).normal(0, 0.06, (3, 3, 30))


def test_the_kernels_are_those_of_the_eulerian_recursion():
    kernels = Kernels(0.9, 0.4, -1.5, F)
    biases = {"b1": 1.9, "b2": 0.4, "bG2": -2 / 7 * 0.9}
    np.testing.assert_allclose(kernels.z2(A, B), kernel([A.T, B.T], biases, F), atol=1e-12)

    # At third order they differ by the four third-order biases, and by nothing else.
    def z3(more):
        return kernel([A.T, B.T, C.T], biases | more, F)

    operators = np.array([z3({name: 1}) - z3({}) for name in ("b3", "bGamma3", "bdG2", "bG3")]).T
    fitted = np.linalg.lstsq(operators, kernels.z3(A, B, C) - z3({}), rcond=None)[0]
    np.testing.assert_allclose(kernels.z3(A, B, C), z3({}) + operators @ fitted, atol=1e-10)
    assert fitted[:2] == pytest.approx([-1.5 - 3 * 0.4, 23 / 42 * 0.9])


def clustering(*modes):
    """The connected function of `MATTER` without noise, as a sum over labelled tree diagrams."""

    def z(*momenta):
        return kernel([p.T for p in momenta], {"b1": 1}, F)

    def linear(k):
        return MATTER.growth**2 * linear_power_today(np.linalg.norm(k, axis=0))

    if len(modes) == 1:
        return 1
    total = 0
    for *outer, _ in permutations(modes):
        total += z(*outer) * np.prod([z(k) * linear(k) for k in outer], axis=0)
        if len(modes) == 4:
            a, b, c = outer
            legs = z(a) * z(c) * linear(a) * linear(c)
            total += 2 * legs * linear(a + b) * z(a, -a - b) * z(c, a + b)
    if len(modes) == 2:
        total /= 2
    seen = [MATTER.purity * np.exp(-((k[2] * MATTER.smearing) ** 2) / 2) for k in modes]
    return total * np.prod(seen, axis=0)


def partitions(modes):
    first, *rest = modes
    for groups in partitions(rest) if rest else [[]]:
        yield [first, *groups]
        for index, group in enumerate(groups):
            yield [*groups[:index], first + group, *groups[index + 1 :]]


def with_noise(*modes):
    """Each group of modes that one tracer makes counts as one mode, and costs powers of 1/n."""
    return sum(clustering(*p) * MATTER.noise ** (len(modes) - len(p)) for p in partitions(modes))


def test_the_rest_of_the_trispectrum_is_the_sum_over_diagrams():
    d = -A - B - C
    through_shared = with_noise(A, B, -A - B) * with_noise(C, d, A + B) / with_noise(A + B, C + d)
    root = np.sqrt(np.prod([with_noise(k, -k) for k in (A, B, C, d)], axis=0))
    expected = (with_noise(A, B, C, d) - through_shared) / root
    np.testing.assert_allclose(pair_coupling(MATTER, A, B, C, d), expected, rtol=1e-8)


def test_shells_couple_as_triangles_do_across_a_side_of_no_length():
    """Without c2 that side has no clustering: B B'/P takes what the number of tracers does."""
    tiny = np.array([1e-9, 0, 0])[:, None]
    tracer = TypicalTracer(Kernels(1, 0, -1.5, F), growth=0.7, noise=2000, smearing=6)
    both_signs = (power_coupling(tracer, A, B) + power_coupling(tracer, A, -B)) / 2
    limit = pair_coupling(tracer, A, -A + tiny, B, -B - tiny)
    np.testing.assert_allclose(both_signs, limit, rtol=1e-3, atol=1)


def test_a_bulk_flow_couples_no_shells():
    """Each term grows as k²/q², but their sum follows the long mode's power alone."""
    tracer = TypicalTracer(Kernels(1, 0.3, -1.5, F), growth=0.7, noise=0)
    k = np.array([0.001, 0.004, 0.2])
    t = between_shells(tracer, k)[:2, 0, 2, 0] / linear_power_today(k[:2])
    assert t[0] == pytest.approx(t[1], rel=0.02)


def test_the_table_is_the_mean_over_random_directions():
    directions = np.random.default_rng(0).normal(size=(2, 3, 40_000))
    first, second = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    k = np.array([0.064, 0.144])
    t = sum(power_coupling(MATTER, k[0] * first, sign * k[1] * second) for sign in (1, -1)) / 2
    e1, e2 = ([1 + 0 * t, 5**0.5 * eval_legendre(2, unit[2])] for unit in (first, second))
    expected = np.inner(e1 * t, e2) / len(t)
    found = between_shells(MATTER, k)[0, :2, 1, :2]
    np.testing.assert_allclose(found, expected, atol=0.03 * expected[0, 0])


def test_the_typical_tracer_finds_the_bias_through_damping_and_interlopers():
    linear, (mu, weights) = typical_linear(1.0), leggauss(40)

    def monopole(k):
        damped = (2.3 + linear.growth_rate * mu**2) ** 2 * np.exp(-((k[:, None] * mu * 20) ** 2))
        return 0.8**2 * np.interp(k, linear.k, linear.power) * (damped @ weights / 2)

    sample = Power(multipoles={0: monopole}, density=1e-4, smearing=20, purity=0.8)
    assert 1 + typical_tracer(sample, 1.0, True).kernels.c1 == pytest.approx(2.3, rel=0.06)
    today = typical_linear(0.0)
    used = (today.k > 0.005) & (today.k < 0.4)
    np.testing.assert_allclose(linear_power_today(today.k[used]), today.power[used], rtol=0.15)


@pytest.mark.parametrize("b1", [1.7, 2.0, 2.4])
def test_b2_is_that_of_halo_occupations(b1):
    """The mean relation of the models of arXiv:2402.13310, which scatter about it by 0.23."""
    assert higher_biases(b1 - 1)[0] == pytest.approx(0.22 + 1.52 * (b1 - 2), abs=0.12)
