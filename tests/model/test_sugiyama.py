"""Sugiyama multipoles against a reference, their definition, and sums over single triangles."""

import json
from dataclasses import replace

import numpy as np
import pytest
from brute_force import setup_of, sugiyama_average, templates
from surveys import BIASES, toy_linear, toy_power

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.kernels.counterterms import bispectrum_response
from eft_bispectrum_like.kernels.shapes import SHAPES
from eft_bispectrum_like.kernels.tree import tree_bispectrum
from eft_bispectrum_like.model import LinearInputs, predict
from eft_bispectrum_like.model.settings import Settings
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.model.survey_model import LooplessModel
from eft_bispectrum_like.survey import Bins, Fiducial

MULTIPOLES = (0, 110, 220, 202, 22, 112, 222)
TREE, F = Settings(bispectrum="tree"), 0.76
CYCLIC = ([0, 1, 2], [1, 2, 0], [2, 0, 1])


def pairs_at(centres, width=0.0, ells=MULTIPOLES):
    centres = np.repeat(centres, len(ells), axis=0)
    return Bins(np.resize(ells, len(centres)), centres - width / 2, centres + width / 2)


def of_monopole(values, expected):
    """The largest difference, as a fraction of B000 of its pair."""
    gap, monopole = np.reshape(values - expected.ravel(), (-1, 7)), expected.reshape(-1, 7)[:, :1]
    return np.abs(gap / monopole).max()


def two_legs(kernel, values, power):
    def bispectrum(k, mu):
        spectra = power(k, mu)
        return sum(kernel(k[o], mu[o]).evaluate(values) * spectra[o[:2]].prod(0) for o in CYCLIC)

    return bispectrum


def reference(reference_values, name):
    folder = reference_values / "sugiyama"
    inputs, (k, power) = (
        json.loads((folder / "inputs.json").read_text()),
        np.loadtxt(folder / "plin.txt").T,
    )
    alpha = list(inputs["alcock_paczynski"].values()) if name == "tree_ap" else None
    linear = LinearInputs(k=k, power=power, growth_rate=inputs["f"])
    return linear, inputs["bias"], alpha, np.loadtxt(folder / f"{name}.txt")


@pytest.mark.parametrize("name", ["tree_no_ap", "tree_ap"])
def test_the_tree_term_of_a_fit_matches_the_reference(reference_values, name):
    linear, biases, alpha, table = reference(reference_values, name)
    if alpha:
        linear = replace(linear, hubble=1 / alpha[0], distance=alpha[1])
    fields = {"settings": TREE, "resummation": False, "fiducial": alpha and Fiducial(1, 1)}
    model = templates(linear, triangles=pairs_at(table[:, :2]), **fields)
    assert of_monopole(model(biases), table[:, 2:]) < 1e-4


@pytest.mark.slow
def test_the_tree_term_of_predict_matches_the_reference_with_ap(reference_values):
    linear, biases, alpha, table = reference(reference_values, "tree_ap")
    options = {"alpha": alpha, "resummation": False, "basis": "quick"}
    (result,) = predict(linear, biases, pairs=[table[7, :2]], **options)["sugiyama"]
    assert of_monopole(result.diagrams["tree"], table[7, 2:]) < 2e-5


@pytest.mark.slow
def test_bins_with_ap_resummation_and_poisson_noise():
    linear = toy_linear(along=1.04, across=0.99)
    spectrum, shot = Spectrum(linear), 1.04 * 0.99**2 / 3e-4
    tree = two_legs(tree_bispectrum, BIASES | {"f": F}, spectrum.damped)

    def bispectrum(k, mu):
        galaxies = (2 + F * mu**2) ** 2 * spectrum.damped(k, mu)
        return tree(k, mu) + (galaxies.sum(axis=0) + shot) * shot

    bins = pairs_at([(0.085, 0.085), (0.01, 0.01), (0.05, 0.11)], 0.02)
    model = templates(linear, triangles=bins, settings=TREE, bispectrum_shot_noise=True)
    edges = zip(bins.lower[::7], bins.upper[::7], strict=True)
    expected = np.array([sugiyama_average(bispectrum, *own, 1.04, 0.99) for own in edges])
    assert of_monopole(model(BIASES), expected) < 2e-4


def test_counterterms_fade_beyond_the_reach_and_the_share_from_there_is_known():
    linear, pair = toy_linear(), np.array([0.1, 0.08])
    power = Spectrum(linear).damped
    values = BIASES | {"f": F, "length2": 1.0, "cfog2": 1.0}
    term, tree = (
        two_legs(kernel, values, power) for kernel in (bispectrum_response, tree_bispectrum)
    )

    def faded(k, mu):
        t = np.clip((k.max(axis=0) - 0.13) / 0.026, 0, 1)
        return term(k, mu) * (1 - 10 * t**3 + 15 * t**4 - 6 * t**5)

    model = templates(linear, triangles=pairs_at([pair]), settings=TREE, loop_reach=0.13)
    expected = sugiyama_average(faded, pair, pair)
    assert of_monopole(model(values) - model(BIASES), expected) < 5e-3
    assert abs(expected[0] / sugiyama_average(term, pair, pair)[0]) < 0.5  # the fading shows

    far = sugiyama_average(lambda k, mu: tree(k, mu) * (k.max(axis=0) > 0.13), pair, pair)[0]
    setup = setup_of(triangles=pairs_at([pair], ells=(0,)), loop_reach=0.13)
    (share,) = LooplessModel([(setup, None)], TREE).far_share("a")
    assert share == pytest.approx(far / sugiyama_average(tree, pair, pair)[0], rel=0.15)


