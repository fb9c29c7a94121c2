import logging
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import quad
from scipy.optimize import minimize
from surveys import BIASES, empty_sample, toy_linear, toy_survey

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.inference import Analysis, Flat, Gaussian, mock_dataset
from eft_bispectrum_like.inference.mock_correction import precision_factor
from eft_bispectrum_like.inference.nuisance import reference_sigma8
from eft_bispectrum_like.inference.priors import damped_rules
from eft_bispectrum_like.survey import Dataset, Window

TRUTH = {f"{name}_{sample}": value for name, value in BIASES.items() for sample in "ab"}
OF_A = {f"{name}_a": value for name, value in BIASES.items()}


@pytest.fixture(scope="module")
def noisy():
    return toy_survey(seed=3)


def plain(dataset, **options):
    """Most tests compare with formulas for priors that are not rescaled."""
    return Analysis(dataset, **{"rescaled_priors": False} | options)


def prepared(survey, basis="auto", **options):
    dataset, linear = survey
    analysis = plain(dataset, **options)
    return analysis, analysis.model(basis=basis).templates(linear)


def explicit(analysis, templates, correlation=0.0, amplitudes=None):
    """ln L from the covariance of the data with the linear parameters' priors added to it."""

    def vector(**linear):
        return np.concatenate(list(analysis.model_vectors(templates, TRUTH | linear).values()))

    names, samples = np.array([name.split("_") for name in analysis.linear_parameters]).T
    rules = [damped_rules("default", 3e-4)[name] for name in names]
    amplitude = np.array([amplitudes[s] if amplitudes else 1.0 for s in samples])
    scale = amplitude ** -np.array([rule.order for rule in rules], float)
    mean = scale * [r.mean + r.slope * (2 * a - 1) for r, a in zip(rules, amplitude, strict=True)]
    width = scale * [rule.width for rule in rules]
    prior = (names[:, None] == names) * np.where(samples[:, None] == samples, 1, correlation)
    centre = dict(zip(analysis.linear_parameters, mean, strict=True))
    slopes = np.array([vector(**centre | {n: v + 1}) - vector(**centre) for n, v in centre.items()])
    selections = analysis.selections.values()
    sigma = np.sqrt(np.concatenate([np.diag(s.covariance) for s in selections]))
    data = scipy.linalg.block_diag(*(s.covariance for s in selections)) / np.outer(sigma, sigma)
    spread = slopes * width[:, None] / sigma
    total = data + spread.T @ prior @ spread
    gap = (np.concatenate([s.values for s in selections]) - vector(**centre)) / sigma
    volume = np.linalg.slogdet(total)[1] - np.linalg.slogdet(data)[1]
    return -0.5 * gap @ np.linalg.solve(total, gap), -0.5 * volume


def test_the_marginalisation_is_the_explicit_gaussian_integral(noisy):
    analysis, templates = prepared(noisy)
    assert len(analysis.linear_parameters) == 2 * (8 + 17 + 16)
    best, volume = explicit(analysis, templates)
    assert analysis.log_likelihood(templates, TRUTH) == pytest.approx(best + volume, abs=1e-6)
    for treatment in ("jeffreys", "profile"):
        other = plain(noisy[0], linear_treatment=treatment)
        assert other.log_likelihood(templates, TRUTH) == pytest.approx(best, abs=1e-6)


def test_marginalising_one_parameter_is_integrating_over_it_when_sampled(noisy):
    marginal, templates = prepared(noisy, samples="a")
    sampled, _ = prepared(noisy, samples="a", priors={"c2": {"sample": True}})
    assert sampled.parameters["c2_a"].prior == Gaussian(0, 30)
    expected = marginal.log_likelihood(templates, OF_A)

    def density(c2):
        value = sampled.log_likelihood(templates, OF_A | {"c2_a": c2}) - expected
        return np.exp(value - (c2 / 30) ** 2 / 2) / (30 * np.sqrt(2 * np.pi))

    assert quad(density, -150, 150, points=[0])[0] == pytest.approx(1, abs=1e-6)
    fixed = plain(noisy[0], samples="a", priors={"c2_a": 7})
    assert fixed.log_likelihood(templates, OF_A) == pytest.approx(
        sampled.log_likelihood(templates, OF_A | {"c2_a": 7.0})
    )


def test_priors_correlated_between_samples(noisy):
    analysis, templates = prepared(noisy, prior_correlation=0.8)
    assert isinstance(analysis.parameters["b2_a"].prior, Flat)
    sampled = -(BIASES["b2"] ** 2 + BIASES["bG2"] ** 2) / 1.8  # equal values in both samples
    expected = sum(explicit(analysis, templates, correlation=0.8)) + sampled
    assert analysis.log_likelihood(templates, TRUTH) == pytest.approx(expected, abs=1e-6)


