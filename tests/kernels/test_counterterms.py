"""The counterterms and noise terms absorb the UV-sensitive part of every diagram."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pytest
from direct_kernels import BIASES, kernel
from direct_ultraviolet import Expansion

from eft_bispectrum_like.kernels import counterterms, noise
from eft_bispectrum_like.kernels.declaration import LOOP_B, TREE_B, P
from eft_bispectrum_like.kernels.tree import tree_bispectrum, z1

TOLERANCE = 1e-6
LINEAR = counterterms.COUNTERTERMS | noise.NOISE
NEEDED = {
    "response": [name for name, each in counterterms.COUNTERTERMS.items() if each.z2],
    "mixed": ["a0", "a2", *(f"am{n}" for n in range(1, 9))],
    "pure": ["ap0", "ap2"],
}
TREE_NOISE = {"mixed": ["Pshot", "Bshot"], "pure": ["Ashot"]}


def triangles(seed, count=30):
    """Momenta (side, axis, count) no longer than 1, their lengths and their cosines."""
    pair = np.random.default_rng(seed).normal(size=(2, 3, count))
    momenta = np.array([*pair, -pair.sum(axis=0)])
    momenta /= np.linalg.norm(momenta, axis=1).max(axis=0)
    k = np.linalg.norm(momenta, axis=1)
    return momenta, k, momenta[:, 2] / k


def templates(statistics, names, values, count):
    """Each parameter's template in the given statistics, end to end."""
    return {
        name: np.hstack([s.evaluate(values | {name: 1.0}) * np.ones(count) for s in statistics])
        for name in names
    }


def misfit(columns, targets):
    """The largest part of any target that the columns cannot fit, relative to that target."""
    design, targets = np.array(list(columns)).T, np.atleast_2d(targets).T
    residual = targets - design @ np.linalg.lstsq(design, targets)[0]
    return (np.linalg.norm(residual, axis=0) / np.linalg.norm(targets, axis=0)).max()


class Sector(NamedTuple):
    """Diagrams that share their linear spectra, with P and B end to end."""

    templates: dict
    leading: np.ndarray  # the q⁰ term
    running: np.ndarray  # the 1/q² terms


@pytest.fixture(scope="module", params=[0, 1])
def sectors(request):
    rng = np.random.default_rng(request.param)
    biases, f = dict(zip(BIASES, rng.uniform(-2, 2, 11), strict=True)), rng.uniform(0.5, 1)
    values = biases | {"f": f, "length2": 1.0, "shot": 1.0}
    p, k, mu = triangles(10 + request.param)
    uv = Expansion(biases, f)

    def columns(names, *statistics):
        return templates(statistics, names, values, k.shape[1])

    def tree(**changed):
        statistics = z1(mu[0]) * z1(mu[0]), tree_bispectrum(k, mu)
        return np.hstack([s.evaluate(values | changed) for s in statistics])

    response = columns(
        NEEDED["response"],
        counterterms.power_response(k[0], mu[0]),
        counterterms.bispectrum_response(k, mu),
    )
    response |= {name: tree(**{name: biases[name] + 1e-20j}).imag * 1e20 for name in BIASES[:3]}
    mixed = columns(
        [*NEEDED["mixed"], *TREE_NOISE["mixed"], "am9"],
        noise.power_noise(k[0], mu[0]),
        noise.bispectrum_mixed_noise(k, mu),
    )
    pure = columns(NEEDED["pure"] + TREE_NOISE["pure"], noise.bispectrum_pure_noise(k, mu))
    one = np.hstack([uv.p13(p[0]), uv.b321_ii(*p[:2]) + uv.b411(*p[:2])])
    two = np.concatenate([uv.p22(p[0]), uv.b321_i(*p)], axis=-1)
    three = uv.b222(*p)
    for series in two, three:  # derivatives of P(q) begin at 1/q²
        assert abs(series[0, 1:]).max() < 1e-9 * abs(series[0, 0]).max()
    return {
        "response": Sector(response, one[0], one[1]),
        "mixed": Sector(mixed, two[0, 0], two[1]),
        "pure": Sector(pure, three[0, 0], three[1]),
    }


@pytest.mark.parametrize("name", NEEDED)
def test_counterterms_absorb_the_ultraviolet_of_p_and_b_jointly(sectors, name):
    sector = sectors[name]
    assert misfit((sector.templates[n] for n in NEEDED[name]), sector.running) < TOLERANCE


@pytest.mark.parametrize("name", NEEDED)
def test_every_counterterm_is_needed(sectors, name):
    sector = sectors[name]
    for removed in NEEDED[name]:
        rest = (column for n, column in sector.templates.items() if n != removed)
        assert misfit(rest, sector.running) > TOLERANCE, removed


