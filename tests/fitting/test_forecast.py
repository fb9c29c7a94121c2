import json
import logging
from dataclasses import replace

import numpy as np
import pytest
from cobaya.model import get_model
from cobaya.yaml import yaml_dump
from surveys import toy_linear

from eft_bispectrum_like import InputError, fit, forecast, mock_dataset
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.cosmology.linear import Cosmology
from eft_bispectrum_like.fitting.forecast import Forecast, ForecastResult
from eft_bispectrum_like.fitting.forecasting import fiducial
from eft_bispectrum_like.fitting.result_figures import forecast_figure
from eft_bispectrum_like.inference.options import Options
from eft_bispectrum_like.survey import Bao, Dataset, DataWarning
from eft_bispectrum_like.synthetic.desi_like.reconstruction import with_bao_covariance
from eft_bispectrum_like.synthetic.design import BispectrumForm
from eft_bispectrum_like.synthetic.planned import planned_dataset

SAMPLE = {"redshift": 0.8, "volume": 2e10, "density": 5e-4, "b1": 1.7}
PLAN = {"samples": {"a": SAMPLE}}
LIKELIHOOD = "eft_bispectrum_like.GalaxyLikelihood"
TOY_PARAMETERS = ("logA", "H0", "omega_cdm")
ONLY_P = {"B0": None}


def toy_cosmology(redshifts, logA=3.0445, H0=67.6, omega_cdm=0.119, noise=0.0):
    """logA sets the amplitude and H0 the distances. omega_cdm does as logA does, but for noise."""
    amplitude = 0.7 * np.exp(logA - 3.0445) * omega_cdm / 0.119
    inputs = {}
    for z in redshifts:
        linear = toy_linear(z, amplitude, along=H0 / 67.6, across=H0 / 67.6)
        random = np.random.default_rng(int(1e12 * omega_cdm))
        power = linear.power * (1 + noise * random.normal(size=len(linear.k)))
        inputs[z] = replace(linear, power=power, sound_horizon=100.0)
    return Cosmology(inputs, {"sigma8": amplitude**0.5, "Omega_m": 0.3})


@pytest.fixture
def toy(monkeypatch):
    """Puts `toy_cosmology` in place of CLASS. The mapping holds its further arguments."""
    settings = {}

    def call(self, values):
        given = {name: values[name] for name in self.names if name in TOY_PARAMETERS}
        return toy_cosmology(self._redshifts, **given, **settings)

    monkeypatch.setattr("eft_bispectrum_like.samplers.cobaya._code.LinearCode.__call__", call)
    return settings


@pytest.fixture
def make(cobaya_input, toy):
    """Makes inputs that vary the toy's amplitude and distances, by default for a planned survey."""

    def made(vary=("logA", "H0"), params=None, dataset=PLAN, bispectrum="one-loop", **options):
        params = {"sigma8": None} | (params or {})
        return cobaya_input(vary, params=params, dataset=dataset, bispectrum=bispectrum, **options)

    return made


def errors_of(info, k_max=(0.06,), workers=1, **keywords):
    result = forecast(info, k_max=k_max, workers=workers, **keywords)
    return {(each.statistics, each.k_max): each.errors for each in result.forecasts}


def assert_same(found, expected, rel):
    """In every row and parameter of `expected`."""
    for row, errors in expected.items():
        assert {name: found[row][name] for name in errors} == pytest.approx(
            errors, rel=rel, nan_ok=True
        ), row


def mock(k_max=0.08, change=lambda sample: sample, parameters=None, **options):
    """Noise-free data of the toy's fiducial model, with the analytic covariance."""
    like, biases = planned_dataset(PLAN, Options(), k_max)
    like = replace(like, samples={"a": change(like.samples["a"])})
    options = {"cuts": {"B0": k_max}, "basis": "quick"} | options
    linear = toy_cosmology([0.8])
    return mock_dataset(like, linear, biases | (parameters or {}), covariance="analytic", **options)


