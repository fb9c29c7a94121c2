import json

import numpy as np
import pytest
from surveys import stored_linear, toy_power

from eft_bispectrum_like import load_dataset, predict
from eft_bispectrum_like._storage import shipped
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.model import LinearInputs
from eft_bispectrum_like.survey import DataWarning

K = np.geomspace(1e-4, 2, 500)


@pytest.fixture
def plin(tmp_path):
    np.savetxt(tmp_path / "plin.txt", np.c_[K, toy_power(K)])
    return ["--plin", str(tmp_path / "plin.txt"), "--growth-rate", "0.7"]


def test_predict_prints_the_documented_json_and_nothing_else(plin, capsys):
    sides = ["--k", "0.1", "0.2", "--triangle", "0.1", "0.08", "0.05"]
    assert main(["predict", *plin, "--set", "b1=2", "b2=-1", *sides, "--json"]) == 0
    output = json.loads(capsys.readouterr().out)
    assert [row["k"] for rows in output.values() for row in rows] == [0.1, 0.2, [0.1, 0.08, 0.05]]
    assert list(output["P"][0]["diagrams"]) == ["tree", "22", "13"]
    assert list(output["B"][0]["diagrams"]) == ["tree", "222", "321I", "321II", "411"]
    linear = LinearInputs(k=K, power=toy_power(K), growth_rate=0.7)
    (expected,) = predict(linear, {"b1": 2, "b2": -1}, triangles=[(0.1, 0.08, 0.05)])["B"]
    assert output["B"][0]["total"] == pytest.approx(expected.total)


@pytest.mark.slow
def test_predict_gives_sugiyama_multipoles_that_scale_with_an_isotropic_alpha(plin, capsys):
    def tree(*more):
        assert main(["predict", *plin, "--basis", "quick", "--json", *more]) == 0
        return json.loads(capsys.readouterr().out)["sugiyama"][0]["diagrams"]["tree"]

    true = tree("--pair", "0.05", "0.02")
    seen = tree("--pair", "0.055", "0.022", "--alpha", "1.1", "1.1")
    assert list(seen) == ["B000", "B110", "B220", "B202", "B022", "B112", "B222"]
    expected = np.array(list(true.values())) / 1.1**6
    assert list(seen.values()) == pytest.approx(expected, abs=1e-4 * expected[0])


def test_predict_prints_a_table(plin, capsys):
    assert main(["predict", *plin, "--k", "0.1", "--no-resummation"]) == 0
    tree = next(line for line in capsys.readouterr().out.splitlines() if "tree" in line)
    assert float(tree.split()[1]) == pytest.approx((1 + 1.4 / 3 + 0.49 / 5) * toy_power(0.1))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "Nothing to predict"),
        (["--k", "0.1", "--set", "b1"], "NAME=VALUE"),
        (["--k", "0.1", "--set", "b1=two"], "--set b1 is 'two'"),
        (["--k", "0.1", "--basis", "nowhere.yaml"], "Cannot read nowhere.yaml"),
        (["--triangle", "0.3", "0.1", "0.1"], "do not close"),
    ],
)
def test_predict_explains_bad_arguments(plin, capsys, more, message):
    assert main(["predict", *plin, *more]) == 2
    assert message in capsys.readouterr().err


