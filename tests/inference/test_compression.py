"""The option `compress`: what it keeps, what its map depends on, and whether its χ² can fail."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from surveys import BIASES, empty_sample, toy_linear

from eft_bispectrum_like import InputError
from eft_bispectrum_like.inference import Analysis, mock_dataset
from eft_bispectrum_like.inference.compression.directions import directions
from eft_bispectrum_like.inference.compression.rough import rough_covariance
from eft_bispectrum_like.inference.compression.slopes import TypicalModel
from eft_bispectrum_like.inference.options import ModelOptions
from eft_bispectrum_like.inference.weigher import Weigher
from eft_bispectrum_like.inference.weighting import whitener_of
from eft_bispectrum_like.survey import Bao, Bins, Dataset, Measurement, Window
from eft_bispectrum_like.survey.bins import regular_bins, sugiyama_bins
from eft_bispectrum_like.survey.matrices import covariance_of_mocks, dense

pytestmark = pytest.mark.slow

TRUTH = {f"{name}_a": value for name, value in BIASES.items()}
LINEAR = {0.5: toy_linear(0.5, 0.9, 1.01, 0.99)}
FEW = 100  # mocks, for 131 points


def analysis_of(sample, **options):
    return Analysis(Dataset("toy", {"a": sample}), **{"compress": True} | options)


def noise(sample, count, seed):
    root = np.linalg.cholesky(dense(sample.covariance))
    return np.random.default_rng(seed).standard_normal((count, len(root))) @ root.T


def with_mocks(sample, count, seed=0):
    return replace(sample, covariance=covariance_of_mocks(noise(sample, count, seed)), mocks=count)


@pytest.fixture(scope="module")
def exact():
    """P in 114 points and B in 17, without noise, and with the analytic covariance."""
    like = empty_sample(volume=1e9)
    bins = regular_bins((0.01, 0.2, 0.005), (0, 2, 4), 1)
    power = Measurement(bins=bins, values=np.ones(len(bins)), shot_noise=False)
    like = replace(like, power=power, covariance=np.ones(len(bins) + len(like.bispectrum.bins)))
    made = mock_dataset(Dataset("toy", {"a": like}), LINEAR, BIASES, covariance="analytic")
    return made.samples["a"]


@pytest.fixture(scope="module")
def plain(exact):
    analysis = analysis_of(exact, compress=False)
    model = analysis.model()
    return analysis, model, model.templates(LINEAR)


@pytest.fixture(scope="module")
def few(exact):
    analysis = analysis_of(with_mocks(exact, FEW))
    model = analysis.model()
    return analysis, model, model.templates(LINEAR)


@pytest.fixture(scope="module")
def weighted(plain):
    """From a sample with the same bins and another covariance, to its compressed weighting."""
    analysis, _, _ = plain
    selection = analysis.selections["a"]
    typical = TypicalModel(selection, analysis.options)

    def make(sample):
        changed = replace(selection, covariance=dense(sample.covariance), mocks=sample.mocks)
        return Weigher(sample, changed, analysis.nuisance, typical).weighting

    return make


@pytest.fixture(scope="module")
def design(plain):
    """Slopes (points, parameters) in a cosmology that is not the typical one, and priors' widths.

    The amplitude, both dilations and f come first.
    """
    analysis, model, templates = plain
    centre = analysis.model_vectors(templates, TRUTH)["a"]
    moved = [
        toy_linear(0.5, 0.909, 1.01, 0.99),
        toy_linear(0.5, 0.9, 1.012, 0.99),
        toy_linear(0.5, 0.9, 1.01, 0.992),
        toy_linear(0.5, 0.9, 1.01, 0.99, growth_rate=0.77),
    ]
    vectors = [analysis.model_vectors(model.templates({0.5: x}), TRUTH)["a"] for x in moved]
    widths = [100.0] * len(moved)
    at_zero = dict.fromkeys(analysis.linear_parameters, 0.0) | TRUTH
    slopes = [vector - centre for vector in vectors]
    centre = analysis.model_vectors(templates, at_zero)["a"]
    for name, rule in analysis.nuisance.rules["a"].items():
        values = at_zero | {f"{name}_a": at_zero[f"{name}_a"] + 0.01}
        slopes.append(100 * (analysis.model_vectors(templates, values)["a"] - centre))
        widths.append(rule.width or 10)
    return np.array(slopes).T * widths


def fitted(design, whitener):
    """The quoted covariance of the parameters, and the matrix from data to their best fit."""
    whitened = whitener @ design
    covariance = np.linalg.inv(whitened.T @ whitened + np.eye(design.shape[1]))
    return covariance, covariance @ whitened.T @ whitener


@pytest.mark.parametrize(("mocks", "loss"), [(None, 0.02), (10**7, 0.03)])
def test_a_third_of_the_numbers_give_the_errors_of_all(exact, weighted, design, mocks, loss):
    weighting = weighted(replace(exact, mocks=mocks))
    assert weighting.numbers < len(exact.values) / 2.5
    least, _ = fitted(design, whitener_of(dense(exact.covariance)))
    quoted, _ = fitted(design, weighting.whitener)
    ratios = np.sqrt(quoted.diagonal() / least.diagonal())
    assert ratios.min() > 1 - 1e-5
    assert ratios.max() < 1 + loss


def test_with_fewer_mocks_than_points_errors_are_true_and_chi2_can_fail(exact, weighted, design):
    true_covariance = dense(exact.covariance)
    quoted, true, sound, faulty = 0, 0, [], []
    for seed in range(40):
        weighting = weighted(with_mocks(exact, FEW, seed))
        covariance, estimator = fitted(design, weighting.whitener)
        quoted += covariance.diagonal()[:4]
        true += np.diag(estimator @ true_covariance @ estimator.T + covariance @ covariance)[:4]

        random = np.random.default_rng(seed)
        data = noise(exact, 20, 100 + seed) + random.normal(size=(20, design.shape[1])) @ design.T
        # A zigzag of 1σ in P0 and P2, which no parameter and so none of the numbers can follow.
        zigzag = np.sqrt(true_covariance.diagonal()) * np.resize([1, -1], len(design))
        freedom = len(design) - np.trace(estimator @ design)
        for found, vectors in ((sound, data), (faulty, data + zigzag)):
            residuals = vectors - vectors @ (design @ estimator).T
            found += [stats.chi2.sf(weighting.chi2(r), freedom) for r in residuals]
    np.testing.assert_allclose(np.sqrt(quoted / true), 1, atol=0.05)
    assert np.mean(sound) == pytest.approx(0.5, abs=0.05)
    assert 0.03 < np.mean(np.less(sound, 0.05)) < 0.09
    assert np.mean(np.less(faulty, 0.01)) > 0.95


def test_with_an_exact_covariance_chi2_is_that_of_all_the_points(exact, weighted):
    (residual,) = noise(exact, 1, seed=0)
    expected = residual @ np.linalg.solve(dense(exact.covariance), residual)
    assert weighted(exact).chi2(residual) == pytest.approx(expected, rel=1e-8)


def test_ln_l_is_the_gaussian_integral_over_the_numbers(exact, few):
    analysis, model, _ = few
    whitener = analysis.weighting("a").whitener
    rules = analysis.nuisance.rules["a"]
    (residual,) = noise(exact, 1, seed=1)
    with analysis.with_data({"a": exact.values + residual}):
        templates = model.templates(LINEAR)
        amplitude = analysis.nuisance.amplitude("a", templates["a"].templates.sigma8)
        found = analysis.log_likelihood(templates, TRUTH)
        fit = analysis.best_fit(templates, TRUTH)
    with analysis.with_data(analysis.model_vectors(templates, TRUTH)):
        at_peak = analysis.log_likelihood(model.templates(LINEAR), TRUTH)

    centre = analysis.model_vectors(templates, TRUTH)["a"]
    responses = []
    for name in analysis.nuisance.linear["a"]:
        ends = [analysis.model_vectors(templates, TRUTH | {f"{name}_a": x})["a"] for x in (0, 1)]
        width = rules[name].width / amplitude ** rules[name].order
        responses.append(whitener @ (ends[1] - ends[0]) * width)
    numbers = whitener @ (exact.values + residual - centre)
    covariance = np.eye(len(numbers)) + np.transpose(responses) @ responses
    assert found - at_peak == pytest.approx(-numbers @ np.linalg.solve(covariance, numbers) / 2)
    assert fit.model["a"].shape == exact.values.shape
    assert 0.6 < fit.chi2["a"] / len(residual) < 1.3


def test_the_map_ignores_the_data_the_priors_and_fnl(few):
    analysis, _, templates = few
    sample = analysis.dataset.samples["a"]
    changed = analysis_of(sample.with_values(2 * sample.values), priors={"b3": 0, "c0": 5})
    metric = analysis.weighting("a").whitener.T @ analysis.weighting("a").whitener
    np.testing.assert_allclose(
        changed.weighting("a").whitener.T @ changed.weighting("a").whitener, metric, rtol=1e-9
    )
    with_fnl = analysis_of(sample, fnl=["equil"], priors={"bpsi": 1})
    found = with_fnl.log_likelihood(with_fnl.model().templates(LINEAR), TRUTH | {"fNL_equil": 0})
    assert found == pytest.approx(analysis.log_likelihood(templates, TRUTH), abs=1e-4)


def test_rounding_in_the_slopes_does_not_move_ln_l(few):
    """Single-precision sums differ between machines, and a chain must resume on another."""
    analysis, _, _ = few
    slopes = TypicalModel(analysis.selections["a"], analysis.options).slopes
    errors = np.sqrt(analysis.selections["a"].covariance.diagonal())[:, None]
    columns = np.concatenate([slopes.nuisance, slopes.others], axis=2) / errors
    random = np.random.default_rng(0)
    first, second = (
        directions(columns * (1 + 1e-7 * random.normal(size=columns.shape)), None) for _ in range(2)
    )
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-5)


def test_the_cut_passes_through_a_gap_and_not_between_twins():
    strengths = [50, 20, 0.24, 0.1001, 0.0999]
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9))).Q
    # Columns of over 10σ, which are not lengthened.
    mixing = np.linalg.qr(np.column_stack([np.ones(5), np.eye(5)[:, 1:]])).Q.T
    columns = axes[:, :5] * strengths @ mixing
    assert directions(columns[None], None).shape == (9, 3)


def test_a_pickled_analysis_keeps_its_map(few):
    analysis, _, templates = few
    twin = pickle.loads(pickle.dumps(analysis))
    assert twin.log_likelihood(templates, TRUTH) == analysis.log_likelihood(templates, TRUTH)
    assert f"compressed to {analysis.weighting('a').numbers} numbers" in twin.describe()


def test_bases_and_tables_are_chosen_without_the_loops(exact, monkeypatch):
    monkeypatch.setattr(TypicalModel, "slopes", None)
    builder = analysis_of(with_mocks(exact, FEW)).model_builder
    requests = builder.table_requests(ModelOptions.read({"basis": "quick"}))
    assert {piece.basis.name for pieces, _ in requests for piece in pieces} == {
        "quick",
        "bao",
        "paper",
    }


def test_what_cannot_be_fitted_is_refused_with_its_remedy(exact, weighted):
    singular = with_mocks(exact, FEW)
    for sample in (singular, replace(singular, mocks=None)):
        with pytest.raises(InputError, match="`compress: true`"):
            analysis_of(sample, compress=False)
    with pytest.raises(InputError, match="give their number as `mocks`"):
        analysis_of(replace(singular, mocks=None))
    with pytest.raises(InputError, match="20 mocks are too few even for"):
        weighted(with_mocks(exact, 20))
    with pytest.raises(InputError, match="does come from 1000 different mocks"):
        weighted(replace(with_mocks(exact, 20), mocks=1000))
    negative = singular.covariance.copy()
    negative[0, 1] = negative[1, 0] = 2 * np.sqrt(negative[0, 0] * negative[1, 1])
    with pytest.raises(InputError, match="negative variance"):
        analysis_of(replace(singular, covariance=negative))
    with pytest.raises(InputError, match="Option compress"):
        analysis_of(exact, compress="svd")


def test_few_mocks_for_the_numbers_are_warned_of(exact, weighted, caplog):
    weighted(with_mocks(exact, FEW))
    assert not caplog.text
    weighted(with_mocks(exact, 45))
    assert "45 mocks are few" in caplog.text


def mismatch_over_that_of_variances(sample, selection):
    """How far the weights are from the true covariance, over how far its diagonal alone is."""
    true = selection.covariance
    spreads = []
    for weights in (
        rough_covariance(sample, selection, selection.values).matrix,
        np.diag(true.diagonal()),
    ):
        in_errors = whitener_of(weights)
        spreads.append(np.log(np.linalg.eigvalsh(in_errors @ true @ in_errors.T)).std())
    return spreads[0] / spreads[1]


def at_effective_k(part):
    k = part.bins.centre + 0.001 * np.random.default_rng(0).uniform(-1, 1, (len(part.bins), 1))
    return replace(part, bins=Bins(part.bins.ell, k, k))


def test_the_weights_keep_their_correlations_at_effective_k_and_with_no_volume(exact):
    sample = replace(
        exact,
        power=at_effective_k(exact.power),
        bispectrum=at_effective_k(exact.bispectrum),
        volume=None,
        mocks=10**7,
        keep_partly_closed=True,
    )
    selection = sample.select(dict.fromkeys(["P0", "P2", "P4", "B0"], (0, 1)))
    assert mismatch_over_that_of_variances(sample, selection) < 1 / 3


def test_windows_q0_rebin_and_bao_rows(exact):
    bins = exact.power.bins
    smoothing = 0.8 * np.eye(len(bins)) + 0.2 * np.eye(len(bins), k=1)
    bao = Bao(("qpar", "qper"), np.ones(2), 0.5, 22.0, 13.0)
    size = len(exact.values)
    covariance = np.diag(np.full(size + 2, 0.02**2))
    covariance[:size, :size] = dense(exact.covariance)
    power = replace(exact.power, window=Window(bins, smoothing))
    sample = replace(exact, power=power, bao=bao, covariance=covariance, mocks=10**7)
    cuts = {"P0": 0.15, "P2": 0.15, "P4": 0.15, "Q0": 0.2}
    options = {"cuts": cuts, "rebin": {"P": 2}, "bispectrum": "tree"}
    linear = {0.5: replace(LINEAR[0.5], sound_horizon=101.0)}
    moved = {0.5: replace(linear[0.5], distance=1.03 * linear[0.5].distance)}
    falls = []
    for compress in (False, True):
        analysis = analysis_of(sample, compress=compress, **options)
        model = analysis.model()
        with analysis.with_data(analysis.model_vectors(model.templates(linear), TRUTH)):
            first, second = (
                analysis.log_likelihood(model.templates(x), TRUTH) for x in (linear, moved)
            )
        falls.append(first - second)
    assert analysis.weighting("a").numbers < 40 < len(analysis.selections["a"].values)
    assert falls[1] == pytest.approx(falls[0], rel=0.02)
    assert falls[0] > 1


def test_a_sample_of_bao_alone_stays_as_it_is(exact):
    bao = Bao(("qpar", "qper"), np.ones(2), 0.5, 22.0, 13.0)
    covariance = np.array([[4e-4, -1e-4], [-1e-4, 2e-4]])
    sample = replace(
        exact, power=None, bispectrum=None, bao=bao, covariance=covariance, mocks=10**7
    )
    whitener = analysis_of(sample).weighting("a").whitener
    np.testing.assert_allclose(whitener.T @ whitener, np.linalg.inv(covariance), rtol=1e-5)


def test_the_weights_of_a_sugiyama_grid_follow_its_correlations(exact):
    bins = sugiyama_bins((0.02, 0.1, 0.02), (0, 110, 220, 202), diagonal=False)
    grid = Measurement(bins=bins, values=np.where(bins.ell, 0.0, 3e8), shot_noise=False)
    size = len(exact.power.bins) + len(bins)
    sample = replace(exact, bispectrum=grid, covariance=np.ones(size)).with_analytic_covariance()
    sample = replace(sample, mocks=10**7, volume=None)
    selection = sample.select(dict.fromkeys(["P0", "B000", "B110", "B220", "B202"], (0, 1)))
    assert mismatch_over_that_of_variances(sample, selection) < 1 / 3