def with_bao(sample):
    assumed = sample.fiducial
    bao = Bao(("qpar", "qper"), np.ones(2), 0.8, 29.98 / assumed.hubble, assumed.distance / 100)
    variances = np.r_[sample.covariance.diagonal(), 1e-4, 1e-4]
    return replace(sample, bao=bao, covariance=variances)


def dataset_of(*samples):
    return Dataset("made", {sample.name: sample for sample in samples})


# Against independent results


@pytest.mark.slow
def test_a_planned_survey_has_the_errors_of_a_fit_to_its_noise_free_data(make):
    def info(dataset, **options):
        params = {"x": {"prior": [-9, 9], "ref": 0}, "twice": {"derived": "lambda x: 2 * x"}}
        made = make((), params, dataset, fnl=["local"], **options)
        made["likelihood"]["other"] = "lambda x, fNL_local: -(x**2 + (x - fNL_local / 5) ** 2) / 2"
        del made["params"]["sigma8"]
        return made

    errors = errors_of(info({"samples": {"a": SAMPLE | {"volume": 2e11}}}), [0.06, 0.08])
    order = [("P", 0.06), ("P", 0.08), ("P + tree B", 0.06), ("P + tree B", 0.08)]
    assert sorted(order, key=lambda key: -errors[key]["b2_a"]) == order
    data = mock(0.06, lambda sample: replace(sample, volume=2e11), fnl=["local"])
    found = fit(info(data), workers=1)
    widths = {name: each.std for name, each in found.parameters.items()}
    assert errors["P + one-loop B", 0.06] == pytest.approx(widths, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["tree", "one-loop"])
def test_the_covariance_is_the_inverse_curvature_of_the_likelihood(make, order):
    """With merged bins, Q0 and a covariance from mocks. A profile has no determinant to curve."""
    options = {
        "rebin": {"P": 2, "B": 2},
        "cuts": {"P0": 0.15, "P2": 0.15, "P4": 0.1, "Q0": 0.2, "B0": 0.08},
        "rescaled_priors": False,
        "linear_treatment": "profile",
        "bispectrum": order,
    }
    data = dataset_of(replace(mock(bispectrum=order).samples["a"], mocks=300))
    result = forecast(make(dataset=data, **options), k_max=[0.08], covariance="dataset", workers=1)
    (row,) = (each for each in result.forecasts if each.statistics == f"P + {order} B")
    assert result.fiducial["b1_a"] == pytest.approx(1.7, abs=0.03 * row.errors["b1_a"])

    model = get_model(make(dataset=data, **options))
    centre = np.array([result.fiducial[name] for name in row.varied])

    def chi2(point):
        return -2 * model.logpost(dict(zip(row.varied, point, strict=True)))

    # Along each column of a root of the covariance, χ² rises as the square of the distance.
    for move in 0.05 * np.linalg.cholesky(row.covariance).T:
        rise = (chi2(centre + move) + chi2(centre - move)) / 2 - chi2(centre)
        assert rise / 0.05**2 == pytest.approx(1, rel=0.02)


def test_priors_of_any_shape_add_their_curvature_at_the_fiducial_point(make):
    params = {
        "tiny": {"prior": {"dist": "norm", "loc": 0, "scale": 1e-9}, "ref": 0},
        "gamma": {"prior": {"dist": "gamma", "a": 5}, "ref": 3},  # ln p = 4 ln x − x
        "edge": {"prior": [0, 9], "ref": 0},
        "total": {"derived": "lambda tiny, gamma, edge: tiny + gamma + edge"},
    }
    info = make((), params, cuts=ONLY_P)
    info["prior"] = {
        "normal": "lambda edge: -edge**2 / 8",
        "wall": "lambda gamma: 0 if gamma < 3.0001 else -np.inf",
    }
    expected = {"tiny": 1e-9, "gamma": 1.5, "edge": 2, "total": 2.5}
    assert_same(errors_of(info), {("P", 0.06): expected}, 1e-4)


