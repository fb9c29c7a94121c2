from fractions import Fraction
from math import gamma, pi, prod

import flint
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from eft_bispectrum_like.engine import bubble, integrals, loop_integral, tadpole, triangle
from eft_bispectrum_like.errors import InputError

GENERIC = np.array(
    [[0, 0, 0], [0.7, 0.1, 0], [0.2, 0.8, -0.1], [-0.3, 0.3, 0.6], [0.4, -0.5, 0.3], [0, 0.2, -0.7]]
)
MASSES = [0.5 + 0.3j, 0.8, 0.4 - 0.5j, -0.2 + 0.9j, 1.1 - 0.2j, 0.6 + 0.1j]
SQUARE = np.array([[0.5, 0, 0], [0, 0.5, 0], [-0.5, 0, 0], [0, -0.5, 0]])
LINE = np.outer([0, 0.25, 0.75, 1, -0.5, 0.5], [1, 0, 0])
OCTAHEDRON = np.vstack([SQUARE, [[0, 0, 0.5], [0, 0, -0.5]]])


def close(value, relative):
    return pytest.approx(value, rel=relative, abs=0)


def singular_masses(offsets, centre):
    """Masses for which all propagators vanish at the complex point q = −centre, so det(d) = 0."""
    return list(-np.sum((np.asarray(offsets) - centre) ** 2, axis=1))


CORNER = np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]])
CAYLEY_BUBBLE = CORNER[:2], singular_masses(CORNER[:2], [0.25 + 0.75j, 0, 0])
CAYLEY_TRIANGLE = CORNER[:3], singular_masses(CORNER[:3], [0.125 + 0.75j, 0.25 - 0.5j, 0])
CAYLEY_BOX = CORNER, singular_masses(CORNER, [0.125 + 0.75j, 0.25 - 0.5j, 0.125 + 0.25j])

CASES = {
    **{f"{n} legs": (GENERIC[:n], MASSES[:n], [1] * n) for n in range(2, 7)},
    "raised box": (GENERIC[:4], MASSES[:4], [3, 1, 2, 2]),
    "raised hexagon": (GENERIC, MASSES, [2, 1, 3, 1, 2, 1]),
    "numerators over a tadpole": (GENERIC[:3], MASSES[:3], [7, -2, -1]),
    "numerators over a bubble": (GENERIC[:5], MASSES[:5], [4, -2, 3, -1, -2]),
    "numerators over a triangle": (GENERIC[:5], [*MASSES[:4], -0.3], [2, 2, -3, 3, -2]),
    "numerators over a box": (GENERIC, MASSES, [2, -1, 1, 2, -2, 1]),
    "numerator over a line": (np.vstack([LINE[:3], GENERIC[3]]), MASSES[:4], [2, 2, 1, -3]),
    "one massless leg": (GENERIC[:5], [0, *MASSES[1:5]], [1, 2, 1, 1, 1]),
    "massless box": (GENERIC[:4], [0] * 4, [1] * 4),
    "hexagon, half massless": (GENERIC, [0, 0.8, 0, 0.4 - 0.5j, 0, 1j], [1, 2, 1, 1, 1, -1]),
    "massless square": (SQUARE, [0] * 4, [1] * 4),
    "massless line": (LINE[[0, 3, 5]], [0] * 3, [1] * 3),
    "flat triangle": (LINE[:3], MASSES[:3], [2, 1, 3]),
    "flat triangle, zero Cayley": (LINE[[4, 0, 5]], [0.5, 0.75, 0.5], [2, 1, 2]),
    "six on a line": (LINE, MASSES, [1, 2, 1, 1, -1, 2]),
    "coplanar box": (GENERIC[:4] * [1, 1, 0], MASSES[:4], [1, 2, 1, 1]),
    "coplanar hexagon": (GENERIC * [1, 1, 0], MASSES, [1] * 6),
    "square, equal masses": (SQUARE, [0.5 + 0.25j] * 4, [1, 1, 2, 1]),
    "octahedron, equal masses": (OCTAHEDRON, [0.5] * 6, [1] * 6),
    "repeated momenta": (GENERIC[[0, 1, 0, 2, 1, 0]], MASSES, [1, 2, 2, 1, -1, 1]),
    "repeated legs": (GENERIC[[0, 1, 0, 1]], [0.5, 1j, 0.5, 1j], [1, 3, 2, -1]),
    "zero Cayley bubble": (*CAYLEY_BUBBLE, [1, 1]),
    "zero Cayley bubble, raised": (*CAYLEY_BUBBLE, [3, 2]),
    "zero Cayley triangle": (*CAYLEY_TRIANGLE, [1, 1, 1]),
    "zero Cayley triangle, raised": (*CAYLEY_TRIANGLE, [2, 3, 1]),
    "zero Cayley box": (*CAYLEY_BOX, [1, 1, 1, 1]),
    "zero Cayley box, raised": (*CAYLEY_BOX, [2, 1, 3, 1]),
    "zero Cayley bubble in a box": (CORNER, CAYLEY_BUBBLE[1] + MASSES[:2], [2, 2, 2, 1]),
    "zero Cayley triangle in a box": (CORNER, CAYLEY_TRIANGLE[1] + [0.5], [2, 1, 2, 2]),
}
DEGENERATE = [name for name in CASES if any(w in name for w in ("Cayley", "equal", "rep", "flat"))]


