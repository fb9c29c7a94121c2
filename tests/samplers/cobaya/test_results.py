"""Runs of Cobaya, read back and plotted."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, post, run
from small_runs import LIKELIHOOD, small_chain, small_fit, small_input, toy_spectrum

from eft_bispectrum_like import InputError, load_dataset
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.samplers.cobaya.results import Run
from eft_bispectrum_like.survey import write_dataset

pytestmark = pytest.mark.slow
STORED = Path(__file__).parents[2] / "stored" / "fit"
POINT = {"evaluate": {"override": {"b1_lrg": 2.0, "b2_lrg": 0.0}}}


@pytest.fixture(scope="module", autouse=True)
def spectrum():
    with toy_spectrum():
        yield


@pytest.fixture(scope="module")
def chains(spectrum, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chains")
    params = {
        "h": {"value": 0.676, "derived": True},
        "twice": {"derived": "lambda b1_lrg: 2 * b1_lrg"},
    }
    small_chain(small_input(params), folder / "run", steps=100)
    small_chain(small_input(params | {"A_s": 1.5e-9}), folder / "other")
    return folder


@pytest.fixture
def prefix(chains, tmp_path):
    shutil.copytree(chains, tmp_path, dirs_exist_ok=True)
    return str(tmp_path / "run")


def drawn(prefix):
    return sorted(path.suffixes[-2][1:] for path in Path(prefix).parent.glob("run.*.png"))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def test_a_burn_in_is_dropped_once(prefix):
    assert [Run(prefix, x).samples().numrows for x in (None, 0.0, 0.5)] == [70, 100, 50]
    flat = {"add": {"prior": {"flat": "lambda b2_lrg: 0"}}}
    post({"output": prefix, "post": {"suffix": "all", **flat}})
    post({"output": prefix, "post": {"suffix": "late", "skip": 0.5, **flat}})
    assert [Run(f"{prefix}.post.{x}").samples().numrows for x in ("all", "late")] == [70, 50]
    assert Run(f"{prefix}.post.late").best_fits(None)


def test_a_tempered_chain_is_drawn_at_temperature_one(tmp_path):
    hot = small_chain(small_input(), tmp_path / "run", temperature=3).samples()
    mean = Run(str(tmp_path / "run"), 0).samples().mean("b2_lrg")
    assert mean == pytest.approx(hot.mean(tempered=False)[hot.sampled_params.index("b2_lrg")])
    assert Run(str(tmp_path / "run")).best_fits(None)


def test_a_rank_of_another_run_is_refused(prefix, tmp_path, capsys):
    shutil.copy(tmp_path / "other.1.txt", f"{prefix}.2.txt")
    assert main(["plot", prefix]) == 2
    assert "run.2.txt belongs to another run" in capsys.readouterr().err
    assert drawn(prefix) == []


def test_evaluate_over_a_chain_of_two_ranks_is_refused(prefix):
    shutil.copy(f"{prefix}.1.txt", f"{prefix}.2.txt")
    run(small_input() | {"sampler": {"evaluate": {"N": 2}}}, output=prefix, force=True)
    with pytest.raises(InputError, match=r"run\.2\.txt belongs to another run"):
        Run(prefix)
    with pytest.raises(LoggedError, match=r"run\.2\.txt belongs to another run"):
        post({"output": prefix, "post": {"suffix": "b"}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (small_input(), None),
        (small_input({"A_s": 2.1001e-9}), "A_s is not fixed at the same value"),
        (small_input(cuts={"P0": 0.09}), "other data or options"),
        (small_input({"b1_lrg": {"prior": [1, 3]}}), "minuslogprior__0|chi2__"),
        (small_input() | {"prior": {"new": "lambda b1_lrg: 0"}}, "minuslogprior__new"),
    ],
)
def test_a_minimum_must_be_of_the_chains_input(prefix, tmp_path, change, message):
    # With one-sided differences SciPy's last line search can fail on rounding, by chance.
    scipy = {"method": "scipy", "override_scipy": {"jac": "3-point"}}
    minimiser = {"minimize": {"best_of": 1, "seed": 1} | scipy}
    run(change | {"sampler": minimiser}, output=str(tmp_path / "elsewhere" / "run"))
    shutil.copytree(tmp_path / "elsewhere", tmp_path, dirs_exist_ok=True)
    if message:
        with pytest.raises(InputError, match=rf"minimum\.txt belongs to another run.*({message})"):
            Run(prefix).best_fits(None)
    else:
        alone = Run(str(tmp_path / "elsewhere" / "run")).best_fits(None)
        assert Run(prefix).best_fits(None)[0][1].chi2 == alone[0][1].chi2


def test_data_are_found_from_another_folder_and_must_not_have_changed(
    tmp_path, monkeypatch, capsys
):
    dataset = load_dataset("synthetic")
    write_dataset(dataset, tmp_path / "project" / "data.h5")
    monkeypatch.chdir(tmp_path / "project")
    small_chain(small_input(dataset="data.h5"), "chains/run", steps=50)
    monkeypatch.chdir(tmp_path)
    assert Run("project/chains/run").best_fits(None)

    sample = dataset.samples["lrg"]
    sample = replace(sample, power=replace(sample.power, values=1.001 * sample.power.values))
    write_dataset(replace(dataset, samples={"lrg": sample}), "data.h5")
    assert main(["plot", "project/chains/run"]) == 2
    assert "the data have changed" in capsys.readouterr().err
    assert drawn("project/chains/run") == ["corner"]


def test_a_chain_with_a_python_function_is_not_read_as_true(tmp_path):
    prefix = str(tmp_path / "run")
    params = {"a": {"value": 1.5, "drop": True}, "A_s": lambda a: a * 1e-9}
    run(small_input(params) | {"sampler": POINT}, output=prefix)
    with pytest.raises(InputError, match="`params: A_s: value`"):
        Run(prefix).best_fits(None)


def test_a_point_has_no_corner_plot_and_leaves_none_of_an_earlier_run(prefix, capsys):
    edit(
        f"{prefix}.updated.yaml",
        "    derived: 'lambda b1",
        "    latex: t_{x\n    derived: 'lambda b1",
    )
    assert main(["plot", prefix, "--params", "b1_lrg", "twice", "h", "chi2"]) == 0
    warnings = capsys.readouterr().err
    assert "`latex` of twice" in warnings and "h is left out" in warnings
    assert drawn(prefix) == ["corner", "lrg"]
    run(small_input() | {"sampler": POINT}, output=prefix, force=True)
    assert main(["plot", prefix]) == 0
    assert drawn(prefix) == ["lrg"]


@pytest.mark.parametrize(("rows", "status"), [(0, 2), (1, 0), (15, 0), (43, 0)])
def test_a_chain_that_has_just_begun(prefix, rows, status):
    lines = Path(f"{prefix}.1.txt").read_text().splitlines(keepends=True)
    Path(f"{prefix}.1.txt").write_text("".join(lines[: 1 + rows]) + lines[-1][:40])
    Path(f"{prefix}.2.txt").touch()
    assert main(["plot", prefix]) == status
    assert ("corner" in drawn(prefix)) == (rows > 40)


def test_two_likelihoods_with_one_sample_name_keep_their_figures(tmp_path):
    info = small_input()
    options = info["likelihood"][LIKELIHOOD]
    info["likelihood"]["again"] = options | {"class": LIKELIHOOD, "cuts": {"P0": 0.05}}
    run(info | {"sampler": POINT}, output=f"{tmp_path}/")
    assert main(["plot", f"{tmp_path}/"]) == 0
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["lrg.png", "lrg_2.png"]


def test_the_nearest_run_is_suggested(prefix):
    with pytest.raises(InputError, match=r"Did you mean '.*run'"):
        Run(f"{prefix}.1.txt")


def test_the_stored_files_of_a_fit_still_open(tmp_path):
    weights, _, b1 = np.loadtxt(STORED / "v2.1.txt", usecols=(0, 1, 2)).T
    expected = np.average(b1, weights=weights)
    assert Run(str(STORED / "v2")).samples().mean("b1_lrg") == pytest.approx(expected)

    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "v2.minimum").unlink()
    with pytest.raises(InputError, match=r"v2\.minimum is missing"):
        Run(str(tmp_path / "v2"))
    # Version 1 had neither that file nor checksums.
    updated = tmp_path / "v2.updated.yaml"
    edit(updated, "# sha256", "#")
    edit(updated, "format version 2", "format version 1")
    assert Run(str(tmp_path / "v2")).samples().numrows == len(b1)
    edit(updated, "format version 1", "format version 3")
    with pytest.raises(InputError, match="Upgrade"):
        Run(str(tmp_path / "v2"))


def test_parameters_in_proportion_and_sums_of_chi2_are_plotted(tmp_path):
    info = small_input({"twice": {"derived": "lambda b1_lrg: 2 * b1_lrg"}})
    info["likelihood"]["other"] = {"external": "lambda b1_lrg: -b1_lrg", "type": "BAO"}
    small_fit(info, tmp_path / "run")
    assert main(["plot", str(tmp_path / "run"), "--params", "b1_lrg", "twice", "chi2__BAO"]) == 0
    assert drawn(tmp_path / "run") == ["corner", "lrg"]
