import numpy as np
import pytest
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file

from eft_bispectrum_like._storage import shipped
from eft_bispectrum_like.survey import install_dataset

INPUTS = sorted(shipped("yaml").glob("*.yaml"))


@pytest.fixture(scope="module")
def packages(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    install_dataset("boss_dr12", folder, source=shared / "boss")
    return str(folder)


@pytest.mark.parametrize("path", INPUTS, ids=[path.stem for path in INPUTS])
def test_a_shipped_input_loads_and_evaluates(path, request):
    info = yaml_load_file(str(path))
    # Fitting one takes minutes. The surrogate has its own tests, and CI runs the quick start on it.
    info["theory"]["eft_bispectrum_like.OneLoopTheory"] = {"surrogate": False}
    boss = path.stem.startswith("boss")
    with get_model(
        info, packages_path=request.getfixturevalue("packages") if boss else None
    ) as model:
        point = model.prior.reference(random_state=np.random.default_rng(0))
        assert np.isfinite(model.logposterior(point).logpost)
        (likelihood,) = model.likelihood.values()
        selections = likelihood.analysis.selections
        for name, chi2 in likelihood.best_fit().chi2.items():
            assert chi2 < 1.6 * len(selections[name].values)
        if path.stem == "boss_lcdm":
            assert [own.labels.count("B0") for own in selections.values()] == [357] * 4
        proposal = info["sampler"]["mcmc"]
        assert set(proposal["covmat_params"]) <= set(model.parameterization.sampled_params())
        assert np.linalg.eigvalsh(proposal["covmat"]).min() > 0
