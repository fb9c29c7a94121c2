import shutil

import h5py
import numpy as np
import pytest

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import DataWarning, flat_fiducial, load_dataset

BOX = {
    "redshift": 0.5,
    "density": 9e-5,
    "fiducial": "none",
    "box_size": 1000,
    "covariance": "gaussian",
}
TWO_PI_CUBED = (2 * np.pi) ** 3
pytestmark = pytest.mark.filterwarnings("error::eft_bispectrum_like.survey.DataWarning")


@pytest.fixture(autouse=True)
def in_formats(shared, monkeypatch):
    monkeypatch.chdir(shared / "formats")


def load(description):
    return load_dataset(description).samples["galaxies"]


def test_pbi4_holds_the_shot_noise_once():
    sample = load(
        BOX | {"power": "pbi4_halos/power.dat", "bispectrum": "pbi4_halos/bispectrum.dat"}
    )
    power, table = np.loadtxt("pbi4_halos/power.dat"), np.loadtxt("pbi4_halos/bispectrum.dat")
    assert sample.power.shot_noise and sample.bispectrum.shot_noise and sample.box_size is None
    np.testing.assert_allclose(sample.power.values, power[:, 2:5].T.ravel() * TWO_PI_CUBED)
    b0, b2, _ = sample.bispectrum.values.reshape(3, -1) / TWO_PI_CUBED**2
    np.testing.assert_allclose(b2, table[:, 9])
    np.testing.assert_allclose(
        sample.bispectrum.bins.lower[: len(table)], (table[:, :3] - 1) * np.pi / 500
    )
    # The reduced equilateral bispectrum stays near 0.3. With the column as written it climbs to 4.
    high = (table[:, 0] == table[:, 2]) & (table[:, 0] > 30)
    assert 0.1 < np.median((b0 - table[:, 7])[high] / (3 * table[high, 3] ** 2)) < 0.7


def test_pbi4_with_the_older_header():
    sample = load(BOX | {"power": "pbi4_older/ps.dat", "bispectrum": "pbi4_older/bs.dat"})
    assert not (sample.power.shot_noise or sample.bispectrum.shot_noise)
    expected = np.loadtxt("pbi4_older/bs.dat")[:, [6, 9, 10]].T.ravel() * TWO_PI_CUBED**2
    np.testing.assert_allclose(sample.bispectrum.values, expected)


def test_full_shape_likelihoods_with_its_weights():
    name = "full_shape_likelihoods"
    power, bispectrum, weights = (f"{name}/boss_{s}_ngc_z3.dat" for s in ("pk", "bk", "bk_weights"))
    blocks = {
        "power": {"file": power, "format": name},
        "bispectrum": {"file": bispectrum, "format": name, "weights": weights},
    }
    with pytest.warns(DataWarning, match="corrected twice"):
        chosen = load(BOX | blocks).select({"B0": (0, 0.08), "B2": (0, 0.08), "B4": (0, 0.08)})
    assert chosen.setup.bispectrum_shot_noise and not chosen.setup.power_shot_noise
    np.testing.assert_array_equal(chosen.values, np.loadtxt(bispectrum)[:, 3:].T.ravel())
    np.testing.assert_array_equal(chosen.response, np.diag(np.loadtxt(weights).T.ravel()))


def test_pybird_brings_its_own_fiducial_and_covariance():
    sample = load({"density": 1e-3, "power": {"file": "pybird/abacus.h5", "key": "LRG"}})
    assert (sample.redshift, sample.mocks, sample.available()) == (0.8, 1000, ("P0", "P2"))
    with h5py.File("pybird/abacus.h5") as file:
        expected = flat_fiducial(file["LRG/fid/Omega_m"][()], 0.8)
        np.testing.assert_allclose(sample.covariance, file["LRG/bPk/cov"][:158, :158], rtol=1e-9)
    # The file's distance differs from the exact integral by 7e-6.
    assert vars(sample.fiducial) == pytest.approx(vars(expected), rel=2e-5)
    with pytest.raises(InputError, match="ELG, LRG, QSO"):
        load({"density": 1e-3, "power": "pybird/abacus.h5"})


def test_pybird_with_effective_k_and_a_window(tmp_path):
    path = shutil.copyfile("pybird/eboss_dr16_2pt.h5", tmp_path / "eboss.h5")
    description = {"density": 2e-5, "power": {"file": path, "key": "ngc"}}
    with pytest.warns(DataWarning, match="holds no window"):
        bins = load(description).power.bins
    np.testing.assert_allclose(bins.lower[:40, 0], np.arange(40) / 100, atol=1e-12)
    points, mask = np.linspace(0.01, 0.5, 7), np.random.default_rng(0).uniform(size=(3, 3, 40, 7))
    with h5py.File(path, "r+") as file:
        del file["ngc/bPk/survey_mask"]
        file["ngc/bPk"].update({"survey_mask/arr_p": points, "survey_mask/mat_kp": mask})
    chosen = load(description).select({"P2": (0, 0.1)})
    inputs = chosen.setup.power_bins
    expected = np.einsum("lkp,lp->k", mask[1, :, :10], np.cos(points + np.c_[[0, 2, 4]]))
    np.testing.assert_allclose(chosen.response @ np.cos(inputs.centre[:, 0] + inputs.ell), expected)


def test_triumvirate_power_is_read_and_its_bispectrum_refused():
    with pytest.warns(DataWarning, match="P0 is about"):  # It is of three particles.
        power = load(BOX | {"power": "triumvirate/pk0_gpp.txt"}).power
    table = np.loadtxt("triumvirate/pk0_gpp.txt")
    np.testing.assert_allclose(power.values, table[:, 3] - table[:, 5])
    np.testing.assert_allclose(power.bins.lower[:, 0], [0.005, 0.03, 0.055, 0.08])
    columns = ["k1", "k2", "-", "k3", "-", "-", "B0", "-", "-", "-"]
    for extra in ({}, {"columns": columns}):
        with pytest.raises(InputError, match="Sugiyama"):
            load(BOX | {"bispectrum": {"file": "triumvirate/bk000_diag_gpp.txt", **extra}})