def test_the_primordial_bispectrum():
    linear, pair = toy_linear(tilt=1.0), np.array([0.06, 0.045])

    def bispectrum(k, mu):
        curvature = 2 * np.pi**2 * 2.1e-9 / k**3
        legs = (2 + F * mu**2) * np.sqrt(toy_power(k)) * curvature ** (1 / 6)
        return 18 / 5 * SHAPES["equil"](*k) * legs.prod(axis=0)

    settings = replace(TREE, shapes={"equil": SHAPES["equil"]})
    model = templates(linear, triangles=pairs_at([pair]), settings=settings, resummation=False)
    slope = model(BIASES | {"fNL_equil": 1.0}) - model(BIASES)
    assert of_monopole(slope, sugiyama_average(bispectrum, pair, pair)) < 1e-3


LOOP_BIASES = BIASES | {"bGamma3": 0.5, "b3": 1.0, "bG2DD": -1.0}


@pytest.mark.slow
def test_the_loops_are_an_integral_of_single_triangles():
    k1, k2, options = 0.07, 0.04, {"basis": "quick"}
    x, weight = np.polynomial.legendre.leggauss(16)
    k3 = k1 + k2 * x
    measure, cosine = weight * k3 / (2 * k1), (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)
    about = [[(*first, k) for k in k3] for first in ((k1, k2), (k2, k1))]
    about.append([(k, k1, k2) for k in k3])
    results = predict(
        toy_linear(), LOOP_BIASES, triangles=np.concatenate(about), pairs=[(k1, k2)], **options
    )
    for name, computed in results["sugiyama"][0].diagrams.items():
        single = np.array([each.diagrams[name] for each in results["B"]]).reshape(3, -1, 3)
        monopole, (first, second, third) = single[0, :, 0], single[:, :, 1] / 5
        # μ1 μ2 − x/3 from the three L2, since k3 μ3 = −k1 μ1 − k2 μ2.
        mixed = (k3**2 * third - k1**2 * first - k2**2 * second) / (3 * k1 * k2)
        expected = [monopole, 3 * cosine * monopole, 2.5 * (3 * cosine**2 - 1) * monopole]
        expected += [5 * first, 5 * second, 9 * mixed]
        expected.append(50 / 7 * (4.5 * cosine * mixed - first - second))
        expected = np.array(expected) @ measure
        assert computed == pytest.approx(expected, abs=5e-4 * np.abs(expected).max()), name


@pytest.mark.slow
def test_the_tables_give_what_predict_does():
    pair, values = [(0.03, 0.045)], LOOP_BIASES | {"c2": 8.0, "cv3": 5.0}
    alpha = {"along": 1.03, "across": 0.99}
    model = templates(toy_linear(**alpha), triangles=pairs_at(pair), basis="paper")
    (result,) = predict(toy_linear(), values, pairs=pair, alpha=(1.03, 0.99))["sugiyama"]
    loop = np.abs(result.total - result.diagrams["tree"]).max()
    assert model(values) == pytest.approx(result.total, abs=3e-3 * loop)


@pytest.mark.slow
def test_a_window_that_is_folded_in_is_the_matrix_times_the_points():
    axis = np.arange(0.01, 0.04, 0.002)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    inputs, random = pairs_at(grid, ells=(0, 22)), np.random.default_rng(1)
    centres = np.array([0.012, 0.02, 0.03])[:, None, None]
    window = 1 / (1 + np.sum((inputs.lower - centres) ** 2, axis=-1) / 0.006**2) ** 2
    window *= np.where(inputs.ell, 0.1, 1) * (1 + 0.1 * random.standard_normal(window.shape))
    linear = toy_linear(along=1.02, across=0.99)
    values = LOOP_BIASES | {"c2": 30.0, "am5": 5.0, "Bshot": 1.0}
    folded = templates(linear, triangles=inputs, response=window, basis="quick")
    points = templates(linear, triangles=inputs, basis="quick")
    assert folded(values) == pytest.approx(window @ points(values), rel=1e-4)
    assert folded(values) - folded(BIASES) == pytest.approx(
        window @ (points(values) - points(BIASES)), rel=1e-3
    )


def test_discrete_modes_are_refused():
    with pytest.raises(InputError, match="discrete_modes: false"):
        templates(toy_linear(), triangles=pairs_at([(0.05, 0.05)], 0.01), box_size=500.0)


@pytest.mark.parametrize("rows", [[0, 1, 2], [1, 5]], ids=["row", "off-diagonal"])
def test_a_part_of_the_grid_is_modelled_as_in_the_whole(rows):
    """Their shells touch, and no bin lies on the diagonal where they do."""
    k = (0.03, 0.05, 0.07)
    grid = pairs_at([(k1, k2) for k1 in k for k2 in k], 0.02, ells=(0,))
    whole = templates(toy_linear(), triangles=grid, settings=TREE)(BIASES)
    part = templates(toy_linear(), triangles=grid.take(rows), settings=TREE)(BIASES)
    np.testing.assert_allclose(part, whole[rows], rtol=2e-5)