def test_another_likelihood_of_the_cosmology_adds_its_information(make):
    alone = errors_of(make(cuts=ONLY_P))["P", 0.06]["H0"]
    info = make(cuts=ONLY_P)
    info["likelihood"]["other"] = {
        "external": "lambda _self: -2 * (_self.provider.get_param('H0') - 70) ** 2",
        "requires": ["H0"],
    }
    assert errors_of(info)["P", 0.06]["H0"] ** -2 == pytest.approx(alone**-2 + 4, rel=1e-6)


@pytest.mark.slow
def test_class_and_camb_agree(cobaya_input):
    errors = {}
    for code in ("classy", "camb"):
        info = cobaya_input(["H0"], code=code, params={"sigma8": None}, dataset=PLAN, cuts=ONLY_P)
        errors[code] = errors_of(info, [0.2])
    assert_same(errors["camb"], errors["classy"], 0.01)


# Invariances


@pytest.mark.slow
def test_errors_do_not_follow_the_proposal_or_the_width_of_ref_or_of_a_flat_prior(make, toy):
    toy["noise"] = 1e-5
    data = mock(parameters={"b2": -0.5})

    def errors(width, reach):
        params = {
            name: {
                "prior": [value - reach, value + reach],
                "ref": {"dist": "norm", "loc": value, "scale": width},
                "proposal": width,
            }
            for name, value in (("omega_cdm", 0.119), ("H0", 67.6))
        }
        info = make(["omega_cdm", "H0"], params, data, "tree")
        own = {"ref": {"dist": "norm", "loc": 2, "scale": width}, "proposal": width}
        info["likelihood"][LIKELIHOOD]["params"] = {"b1_a": own}
        return errors_of(info)

    assert_same(errors(1e-7, 1e-5), errors(0.01, 0.1), 1e-9)


@pytest.mark.slow
def test_a_row_does_not_follow_the_other_rows(make):
    def errors(k_max):
        return errors_of(make(rebin={"P": 2, "B": 2}, cuts={"P0": 0.07, "P2": 0.07}), k_max)

    together = errors([0.04, 0.08, 0.12])
    alone = errors([0.04]) | errors([0.08])
    assert {("P", 0.04), ("P + tree B", 0.04), ("P + one-loop B", 0.08)} < alone.keys()
    assert_same(together, alone, 1e-3)


@pytest.mark.slow
def test_a_row_of_p_does_not_follow_the_b_that_it_leaves_out(make):
    data = dataset_of(replace(mock().samples["a"], mocks=300))
    biases = {"b1_a": 1.7, "b2_a": 0, "bG2_a": 0}  # or else B would move their best fit

    def errors(**options):
        return errors_of(make(params=biases, dataset=data, **options), covariance="dataset")

    assert_same(errors(), errors(cuts=ONLY_P), 1e-5)


@pytest.mark.slow
def test_idle_parameters_change_nothing(make, caplog):
    data = dataset_of(replace(mock(fnl=["equil"]).samples["a"], mocks=300))
    plain = errors_of(make(dataset=data, bispectrum="tree"), covariance="dataset")
    params = {"x": {"prior": [-1, 1], "ref": 0}, "y": {"derived": "lambda x: 2 * x"}}
    idle = {"fnl": ["equil"], "priors": {"bpsi": {"mean": 0, "width": 1}}, "bispectrum": "tree"}
    found = errors_of(
        make(params=params | {"fNL_equil": 0}, dataset=data, **idle), covariance="dataset"
    )
    assert_same(found, plain, 1e-5)
    assert found["P", 0.06]["x"] == found["P", 0.06]["y"] == np.inf
    assert "errors of x are infinite" in caplog.text


