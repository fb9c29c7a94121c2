"""Damping, redshift errors and interlopers, against averages taken from the definitions."""

from dataclasses import replace

import direct
import numpy as np
import pytest
from brute_force import (
    assert_close,
    averages,
    bins_at,
    power_average,
    setup_of,
    sugiyama_average,
    templates,
    triangle_average,
)
from scipy.special import eval_legendre
from surveys import BIASES, toy_linear, toy_power

from eft_bispectrum_like.cosmology.linear import LINEAR_K
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.kernels.shapes import SHAPES
from eft_bispectrum_like.kernels.tree import tree_bispectrum
from eft_bispectrum_like.model.loop_sources import Tables
from eft_bispectrum_like.model.settings import Settings
from eft_bispectrum_like.model.survey_model import LooplessModel, SurveyModel
from eft_bispectrum_like.survey import Bins, power_modes

ALONG, ACROSS, DENSITY, F = 1.05, 0.98, 3e-4, 0.76
CYCLIC = ([0, 1, 2], [1, 2, 0], [2, 0, 1])
TREE = Settings(bispectrum="tree")
SMEARING_PER_ERROR = 2997.92458 * 1.5 / np.sqrt(0.31 * 1.5**3 + 0.69)  # c (1 + z)/H at z = 0.5


def loopless(linear, settings=TREE, **fields):
    return LooplessModel([(setup_of(**fields), None)], settings).templates({0.5: linear})["a"]


def observed_power(kz, k, mu, *, damping, smearing, purity, values):
    """Without Poisson noise, and in units of the true volume. `kz` is the survey's k μ."""
    x, z1 = (damping * kz) ** 2, values["b1"] + F * mu**2
    counterterm = -2 * z1 * values.get("c2", 0) * F * (k * mu) ** 2
    clustering = ((1 + x) * z1**2 + counterterm) * toy_power(k) / (1 + x / 2) ** 2
    noise = values["Pshot"] / (purity * DENSITY)
    return purity**2 * np.exp(-((smearing * kz) ** 2)) * (clustering + noise)


@pytest.mark.parametrize(
    ("damping", "error", "purity"), [(6, 0, 1), (0, 0.002, 1), (0, 0, 0.8), (8, 0.006, 0.9)]
)
def test_the_power_spectrum(damping, error, purity):
    values = BIASES | {"c2": 20.0, "Pshot": 0.4}
    effects = {"damping": damping, "smearing": error * SMEARING_PER_ERROR, "purity": purity}

    def power(k, mu):
        poisson = ALONG * ACROSS**2 / DENSITY
        return observed_power(k * mu * ALONG, k, mu, values=values, **effects) + poisson

    bins = bins_at([0.025, 0.105, 0.195], 0.01)
    fields = {"damping": damping, "redshift_error": error, "purity": purity}
    linear = toy_linear(along=ALONG, across=ACROSS)
    model = loopless(linear, power=bins, power_shot_noise=True, **fields)
    assert_close(model(values), averages(power_average, power, bins, ALONG, ACROSS), 5e-5)


def test_a_photometric_error_leaves_the_power_across_the_line_of_sight():
    k, error = 0.2, 0.05
    model = loopless(toy_linear(), power=bins_at([k], 0.0), redshift_error=error)
    across = (
        BIASES["b1"] ** 2 * toy_power(k) * np.sqrt(np.pi) / (2 * k * error * SMEARING_PER_ERROR)
    )
    expected = across * np.array([1, 5, 9]) * eval_legendre([0, 2, 4], 0)
    assert model(BIASES) == pytest.approx(expected, rel=5e-3)


def test_the_power_on_the_modes_of_a_box():
    values = BIASES | {"Pshot": 0.4}
    k, mu, weight = power_modes(0.095, 0.105, 500.0)
    effects = {"damping": 7, "smearing": 0.003 * SMEARING_PER_ERROR, "purity": 0.9}
    power = observed_power(k * mu, k, mu, values=values, **effects)
    expected = [(2 * ell + 1) * (eval_legendre(ell, mu) * power) @ weight for ell in (0, 2, 4)]
    fields = {"damping": 7, "redshift_error": 0.003, "purity": 0.9, "box_size": 500.0}
    model = loopless(toy_linear(), power=bins_at([0.1], 0.01), **fields)
    assert_close(model(values), np.array(expected), 1e-4)


