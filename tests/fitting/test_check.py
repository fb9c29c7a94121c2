"""Each kind of failure is flagged in the sample that has it, and its remedy removes the flag."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from cobaya.yaml import yaml_dump
from small_runs import LIKELIHOOD, small_input, toy_spectrum
from surveys import empty_sample, toy_linear
from toy_checks import POWER_ALONE, linear_fit, toy_data, toy_input

from eft_bispectrum_like import InputError, check, fit, run_class
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.cosmology.linear import Cosmology
from eft_bispectrum_like.fitting.check_figure import check_figure
from eft_bispectrum_like.fitting.checking.diagnosis import diagnose
from eft_bispectrum_like.fitting.checking.drift import Drift
from eft_bispectrum_like.fitting.checking.prior_shift import prior_shift_flags
from eft_bispectrum_like.survey import Bao, Dataset, Sample
from eft_bispectrum_like.survey.bins import regular_bins
from eft_bispectrum_like.synthetic.desi_like import COSMOLOGY as ABACUS

pytestmark = pytest.mark.slow
FIXED_BIASES = {"priors": {"b2": -0.6, "bG2": -0.25}}
QUICK = POWER_ALONE | FIXED_BIASES


@pytest.fixture(autouse=True)
def no_boltzmann_code():
    with toy_spectrum():
        yield


@pytest.fixture(scope="module")
def pair():
    return [empty_sample("a"), empty_sample("b")]


def flags_of(dataset, params=None, **options):
    """All but that of the shift from the priors."""
    linear = linear_fit(toy_input(dataset, params, **options))
    return [*diagnose(linear).flags, *Drift(linear).flags()]


def found(flags):
    return {(flag.sample, flag.kind) for flag in flags}


def pasted(flag):
    """The remedy, as a user would copy it from the message."""
    remedy = yaml.safe_load(flag.message.split("`")[-2])
    assert remedy == flag.remedy
    return remedy


def spoilt(dataset, name, change):
    """With `change(k, ell)` of its errors added to the P of one sample."""
    sample = dataset.samples[name]
    bins = sample.power.bins
    values = (
        sample.values + change(bins.centre[:, 0], bins.ell) * sample.covariance.diagonal() ** 0.5
    )
    return replace(dataset, samples=dataset.samples | {name: sample.with_values(values)})


def test_large_counterterms_are_flagged_though_the_fit_is_perfect(pair):
    dataset = toy_data({"c2_a": 10, "c2_b": 70}, pair, **POWER_ALONE)
    options = QUICK | {"cuts": {"P0": [0.02, 0.2]}}
    (flag,) = flags_of(dataset, **options)
    assert (flag.sample, flag.kind) == ("b", "expansion")
    cuts = pasted(flag)["cuts"]
    assert set(cuts) == {"P0", "b"} and cuts["b"]["P0"][0] == 0.02  # the user's own cut stays
    assert not flags_of(dataset, **(options | {"cuts": cuts}))


def test_the_same_counterterms_are_harmless_in_a_small_survey():
    dataset = toy_data({"c2": 70}, [empty_sample("a", volume=2e8)], **POWER_ALONE)
    assert not flags_of(dataset, **QUICK)


def test_an_error_at_high_k_is_found_in_its_sample_and_cut_away(pair):
    def shallower_quadrupole(k, ell):
        return -3 * (ell == 2) * (k > 0.14)

    # With fixed counterterms, so that the amplitude has to follow the error.
    linear = ["c0", "c2", "c4", "ctilde", "Pshot", "a0", "a2"]
    fixed = dict.fromkeys(linear, 0) | FIXED_BIASES["priors"]
    options = POWER_ALONE | {"priors": fixed, "damping": 0}
    dataset = spoilt(
        toy_data({"ctilde": 0}, pair, damping=0, **POWER_ALONE), "a", shallower_quadrupole
    )
    (flag,) = [each for each in flags_of(dataset, **options) if each.kind == "drift"]
    assert flag.sample == "a"
    assert 0.12 <= pasted(flag)["cuts"]["a"]["P2"] <= 0.16
    assert not flags_of(dataset, **(options | flag.remedy))


@pytest.mark.parametrize(("k_bad", "remedy"), [(0.175, "cuts"), (0.035, "samples")])
def test_a_wrong_bin_spoils_the_goodness_of_fit(pair, k_bad, remedy):
    def outlier(k, ell):
        return 13.0 * (ell == 4) * np.isclose(k, k_bad)

    dataset = spoilt(toy_data(None, pair, **POWER_ALONE), "b", outlier)
    (flag,) = [each for each in flags_of(dataset, **QUICK) if each.kind == "goodness_of_fit"]
    assert flag.sample == "b" and f"P4 at k = {k_bad}" in flag.message
    assert list(pasted(flag)) == [remedy]
    assert not flags_of(dataset, **(QUICK | flag.remedy))


def test_a_parameter_far_outside_its_prior_gets_a_wider_one():
    dataset = toy_data({"Pshot": 2}, **POWER_ALONE)
    options = POWER_ALONE | {"priors": FIXED_BIASES["priors"] | {"Pshot": {"width": 0.25}}}
    (flag,) = [each for each in flags_of(dataset, **options) if each.kind == "nuisance"]
    assert "Pshot = " in flag.message
    assert not flags_of(dataset, **(options | pasted(flag)))


def test_priors_under_params_are_tested_too():
    dataset = toy_data(**POWER_ALONE)
    narrow = {"b1_a": {"prior": {"dist": "norm", "loc": 2.25, "scale": 0.03}}, "A_s": 2.1e-9}
    (flag,) = [each for each in flags_of(dataset, narrow, **QUICK) if each.kind == "nuisance"]
    assert "under `params`" in flag.message and not flag.remedy
    bounded = {"b1_a": {"prior": {"min": 2.1, "max": 3}, "ref": 2.2}, "A_s": 2.1e-9}
    (flag,) = [each for each in flags_of(dataset, bounded, **QUICK) if each.kind == "nuisance"]
    assert "b1_a is held at 2.1" in flag.message


def test_the_shift_from_the_priors_is_that_of_fit():
    info = toy_input(toy_data(**POWER_ALONE), **QUICK)
    result = check(info, workers=1)
    fitted = fit(info, prior_shift=True, effective_samples=100, workers=1)
    expected = fitted.prior_shift["A_s"] / fitted.twin.parameters["A_s"].std
    assert result.parameters["A_s"].prior_shift == pytest.approx(expected, abs=0.3)
    assert result.parameters["A_s"].error == pytest.approx(fitted.parameters["A_s"].std, rel=0.2)
    assert result.goodness_of_fit["a"].chi2 == pytest.approx(fitted.chi2["a"], abs=0.05)
    assert not result.flags and not fitted.flags


def test_a_large_shift_from_the_priors_names_the_heaviest_sample():
    samples = [empty_sample("small", volume=1e9), empty_sample("large")]
    linear = linear_fit(toy_input(toy_data(None, samples, **POWER_ALONE), **QUICK))
    assert not prior_shift_flags(linear, {"A_s": -1.4})
    (flag,) = prior_shift_flags(linear, {"A_s": -1.6})
    assert flag.sample == "large" and pasted(flag) == {"linear_treatment": "jeffreys"}


@pytest.mark.parametrize(
    ("options", "params", "names"),
    [
        ({}, {"A_s": 2.1e-9}, ["b1_a", "b2_a", "bG2_a"]),
        ({"bispectrum": "tree", "fnl": ["equil"]}, {"A_s": 2.1e-9}, ["fNL_equil"]),
        ({"bispectrum": "tree", "preset": "published"}, {}, ["A_s"]),
        ({"bispectrum": "tree", "compress": True}, {}, ["A_s"]),
    ],
)
def test_sound_fits_of_every_kind_have_no_flags(options, params, names):
    dataset = toy_data(seed=1, **options)
    result = check(toy_input(dataset, params, **options), prior_shift=False, workers=1)
    assert not result.flags
    assert list(result.parameters) == names and list(result.cuts) == ["P", "B"]
    assert 0.02 < result.goodness_of_fit["a"].p_value < 0.995
    assert len(check_figure(result).axes) == 2 * len(names) + 3


def test_real_space_and_bao_alone_with_linked_priors(monkeypatch):
    real = empty_sample("real", redshift_space=False, omega_m=None)
    dataset = toy_data({"c0_real": 3}, [empty_sample("a"), real], **POWER_ALONE)
    monkeypatch.setattr(
        "small_runs.toy_linear",
        lambda *given, **more: replace(toy_linear(*given, **more), sound_horizon=100.0),
    )
    bao = Bao(("qiso",), np.array([1.0]), 0.5, 22.7, 13.5)
    fields = {"redshift": 0.5, "density": 1e-4, "fiducial": None, "covariance": np.ones(1)}
    samples = dataset.samples | {"lya": Sample(name="lya", bao=bao, **fields)}
    options = POWER_ALONE | {"prior_correlation": 0.5}
    assert not flags_of(replace(dataset, samples=samples), **options)


def test_an_input_that_samples_nothing_of_ours_still_has_a_goodness_of_fit():
    params = {"A_s": 2.1e-9, "b1_a": 2.0, "x": {"prior": {"min": -5, "max": 5}}}
    info = toy_input(toy_data(seed=1, **POWER_ALONE), params, **QUICK)
    info["likelihood"]["other"] = "lambda x: -x**2 / 2"
    result = check(info, prior_shift=False, workers=1)
    assert not result.flags and not result.parameters
    assert 30 < result.goodness_of_fit["a"].chi2 < 80
    assert len(check_figure(result).axes) == 3


def test_a_large_counterterm_with_no_direction_is_flagged():
    dataset = toy_data({"c0": 30}, [empty_sample("a", volume=3e10)], **POWER_ALONE)
    assert ("a", "expansion") in found(flags_of(dataset, **QUICK))


def test_a_flag_says_which_of_two_likelihoods_to_change(pair):
    dataset = toy_data({"c2_b": 70}, pair, **POWER_ALONE)
    info = toy_input(dataset, samples=["a"], **QUICK)
    second = {"class": LIKELIHOOD, "dataset": dataset, "samples": ["b"]} | QUICK
    info["likelihood"]["second"] = second
    (flag,) = diagnose(linear_fit(info)).flags
    assert flag.sample == "b" and "under second: `cuts: {b: {" in flag.message


def quasars(folder):
    """DESI's boxes of quasars from 0.02 to 0.2 h/Mpc, with the errors of one box."""
    bins = regular_bins((0.02, 0.2, 0.005), (0, 2), 1)
    return Sample.from_bins(
        "qso",
        values=np.loadtxt(folder / "power.txt")[4:40, 1:3].T.ravel(),
        covariance="gaussian",
        redshift=1.4,
        density=3.2047e-3,
        omega_m=0.31519,
        volume=8e9,
        box_size=2000,
        power_bins=bins,
    )