def test_priors_on_rescaled_parameters(noisy):
    analysis, templates = prepared(noisy, rescaled_priors=None)  # the default
    amplitudes = {
        name: templates[name].templates.sigma8 / reference_sigma8(selection.setup.redshift)
        for name, selection in analysis.selections.items()
    }
    sampled = sum(
        5 * np.log(a) - a**4 * (BIASES["b2"] ** 2 + BIASES["bG2"] ** 2) / 2
        for a in amplitudes.values()
    )
    expected = sum(explicit(analysis, templates, amplitudes=amplitudes)) + sampled
    assert analysis.log_likelihood(templates, TRUTH) == pytest.approx(expected, abs=1e-6)
    # A sampler that fixes b1_a, and has its own prior on b2_b, takes those out of ln L.
    analysis.release_priors(fixed=["b1_a"], changed=["b2_b", "b1_b"])
    a, b = amplitudes.values()
    expected -= np.log(a) + 2 * np.log(b) - b**4 * BIASES["b2"] ** 2 / 2
    assert analysis.log_likelihood(templates, TRUTH) == pytest.approx(expected, abs=1e-6)
    assert not Analysis(noisy[0], preset="published", bispectrum="tree").options.rescaled_priors
    assert reference_sigma8(0.5) == pytest.approx(0.81 * 0.7708, rel=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"fnl": ["equil", "ortho", "local"]},
        {"bispectrum": "tree"},
        {"bispectrum": "off", "fnl": ["local"], "priors": {"bphi": {"mean": 3, "width": 1}}},
        {"bispectrum": "tree", "preset": "published"},
        {"cuts": {"P0": None, "P2": None, "P4": None}},
    ],
)
def test_the_model_responds_to_every_parameter_and_needs_no_other(noisy, options):
    analysis, templates = prepared(noisy, samples="a", **options)
    point = {name: each.start + each.step for name, each in analysis.parameters.items()}
    base, vector = (
        analysis.log_likelihood(templates, point),
        analysis.model_vectors(templates, point),
    )
    for name in analysis.parameters:
        assert (
            abs(analysis.log_likelihood(templates, point | {name: point[name] + 0.1}) - base) > 1e-8
        )
    for name in analysis.linear_parameters:
        moved = analysis.model_vectors(templates, point | {name: 12.3})
        assert np.abs(moved["a"] / vector["a"] - 1).max() > 1e-6, name


def test_ln_l_depends_neither_on_the_order_of_samples_nor_on_earlier_calls(noisy):
    dataset, linear = noisy
    analysis = plain(dataset)
    model = analysis.model()
    templates = model.templates(linear)
    first = analysis.log_likelihood(templates, TRUTH)
    other = model.templates({z: toy_linear(z, 1.3, 0.97) for z in linear})
    assert analysis.log_likelihood(other, TRUTH | {"b1_a": 1.5}) != pytest.approx(first)
    assert analysis.log_likelihood(templates, TRUTH) == first
    assert analysis.log_likelihood(model.templates(linear), TRUTH) == first
    backwards, again = prepared((Dataset("toy", dict(reversed(dataset.samples.items()))), linear))
    assert backwards.log_likelihood(again, TRUTH) == pytest.approx(first, abs=1e-9)
    alone = [prepared(noisy, samples=name) for name in "ab"]
    shares = [a.log_likelihood(t, {name: TRUTH[name] for name in a.parameters}) for a, t in alone]
    assert sum(shares) == pytest.approx(first, abs=1e-4)


def fitted(analysis, templates):
    names = list(analysis.parameters)
    start, step = (
        np.array([getattr(p, key) for p in analysis.parameters.values()])
        for key in ("start", "step")
    )

    def point(x):
        return dict(zip(names, start + step * x, strict=True))

    result = minimize(
        lambda x: -analysis.log_likelihood(templates, point(x)), 0 * start, jac="3-point"
    )
    return point(result.x)


def test_noise_free_data_return_their_input():
    analysis, templates = prepared(toy_survey(), linear_treatment="profile")
    point = fitted(analysis, templates)
    assert point == pytest.approx(TRUTH, abs=2e-3)
    fit = analysis.best_fit(templates, point)
    assert sum(fit.chi2.values()) < 1e-5
    assert fit.model["b"] == pytest.approx(analysis.selections["b"].values, rel=1e-3, abs=0.1)
    assert fit.linear["bGamma3_a"] == pytest.approx(23 / 42, abs=1e-2)