def observed_bispectrum(k, mu, *, along, volume, damping, smearing, purity, values, included):
    """The tree level. Two legs on one object leave the P of the third, and three leave 1/n̄²."""
    kz, power, n = k * mu * along, toy_power(k), purity * DENSITY
    s = (kz**2).sum(axis=0) / 2
    x = damping**2 * s
    tree = sum(
        tree_bispectrum(k[o], mu[o]).evaluate(values | {"f": F}) * power[o[:2]].prod(0)
        for o in CYCLIC
    )
    z1 = values["b1"] + F * mu**2
    pairs = z1 * power * (values["b1"] * values["Bshot"] + F * mu**2 * values["Pshot"]) / n
    noise = pairs.sum(axis=0) + (values["Ashot"] - 3 * values["Pshot"] * volume) / n**2
    distinct = purity**3 * np.exp(-(smearing**2) * s) * (tree * (1 + x) / (1 + x / 2) ** 2 + noise)
    effects = {"damping": damping, "smearing": smearing, "purity": purity}
    on_sides = observed_power(kz, k, mu, values=values, **effects).sum(axis=0)
    return distinct + included * (on_sides + volume / DENSITY) * volume / DENSITY


NOISY = BIASES | {"Pshot": 0.4, "Bshot": 0.7, "Ashot": 1.5}
FIELDS = {"damping": 6.0, "redshift_error": 0.002, "purity": 0.85}
EFFECTS = {"damping": 6.0, "smearing": 0.002 * SMEARING_PER_ERROR, "purity": 0.85, "values": NOISY}


@pytest.mark.parametrize("included", [False, True])
def test_the_tree_bispectrum_with_its_noise_and_ap(included):
    def bispectrum(k, mu):
        volume = ALONG * ACROSS**2
        return observed_bispectrum(k, mu, along=ALONG, volume=volume, included=included, **EFFECTS)

    bins = bins_at([(0.145, 0.135, 0.025), (0.055, 0.125, 0.075)], 0.01)
    linear = toy_linear(along=ALONG, across=ACROSS)
    model = loopless(linear, triangles=bins, bispectrum_shot_noise=included, **FIELDS)
    assert_close(model(NOISY), averages(triangle_average, bispectrum, bins, ALONG, ACROSS), 1e-3)


def test_sugiyama_multipoles():
    def bispectrum(k, mu):
        return observed_bispectrum(k, mu, along=1, volume=1, included=True, **EFFECTS)

    pair = np.tile([0.11, 0.07], (7, 1))
    bins = Bins(np.array([0, 110, 220, 202, 22, 112, 222]), pair, pair)
    model = loopless(toy_linear(), triangles=bins, bispectrum_shot_noise=True, **FIELDS)
    expected = sugiyama_average(bispectrum, pair[0], pair[0])
    assert np.abs(model(NOISY) - expected).max() < 5e-4 * expected[0]


def test_where_the_counterterms_have_faded_the_tree_term_is_damped_at_order_k2():
    def bispectrum(k, mu):
        x = 6.0**2 * ((k * mu) ** 2).sum(axis=0) / 2
        undamped = {"damping": 0, "smearing": 0, "purity": 1, "values": without_noise}
        tree = observed_bispectrum(k, mu, along=1, volume=1, included=False, **undamped)
        return tree / (1 + x / 2) ** 2

    without_noise = BIASES | dict.fromkeys(("Pshot", "Bshot", "Ashot"), 0.0)
    pair = np.array([[0.11, 0.07]])
    bins = Bins(np.array([0]), pair, pair)
    model = loopless(toy_linear(), triangles=bins, damping=6.0, loop_reach=0.05)
    assert model(BIASES) == pytest.approx(sugiyama_average(bispectrum, *pair, *pair)[0], rel=5e-4)


def test_a_large_redshift_error_gets_enough_directions():
    k, error = np.array([0.12, 0.1, 0.03]), 0.008
    height, height_weight = np.polynomial.legendre.leggauss(80)
    azimuth = (np.arange(80) + 0.5) * np.pi / 80
    in_plane = np.sqrt(1 - height**2)[:, None]
    sights = np.array([in_plane * np.cos(azimuth), in_plane * np.sin(azimuth)])
    mu = np.tensordot(direct.triangle(k)[:, :2] / k[:, None], sights, 1)
    effects = EFFECTS | {"smearing": error * SMEARING_PER_ERROR}
    sides = k[:, None, None] + 0 * mu
    values = observed_bispectrum(sides, mu, along=1, volume=1, included=False, **effects)
    expected = [
        (2 * ell + 1) * (values * eval_legendre(ell, mu[0])).mean(axis=1) @ height_weight / 2
        for ell in (0, 2, 4)
    ]
    model = loopless(
        toy_linear(), triangles=bins_at([k], 0.0), **FIELDS | {"redshift_error": error}
    )
    assert_close(model(NOISY), np.array(expected), 5e-4)


def test_a_bispectrum_that_is_smeared_away_is_refused():
    with pytest.raises(InputError, match=r"Sample 'a'.*`redshift_error`.*Lower the cuts of B"):
        loopless(toy_linear(), triangles=bins_at([(0.15, 0.1, 0.1)], 0.01), redshift_error=0.05)