@pytest.mark.parametrize("name", CASES)
def test_against_quadrature(name, quadrature):
    offsets, masses, powers = CASES[name]

    def integrand(y):
        return prod((y[i] + masses[i]) ** -power for i, power in enumerate(powers))

    massless = [i for i, mass in enumerate(masses) if mass == 0]
    nodes = (140, 64) if len(massless) > 1 else (80, 32)
    expected = quadrature(offsets, integrand, singular=massless, nodes=nodes)
    assert loop_integral(offsets, masses, powers) == close(expected, 1e-8)


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("step", [1e-9, 1e-15, 1e-60])
def test_nearly_degenerate_joins_the_degenerate_value(name, step):
    offsets, masses, powers = CASES[name]
    rng = np.random.default_rng(3)
    moved = offsets + step * rng.normal(size=offsets.shape)
    shifted = masses + 1j * step * rng.normal(size=len(masses))
    expected = loop_integral(offsets, masses, powers)
    assert loop_integral(moved, shifted, powers) == close(expected, 100 * step + 1e-15)


@pytest.mark.parametrize("powers", [(1, 1), (2, 1), (3, 2), (4, 4), (5, 1)])
def test_massless_bubble_in_dimensional_regularisation(powers):
    a, b = powers
    ratio = gamma(1.5 - a) * gamma(1.5 - b) * gamma(a + b - 1.5) / (gamma(a) * gamma(b))
    expected = ratio * float(mpmath.rgamma(3 - a - b)) * 0.5 ** (3 - 2 * a - 2 * b)
    assert loop_integral(CORNER[:2], [0, 0], powers) == close(expected / (4 * pi) ** 1.5, 1e-14)


def test_infrared_divergence_is_its_finite_part(quadrature):
    offsets, masses = GENERIC[:4], [0, *MASSES[1:4]]
    at_pole = prod(1 / (offsets[i] @ offsets[i] + masses[i]) for i in (1, 2, 3))

    def subtracted(y):  # ∫ d³q/q⁴ is scaleless.
        return (prod(1 / (y[i] + masses[i]) for i in (1, 2, 3)) - at_pole) / y[0] ** 2

    expected = quadrature(offsets, subtracted, singular=[0], nodes=(60, 40))
    assert loop_integral(offsets, masses, [2, 1, 1, 1]) == close(expected, 1e-8)


def test_ultraviolet_divergence_and_scaleless_integrals():
    # The mean of (q + p)² is q² + p², and ∫ d³q/(2π)³ 1/(q² + m²) = −m/4π.
    assert loop_integral(CORNER[:2], [4, 1], [1, -1]) == close(
        (0.25 + 1 - 4) * -2 / (4 * pi), 1e-15
    )
    assert loop_integral(CORNER[:2], [0, 1], [3, -2]) == 0
    assert loop_integral(CORNER[:2], [1, 2], [0, -2]) == 0
    assert loop_integral(CORNER[:1], [1], [0]) == 0


def test_high_powers_and_many_legs(quadrature):
    for offsets, masses, powers in [
        (*CAYLEY_BUBBLE, [32, 32]),
        (GENERIC[:2], [2, 3], [63, 1]),
        (np.random.default_rng(4).uniform(-0.3, 0.3, (12, 3)), MASSES * 2, [1] * 12),
    ]:
        expected = quadrature(
            offsets,
            lambda y, m=masses, n=powers: prod((1 / (y[i] + m[i])) ** n[i] for i in range(len(n))),
            scale=0.4,
        )
        assert loop_integral(offsets, masses, powers) == close(expected, 1e-8)


# A coarse lattice and few masses make degenerate kinematics common, and keep shifts exact.
lattice = st.tuples(*[st.sampled_from([-0.5, 0.0, 0.25, 0.5])] * 3)
some_masses = st.sampled_from([0, 0.25, 1, 0.5 + 0.25j, 0.5 - 0.25j, -1 + 0.125j, -0.3 - 0.2j])
legs = st.lists(
    st.tuples(lattice, some_masses, st.sampled_from([1, 1, 2, 3, -1, -2])), min_size=2, max_size=6
)


def columns(rows):
    return [np.array(column) for column in zip(*rows, strict=True)]


@given(legs, st.randoms(use_true_random=False))
def test_relabelling(rows, random):
    shuffled = random.sample(rows, len(rows))
    assert loop_integral(*columns(shuffled)) == close(loop_integral(*columns(rows)), 1e-15)


@given(legs, lattice)
def test_shifting(rows, shift):
    offsets, masses, powers = columns(rows)
    expected = loop_integral(offsets, masses, powers)
    assert loop_integral(offsets + shift, masses, powers) == close(expected, 1e-15)