@pytest.mark.slow
def test_the_order_and_names_of_samples_and_parameters_and_the_workers_change_nothing(make):
    other = SAMPLE | {"redshift": 1.2, "b1": 2.3}
    options = {"fnl": ["local"], "prior_correlation": 0.3, "preset": "published"}
    first = errors_of(make(**options), survey={"a": SAMPLE, "b": other})
    info = make(**options)
    info["params"] = dict(reversed(info["params"].items()))
    result = forecast(info, k_max=[0.06], survey={"local": other, "x_1": SAMPLE}, workers=2)
    assert set(result.shared) == {"logA", "H0", "sigma8", "fNL_local"}
    for row in result.forecasts:
        expected = first[row.statistics, row.k_max]
        for name, old in (
            ("b1_x_1", "b1_a"),
            ("b2_local", "b2_b"),
            *((x, x) for x in result.shared),
        ):
            assert row.errors[name] == pytest.approx(expected[old], rel=1e-6)


@pytest.mark.slow
def test_sampling_a_linear_parameter_equals_marginalising_it(make):
    """cfog2 is a term of the tree level alone."""
    sampled = {name: {"sample": True} for name in ("c0", "cfog2")}
    assert_same(errors_of(make(priors=sampled)), errors_of(make()), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior", [{"sample": True, "mean": 40, "slope": 20, "width": 30}, {"min": -100, "max": 100}]
)
def test_a_sampled_term_of_the_tree_level_has_the_error_of_a_model_that_samples_it(
    make, monkeypatch, prior
):
    errors = errors_of(make(priors={"cfog2": prior}), [0.08])
    assert np.isnan(errors["P + one-loop B", 0.08]["cfog2_a"])

    def at_tree_level(settings):
        return Options.read(settings | {"bispectrum": "tree"})

    # The covariance then differs a little, since it is that of the highest order.
    monkeypatch.setattr(fiducial, "_at_highest_order", at_tree_level)
    expected = errors_of(make(priors={"cfog2": prior}), [0.08])
    for row in (("P", 0.08), ("P + tree B", 0.08)):
        assert errors[row]["cfog2_a"] == pytest.approx(expected[row]["cfog2_a"], rel=0.02)


@pytest.mark.slow
def test_included_noise_gives_the_errors_of_subtracted_noise(make):
    def with_noise(sample):
        return replace(sample, power=replace(sample.power, shot_noise=True))

    included = errors_of(make(dataset=mock(change=with_noise)))
    assert_same(included, errors_of(make(dataset=mock())), 1e-3)


def test_a_fiducial_value_on_its_bound_stays_there(make):
    def result(lower):
        params = {"H0": {"prior": [lower, 90], "ref": 67.6}}
        return forecast(make(params=params, cuts=ONLY_P), k_max=[0.2], workers=1)

    on_bound, free = result(67.6), result(50)
    assert on_bound.fiducial == free.fiducial and free.fiducial["H0"] == 67.6
    assert on_bound.forecasts[0].errors == pytest.approx(free.forecasts[0].errors, rel=2e-3)


# What is said


def test_a_bias_that_a_bound_holds_is_named(make, caplog):
    info = make((), dataset="synthetic", cuts=ONLY_P, priors={"b1": {"min": 1, "max": 1.5}})
    assert forecast(info, workers=1).fiducial["b1_lrg"] == pytest.approx(1.5, abs=1e-3)
    assert "The fiducial b1_lrg is 1.5, where a bound" in caplog.text


def test_the_log_does_not_judge_a_basis_by_weightless_data(make, caplog):
    with caplog.at_level(logging.INFO):
        errors_of(make(cuts=ONLY_P))
    assert "covariance: set by each row" in caplog.text and "costs Δχ²" not in caplog.text


@pytest.mark.parametrize("dataset", [PLAN, "synthetic"])
def test_the_published_preset_warns_of_the_tree_level_once(make, caplog, dataset):
    options = {"preset": "published", "bispectrum": "tree", "cuts": {"B0": 0.12}}
    errors_of(make(["H0"], dataset=dataset, **options), [0.12])
    assert caplog.text.count("the tree level is validated only to") == 1


