import numpy as np
import pytest
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file

from eft_bispectrum_like._storage import shipped
from eft_bispectrum_like.survey import install_dataset, public_description

INPUTS = sorted(shipped("yaml").glob("*.yaml"))


@pytest.fixture(scope="module")
def packages(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    install_dataset("boss_dr12", folder, source=shared / "boss")
    for file in public_description("desi_dr1")["recipe"]["likelihoods"].values():
        (folder / file).symlink_to(shared / "formats/lsstypes/dr1_likelihood_templates.h5")
    install_dataset("desi_dr1", folder, source=folder)
    return str(folder)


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
            assert [own.labels.count("B0") for own in selections.values()] == [357] * 4
        proposal = info["sampler"]["mcmc"]
        assert set(proposal["covmat_params"]) <= set(model.parameterization.sampled_params())
        assert np.linalg.eigvalsh(proposal["covmat"]).min() > 0
