import json

import pytest
from cobaya.yaml import yaml_dump

from eft_bispectrum_like import InputError, fit, forecast
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.samplers.fitting.fiducial import fiducial_input

SAMPLE = {"redshift": 0.8, "volume": 2e11, "density": 5e-4, "b1": 1.7}


@pytest.mark.slow
def test_a_planned_survey_has_the_errors_of_a_fit_to_its_noise_free_data(
    cobaya_input, tmp_path, capfd
):
    def make():
        params = {"x": {"prior": [-9, 9], "ref": 0}, "twice": {"derived": "lambda x: 2 * x"}}
        survey = {"samples": {"a": SAMPLE}}
        info = cobaya_input(params=params, dataset=survey, fnl=["local"], bispectrum="one-loop")
        info["likelihood"]["other"] = "lambda x, fNL_local: -(x**2 + (x - fNL_local / 5) ** 2) / 2"
        return info

    (path := tmp_path / "input.yaml").write_text(yaml_dump(make()))
    words = ["forecast", str(path), "--k-max", "0.06", "0.08", "-o", str(tmp_path / "f"), "--json"]
    assert main(words) == 0
    printed = json.loads(capfd.readouterr().out)
    errors = {(each["statistics"], each["k_max"]): each["errors"] for each in printed["forecasts"]}
    assert printed["fiducial"]["b1_a"] == 1.7 and (tmp_path / "f.png").stat().st_size > 1e4
    order = [("P", 0.06), ("P", 0.08), ("P + tree B", 0.06), ("P + tree B", 0.08)]
    assert sorted(order, key=lambda key: -errors[key]["b2_a"]) == order
    # The forecast to 0.06 comes from a part of the rows of the model to 0.08.
    found = fit(fiducial_input(make(), 0.06, None, "analytic", None)[0], workers=1)
    widths = {name: each.std for name, each in found.parameters.items()}
    assert errors["P + one-loop B", 0.06] == pytest.approx(widths, rel=0.08)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (SAMPLE | {"volume": 5}, r"in \(Mpc/h\)³"),
        ({"b1": 2, "redshift": 1}, "needs volume, density"),
        (SAMPLE | {"b_2": 1}, "Did you mean 'b2'"),
    ],
)
def test_a_badly_planned_survey_is_refused(cobaya_input, sample, message):
    with pytest.raises(InputError, match=message):
        forecast(cobaya_input(), survey={"a": sample})