def test_a_mean_of_boxes_that_the_analytic_covariance_drops_is_named(make, tmp_path):
    k = np.arange(0.015, 0.1, 0.01)
    np.savetxt(tmp_path / "power.txt", np.c_[k, 2e3 / k], header="k P0")
    dataset = {
        "redshift": 0.7,
        "density": 4e-4,
        "fiducial": {"Omega_m": 0.31},
        "volume": 2e9,
        "power": {"file": str(tmp_path / "power.txt"), "shot_noise": "subtracted"},
        "covariance": {"gaussian": True, "mean_of": 25},
    }
    with pytest.warns(DataWarning, match="`mean_of` or `scale` multiplied by 0.04"):
        errors_of(make(["H0"], dataset=dataset))


def test_noise_that_breaks_a_degeneracy_is_named(make, toy, caplog):
    toy["noise"] = 1e-5
    errors_of(make(cuts=ONLY_P), [0.2])
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]
    errors_of(make(["logA", "omega_cdm", "H0"], cuts=ONLY_P), [0.2])
    (message,) = (each for each in caplog.messages if "not converged" in each)
    assert "logA by" in message and "omega_cdm by" in message and "sigma8" not in message


@pytest.mark.slow
def test_a_row_is_labelled_with_the_k_that_it_used(make, tmp_path, capfd, caplog):
    params = {"chi2_lrg": None, "half": {"derived": "lambda chi2_lrg: chi2_lrg / 2"}}
    params["c0_lrg_fit"] = None
    params["H0"] = {"prior": [50, 85.2], "latex": r"\nonsense{"}
    (path := tmp_path / "input.yaml").write_text(
        yaml_dump(make(params=params, dataset="synthetic"))
    )
    words = ["--k-max", "0.02", "0.085", "0.35", "-o", str(tmp_path / "f"), "--workers", "1"]
    assert main(["forecast", str(path), *words, "--json"]) == 0
    printed = json.loads(capfd.readouterr().out)
    rows = [(each["statistics"], each["k_max"]) for each in printed["forecasts"]]
    assert rows == [
        *(("P", k) for k in (0.02, 0.085, 0.2)),
        *((f"P + {order} B", k) for order in ("tree", "one-loop") for k in (0.08, 0.12)),
    ]
    assert "No bin of B lies below k_max = 0.02" in caplog.text
    assert "B that pass k_max = 0.35 end at 0.12" in caplog.text
    assert "H0 has no `ref`" in caplog.text
    assert "have no forecast: c0_lrg_fit, chi2_lrg, half" in caplog.text
    for values in (printed["fiducial"], *(row["errors"] for row in printed["forecasts"])):
        assert values["chi2_lrg"] is values["half"] is values["c0_lrg_fit"] is None
    assert (tmp_path / "f.png").stat().st_size > 1e4


def test_each_axis_of_the_figure_has_one_meaning():
    rows = [("P", 0.08, 4.0), ("P", 0.2, 1.0), ("P + tree B", 0.08, 0.9)]
    forecasts = [Forecast(name, k, {"h": error}, ("h",), np.eye(1)) for name, k, error in rows]
    of_b, of_p = forecast_figure(ForecastResult(forecasts, {"h": 0.7}, ("h",), {}), ["h"]).axes
    assert "of B" in of_b.get_xlabel() and "of P" in of_p.get_xlabel()
    assert [list(line.get_ydata()) for line in of_b.lines] == [[1.0, 1.0], [0.9]]
    assert [line.get_xydata().tolist() for line in of_p.lines] == [[[0.08, 4.0], [0.2, 1.0]]]


# Estimators


def rows_of(info, k_max=(0.06,), **keywords):
    result = forecast(info, k_max=k_max, workers=1, **keywords)
    return {(row.estimator, row.statistics): row for row in result.forecasts}


