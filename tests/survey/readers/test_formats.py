import json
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
        sample = load(BOX | blocks | {"covariance": "analytic"})
    chosen = sample.select({"B0": (0, 0.08), "B2": (0, 0.08), "B4": (0, 0.08)})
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


def test_triumvirate_takes_the_shot_noise_from_the_raw_multipoles(tmp_path):
    files = {"power": "triumvirate/pk0_gpp.txt", "bispectrum": "triumvirate/bk000_diag_gpp.txt"}
    block = {"file": files["bispectrum"], "format": "sugiyama"}
    with pytest.warns(DataWarning):  # They are of three particles.
        sample = alone(tmp_path, "bispectrum", 8, block, power=files["power"], density=1e-4)
    p, b = map(np.loadtxt, files.values())
    np.testing.assert_allclose(sample.values, np.r_[p[:, 3] - p[:, 5], b[:, 6] - b[:, 8]])
    np.testing.assert_allclose(sample.power.bins.lower[:, 0], [0.005, 0.03, 0.055, 0.08])
    np.testing.assert_allclose(sample.bispectrum.bins.lower, np.tile(sample.power.bins.lower, 2))
    assert not sample.bispectrum.shot_noise


def alone(tmp_path, key, size, block, **keys):
    np.save(tmp_path / "variances.npy", np.full(size, 1e6 if key == "power" else 1e16))
    covariance = {"variances": tmp_path / "variances.npy"}
    return load({"redshift": 1, "fiducial": "none", key: block, "covariance": covariance} | keys)


@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 2), (1, 3), (2, 4)],
        [(3, j) for j in range(5)],
        [(i, j) for i in range(3) for j in range(3)],
        [(i, j) for i in range(3) for j in range(i, 3)],
    ],
    ids=["off-diagonal", "row", "full", "upper triangle"],
)
def test_every_form_of_triumvirates_bispectrum(tmp_path, pairs):
    k1, k2 = 0.03 + 0.02 * np.array(pairs).T
    one, paths = np.ones(len(k1)), []
    for ell in ("022", "110"):
        parts = [f"{part}{{bk{ell}_{kind}}}" for kind in ("raw", "shot") for part in ("Re", "Im")]
        names = ["k1_cen", "k1_eff", "nmodes_1", "k2_cen", "k2_eff", "nmodes_2", *parts]
        rows = np.c_[k1, 1.01 * k1, 7 * one, k2, 1.01 * k2, 9 * one, 1e11 * k1, one, 1e9 * k2, one]
        paths.append(tmp_path / f"bk{ell}.txt")
        np.savetxt(paths[-1], rows, header=", ".join(f"[{i}] {x}" for i, x in enumerate(names)))
    part = alone(tmp_path, "bispectrum", 2 * len(k1), paths, density=1e-4).bispectrum
    assert list(part.bins.ell) == [22] * len(k1) + [110] * len(k1) and (part.modes == 63).all()
    np.testing.assert_allclose(part.bins.upper, np.tile(np.c_[k1, k2] + 0.01, (2, 1)))
    np.testing.assert_allclose(part.values, np.tile(1e11 * k1 - 1e9 * k2, 2))


PYPOWER = """# los_type = firstpoint
# boxsize = [1.0e+03 1.0e+03 1.0e+03]
# shotnoise = 2.500000000000e+03
# nmodes kmid kavg P0(k) P1(k) P2(k)
0 5.0e-03 nan nan+nanj nan+nanj nan+nanj
80 1.5e-02 1.61e-02 6.1e+04+0.0e+00j 0.0e+00-3.0e+02j 2.7e+04+1.0e-13j
200 2.5e-02 2.56e-02 5.3e+04+0.0e+00j 0.0e+00+2.0e+02j -2.4e+04-1.0e-13j
"""


def test_pypower_with_an_empty_bin_and_an_odd_multipole(tmp_path):
    path = tmp_path / "pk.txt"
    path.write_text(PYPOWER)
    sample = alone(tmp_path, "power", 6, path)
    assert sample.density == 1 / 2500 and not sample.power.shot_noise
    assert any("not modelled: p1" in note for note in sample.notes)
    chosen = sample.select({"P0": (0.01, 1), "P2": (0.01, 1)})
    np.testing.assert_array_equal(chosen.values, [6.1e4, 5.3e4, 2.7e4, -2.4e4])
    with pytest.raises(InputError, match=r"pk\.txt, line 5"):
        sample.select({"P0": (0, 1)})
    path.write_text("# nmodes kmid kavg mumid muavg P(k, mu)\n9 .1 .1 .5 .5 1e4+0j\n")
    with pytest.raises(InputError, match="wedges"):
        alone(tmp_path, "power", 1, path)
    np.save(tmp_path / "pk.npy", {"name": "multipole"}, allow_pickle=True)
    with pytest.raises(InputError, match=r"poles\.save_txt"):
        alone(tmp_path, "power", 1, tmp_path / "pk.npy")


def test_nbodykit_keeps_its_shot_noise_and_edges(tmp_path):
    edges, nan = [0.0, 0.004, 0.02, 0.05], float("nan")
    rows = [[nan, nan, nan, 0], [0.016, 6e4, 2e4, 30], [0.039, 4e4, 1e4, 400]]
    data = {
        "__dtype__": [["k", "<f8"], ["power_0", "<c16"], ["power_2", "<c16"], ["modes", "<i8"]],
        "__shape__": [3],
        "__data__": [[k, *({"__complex__": [p, 0.5]} for p in poles), n] for k, *poles, n in rows],
    }
    array, attrs = {"__dtype__": "<f8", "__shape__": [4], "__data__": edges}, {"shotnoise": 2500.0}
    binned = {"dims": ["k"], "edges": [array], "data": data, "attrs": attrs}
    plain = ["# k power_0.real power_0.imag power_2.real power_2.imag modes"]
    plain += [f"{k} {p0} 0.5 {p2} 0.5 {n}" for k, p0, p2, n in rows]
    plain += ["# edges 4", *(f"# {x}" for x in edges), "# metadata 1", "# shotnoise 2500.0 float64"]
    states = binned, {"poles": binned, "power": {}}, {"poles": data, "edges": array, "attrs": attrs}
    for text in (*map(json.dumps, states), "\n".join(plain)):
        (tmp_path / "pk").write_text(text)
        sample = alone(tmp_path, "power", 6, tmp_path / "pk")
        assert sample.density == 1 / 2500 and sample.power.shot_noise
        np.testing.assert_array_equal(sample.values, [nan, 6e4, 4e4, nan, 2e4, 1e4])
        np.testing.assert_array_equal(sample.power.bins.upper[:3, 0], edges[1:])
    (tmp_path / "pk").write_text('{"k": [0.1, 0.2]}')
    with pytest.raises(InputError, match="as nbodykit saves it"):
        alone(tmp_path, "power", 2, tmp_path / "pk")