def test_the_undamped_quasar_boxes_are_flagged(shared, fast_class, monkeypatch):
    (true,) = run_class(ABACUS | fast_class, [1.4]).values()

    def scaled(self, values):
        linear = replace(true, power=true.power * values["A_s"] / 2.1e-9)
        return Cosmology({1.4: linear}, {"sigma8": 0.8, "Omega_m": 0.3})

    monkeypatch.setattr("eft_bispectrum_like.samplers.cobaya._code.LinearCode.__call__", scaled)
    dataset = Dataset("boxes", {"qso": quasars(shared / "nbody" / "desi_dr2_qso")})
    info = toy_input(dataset, damping=0, **POWER_ALONE)
    info["theory"]["eft_bispectrum_like.OneLoopTheory"] = None
    result = check(info, prior_shift=False, workers=1)
    amplitude = result.parameters["A_s"]
    assert amplitude.best < 2.1e-9 - amplitude.error
    assert result.goodness_of_fit["qso"].p_value > 0.5
    assert found(result.flags) == {("qso", "expansion")}


def test_the_command_ends_with_status_0_and_its_text_and_json_agree(tmp_path, capfd):
    path = tmp_path / "input.yaml"
    priors = {"b2": -0.5, "bG2": -0.3, "Pshot": {"mean": 4, "width": 0.3}}
    path.write_text(yaml_dump(small_input(priors=priors)))
    words = [str(path), "-o", str(tmp_path / "out"), "--workers", "1"]
    assert main(["check", *words, "--no-prior-shift", "--json"]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert printed["parameters"]["b1_lrg"]["prior_shift"] is None
    assert printed["cuts"]["P"][-1]["k_max"] == 0.1
    assert (tmp_path / "out.png").stat().st_size > 1e4
    flag = printed["flags"][0]
    assert flag["sample"] == "lrg"

    assert main(["check", *words, "--no-prior-shift"]) == 0
    assert flag["message"] in capfd.readouterr().out
    assert main(["fit", *words, "--effective-samples", "100"]) == 0
    assert f"FLAG {flag['kind']}, lrg" in capfd.readouterr().out


@pytest.mark.parametrize("keywords", [{"workers": 0}, {"seed": -1}, {"prior_shift": "no"}])
def test_bad_keywords_are_refused_by_name(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        check(small_input(), **keywords)