@pytest.mark.slow
def test_nothing_changes_below_order_k4_but_through_the_loops_and_counterterms():
    """So halving the length divides the change by 16, also in the terms of fNL."""
    settings = Settings(bispectrum="tree", shapes={"local": SHAPES["local"]})
    bins = {"power": bins_at([0.1], 0.0), "triangles": bins_at([(0.1, 0.08, 0.05)], 0.0)}
    values = BIASES | {"fNL_local": 3000.0, "bphi": 3.0}
    vectors = [
        loopless(toy_linear(), settings, damping=damping, bispectrum_shot_noise=True, **bins)(
            values
        )
        for damping in (0.0, 1.0, 2.0)
    ]
    ratios = (vectors[2] - vectors[0]) / (vectors[1] - vectors[0])
    assert ratios[3:] == pytest.approx(16, rel=0.05)
    gaussian = [
        loopless(toy_linear(), damping=damping, power=bins["power"])(BIASES)
        for damping in (0, 1, 2)
    ]
    assert (gaussian[2] - gaussian[0]) / (gaussian[1] - gaussian[0]) == pytest.approx(16, rel=0.05)


def test_interlopers_only_dilute_the_whole_one_loop_model():
    bins = {"power": bins_at([0.1], 0.01), "triangles": bins_at([(0.06, 0.05, 0.04)], 0.01)}
    values = NOISY | {"c2": 10.0, "cv1": 5.0, "am2": 1.0, "a2": 1.0}
    pure = templates(toy_linear(), density=0.8 * DENSITY, **bins)(values)
    diluted = templates(toy_linear(), purity=0.8, **bins)(values)
    assert diluted == pytest.approx(pure * np.repeat([0.8**2, 0.8**3], 3), rel=2e-4)


@pytest.mark.slow
def test_the_poisson_noise_of_b_holds_the_observed_one_loop_power():
    sides, values = (
        (0.14, 0.1, 0.06),
        NOISY | {"c2": 20.0, "ctilde": 300.0, "ctilde6": 3e4, "a2": 1},
    )
    triangle = bins_at([sides], 0.0, ells=(0,))
    included, subtracted = (
        templates(toy_linear(), triangles=triangle, bispectrum_shot_noise=noise, **FIELDS)(values)
        for noise in (True, False)
    )
    power = templates(toy_linear(), power=bins_at(sides, 0.0, ells=(0,)), **FIELDS)(values)
    assert included - subtracted == pytest.approx((power.sum() + 1 / DENSITY) / DENSITY, rel=2e-4)


@pytest.mark.slow
def test_the_loops_of_b_against_direct_quadrature_in_each_direction():
    """Without b2 they have no low-k limit. The tables stop at L = 4, and the true loops do not."""
    sides, biases = np.array([0.08, 0.07, 0.04]), {"b1": 2.0, "bG2": -0.25}
    basis = get_basis("paper")
    alpha = basis.project(toy_power(basis.fit_k, wiggles=0))[0]  # so the basis holds it exactly
    linear = {0.5: replace(toy_linear(), power=basis(LINEAR_K) @ alpha)}
    mus, weights = np.polynomial.legendre.leggauss(6)
    plain, weakened = np.zeros(2), np.zeros(2)
    for mu, weight in zip(mus[3:], weights[3:], strict=True):
        for angle in (np.arange(4) + 0.5) * np.pi / 4:
            diagrams = direct.bispectrum_diagrams(
                sides, lambda k: basis(k) @ alpha, biases, F, sight=(mu, angle), resolution=0.5
            )
            loop = sum(diagrams.values()) - diagrams["tree"]
            sight = np.array([mu, *np.sqrt(1 - mu**2) * np.array([np.cos(angle), np.sin(angle)])])
            s = np.sum((direct.triangle(sides) @ sight) ** 2) / 2
            factor = np.exp(-((0.002 * SMEARING_PER_ERROR) ** 2) * s) / (1 + 100 * s / 2) ** 2
            multipoles = loop * weight / 4 * np.array([1, 5]) * eval_legendre([0, 2], mu)
            plain += multipoles
            weakened += multipoles * factor

    def loop_of(**fields):
        setup = setup_of(triangles=bins_at([sides], 0.0, ells=(0, 2)), **fields)
        without = LooplessModel([(setup, None)], Settings())
        tables = Tables(basis)
        whole = SurveyModel(without, tables, tables, resummation=False)
        return whole.templates(linear)["a"](biases) - without.templates(linear)["a"](biases)

    change = loop_of(damping=10.0, redshift_error=0.002) - loop_of()
    assert change == pytest.approx(weakened - plain, rel=0.02)