@pytest.mark.slow
def test_every_estimator_is_in_one_table_and_more_data_never_tell_less(make, tmp_path, capfd):
    """The cuts name a basis that two of the forms lack, and leave out a multipole of a third."""
    info = make(cuts={"B0": 0.08, "B2": None}, preset="published", bispectrum="tree")
    (path := tmp_path / "input.yaml").write_text(yaml_dump(info))
    words = ["--estimator", "all", "--k-max", "0.06", "-o", str(tmp_path / "f"), "--workers", "1"]
    assert main(["forecast", str(path), *words, "--json"]) == 0
    rows = json.loads(capfd.readouterr().out)["forecasts"]
    assert [row["statistics"] for row in rows] == ["P"] * 2 + ["P + tree B"] * 4
    # With two shells there are four triangles, two of them isosceles; and three or four pairs.
    points = {row["estimator"]: row["points"] - 57 for row in rows}
    assert points == {None: 0, "monopole": 4, "multipoles": 14, "diagonal": 4, "grid": 13}
    b2 = {row["estimator"]: row["errors"]["b2_a"] for row in rows}
    assert b2[None] > b2["monopole"] > b2["multipoles"] and b2[None] > b2["diagonal"] > b2["grid"]
    plain = errors_of(info)["P + tree B", 0.06]
    assert rows[2]["errors"] == pytest.approx(plain, rel=1e-6)


@pytest.mark.slow
def test_a_dataset_in_another_form_has_the_errors_of_a_survey_planned_in_that_form(make):
    options = {"preset": "published", "bispectrum": "tree"}
    biases = {"b1_a": 1.7, "b2_a": 0, "bG2_a": 0}
    row = ("grid", "P + tree B")
    planned = rows_of(make(params=biases, **options), estimator="grid")[row]
    of_data = rows_of(make(params=biases, dataset=mock(**options), **options), estimator="grid")
    assert of_data[row].errors == pytest.approx(planned.errors, rel=1e-6)


@pytest.mark.slow
def test_with_its_own_covariance_a_dataset_keeps_its_own_rows(make, caplog):
    options = {"preset": "published", "bispectrum": "tree"}
    form = BispectrumForm(("000", "202"), grid=True)
    like, biases = planned_dataset(PLAN, Options(), 0.08, form)
    data = mock_dataset(like, toy_cosmology([0.8]), biases, covariance="analytic", **options)
    info = make(dataset=data, cuts={"B000": [0.04, 0.08]}, **options)
    rows = rows_of(info, [0.08], estimator=["grid", "diagonal"], covariance="dataset")
    # Both multipoles start at the k_min of B000, which leaves two shells.
    assert [rows[name, "P + tree B"].points - 57 for name in ("diagonal", "grid")] == [4, 7]
    assert "a lacks B110 and B220 of `grid`" in caplog.text
    with pytest.raises(InputError, match="not in the form `monopole`"):
        rows_of(info, estimator="all", covariance="dataset")


def test_a_planned_survey_loses_by_its_redshift_error_and_its_interlopers(make):
    def error(**keys):
        return errors_of(make(cuts=ONLY_P), [0.2], survey={"a": SAMPLE | keys})["P", 0.2]["H0"]

    assert min(error(redshift_error=0.003), error(purity=0.6)) > 1.05 * error()


def test_the_figure_of_several_estimators_has_a_line_for_each():
    forecasts = [Forecast("P", 0.2, {"h": 1.0}, ("h",), np.eye(1))]
    for estimator, error in (("monopole", 0.9), ("grid", 0.7)):
        for name, factor in (("P + tree B", 0.5), ("P + one-loop B", 1)):
            errors = {"h": factor * error}
            forecasts.append(Forecast(name, 0.12, errors, ("h",), np.eye(1), estimator))
    (axes,) = forecast_figure(ForecastResult(forecasts, {"h": 0.7}, ("h",), {}), ["h"]).axes
    lines = {line.get_label(): line.get_ydata()[0] for line in axes.lines[1:]}
    assert lines == {"P + one-loop B, monopole": 0.9, "P + one-loop B, grid": 0.7}


# Kinds of data


