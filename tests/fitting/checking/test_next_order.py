"""The missing terms against quadrature, and their shift against that of a whole fit."""

import numpy as np
import pytest
from scipy.special import eval_legendre
from surveys import toy_power
from toy_checks import POWER_ALONE, linear_fit, toy_data, toy_input

from eft_bispectrum_like.fitting.checking.next_order import (
    SATELLITE_SHARE,
    NextOrder,
    missing_terms,
    scales_of,
)

pytestmark = pytest.mark.slow
B1, F = 2.0, 0.76
TRUE = {"b1": B1, "c0": 0.0, "c2": 30.0, "c4": 0.0, "ctilde": 0.0, "ctilde6": 0.0}


@pytest.fixture(scope="module")
def dataset():
    return toy_data({"c2": 30}, **POWER_ALONE)


@pytest.fixture(scope="module")
def fit(dataset):
    return linear_fit(toy_input(dataset, priors={"b2": -0.6, "bG2": -0.25}, **POWER_ALONE))


def test_the_dispersion_is_that_of_a_uniform_damping_across_the_line_of_sight(fit):
    """There P ⊃ −2 b1 (c0 + c2 f μ²) k² P_lin, and the tree term is b1² P_lin."""
    scales = scales_of(fit.samples["a"], TRUE | {"c0": 5.0, "ctilde": 800.0})
    assert scales == pytest.approx((2 * 5 / B1, 2 * 30 * F / B1))


def test_the_missing_terms_are_those_of_a_direct_quadrature(fit):
    sample = fit.samples["a"]
    selection = sample.selection
    b1, amplitude = sample.values["b1"], 0.8 * fit.results.best[0] / 2.1e-9
    mu, weight = np.polynomial.legendre.leggauss(30)
    k = selection.k[:, :1]
    y = (k * mu) ** 2
    dispersion, a2, share = 2 * 30 * F / b1, selection.setup.damping**2, SATELLITE_SHARE
    whole = (1 - share + share / (1 + dispersion * y / (2 * share))) ** 2
    model = (1 + (a2 - dispersion) * y) / (1 + a2 * y / 2) ** 2
    tree = (b1 + F * mu**2) ** 2 * amplitude * toy_power(k)
    ell = np.array([[int(label[1])] for label in selection.labels])
    direct = ((2 * ell + 1) / 2 * eval_legendre(ell, mu) * tree * (whole - model)) @ weight
    missing = missing_terms(sample, TRUE | {"b1": b1})
    assert np.abs(missing - direct).max() < 0.05 * np.abs(direct).max()


def test_data_with_the_missing_terms_give_the_predicted_shift(dataset, fit):
    sample = fit.samples["a"]
    model = sample.selection.values - sample.residual
    twin = dataset.samples["a"].with_values(model + missing_terms(sample, sample.values))
    priors = {"b2": -0.6, "bG2": -0.25}
    priors |= {base: {"mean": sample.values[base]} for base in ("bGamma3", "Pshot", "a0", "a2")}
    options = POWER_ALONE | {"priors": priors, "linear_treatment": "profile"}
    refit = linear_fit(toy_input(type(dataset)("twin", {"a": twin}), **options))
    shift = (refit.results.best - fit.results.best) / fit.whole.errors
    assert abs(shift[0]) > 0.3
    assert NextOrder(fit).shifts({})["a"] == pytest.approx(shift, abs=0.1)
