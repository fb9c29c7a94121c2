"""The linear fit against whole fits, and against the scatter of noisy data."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from surveys import empty_sample
from toy_checks import POWER_ALONE, linear_fit, toy_data, toy_input

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.fitting.checking.drift import Drift
from eft_bispectrum_like.fitting.checking.flags import level_by_chance
from eft_bispectrum_like.fitting.checking.goodness import goodness_of
from eft_bispectrum_like.fitting.checking.linear_fit import LinearFit
from eft_bispectrum_like.survey import Dataset

pytestmark = pytest.mark.slow
PROFILE = POWER_ALONE | {"linear_treatment": "profile"}  # whose maximum has no prior volume


@pytest.fixture(scope="module")
def noisy():
    return toy_data(None, [empty_sample("a", volume=4e10)], seed=3, **POWER_ALONE)


@pytest.fixture(scope="module")
def whole(noisy):
    return linear_fit(toy_input(noisy, **PROFILE))


def test_a_lower_cut_agrees_with_a_new_fit(noisy, whole):
    cut = Drift(whole).scans()["P"][2]
    lower = linear_fit(
        toy_input(noisy, cuts=dict.fromkeys(["P0", "P2", "P4"], cut.k_max), **PROFILE)
    )
    (best,), (error,) = lower.results.best, lower.whole.errors
    assert abs(best - whole.results.best[0]) > 0.3 * error  # so there is something to get right
    assert cut.values["A_s"] == pytest.approx(best, abs=0.1 * error)
    assert cut.errors["A_s"] == pytest.approx(error, rel=0.1)


def test_the_scatter_is_the_difference_of_the_variances(whole):
    scan = Drift(whole).scans()["P"]
    for cut in scan[:-1]:
        expected = np.sqrt(cut.errors["A_s"] ** 2 - scan[-1].errors["A_s"] ** 2)
        assert cut.scatter["A_s"] == pytest.approx(expected, rel=1e-4)


def test_another_likelihood_narrows_the_errors(noisy, whole):
    (best,), (error,) = whole.results.best, whole.whole.errors
    info = toy_input(noisy, **PROFILE)
    info["theory"]["classy"] = {"input_params": ["h", "A_s"]}
    info["likelihood"]["other"] = f"lambda A_s: -((A_s - {best}) / {error}) ** 2 / 2"
    assert linear_fit(info).whole.errors[0] == pytest.approx(error / 2**0.5, rel=0.02)


def test_the_level_counts_repeated_tests_once():
    expected = scipy.stats.norm.isf((1 - 0.99 ** (1 / 20)) / 2)
    assert level_by_chance(np.eye(20)) == pytest.approx(expected, abs=0.1)
    assert level_by_chance(np.kron(np.eye(20), np.ones((5, 5)))) == pytest.approx(expected, abs=0.1)


def test_scatter_and_p_value_hold_with_a_covariance_from_few_mocks(noisy, whole):
    """Each draw has new mocks, new noise and new true parameters, which follow the prior."""
    random = np.random.default_rng(0)
    sample = whole.samples["a"]
    root = np.linalg.cholesky(sample.selection.covariance)
    prior_root = np.linalg.cholesky(np.linalg.inv(whole.prior_curvature))
    no_slope = np.zeros(len(prior_root))
    drifts, p_values = [], []
    for _ in range(200):
        mocks = root @ random.normal(size=(len(root), 150))
        estimated = replace(noisy.samples["a"], covariance=np.cov(mocks), mocks=150)
        analysis = Analysis(Dataset("toy", {"a": estimated}), **POWER_ALONE)
        truth = prior_root @ random.normal(size=len(prior_root))
        data = sample.slopes @ truth + root @ random.normal(size=len(root))
        drawn = replace(sample, analysis=analysis, residual=data)
        parts = (whole.prior_curvature, whole.results, whole.pulls, [])
        fit = LinearFit({"a": drawn}, no_slope, *parts)
        cut = Drift(fit).scans()["P"][1]
        drifts.append((cut.values["A_s"] - fit.results.best[0]) / cut.scatter["A_s"])
        at_best = replace(drawn, residual=data - sample.slopes @ fit.origin)
        p_values.append(goodness_of(LinearFit({"a": at_best}, no_slope, *parts), "a", {}).p_value)
    # Percival's factor is that of the whole fit, which is a little too much for a part of it.
    assert 0.8 < np.std(drifts) < 1.1
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.01
