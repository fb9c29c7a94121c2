"""At a fixed cosmology the posterior has few enough parameters to integrate on a grid."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cobaya import run
from cobaya.model import get_model
from cobaya.yaml import yaml_dump
from getdist import loadMCSamples

from eft_bispectrum_like import InputError, fit, profile
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.errors import AccuracyWarning
from eft_bispectrum_like.posterior import importance

pytestmark = pytest.mark.slow
QUICK = {"effective_samples": 200, "workers": 1}


@pytest.fixture(scope="module")
def small(cobaya_input):
    """b1 and b2 of the synthetic survey, which share an external prior, and a stranger's x."""

    def make(**options):
        params = {
            "x": {"prior": {"min": 0, "max": 10}, "ref": 1},
            "product": {"derived": "lambda b1_lrg, x: b1_lrg * x"},
        }
        options = {"bispectrum": "tree", "priors": {"bG2": -0.3}} | options
        info = cobaya_input(params=params, **options)
        info["likelihood"]["other"] = "lambda x: -x**2 / 2"
        return info | {"prior": {"wall": "lambda b1_lrg, b2_lrg: np.log(1e-300 + (b2_lrg < 0))"}}

    return make


@pytest.fixture(scope="module")
def model(small):
    return get_model(small())


def on_a_grid(model):
    b1, b2 = np.meshgrid(np.linspace(1.75, 2.25, 26), np.linspace(-3.95, -0.05, 40))
    points = [{"b1_lrg": a, "b2_lrg": b, "x": 0} for a, b in zip(b1.flat, b2.flat, strict=True)]
    return b1.ravel(), b2.ravel(), np.array([model.logpost(each) for each in points])


def test_the_posterior_is_that_of_direct_integration(model):
    result = fit(model, workers=2)
    *values, log_density = on_a_grid(model)
    weights = np.exp(log_density) / np.exp(log_density).sum()
    expected = {
        name: (weights @ x, np.sqrt(weights @ x**2 - (weights @ x) ** 2))
        for name, x in zip(("b1_lrg", "b2_lrg"), values, strict=True)
    }
    expected["x"] = (np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi))
    for name, (mean, std) in expected.items():
        assert result.parameters[name].mean == pytest.approx(mean, abs=0.1 * std)
        assert result.parameters[name].std == pytest.approx(std, rel=0.06)
    best = {name: result.parameters[name].best for name in expected}
    assert model.logpost(best) > log_density.max() - 0.01
    assert result.samples.mean("product") == pytest.approx(result.parameters["product"].mean)


def test_the_twin_has_no_noise_and_leaves_the_model_as_it_was(model):
    point = {"b1_lrg": 2.0, "b2_lrg": -0.5, "x": 1.0}
    before = model.logpost(point)
    result = fit(model, prior_shift=True, truth={"b1_lrg": 2.3, "x": 5}, **QUICK)
    assert result.truth["b1_lrg"] == 2.3
    # Made at 2.3, the twin comes back there but for the priors' pull; the data are at 2.
    assert abs(result.prior_shift["b1_lrg"]) < 0.15 < abs(result.parameters["b1_lrg"].mean - 2.3)
    assert result.twin.parameters["x"].mean == pytest.approx(5, abs=0.15)
    assert model.logpost(point) == before


