import matplotlib.image
import pytest
from cobaya import run

from eft_bispectrum_like.cli.main import main


def cobaya_input(prefix, sampler):
    cosmology = {"h": 0.676, "omega_b": 0.0224, "omega_cdm": 0.119, "A_s": 2.1e-9, "n_s": 0.965}
    return {
        "theory": {"classy": None, "eft_bispectrum_like.OneLoopTheory": None},
        "likelihood": {
            "eft_bispectrum_like.GalaxyLikelihood": {
                "dataset": "synthetic",
                "linear_treatment": "profile",
            }
        },
        "params": cosmology,
        "sampler": sampler,
        "output": prefix,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "figures"),
    [
        ({"mcmc": {"max_samples": 400, "seed": 1}}, ["corner", "lrg"]),
        ({"minimize": {"best_of": 1, "seed": 1}}, ["lrg"]),
    ],
)
def test_plot_draws_a_chain_or_a_best_fit(tmp_path, capsys, sampler, figures):
    run(cobaya_input(str(tmp_path / "run"), sampler))
    assert main(["plot", str(tmp_path / "run")]) == 0
    paths = sorted(tmp_path.glob("*.png"))
    assert [path.name for path in paths] == [f"run.{name}.png" for name in figures]
    assert all(matplotlib.image.imread(path).std() > 0.05 for path in paths)
    # The data have no noise, so the best point all but matches them.
    assert float(capsys.readouterr().out.split("χ² = ")[1].split()[0]) < 0.5


def test_plot_names_what_it_could_not_find(tmp_path, capsys):
    assert main(["plot", str(tmp_path / "nothing")]) == 2
    assert "nothing.updated.yaml" in capsys.readouterr().err