def test_mock_adds_noise_of_its_own_covariance(plin, tmp_path):
    common = [*plin, "--power-bins", "0.01", "0.2", "0.002", "--option", "bispectrum=tree"]
    common += ["--covariance", "analytic"]
    for name, more in (("clean.h5", []), ("noisy", ["--noise", "--seed", "4"])):
        assert main(["mock", str(tmp_path / name), *common, *more]) == 0
    clean, noisy = (load_dataset(tmp_path / name).samples["mock"] for name in ("clean.h5", "noisy"))
    cuts = dict.fromkeys(("P0", "P2", "P4", "B0"), (0, 1))
    gap = noisy.select(cuts).values - clean.select(cuts).values
    chi2 = gap @ np.linalg.solve(clean.select(cuts).covariance, gap)
    assert chi2 == pytest.approx(len(gap), abs=3 * np.sqrt(2 * len(gap)))
    assert main(["mock", str(tmp_path / "noisy"), *common]) == 2


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--like", "synthetic", "--volume", "1e10"], "Drop --volume"),
        (["--seed", "3"], "goes with --noise"),
        (["--bispectrum-multipoles", "0", "202"], "not both"),
        (["--grid"], "goes with Sugiyama"),
        (["--bao", "qiso=0.01", "--no-ap"], "drop --no-ap"),
        (["--set", "fNL_local=10"], "no --cosmology or fNL"),
    ],
)
def test_mock_ignores_no_argument(plin, tmp_path, capsys, more, message):
    assert main(["mock", str(tmp_path / "mock"), *plin, *more]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_mock_is_gaussian_unless_told_and_then_warns(plin, tmp_path):
    common = [*plin, "--option", "bispectrum=tree", "basis=quick"]
    with pytest.warns(DataWarning, match="--covariance analytic"):
        assert main(["mock", str(tmp_path / "plain.h5"), *common]) == 0
    assert main(["mock", str(tmp_path / "full.h5"), *common, "--covariance", "analytic"]) == 0
    plain, full = (load_dataset(tmp_path / f"{n}.h5").samples["mock"] for n in ("plain", "full"))
    extra, (power, bispectrum, _) = full.covariance - plain.covariance, full.rows.values()
    from_trispectrum = (extra.diagonal() / plain.covariance.diagonal())[power]
    assert abs(from_trispectrum[0]) < 0.01 < from_trispectrum.max()  # it grows with k
    assert not plain.covariance[power, bispectrum].nnz
    assert (extra.diagonal()[bispectrum] > 0).all()


@pytest.mark.slow
def test_mock_makes_sugiyama_multipoles_and_bao(plin, tmp_path):
    survey = ["--bispectrum-bins", "0.02", "0.06", "0.02", "--bispectrum-multipoles", "000", "B112"]
    more = ["--grid", "--bao", "qiso=0.01", "--covariance", "analytic"]
    quick = ["--option", "bispectrum=tree", "basis=quick"]
    assert main(["mock", str(tmp_path / "m"), *plin, *survey, *more, *quick]) == 0
    data = load_dataset(tmp_path / "m").samples["mock"].select({"B000": (0, 1), "B112": (0, 1)})
    assert data.labels == ("B000",) * 3 + ("B112",) * 3 + ("qiso",)
    assert (data.values[-1], data.covariance[-1, -1]) == pytest.approx((1, 1e-4))


def test_the_shipped_survey_is_what_its_documented_command_makes(tmp_path, monkeypatch):
    # With the spectrum that made it: another version of CLASS moves the points by 0.02σ.
    cosmology, linear = stored_linear("synthetic")

    def run_class(asked, redshifts, _):
        assert (asked, redshifts) == (cosmology, list(linear))
        return linear

    monkeypatch.setattr("eft_bispectrum_like.cosmology.boltzmann.run_class", run_class)
    values = ["b1=2", "b2=-0.5", "bG2=-0.3", "c2=10"]
    survey = ["--covariance", "analytic", "--name", "lrg"]
    assert main(["mock", str(tmp_path / "again"), *survey, "--set", *values]) == 0
    again, stored = (
        load_dataset(name).samples["lrg"] for name in (tmp_path / "again", "synthetic")
    )
    assert (
        np.abs((again.values - stored.values) / np.sqrt(stored.covariance.diagonal())).max() < 0.005
    )
    assert load_dataset("synthetic").description.startswith("Synthetic data made by")


def test_init_writes_the_examples_and_keeps_a_users_changes(tmp_path):
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path)]) == 0
    assert {p.name for p in tmp_path.iterdir()} == {p.name for p in shipped("yaml").iterdir()}
    (tmp_path / "quickstart.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert (tmp_path / "quickstart.yaml").read_text() == "mine"


@pytest.mark.parametrize("source", ["synthetic", str(shipped("yaml") / "quickstart.yaml")])
def test_a_recipe_and_a_cobaya_input_ask_for_the_tables_that_the_fit_loads(source, capsys):
    assert main(["tables", "build", str(shipped("data") / "synthetic")]) == 0
    capsys.readouterr()
    assert main(["tables", "build", source]) == 0
    assert capsys.readouterr().out.startswith("All the tables")