@pytest.mark.parametrize("name", NEEDED)
def test_the_leading_ultraviolet_needs_just_the_tree_level_parameters(sectors, name):
    sector, tree = sectors[name], TREE_NOISE.get(name, BIASES[:3])
    assert misfit((sector.templates[n] for n in tree), sector.leading) < TOLERANCE
    for removed in tree:
        rest = (column for n, column in sector.templates.items() if n != removed)
        assert misfit(rest, sector.leading) > TOLERANCE, removed


@pytest.mark.parametrize("name", NEEDED)
def test_no_parameter_is_degenerate(sectors, name):
    matrix = np.array(list(sectors[name].templates.values()))
    matrix /= np.linalg.norm(matrix, axis=1)[:, None]
    assert np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-4


def all_terms(k, mu):
    return {
        "P": [counterterms.power_response(k[0], mu[0]), noise.power_noise(k[0], mu[0])],
        "B": [
            counterterms.bispectrum_response(k, mu),
            noise.bispectrum_mixed_noise(k, mu),
            noise.bispectrum_pure_noise(k, mu),
        ],
    }


def test_each_monomial_has_one_linear_parameter_and_the_declarations_say_where():
    found = {"P": set(), "B": set()}
    for statistic, parts in all_terms(*triangles(2)[1:]).items():
        for monomial in (monomial for terms in parts for monomial in terms.parts):
            (name,) = (name for name in monomial if name in LINEAR)
            found[statistic].add(name)
            assert set(monomial) <= {name, "b1", "b2", "bG2", "f", "length2", "shot"}
    for label, statistic in (("P", P), ("B", LOOP_B | TREE_B)):
        assert found[label] == {n for n, each in LINEAR.items() if statistic & each.statistics}


def test_every_k_squared_has_its_length():
    _, k, mu = triangles(3)
    before, after = (chain(*all_terms(scale * k, mu).values()) for scale in (1, 3))
    for terms, stretched in zip(before, after, strict=True):
        for monomial, value in terms.parts.items():
            expected = value * 9 ** monomial.count("length2")
            assert stretched.parts[monomial] == pytest.approx(expected), monomial


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (counterterms.bispectrum_response, [1, 0, 2]),
        (noise.bispectrum_mixed_noise, [0, 2, 1]),
        (noise.bispectrum_pure_noise, [1, 0, 2]),
        (noise.bispectrum_pure_noise, [1, 2, 0]),
    ],
)
def test_symmetry_under_exchange_of_legs_and_reversal_of_the_line_of_sight(function, order):
    _, k, mu = triangles(4)
    exchanged = function(k[order], -mu[order])
    for monomial, value in function(k, mu).parts.items():
        assert exchanged.parts[monomial] == pytest.approx(value), monomial


def test_unit_amplitudes_give_poisson_noise():
    _, k, mu = triangles(5)
    values = {"b1": 2.0, "b2": -1.0, "f": 0.7, "length2": 5.0, "shot": 3e3}
    values |= {"Pshot": 1.0, "Bshot": 1.0, "Ashot": 1.0}
    assert noise.power_noise(k[0], mu[0]).evaluate(values) == pytest.approx(3e3)
    kaiser = (2 + 0.7 * mu[0] ** 2) ** 2
    assert noise.bispectrum_mixed_noise(k, mu).evaluate(values) == pytest.approx(3e3 * kaiser)
    assert noise.bispectrum_pure_noise(k, mu).evaluate(values) == pytest.approx(9e6)


def test_power_noise_has_the_published_normalisation():
    values = {"Pshot": 0.3, "a0": 2.0, "a2": -5.0, "f": 0.7, "length2": 0.45**-2, "shot": 3e3}
    expected = 3e3 * (0.3 + (2 - 5 * 0.6**2) * (0.2 / 0.45) ** 2)
    assert noise.power_noise(0.2, 0.6).evaluate(values) == pytest.approx(expected)


def test_a_uniform_velocity_dispersion_damps_every_leg():
    """Each leg gains exp(−(f σ k_z)²/2). This fixes the signs and sizes of P's and B's terms."""
    p, k, mu = triangles(6)
    biases, f, variance = {"b1": 2.0, "b2": -1.0, "bG2": 0.3}, 0.7, 9.0
    values = biases | {"f": f, "length2": variance / 2}
    values |= {"c2": 2.0 * f, "c4": f, "cv1": -1.0 / 2, "cv2": 0.3}
    damping = -variance / 2 * (f * k * mu) ** 2
    first, second = kernel([p[0].T], biases, f), kernel([p[1].T], biases, f)
    tree = 2 * first * second * kernel([p[0].T, p[1].T], biases, f)
    found = counterterms.bispectrum_response(k, mu).evaluate(values)
    assert found == pytest.approx(damping.sum(axis=0) * tree)
    found = counterterms.power_response(k[0], mu[0]).evaluate(values | {"ctilde": -2.0})
    assert found == pytest.approx((2 * damping[0] + 2 * damping[0] ** 2) * first**2)