def test_the_best_fit_recovers_a_linear_parameter_that_the_data_determine():
    survey = toy_survey(BIASES | {"c2_a": 21.0, "Bshot": 0.4}, volume=4e15, basis="quick")
    analysis, templates = prepared(survey, "quick")
    fit = analysis.best_fit(templates, TRUTH)
    assert [fit.linear[n] for n in ("c2_a", "c2_b")] == pytest.approx([21, 0], abs=0.1)
    gap = analysis.selections["a"].values - fit.model["a"]
    chi2 = gap @ np.linalg.solve(analysis.selections["a"].covariance, gap)
    assert fit.chi2["a"] == pytest.approx(chi2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "fnl"), [("equil", 700.0), ("ortho", -250.0), ("local", 80.0)])
def test_injected_fnl_is_recovered(shape, fnl):
    survey = toy_survey(BIASES | {f"fNL_{shape}": fnl}, fnl=[shape], volume=4e10, basis="quick")
    point = fitted(*prepared(survey, "quick", fnl=[shape], linear_treatment="profile"))
    assert point[f"fNL_{shape}"] == pytest.approx(fnl, rel=0.01)


@pytest.mark.slow
def test_zero_fnl_is_the_gaussian_likelihood_and_the_log_names_the_template(noisy, caplog):
    gaussian, templates = prepared(noisy)
    zero = dict.fromkeys(("fNL_equil", "fNL_ortho", "fNL_local"), 0.0)
    values = []
    for template in ("full", "separable"):
        with caplog.at_level(logging.INFO, "eft_bispectrum_like"):
            analysis, own = prepared(
                noisy, fnl=["equil", "ortho", "local"], orthogonal_template=template
            )
        assert f"fNL_ortho uses the {template} template" in caplog.text
        assert analysis.log_likelihood(own, TRUTH | zero) == pytest.approx(
            gaussian.log_likelihood(templates, TRUTH), abs=1e-8
        )
        values.append(analysis.log_likelihood(own, TRUTH | zero | {"fNL_ortho": 300.0}))
    assert abs(values[0] - values[1]) > 0.01


def test_bphi_follows_universality_with_a_settable_p(noisy):
    point = TRUTH | {"fNL_local": 50.0}
    universal, templates = prepared(noisy, fnl="local", universality_p=0.55)
    fixed = plain(noisy[0], fnl="local", priors={"bphi": 2 * 1.686 * (2 - 0.55)})
    assert universal.log_likelihood(templates, point) == pytest.approx(
        fixed.log_likelihood(templates, point)
    )


def test_a_window_acts_on_the_theory_and_a_cut_keeps_its_input():
    plain, linear = empty_sample(), {0.5: toy_linear()}
    bins = plain.power.bins
    matrix = np.exp(-(((bins.centre - bins.centre.T) / 0.02) ** 2)) / (
        1 + bins.ell[:, None] + bins.ell
    )
    windowed = replace(plain, power=replace(plain.power, window=Window(bins, matrix)))
    theory = mock_dataset(Dataset("x", {"a": plain}), linear, BIASES).samples["a"].power.values
    cuts = dict.fromkeys(("P0", "P2", "P4"), 0.1)
    mock = mock_dataset(Dataset("x", {"a": windowed}), linear, BIASES, cuts=cuts)
    assert mock.samples["a"].power.values == pytest.approx(
        (matrix @ theory)[bins.centre[:, 0] < 0.1]
    )
    analysis, templates = prepared((mock, linear))
    assert analysis.best_fit(templates, OF_A).chi2["a"] < 1e-6


def test_the_corrections_for_a_finite_number_of_mocks(noisy):
    random = np.random.default_rng(0)
    inverses = [
        np.linalg.inv(np.cov(random.standard_normal((8, 30)))).trace() / 8 for _ in range(3000)
    ]
    assert precision_factor("hartlap", 30, 8, 2) * np.mean(inverses) == pytest.approx(1, abs=0.01)
    assert precision_factor("percival", 2048, 471, 10) == pytest.approx(0.6, abs=0.01)
    dataset, linear = noisy
    estimated = Dataset("toy", {"a": replace(dataset.samples["a"], mocks=300)})
    scaled = Dataset(
        "toy", {"a": dataset.samples["a"].with_covariance_scaled(299 / (300 - 74 - 2))}
    )
    (one, first), (other, second) = (
        prepared((estimated, linear), mock_correction="hartlap"),
        prepared((scaled, linear)),
    )
    assert len(one.selections["a"].values) == 74
    assert one.log_likelihood(first, OF_A) == pytest.approx(other.log_likelihood(second, OF_A))
    # With every linear parameter fixed, only the factor tells the two corrections apart.
    priors = {name.partition("_")[0]: 0 for name in one.linear_parameters}
    both = [
        prepared((estimated, linear), priors=priors, mock_correction=c) for c in (None, "hartlap")
    ]
    (wide, narrow), chi2 = zip(
        *((a.log_likelihood(t, OF_A), a.best_fit(t, OF_A).chi2["a"]) for a, t in both),
        strict=True,
    )
    # Percival's still counts the 14 parameters of the tree-level model.
    assert wide / narrow == pytest.approx(239 / (1 + 60 * 224 / (225 * 222)) / 224)
    assert chi2 == pytest.approx([-2 * narrow] * 2)


