"""The particle-mesh boxes of benchmarks/validation: their physics, estimators and stored means."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from boxes import discreteness
from boxes.estimators import Estimator
from boxes.galaxies import Hosts
from boxes.gravity import (
    STEPS,
    evolve,
    linear_field,
    linear_growth_by_mode,
    linear_power,
    memory,
    second_order_growth,
)
from boxes.mesh import Mesh
from boxes.simulate import REDSHIFT
from boxes.stored import FILE, load_boxes
from scipy.optimize import minimize
from scipy.special import eval_legendre

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.kernels.tree import tree_bispectrum
from eft_bispectrum_like.survey import Dataset, power_modes, triangle_modes

MESH = Mesh(200.0, 40)


@pytest.fixture(scope="module")
def boxes():
    return load_boxes()


@pytest.fixture(scope="module")
def modes(boxes):
    return linear_field(MESH, boxes.linear, 0, fixed=True)


def test_the_steps_give_spherical_collapse_to_fourth_order():
    growth, step = second_order_growth(1.0), 1 / STEPS
    circle = 0.2 * np.exp(2j * np.pi * np.arange(32) / 32)  # linear δ, for Cauchy's formula
    radius = 1 - step * circle / 3 + growth(step) * circle**2 / 9
    speed = -circle / 3 + growth(step, 1) * circle**2 / 9
    for start in step * np.arange(1, STEPS):
        alpha = memory(growth, start, start + step)
        radius = radius + step / 2 * speed
        pull = -(radius**-3 - 1) * radius / 3
        speed = alpha * speed + (1 - alpha) * pull / (start + step / 2)
        radius = radius + step / 2 * speed
    series = [np.mean(radius**-3 / circle**order).real for order in (1, 2, 3, 4)]
    assert series[:2] == pytest.approx([1, 17 / 21], rel=1e-6)
    assert series[2:] == pytest.approx([341 / 567, 55805 / 130977], rel=0.005)


def test_second_order_growth_follows_the_known_fit():
    assert second_order_growth(0.3)(1.0) == pytest.approx(-3 / 7 * 0.3 ** (-1 / 143), rel=3e-4)


@pytest.mark.slow
def test_each_long_mode_grows_as_linear_theory_says(modes):
    long = (MESH.k > 0) & (MESH.k < 0.07)
    for ratio in linear_growth_by_mode(MESH, modes, 0.7):
        assert abs(ratio[long] - 1).max() < 0.002


@pytest.mark.slow
def test_two_waves_couple_by_f2():
    waves = np.array([[1, 0, 1], [1, 1, 0]])
    amplitude = 0.02
    nodes = np.indices((MESH.cells,) * 3) * 2 * np.pi / MESH.cells
    delta = 2 * amplitude * np.cos(np.tensordot(waves, nodes, 1)).sum(axis=0)
    positions = evolve(MESH, MESH.to_modes(delta.astype("f4")), 1.0).positions
    for sign in (1, -1):
        k = MESH.fundamental * (waves[0] + sign * waves[1])
        cosine = sign / 2
        f2 = 5 / 7 + cosine + 2 / 7 * cosine**2
        found = np.cos(positions @ k).mean()
        assert found == pytest.approx(2 * f2 * amplitude**2, rel=0.01)


@pytest.mark.slow
def test_galaxies_fall_along_the_line_of_sight_and_satellites_sit_in_dense_places(modes):
    matter = evolve(MESH, modes, 0.7)
    real, seen = (
        Hosts(matter, growth_rate).draw(np.random.default_rng(1), 2e-3, 0.25, axis=0)
        for growth_rate in (0.0, 0.8)
    )
    is_satellite = real.orbits != 0
    assert len(real.positions) == pytest.approx(2e-3 * MESH.size**3, rel=0.03)
    assert is_satellite.mean() == pytest.approx(0.25, abs=0.015)
    assert real.orbits[is_satellite].std() == pytest.approx(1, abs=0.05)
    moved = seen.positions - real.positions
    assert not moved[:, :2].any()
    assert moved[:, 2].std() == pytest.approx(0.8 * matter.velocities[:, 0].std(), rel=0.15)

    density = MESH.to_nodes(MESH.density(matter.positions))
    around = MESH.at(density, np.roll(real.positions, 1, axis=1))
    assert 1.5 < around[~is_satellite].mean() < 0.9 * around[is_satellite].mean()
    assert np.corrcoef(around[is_satellite], abs(real.orbits[is_satellite]))[0, 1] > 0.1


@pytest.mark.slow
def test_the_estimators_are_sums_over_distinct_galaxies():
    size, random = 100.0, np.random.default_rng(0)
    positions = np.tile(size * random.random((40, 3)), (3, 1)) + random.normal(0, 4, (120, 3))
    count = len(positions)
    estimator = Estimator(size, (0.06, 0.6, 0.18), (0.06, 0.24, 0.06))
    found = estimator([estimator.field(positions.astype("f4"))])

    vectors = 2 * np.pi / size * np.array([n for n in product(range(-3, 4), repeat=3) if any(n)])
    k = np.linalg.norm(vectors, axis=1)
    mu = vectors[:, 2] / k
    waves = np.exp(-1j * vectors @ positions.T)
    first, third = waves.sum(axis=1), waves.conj() @ waves.conj().T
    pairs = abs(first) ** 2 - count
    triples = np.outer(first, first) * third - np.add.outer(pairs, pairs) - abs(third) ** 2
    k3 = np.linalg.norm(vectors[:, None] + vectors, axis=2)
    bispectrum = size**6 / count**3 * triples.real * (k3 > 0)
    cosine = vectors @ vectors.T / np.outer(k, k)
    weights = {ell: (2 * ell + 1) * eval_legendre(ell, mu)[:, None] for ell in (0, 2, 4)}
    weights |= {110: 3 * cosine, 220: 5 * eval_legendre(2, cosine), 202: weights[2]}

    in_first_shell = (k >= 0.06) & (k < 0.24)
    power = [(weights[ell][:, 0] * pairs)[in_first_shell].mean() for ell in (0, 2, 4)]
    power = size**3 / count**2 * np.array(power)
    assert found["power"][::3] == pytest.approx(power, abs=1e-3 * power[0])
    for name in ("triangles", "grid"):
        bins, direct = estimator.bins[name], []
        for ell, lower, upper in zip(bins.ell, bins.lower, bins.upper, strict=True):
            inside = np.ones(k3.shape, bool)
            for side, low, high in zip((k[:, None], k, k3), lower, upper, strict=False):
                inside &= (low <= side) & (side < high)
            direct.append((weights[ell] * bispectrum)[inside].mean())
        assert found[name] == pytest.approx(direct, abs=2e-3 * np.abs(direct).mean())


@pytest.mark.slow
def test_the_tree_level_on_modes_is_the_models_and_tends_to_the_continuum(boxes):
    estimator = Estimator(1250.0, (0.0, 0.06, 0.02), (0.0, 0.06, 0.02))
    found = discreteness.on_modes(estimator, boxes.linear)
    values = dict(zip(("b1", "b2", "bG2"), discreteness.BIASES, strict=True))
    values["f"] = boxes.linear.growth_rate

    k, mu, weight = power_modes(0.02, 0.04, 1250.0)
    kaiser = (values["b1"] + values["f"] * mu**2) ** 2 * linear_power(boxes.linear, k)
    assert found["power"][1] == pytest.approx(kaiser @ weight, rel=1e-5)
    bins = estimator.bins["triangles"]
    for row in np.flatnonzero((bins.centre.sum(axis=1) < 0.12) & (bins.ell == 2)):
        k, mu, weight = triangle_modes(bins.lower[row], bins.upper[row], 1250.0)
        tree = 0
        for turn in range(3):
            sides, cosines = np.roll(k.T, turn, axis=0), np.roll(mu.T, turn, axis=0)
            powers = linear_power(boxes.linear, sides[:2]).prod(axis=0)
            tree += tree_bispectrum(sides, cosines).evaluate(values) * powers
        expected = 5 * eval_legendre(2, mu[:, 0]) * tree @ weight
        assert found["triangles"][row] == pytest.approx(expected, rel=1e-6)

    smooth = discreteness.on_continuum(estimator, boxes.linear)
    for name in ("triangles", "grid"):
        rows = (estimator.bins[name].lower.min(axis=1) > 0.03) & (estimator.bins[name].ell != 4)
        scale = smooth[name][rows][0]
        assert found[name][rows] == pytest.approx(smooth[name][rows], abs=0.01 * scale)


def test_the_stored_boxes_are_small_and_survive_a_rewrite(boxes, tmp_path):
    assert FILE.stat().st_size < 300_000
    boxes.save(tmp_path / "again.npz")
    pairs = boxes.pairs("strong", "grid")
    again = load_boxes(tmp_path / "again.npz").pairs("strong", "grid")
    assert (abs(again - pairs) < 0.01 * pairs.std(axis=0)).all()
    np.savez(tmp_path / "later.npz", format_version=2)
    with pytest.raises(ValueError, match="not in format 1"):
        load_boxes(tmp_path / "later.npz")
    with pytest.raises(ValueError, match="moderate, strong"):
        boxes.sample("weak", "grid")


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["triangles", "grid"])
def test_the_model_fits_the_boxes_at_low_k(boxes, estimator):
    """Within the boxes' noise of 0.3σ at the true cosmology, and far worse with σ8 16% lower."""
    sample = boxes.sample("moderate", estimator)
    labels = [label for label in sample.available() if label != "Q0"]
    cuts = {label: 0.12 if label.startswith("P") else 0.08 for label in labels}
    analysis = Analysis(Dataset("boxes", {"box": sample}), bispectrum="tree", cuts=cuts)
    model = analysis.model(basis="quick")

    def fit(linear):
        templates = model.templates({REDSHIFT: linear})

        def named(biases):
            return dict(zip(("b1_box", "b2_box", "bG2_box"), biases, strict=True))

        best = minimize(lambda x: -analysis.log_likelihood(templates, named(x)), [2, 0, 0])
        return best.x, analysis.best_fit(templates, named(best.x)).chi2["box"]

    biases, chi2 = fit(boxes.linear)
    _, wrong_chi2 = fit(replace(boxes.linear, power=0.7 * boxes.linear.power))
    assert chi2 < 0.3**2 * len(analysis.selections["box"].values)
    assert wrong_chi2 > chi2 + 5
    assert biases[0] == pytest.approx(discreteness.BIASES[0], rel=0.05)
