import copy
import logging
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
import yaml
from cobaya import LoggedError, get_model, run

from eft_bispectrum_like import load_dataset
from eft_bispectrum_like.cosmology.surrogate import surrogate
from eft_bispectrum_like.survey import write_dataset

THEORY, LIKELIHOOD = "eft_bispectrum_like.OneLoopTheory", "eft_bispectrum_like.GalaxyLikelihood"
DERIVED = dict.fromkeys(["sigma8", "Omega_m", "S8"])
ON = {"surrogate": True}
SMALL = {"bispectrum": "off", "cuts": {"P0": 0.05, "P2": 0.05, "P4": None}}
VARIED = ["omega_cdm", "logA"]
MOVED = {"omega_cdm": 0.124, "logA": 3.0}


@pytest.fixture(scope="module", autouse=True)
def fresh_surrogates(tmp_path_factory):
    """Runs cached by an earlier version of the code must not stand in for today's."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surrogate, "SURROGATES", replace(surrogate.SURROGATES, folder=str(folder)))
        yield


def evaluate(model, point):
    result = model.logposterior(point, as_dict=True)
    return -2 * sum(result["loglikes"].values()), result["derived"]


@pytest.fixture
def count_class_runs(monkeypatch):
    """The `output` setting of each run of any classy component."""
    from cobaya.theories.classy import classy

    runs, original = [], classy.set

    def counting(self, values):
        runs.append(self.extra_args["output"])
        original(self, values)

    monkeypatch.setattr(classy, "set", counting)
    return runs


@pytest.mark.slow
def test_camb_and_class_agree(cobaya_input, truth):
    found = []
    for code, running in (("classy", "alpha_s"), ("camb", "nrun")):
        params = DERIVED | {running: 0.01}
        model = get_model(cobaya_input(code=code, params=params, fnl="local"))
        chi2, derived = evaluate(model, truth(model, fNL_local=20))
        found.append((chi2, derived, model.theory[THEORY].get_linear_inputs()[0.6]))
    (chi2, derived, inputs), (camb_chi2, camb_derived, camb_inputs) = found
    assert abs(chi2 - camb_chi2) < 0.5
    assert camb_derived == pytest.approx(derived, rel=1e-3)
    assert derived["Omega_m"] == pytest.approx((0.119 + 0.0224) / 0.676**2)
    assert derived["S8"] == pytest.approx(derived["sigma8"] * np.sqrt(derived["Omega_m"] / 0.3))
    np.testing.assert_allclose(camb_inputs.primordial, inputs.primordial, rtol=1e-5)
    np.testing.assert_allclose(camb_inputs.power, inputs.power, rtol=1e-2)
    assert camb_inputs.growth_rate == pytest.approx(inputs.growth_rate, rel=5e-4)


@pytest.mark.slow
def test_one_theory_serves_two_likelihoods_one_of_them_at_redshift_zero(
    cobaya_input, truth, tmp_path
):
    dataset = load_dataset("synthetic")
    box = replace(dataset.samples["lrg"], name="box", redshift=0.0, fiducial=None)
    write_dataset(replace(dataset, samples={"box": box}), tmp_path / "box.h5")
    second = {"dataset": str(tmp_path / "box.h5"), "bispectrum": "off"}
    both = cobaya_input()
    both["likelihood"]["box"] = {"class": LIKELIHOOD} | second
    models = [get_model(info) for info in (both, cobaya_input(), cobaya_input(**second))]
    joint, *alone = (model.loglikes(truth(model))[0] for model in models)
    # CLASS's time steps depend on the highest redshift, and its noise with them.
    np.testing.assert_allclose(joint, np.concatenate(alone), rtol=1e-3)


@pytest.mark.parametrize(
    ("code", "varied", "moved", "outputs"),
    [("classy", VARIED, MOVED, []), ("camb", ["omega_cdm"], {"omch2": 0.124}, ["rdrag", "age"])],
)
@pytest.mark.slow
def test_the_surrogate_matches_the_code(cobaya_input, truth, code, varied, moved, outputs):
    params = DERIVED | dict.fromkeys(outputs)
    exact, fast = (
        get_model(cobaya_input(varied, code=code, theory=theory, params=params))
        for theory in (None, ON)
    )
    point = truth(exact, **moved)
    (chi2, derived), (fast_chi2, fast_derived) = evaluate(exact, point), evaluate(fast, point)
    assert 0 < abs(chi2 - fast_chi2) < 0.1
    assert fast_derived == pytest.approx(derived, rel=3e-4)
    assert fast.get_param_blocking_for_sampler()[0][-1] == ["b1_lrg", "b2_lrg", "bG2_lrg"]


@pytest.mark.slow
def test_class_runs_only_outside_the_region_and_says_so(
    cobaya_input, truth, count_class_runs, caplog
):
    get_model(cobaya_input(VARIED, theory=ON))
    count_class_runs.clear()
    fast = get_model(cobaya_input(VARIED, theory=ON))
    assert count_class_runs.pop() == "mPk"  # the check of the cache
    changes = ({}, {"omega_cdm": 0.13}, {"logA": 3.1}, {})
    inside = [evaluate(fast, truth(fast, **change))[0] for change in changes]
    assert len(set(inside)) == 3
    assert not count_class_runs

    outside = truth(fast, omega_cdm=0.249)
    with caplog.at_level(logging.INFO):
        chi2 = evaluate(fast, outside)[0]
    assert len(count_class_runs) == 1
    assert re.search(r"1 of \d cosmologies lay outside", caplog.text)
    assert chi2 == pytest.approx(evaluate(get_model(cobaya_input(VARIED)), outside)[0], abs=1e-8)


@pytest.mark.parametrize(
    ("needs", "read", "output"),
    [
        ({"Hubble": {"z": [0.0]}}, lambda provider: provider.get_Hubble(0.0)[0], ""),
        ({"rdrag": None}, lambda provider: provider.get_param("rdrag"), ""),
        ({"sigma8_z": {"z": [1.0]}}, lambda provider: provider.get_sigma8_z(1.0)[0], "mPk"),
        ({"S8": None}, lambda provider: provider.get_param("S8"), None),
    ],
)
@pytest.mark.slow
def test_other_likelihoods_get_what_they_need_and_class_does_no_more(
    cobaya_input, truth, count_class_runs, needs, read, output
):
    values = []
    for theory in (None, ON):
        info = cobaya_input(VARIED, theory=theory)
        other = {"external": lambda _self: read(_self.provider), "requires": needs}
        info["likelihood"]["other"] = other
        model = get_model(info)
        model.loglikes(truth(model))
        count_class_runs.clear()
        values.append(model.loglikes(truth(model, **MOVED))[0])
    assert count_class_runs == ([] if output is None else [output])
    assert values[1][0] == pytest.approx(values[0][0], abs=0.05)
    assert values[1][1] == pytest.approx(values[0][1], rel=2e-4)


@pytest.mark.slow
def test_a_requirement_added_later_wakes_class(cobaya_input, truth):
    model = get_model(cobaya_input(VARIED, theory=ON))
    before = evaluate(model, truth(model))[0]
    model.add_requirements({"Hubble": {"z": [0.0]}})
    assert evaluate(model, truth(model))[0] == pytest.approx(before, abs=0.1)
    assert model.provider.get_Hubble(0.0) == pytest.approx(67.6)


@pytest.mark.slow
def test_sigma8_can_be_sampled_with_camb(cobaya_input, truth):
    sigma8 = {"prior": {"min": 0.5, "max": 1.1}, "ref": 0.8}
    info = cobaya_input(code="camb", theory=ON, params={"sigma8": sigma8, "S8": None})
    del info["params"]["logA"], info["params"]["As"]
    model = get_model(info)
    derived = evaluate(model, truth(model, sigma8=0.7))[1]
    assert derived["S8"] == pytest.approx(0.7 * np.sqrt(0.1414 / 0.676**2 / 0.3), rel=1e-4)


def test_a_fixed_cosmology_runs_class_once_with_or_without_the_option(
    cobaya_input, truth, count_class_runs
):
    values = []
    for theory in (None, ON):
        model = get_model(cobaya_input(theory=theory, params=DERIVED))
        values.append([evaluate(model, truth(model, b1_lrg=b1)) for b1 in (1.9, 2.0)])
    assert len(count_class_runs) == 2
    assert values[0] == values[1]


@pytest.mark.parametrize("theory", [None, ON])
def test_a_misspelt_class_setting_stops_the_fit_with_its_name(cobaya_input, truth, theory):
    with pytest.raises(LoggedError, match="omega_cmd"):
        model = get_model(cobaya_input(VARIED, theory=theory, params={"omega_cmd": 0.1}))
        model.loglike(truth(model))


@pytest.mark.slow
def test_a_file_that_class_reads_by_command_cannot_go_stale(cobaya_input, truth, tmp_path):
    k, found = np.geomspace(1e-7, 100, 300), []
    info = cobaya_input(["H0"], theory=ON, params=DERIVED, **SMALL)
    info["params"] = {x: y for x, y in info["params"].items() if x not in ("logA", "A_s", "n_s")}
    reads = {"Pk_ini_type": "external_Pk", "command": f"cat {tmp_path}/primordial.txt"}
    info["theory"]["classy"]["extra_args"] |= reads
    for amplitude in (2e-9, 2.42e-9):
        np.savetxt(tmp_path / "primordial.txt", np.c_[k, amplitude * (k / 0.05) ** -0.035])
        model = get_model(info)
        found.append(evaluate(model, truth(model))[1]["sigma8"])
    assert found[1] / found[0] == pytest.approx(1.1, rel=1e-4)


@pytest.mark.parametrize(
    ("code", "params", "point"),
    [("classy", {"YHe": [0.2, 2.0]}, {"YHe": 1.5}), ("camb", {"w": [-2, 1]}, {"w": 0.5})],
)
def test_zero_likelihood_is_explained(cobaya_input, truth, caplog, code, params, point):
    params = {name: {"prior": bounds, "ref": bounds[0]} for name, bounds in params.items()}
    info = cobaya_input(code=code, params=params, **SMALL)
    model = get_model(info)
    assert model.loglike(truth(model, **point))[0] == -np.inf
    assert re.search(rf"Zero likelihood, 1 times so far\. {code} fails at .*: \w+", caplog.text)
    with pytest.raises(LoggedError, match="fails at"):
        get_model(info, stop_at_error=True).loglike(truth(model, **point))


def test_a_failure_at_a_fixed_cosmology_is_an_error(cobaya_input, truth):
    model = get_model(cobaya_input(params={"sigma8": 0.6}, **SMALL))
    with pytest.raises(LoggedError, match=r"classy fails at the fixed cosmology.*A_s"):
        model.loglike(truth(model))


@pytest.mark.slow
def test_a_surrogate_that_cannot_be_fitted_leaves_the_code_to_run(
    cobaya_input, truth, toy_code, caplog
):
    nowhere = {"prior": {"thin": "lambda H0: 0 if abs(H0 - 67.6) < 1e-3 else -np.inf"}}
    model = get_model(cobaya_input(["H0"], theory=ON, **SMALL) | nowhere)
    assert "Until then classy runs at every step" in caplog.text
    assert np.isfinite(model.loglike(truth(model))[0])


@pytest.mark.slow
def test_post_reweights_a_chain_with_exact_class(cobaya_input, tmp_path, count_class_runs):
    info = cobaya_input(VARIED, theory=ON, params=DERIVED) | {"output": str(tmp_path / "chain")}
    sampler = {"sampler": {"mcmc": {"max_samples": 30, "seed": 1}}}
    run(copy.deepcopy(info | sampler))
    chain = run(info | {"sampler": {"mcmc": {"max_samples": 40, "seed": 1}}}, resume=True)[
        1
    ].samples()
    count_class_runs.clear()
    post = {
        "suffix": "exact",
        "skip": 34,
        "remove": {"likelihood": {LIKELIHOOD: None}},
        "add": {"theory": {THEORY: {"basis": "quick"}}, "likelihood": info["likelihood"]},
    }
    exact = run({"output": info["output"], "post": post})[1].samples()[0]
    shifts = exact["chi2"].to_numpy() - chain["chi2"].to_numpy()[34:]
    assert 0 < len(count_class_runs) <= 6
    assert 1e-5 < np.abs(shifts).max() < 0.1


@pytest.fixture
def mpirun(tmp_path):
    """Runs an input on two ranks, each in the folder named for it."""
    if not (shutil.which("mpirun") and find_spec("mpi4py")):
        pytest.skip("mpirun or mpi4py is absent")
    environment = os.environ | {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if os.geteuid() == 0:
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}

    def start(info, **variables):
        path = tmp_path / "ranks.yaml"
        info |= {"output": str(tmp_path / "chain"), "sampler": {"mcmc": {"max_samples": 20}}}
        path.write_text(yaml.safe_dump(info))
        folder = "${PMI_RANK:-$OMPI_COMM_WORLD_RANK}"
        script = f'mkdir -p {folder}; cd {folder}; exec "$0" -m cobaya run "$1"'
        return subprocess.run(
            ["mpirun", "-n", "2", "sh", "-c", script, sys.executable, path],
            cwd=tmp_path,
            env=environment | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return start


@pytest.mark.slow
def test_no_rank_waits_for_one_that_failed(cobaya_input, tmp_path, mpirun):
    write_dataset(load_dataset("synthetic"), tmp_path / "0" / "mine.h5")
    done = mpirun(cobaya_input(dataset="mine.h5", **SMALL))
    assert done.returncode == 1
    assert "mine.h5 does not exist" in done.stdout


@pytest.mark.slow
def test_two_mpi_ranks_share_a_cold_cache(cobaya_input, tmp_path, mpirun):
    info = cobaya_input(["logA"], theory=ON, **SMALL)
    surrogates = tmp_path / "cache" / "surrogates"

    def runs_by_rank():
        shutil.rmtree(surrogates, ignore_errors=True)
        done = mpirun(info | {"force": True}, EFT_BISPECTRUM_CACHE=str(tmp_path / "cache"))
        assert done.returncode == 0, done.stdout + done.stderr
        assert [len(np.loadtxt(tmp_path / f"chain.{rank}.txt")) for rank in (1, 2)] == [20, 20]
        (cache,) = surrogates.glob("runs*.h5")
        shares = [int(count) for count in re.findall(r"ran (\d+) cosmologies", done.stdout)]
        with h5py.File(cache) as file:
            assert sum(shares) + 1 == len(file["points"])  # each runs the centre
        return shares

    shares = runs_by_rank()
    if len(shares) < 2 or min(shares) == 0:
        shares = runs_by_rank()  # a rank that was held up by the cold tables finds the work done
    assert len(shares) == 2
    assert min(shares) > 0
