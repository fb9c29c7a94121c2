from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from surveys import BIASES, empty_sample, small_desi_sample, toy_linear, toy_power

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.inference import Analysis, mock_dataset
from eft_bispectrum_like.survey import Bins, Dataset, Sample
from eft_bispectrum_like.survey.bins import about_sides, sugiyama_bins
from eft_bispectrum_like.survey.matrices import dense

QUICK = {"bispectrum": "tree", "basis": "quick"}
LINEAR = {0.5: toy_linear()}


@pytest.mark.slow
def test_too_few_mocks_for_the_fine_bins_are_enough_under_rebin():
    sample, random = empty_sample(), np.random.default_rng(0)
    root = np.linalg.cholesky(dense(sample.covariance))
    estimate = np.cov(root @ random.normal(size=(len(root), 45)))
    like = Dataset("x", {"a": replace(sample, covariance=estimate, mocks=45)})
    with pytest.raises(InputError, match="45 mocks are too few"):
        mock_dataset(like, LINEAR, BIASES, **QUICK)
    rebin = {"P": 3, "B": 2}
    clean, noisy = (
        Analysis(
            mock_dataset(like, LINEAR, BIASES, seed=seed, rebin=rebin, **QUICK),
            bispectrum="tree",
            rebin=rebin,
        ).selections["a"]
        for seed in (None, 1)
    )
    gap = noisy.values - clean.values
    chi2 = gap @ np.linalg.solve(clean.covariance, gap)
    assert chi2 == pytest.approx(len(gap), abs=3 * np.sqrt(2 * len(gap)))


def test_a_covariance_is_made_from_the_model_before_any_noise():
    like = Dataset("x", {"a": empty_sample()})
    clean, noisy = (
        mock_dataset(like, LINEAR, BIASES, seed=seed, covariance="analytic", **QUICK).samples["a"]
        for seed in (None, 1)
    )
    np.testing.assert_array_equal(noisy.covariance, clean.with_analytic_covariance().covariance)
    assert (noisy.values != clean.values).all()


@pytest.mark.slow
def test_windows_own_redshifts_and_bao_are_predicted_and_fitted():
    like = small_desi_sample()
    linear = {
        z: replace(toy_linear(z, 1.5 - z, 1.02, 0.99), sound_horizon=99) for z in like.redshifts
    }
    options = {"bispectrum": "tree", "bao": True, "rebin": {"P": 3}}
    mock = mock_dataset(Dataset("x", {"a": like}), linear, BIASES, basis="quick", **options)
    at_bao = linear[0.52]
    along, across = 2997.92458 / at_bao.hubble / 99 / 22.7, at_bao.distance / 99 / 13.5
    assert mock.samples["a"].bao.values == pytest.approx([(along * across**2) ** (1 / 3)])
    analysis = Analysis(mock, rescaled_priors=False, **options)
    templates = analysis.model(basis="quick").templates(linear)
    assert analysis.best_fit(templates, {f"{k}_a": v for k, v in BIASES.items()}).chi2["a"] < 1e-6


def test_a_tree_level_mock_warns_of_no_cut_that_was_not_set(caplog):
    """B000 reaches 0.12 by default, which would be too far for B202."""
    sample = small_desi_sample()
    bins = sugiyama_bins((0.07, 0.13, 0.02), (0, 202))
    wide = replace(sample.bispectrum, bins=bins, values=np.ones(len(bins)), window=None)
    sample = replace(sample, power=None, bispectrum=wide, bao=None, covariance=np.eye(len(bins)))
    linear = {z: toy_linear(z) for z in sample.redshifts}
    mock = mock_dataset(Dataset("x", {"a": sample}), linear, BIASES, **QUICK)
    assert mock.samples["a"].bispectrum.bins.ell.tolist() == [0, 0, 0, 202]
    assert "validated only" not in caplog.text


def direct_quadrupoles(lower, upper, linear, sigma_r):
    """B2 of one bin about each of its sides, from vectors and the textbook Z1 and Z2."""
    x, w = leggauss(5)
    sides = np.stack(np.meshgrid(*(lower[:, None] + np.outer(upper - lower, x + 1) / 2)))
    k1, k2, k3 = sides = sides.reshape(3, -1)
    weight = np.prod(np.meshgrid(w, w, w), axis=0).ravel() * k1 * k2 * k3
    cosine = (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)
    first = np.c_[k1, 0 * k1]
    second = k2[:, None] * np.c_[cosine, np.sqrt(1 - cosine**2)]
    vectors = np.stack([first, second, -first - second])  # (3, triangles, 2), in their plane

    height, by_height = leggauss(14)
    azimuth = np.pi * np.arange(14) / 14
    sight = np.kron(np.sqrt(1 - height**2), [np.cos(azimuth), np.sin(azimuth)])
    along = vectors @ sight  # k μ (3, triangles, directions)
    k = sides[..., None]
    mu = along / k
    f, (b1, b2, g2) = linear.growth_rate, BIASES.values()
    z1 = b1 + f * mu**2
    total = 0
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        x = (k[c] ** 2 - k[a] ** 2 - k[b] ** 2) / (2 * k[a] * k[b])
        shift = x / 2 * (k[a] / k[b] + k[b] / k[a])
        z2 = b1 * (5 / 7 + shift + 2 / 7 * x**2) + b2 / 2 + g2 * (x**2 - 1)
        z2 = z2 + f * mu[c] ** 2 * (3 / 7 + shift + 4 / 7 * x**2)
        z2 = z2 - f * along[c] / 2 * (mu[a] / k[a] * z1[b] + mu[b] / k[b] * z1[a])
        total = total + 2 * z2 * z1[a] * z1[b] * toy_power(k[a]) * toy_power(k[b])
    total = total * np.exp(-((along * sigma_r) ** 2).sum(axis=0) / 2)
    by_direction = np.repeat(by_height, 14) / 28
    return 5 * ((1.5 * mu**2 - 0.5) * total) @ by_direction @ weight / weight.sum()


@pytest.mark.parametrize("centre", [(0.09, 0.07, 0.05), (0.115, 0.105, 0.025)])
def test_b2_about_each_side_is_that_of_direct_quadrature(centre):
    lower, upper = np.array([centre]) - 0.005, np.array([centre]) + 0.005
    bins = about_sides(Bins(np.array([2]), lower, upper), ("longest", "middle", "shortest"))
    fields = {"redshift": 0.5, "density": 1e3, "omega_m": 0.31, "redshift_error": 0.002}
    ones = np.ones(3)
    like = Sample.from_bins("a", values=ones, covariance=ones, bispectrum_bins=bins, **fields)
    options = QUICK | {"cuts": {"B2": 0.12}, "resummation": False, "damping": 0}
    options["priors"] = {"c2": {"mean": 0, "width": 1}}
    mock = mock_dataset(Dataset("x", {"a": like}), LINEAR, BIASES, **options).samples["a"]
    expected = direct_quadrupoles(lower[0], upper[0], LINEAR[0.5], like.smearing(like.bispectrum))
    assert mock.bispectrum.bins.centre[:, 0] == pytest.approx(centre[::-1])
    assert mock.bispectrum.values == pytest.approx(expected[::-1], rel=1e-3)
