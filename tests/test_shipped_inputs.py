import numpy as np
import pytest
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file

from eft_bispectrum_like._storage import shipped
from eft_bispectrum_like.survey import install_dataset, public_description
from eft_bispectrum_like.synthetic.desi_like import full, survey, windows

# The whole of desi_like or desi_like_full needs tables that take too long to build.
INPUTS = sorted(path for path in shipped("yaml").glob("*.yaml") if "desi_like" not in path.stem)


@pytest.fixture(scope="module")
def packages(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    install_dataset("boss_dr12", folder, source=shared / "boss")
    for file in public_description("desi_dr1")["recipe"]["likelihoods"].values():
        (folder / file).symlink_to(shared / "formats/lsstypes/dr1_likelihood_templates.h5")
    install_dataset("desi_dr1", folder, source=folder)
    return str(folder)


@pytest.fixture
def small_desi_like(monkeypatch):
    """Two samples and small windows of B, under a key of their own, in the basis `quick`."""
    monkeypatch.setattr(windows, "_SIDE_INPUTS", 0.01 * (np.arange(4) + 0.5))
    monkeypatch.setattr(survey, "_BISPECTRUM_BINS", (0.02, 0.04, 0.01))
    monkeypatch.setattr(survey, "TRACERS", {name: survey.TRACERS[name] for name in ("lrg1", "qso")})
    monkeypatch.setattr(survey, "_BASES", "quick")
    monkeypatch.setattr(survey, "_SOURCE", f"small-{survey._SOURCE}")
    monkeypatch.setattr(full, "RED_GALAXIES", ("lrg1",))
    monkeypatch.setattr(full, "_BISPECTRUM_BINS", (0.02, 0.08, 0.02))
    monkeypatch.setattr(full, "_BASES", "quick")
    monkeypatch.setattr(full, "_SOURCE", f"small-{full._SOURCE}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survey_name", "multipoles"),
    [("desi_like", {"B000", "B202"}), ("desi_like_full", {"P4", "B0", "B2", "B4"})],
)
def test_desi_like_is_fitted_exactly_at_its_truth(small_desi_like, survey_name, multipoles):
    info = yaml_load_file(str(shipped("yaml") / f"{survey_name}.yaml"))
    info["theory"]["eft_bispectrum_like.OneLoopTheory"] = {"surrogate": False, "basis": "quick"}
    truth = {name: p["ref"]["loc"] for name, p in info["params"].items() if "ref" in p}
    for name, tracer in survey.TRACERS.items():
        truth |= {f"{bias}_{name}": getattr(tracer, bias) for bias in ("b1", "b2", "bG2")}
    with get_model(info) as model:
        (likelihood,) = model.likelihood.values()
        labels = set(likelihood.analysis.selections["lrg1"].labels)
        assert labels == {"P0", "P2", "qpar", "qper"} | multipoles
        truth = {name: truth[name] for name in model.parameterization.sampled_params()}
        for point, low, high in ((truth, 0, 0.05), (truth | {"h": 0.7}, 3, 1e3)):
            model.logposterior(point)
            assert low <= sum(likelihood.best_fit().chi2.values()) < high


@pytest.mark.slow
@pytest.mark.parametrize("path", INPUTS, ids=[path.stem for path in INPUTS])
def test_a_shipped_input_loads_and_evaluates(path, request):
    info = yaml_load_file(str(path))
    # Fitting one takes minutes. The surrogate has its own tests, and CI runs the quick start on it.
    info["theory"]["eft_bispectrum_like.OneLoopTheory"] = {"surrogate": False}
    public = path.stem.startswith(("boss", "desi_dr1"))
    with get_model(
        info, packages_path=request.getfixturevalue("packages") if public else None
    ) as model:
        point = model.prior.reference(random_state=np.random.default_rng(0))
        assert np.isfinite(model.logposterior(point).logpost)
        (likelihood,) = model.likelihood.values()
        selections = likelihood.analysis.selections
        fits_bao = path.stem in ("boss_published_bao", "desi_dr1")
        assert all(("qpar" in own.labels) == fits_bao for own in selections.values())
        if path.stem == "desi_dr1":
            return  # Its numbers here are made up, and give no proposal.
        for name, chi2 in likelihood.best_fit().chi2.items():
            assert chi2 < 1.6 * len(selections[name].values)
        if path.stem == "boss_lcdm":
            assert [len(own.setup.bispectrum_bins) for own in selections.values()] == [357] * 4
            assert [own.labels.count("B0") for own in selections.values()] == [62] * 4
        proposal = info["sampler"]["mcmc"]
        assert set(proposal["covmat_params"]) <= set(model.parameterization.sampled_params())
        assert np.linalg.eigvalsh(proposal["covmat"]).min() > 0