def test_a_narrow_flat_prior_is_a_fixed_value_also_with_rescaling(noisy):
    narrow, templates = prepared(noisy, rescaled_priors=True, priors={"c0": {"min": -1, "max": 1}})
    fixed = Analysis(noisy[0], priors={"c0": 0})
    assert narrow.log_likelihood(templates, TRUTH | {"c0_a": 0, "c0_b": 0}) == pytest.approx(
        fixed.log_likelihood(templates, TRUTH)
    )


def test_q0_starts_after_a_bin_that_lies_on_the_cut(noisy):
    cuts = dict.fromkeys(("P0", "P2", "P4"), 0.105) | {"Q0": 0.2}
    labels = Analysis(noisy[0], cuts=cuts).selections["a"].labels
    assert (labels.count("P0"), labels.count("Q0")) == (10, 9)


def test_cuts_by_statistic_and_by_sample(noisy):
    cuts = {"P4": None, "P2": [0.05, 0.1], "P0": 0.1, "b": {"B0": 0.06, "Q0": 0.2}}
    selections = Analysis(noisy[0], cuts=cuts).selections
    counts = {
        s: [own.labels.count(x) for x in ("P0", "P2", "P4", "Q0", "B0")]
        for s, own in selections.items()
    }
    assert counts == {"a": [9, 5, 0, 0, 17], "b": [9, 5, 0, 10, 4]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bispectrm": "tree"}, "Did you mean 'bispectrum'"),
        ({"bispectrum": "oneloop"}, "Did you mean 'one-loop'"),
        ({"cuts": {"P0": 0.001}}, "leaves no data of P0.*Widen"),
        ({"cuts": {"B2": 0.1}}, "has no B2"),
        ({"cuts": {"p0": 0.1}}, "'p0' is not known"),
        ({"cuts": {"P0": "high"}}, "P0 is 'high'; give a finite number"),
        ({"cuts": 0.2}, "give a mapping"),
        ({"samples": ["a", "c"]}, "'c' is not known"),
        ({"samples": []}, "is empty"),
        ({"priors": {"bgamma3": 0}}, "Did you mean 'bGamma3'"),
        ({"priors": {"c0_c": 0}}, "'c' is not known"),
        ({"priors": {"c0": {"sigma": 1}}}, "'sigma' is not known"),
        ({"priors": {"c0": {"width": -1}}}, "cannot be negative"),
        ({"priors": {"c0": {"min": 1}}}, "`min` and a larger `max`"),
        ({"priors": {"b2": {"sample": False}}}, "do not enter linearly"),
        ({"priors": {"c0": 0, "c0_a": {"sample": True}}}, "needs a `width`"),
        ({"priors": {"a0_a": {"sample": True}}, "prior_correlation": 0.5}, "all samples alike"),
        ({"bispectrum": None}, "None is not known"),
        ({"prior_correlation": 1}, "same_redshift < 1"),
        ({"preset": "published"}, "no one-loop bispectrum"),
        ({"fnl": ["equilateral"]}, "Did you mean 'equil'"),
        ({"rescaled_priors": "no"}, "true or false"),
    ],
)
def test_bad_options_stop_at_once_with_the_cause(noisy, options, message):
    with pytest.raises(InputError, match=message):
        Analysis(noisy[0], **options)


def test_no_nan_passes_unexplained(noisy):
    analysis, templates = prepared(noisy)
    with pytest.raises(InputError, match="finite value for b2_a"):
        analysis.log_likelihood(templates, TRUTH | {"b2_a": np.nan})
    with pytest.raises(InputError, match="not finite at"), np.errstate(all="ignore"):
        analysis.log_likelihood(templates, TRUTH | {"b2_a": 1e200})