@pytest.mark.slow
def test_the_analytic_covariance_keeps_the_correlation_of_bao_with_p(make):
    independent = mock(change=with_bao, bispectrum="off").samples["a"]
    correlated = with_bao_covariance(independent, toy_cosmology([0.8])[0.8], 1.7)
    info = make(dataset=dataset_of(correlated))
    analytic = errors_of(info, [0.2])
    assert_same(analytic, errors_of(info, [0.2], covariance="dataset"), 2e-3)
    # Without the correlation, the wiggles would count twice.
    covariance, bao = correlated.covariance.copy(), correlated.rows["BAO"]
    covariance[bao, : bao.start] = covariance[: bao.start, bao] = 0
    twice = errors_of(make(dataset=dataset_of(replace(correlated, covariance=covariance))), [0.2])
    assert twice["P", 0.2]["H0"] < 0.95 * analytic["P", 0.2]["H0"]


@pytest.mark.slow
def test_samples_of_bao_alone_or_of_b_alone(make, caplog):
    whole = mock(change=with_bao).samples["a"]
    bao = replace(whole.within({}, bao=True), name="lya")
    # Each of the two rows is proportional to H0 in the toy, and measured to 1%.
    errors = errors_of(make(["H0"], dataset=dataset_of(bao)))
    assert errors == {("BAO", 0): pytest.approx({"H0": 0.676 / 2**0.5, "sigma8": 0}, rel=1e-3)}

    bispectrum = whole.within({"B0": (0, 1)}, bao=False)
    errors = errors_of(make(["H0"], dataset=dataset_of(bispectrum, bao)), [0.08])
    assert list(errors) == [("BAO", 0), ("BAO + tree B", 0.08), ("BAO + one-loop B", 0.08)]
    assert errors["BAO", 0]["b1_a"] == np.inf > errors["BAO + tree B", 0.08]["b1_a"]
    assert "a has no power spectrum, so it keeps its own covariance" in caplog.text


def test_a_planned_sample_has_only_the_multipoles_that_are_named_for_it():
    options = Options(cuts={"b": {"B2": 0.08}})
    samples = planned_dataset({"samples": {"a": SAMPLE, "b": SAMPLE}}, options, 0.25)[0].samples
    assert "B2" in samples["b"].available() and "B2" not in samples["a"].available()
    assert samples["a"].power.bins.upper.max() == samples["a"].bispectrum.bins.upper.max() == 0.26


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"survey": {"a": SAMPLE | {"volume": 5}}}, r"in \(Mpc/h\)³"),
        ({"survey": {"a": SAMPLE | {"density": 500}}}, r"in \(h/Mpc\)³"),
        ({"survey": {"a": SAMPLE | {"redshift": 0}}}, "redshift"),
        ({"survey": {"a": SAMPLE | {"b1": 50}}}, "b1_a, 50, lies outside its prior"),
        ({"survey": {"a": {"b1": 2, "redshift": 1}}}, "needs volume, density"),
        ({"survey": {"a": SAMPLE | {"b_2": 1}}}, "Did you mean 'b2'"),
        ({"survey": SAMPLE}, "give a mapping"),
        ({"survey": {}}, "no samples"),
        ({"covariance": "dataset"}, "no covariance of its own"),
        ({"covariance": "analytical"}, "Did you mean 'analytic'"),
        ({"k_max": []}, "positive values"),
        ({"k_max": [0.9]}, "only up to"),
        ({"survey": {"a": SAMPLE | {"purity": 90}}}, "`purity` is 90"),
        ({"survey": {"a": SAMPLE | {"redshift_error": 300}}}, "300 km/s"),
        ({"estimator": "grids"}, "Did you mean 'grid'"),
        ({"estimator": []}, "estimator is empty"),
        ({"workers": 0}, "workers"),
    ],
)
def test_mistakes_are_refused(make, keywords, message):
    with pytest.raises(InputError, match=message):
        forecast(make(cuts=ONLY_P), **keywords)