@given(legs, st.integers(0, 1000))
def test_rotation(rows, seed):
    offsets, masses, powers = columns(rows)
    turned = offsets @ Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3)).as_matrix()
    expected = loop_integral(offsets, masses, powers)
    assert loop_integral(turned, masses, powers) == pytest.approx(expected, rel=1e-11, abs=1e-13)


@given(legs, st.sampled_from([2.0**-10, 3.0, 160.0]))
def test_scaling(rows, factor):
    offsets, masses, powers = columns(rows)
    scaled = loop_integral(factor * offsets, factor**2 * masses, powers)
    expected = factor ** (3 - 2 * powers.sum()) * loop_integral(offsets, masses, powers)
    assert scaled == close(expected, 1e-12)


@given(legs)
def test_conjugation(rows):
    offsets, masses, powers = columns(rows)
    expected = loop_integral(offsets, masses, powers).conjugate()
    assert loop_integral(offsets, masses.conj(), powers) == close(expected, 1e-15)


def test_the_papers_table_of_master_integrals():
    # tab:compnummaster of arXiv:2212.07421, which holds for k = 1.02 and not its printed 0.108.
    k, masses = 1.02, [0.034 + 0.069j, 0.001 - 0.0082j, 7.6e-5 + 0.0013j]
    assert tadpole(masses[0], n=1, d=3) == pytest.approx(4.06986 - 2.53169j, abs=5e-6)
    assert bubble(k, masses[:2]) == pytest.approx(4.44761 - 0.270344j, abs=5e-6)
    assert triangle((0.8 * k, k, 1.2 * k), masses) == pytest.approx(4.16315 - 0.364415j, abs=5e-6)


@pytest.mark.slow
def test_resonant_bubbles_against_position_space():
    # The bubble is the Fourier transform of the product of two Yukawa potentials.
    rng = np.random.default_rng(5)
    x, weights = np.polynomial.legendre.leggauss(400)
    for _ in range(2000):
        k = 10 ** rng.uniform(-3, 0)
        roots = k * (rng.uniform(0.1, 0.5, 2) + 1j * rng.uniform(-1.5, 1.5, 2))
        r, dr = (15 / roots.real.sum() * z for z in (x + 1, weights))
        expected = 2 * np.sqrt(pi) * dr @ (np.sinc(k * r / pi) * np.exp(-roots.sum() * r))
        assert bubble(k, roots**2) == close(expected, 1e-9)


def test_the_side_of_a_pole_is_chosen_by_the_smallest_imaginary_part():
    def radial(q):  # The angles of 1/((q² − 1)(|k − q|² + 1)) at k = 1, times (q − 1).
        return q * np.log((1 + (q + 1) ** 2) / (1 + (q - 1) ** 2)) / (np.sqrt(pi) * (q + 1))

    principal = quad(radial, 0, 3, weight="cauchy", wvar=1)[0]
    principal += quad(lambda q: radial(q) / (q - 1), 3, np.inf)[0]
    assert bubble(1, [-1 + 1e-300j, 1]) == close(principal - 1j * pi * radial(1), 1e-8)


def test_bubble_at_zero_momentum_and_other_number_types():
    assert bubble(0, [Fraction(1, 4), mpmath.mpf(4)]) == close(2 * np.sqrt(pi) / 2.5, 1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CORNER[:2], [-1, 1], [1, 1]), "negative mass"),
        ((CORNER[:2], [np.nan, 1], [1, 1]), "masses: give 2 finite"),
        ((CORNER[:2], [1], [1, 1]), "masses: give 2"),
        ((CORNER[:2], ["1", "1"], [1, 1]), "masses"),
        ((CORNER[:2], [None, 1], [1, 1]), "masses"),
        ((CORNER[:2], [1, 1], [1.5, 1]), "powers: give integers"),
        ((CORNER[:2], [1, 1], [10**30, 1]), "at most 64"),
        ((CORNER[:2, :2], [1, 1], [1, 1]), "offsets: give N x 3"),
        (([[0, 0, 0], [1, 0]], [1, 1], [1, 1]), "offsets"),
        (([[0, 0, 1j]], [1], [1]), "offsets"),
        (([], [], []), "offsets"),
        ((CORNER[:1], [1e-300], [9]), "overflows"),
    ],
)
def test_bad_input(arguments, message):
    before = flint.ctx.prec
    with pytest.raises(InputError, match=message):
        loop_integral(*arguments)
    assert flint.ctx.prec == before


def test_bad_input_to_the_masters():
    with pytest.raises(InputError, match="length"):
        bubble(-1, [1, 1])
    with pytest.raises(InputError, match="negative mass"):
        tadpole(-1)
    with pytest.raises(InputError, match="not a triangle"):
        triangle((1, 1, 3), [1, 1, 1])


def test_a_reduction_past_the_size_limit_stops(monkeypatch):
    monkeypatch.setattr(integrals, "_MAX_INTEGRALS", 100)
    with pytest.raises(InputError, match="more than 100 integrals"):
        loop_integral(CORNER, MASSES[:4], [4] * 4)
