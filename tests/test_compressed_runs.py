"""A dataset with fewer mocks than points, from its files through each command."""

import numpy as np
import pytest
import yaml
from cobaya import LoggedError, get_model, run
from small_runs import LIKELIHOOD, small_fit, small_input, toy_spectrum
from surveys import BIASES, empty_sample, toy_linear

from eft_bispectrum_like import forecast
from eft_bispectrum_like.fitting.plot import sample_figures
from eft_bispectrum_like.inference import Analysis, mock_dataset
from eft_bispectrum_like.samplers.cobaya.results import Run
from eft_bispectrum_like.survey import Dataset, Sample, load_dataset
from eft_bispectrum_like.survey.bins import regular_bins
from eft_bispectrum_like.survey.matrices import dense

pytestmark = pytest.mark.slow

MOCKS, POINTS = 100, 114
LINEAR = {0.5: toy_linear(0.5, amplitude=0.8)}
CUTS = dict.fromkeys(["P0", "P2", "P4"], 0.2)


@pytest.fixture(autouse=True)
def _toy_spectrum():
    with toy_spectrum():
        yield


@pytest.fixture(scope="module")
def exact():
    bins = regular_bins((0.01, 0.2, 0.005), (0, 2, 4), 1)
    like = empty_sample()
    ones = np.ones(POINTS)
    frame = {"redshift": like.redshift, "density": like.density, "omega_m": 0.31, "volume": 1e9}
    sample = Sample.from_bins("a", values=ones, covariance=ones, power_bins=bins, **frame)
    return mock_dataset(Dataset("toy", {"a": sample}), LINEAR, BIASES, covariance="gaussian")


@pytest.fixture(scope="module")
def path(exact, tmp_path_factory):
    """Of a description with `from_mocks` and no volume. Its data are one more noisy mock."""
    folder = tmp_path_factory.mktemp("few_mocks")
    (folder / "mocks").mkdir()
    sample = exact.samples["a"]
    root = np.linalg.cholesky(dense(sample.covariance))
    random = np.random.default_rng(0)
    k = sample.power.bins.centre[: POINTS // 3, 0]
    for name in ["data", *(f"mocks/{n}" for n in range(MOCKS))]:
        values = sample.values + root @ random.standard_normal(POINTS)
        np.savetxt(folder / f"{name}.txt", np.c_[k, values.reshape(3, -1).T], header="k P0 P2 P4")
    description = {
        "redshift": 0.5,
        "density": sample.density,
        "fiducial": {"Omega_m": 0.31},
        "power": {"file": "data.txt", "bin_width": 0.005, "shot_noise": "subtracted"},
        "covariance": {"from_mocks": "mocks"},
    }
    (folder / "few.yaml").write_text(yaml.safe_dump({"samples": {"a": description}}))
    return str(folder / "few.yaml")


def compressed_input(dataset, **options):
    options = {
        "dataset": dataset,
        "cuts": CUTS,
        "priors": {"bG2": -0.25},
        "compress": True,
    } | options
    return small_input({"chi2_a": {"derived": True}}, **options)


def test_without_the_option_the_refusal_names_it(path):
    with pytest.raises(LoggedError, match=r"100 mocks are too few.*`compress: true`"):
        get_model(compressed_input(path, compress=False))


def test_fit_and_plot_are_of_all_the_points(path, tmp_path):
    result = small_fit(compressed_input(path), tmp_path / "run", prior_shift=True)
    b1 = result.parameters["b1_a"]
    assert abs(b1.mean - BIASES["b1"]) < 3 * b1.std
    assert result.points == {"a": POINTS}
    assert abs(result.chi2["a"] - POINTS) < 3 * np.sqrt(2 * POINTS)
    assert result.parameters["chi2_a"].best == pytest.approx(result.chi2["a"], abs=0.01)

    drawn = sample_figures(Run(str(tmp_path / "run")).best_fits(None))["a"]
    assert f"{result.chi2['a']:.1f} for {POINTS} points" in drawn.title


def test_a_chain_resumes_with_its_map_and_not_without(exact, tmp_path):
    info = compressed_input(exact)
    settings = {"max_samples": 10, "seed": 1, "measure_speeds": False, "learn_proposal": False}
    info |= {"sampler": {"mcmc": settings}, "output": str(tmp_path / "chain")}
    run(info)
    settings["max_samples"] = 20
    _, sampler = run(info, resume=True)
    assert len(sampler.products()["sample"]) == 20
    info["likelihood"][LIKELIHOOD]["compress"] = False
    with pytest.raises(LoggedError, match=r"not compatible|cannot go on"):
        run(info, resume=True)


def test_a_forecast_with_few_mocks_is_a_little_wider_than_with_the_exact_covariance(path, exact):
    errors = []
    for dataset in (path, exact):
        (row,) = forecast(
            compressed_input(dataset), k_max=[0.2], covariance="dataset", workers=1
        ).forecasts
        errors.append(row.errors["b1_a"])
    assert 0.85 < errors[0] / errors[1] < 1.3


def test_a_noisy_mock_like_it_can_be_fitted(path):
    made = mock_dataset(load_dataset(path), LINEAR, BIASES, seed=1, compress=True)
    analysis = Analysis(made, compress=True)
    truth = {f"{name}_a": value for name, value in BIASES.items()}
    chi2 = analysis.best_fit(analysis.model().templates(LINEAR), truth).chi2["a"]
    assert abs(chi2 - POINTS) < 3 * np.sqrt(2 * POINTS)