def test_the_command_writes_what_getdist_plot_post_and_a_chain_read(small, tmp_path, capfd):
    path, prefix = tmp_path / "input.yaml", str(tmp_path / "out")
    path.write_text(yaml_dump(small() | {"sampler": {"mcmc": None}, "output": prefix}))
    assert main(["fit", str(path), "--json", "--effective-samples", "200", "--workers", "1"]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert set(printed) == {"parameters", "effective_samples", "chi2", "p_value", "flags"}
    x, prefix = printed["parameters"]["x"], f"{prefix}_fit"
    assert loadMCSamples(prefix, no_cache=True).mean("x") == pytest.approx(x["mean"])
    assert main(["plot", prefix, "--params", "x", "b1_lrg"]) == 0
    assert f"χ² = {printed['chi2']['lrg']:.1f}" in capfd.readouterr().out
    # Without its own likelihood, and with one that is narrower, x is half as wide.
    change = {"remove": {"likelihood": {"other": None}}}
    change["add"] = {"likelihood": {"narrow": "lambda x: -2 * x**2"}}
    post = run({"output": prefix, "post": {"suffix": "narrow", **change}})[1].samples(combined=True)
    assert np.average(post["x"], weights=post["weight"]) == pytest.approx(0.399, abs=0.05)
    sampler = run(small() | {"sampler": {"mcmc": {"covmat": f"{prefix}.covmat"}}}, test=True)[1]
    assert np.isclose(sampler.proposer.get_covariance().diagonal(), x["std"] ** 2).any()


def test_a_chain_is_not_overwritten(model, tmp_path):
    (chain := tmp_path / "run.2.txt").write_text("precious")
    with pytest.raises(InputError, match=r"run\.2\.txt is another run's"):
        fit(model, output=tmp_path / "run")
    assert chain.read_text() == "precious"
    fit(model, output=tmp_path / "run", force=True, **QUICK)
    assert not chain.exists()


def test_an_unreliable_fit_gives_no_means_and_no_samples(model, tmp_path, monkeypatch):
    monkeypatch.setattr("eft_bispectrum_like.posterior.draws.pareto_k", lambda weights: 0.9)
    monkeypatch.setattr(importance, "_EFFORT", 2)
    with pytest.warns(AccuracyWarning, match="Run a chain"):
        result = fit(model, output=tmp_path / "run", **QUICK)
    assert not result.reliable and np.isnan(result.parameters["x"].mean)
    assert (tmp_path / "run.covmat").exists() and not (tmp_path / "run.1.txt").exists()


def test_the_profile_is_the_maximum_over_a_grid(small, tmp_path, capfd):
    (path := tmp_path / "input.yaml").write_text(yaml_dump(small()))
    words = ["profile", str(path), "--parameter", "b1_lrg", "-o", str(tmp_path / "p"), "--json"]
    assert main(words) == 0
    printed = json.loads(capfd.readouterr().out)
    model = get_model(small(linear_treatment="profile"))
    heights = [
        max(model.logpost({"b1_lrg": b1, "b2_lrg": b2, "x": 0}) for b2 in np.arange(-3, 0, 0.03))
        for b1 in (printed["best"], *printed["intervals"]["68%"], *printed["intervals"]["95%"])
    ]
    assert 2 * (heights[0] - np.array(heights[1:])) == pytest.approx([1, 1, 3.84, 3.84], abs=0.06)
    assert (tmp_path / "p.b1_lrg.png").stat().st_size > 1e4


@pytest.mark.parametrize(
    ("parameter", "message"),
    [("c0_lrg", "sample: true"), ("prodct", "Did you mean 'product'"), ("S8", "does not change")],
)
def test_what_cannot_be_profiled(small, parameter, message):
    with pytest.raises(InputError, match=message):
        profile(small(), parameter, workers=1)


def test_bad_input_is_refused(small, tmp_path, capfd):
    (path := tmp_path / "input.yaml").write_text(yaml_dump(small(bispectrum="trea")))
    assert main(["fit", str(path), "-o", str(tmp_path / "x")]) == 2
    assert "Did you mean 'tree'" in capfd.readouterr().err
    with pytest.raises(InputError, match=r"no eft_bispectrum_like\.GalaxyLikelihood"):
        fit({"likelihood": {"one": None}, "params": {"x": {"prior": [0, 1]}}})


@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs mpirun")
def test_two_ranks_give_the_result_of_one(small, model, tmp_path):
    pytest.importorskip("mpi4py")
    (tmp_path / "input.yaml").write_text(yaml_dump(small()))
    code = "import sys; from eft_bispectrum_like.cli.main import main; sys.exit(main())"
    words = ["fit", "input.yaml", "--json", "--prior-shift", "--effective-samples", "200"]
    allowed = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM")
    environment = {**os.environ, **dict.fromkeys(allowed, "1")}
    environment |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
    command = ["mpirun", "-n", "2", sys.executable, "-c", code, *words]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)["parameters"]["b2_lrg"]["mean"]
    assert found == pytest.approx(fit(model, **QUICK).parameters["b2_lrg"].mean, abs=1e-3)


def test_a_best_fit_on_the_edge_of_an_external_prior(small):
    """Unbounded, b1 + x would peak near 2. Along the wall, the maximum is searched on a grid."""
    info = small(priors={"bG2": -0.3, "b2": -0.5})
    model = get_model(
        info | {"prior": {"wall": "lambda b1_lrg, x: -np.inf if b1_lrg + x < 3 else 0"}}
    )
    result = fit(model, **QUICK)
    b1 = np.linspace(1.9, 2.1, 201)
    along = [model.logpost({"b1_lrg": each, "x": 3 + 1e-9 - each}) for each in b1]
    best = {name: result.parameters[name].best for name in ("b1_lrg", "x")}
    assert model.logpost(best) == pytest.approx(max(along), abs=2e-3)
    assert result.peaks == 1
