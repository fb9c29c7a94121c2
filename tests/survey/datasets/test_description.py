from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import DataWarning, flat_fiducial, load_dataset
from eft_bispectrum_like.survey.description.sample import SAMPLE_KEYS

pytestmark = pytest.mark.filterwarnings("error::eft_bispectrum_like.survey.DataWarning")

POWER = np.array([[0.055, 3e4, 9e3], [0.065, 2.5e4, 8e3], [0.075, 2e4, 7e3]])
BISPECTRUM = np.array(
    [
        [0.055, 0.055, 0.055, 4e9, 1e9],
        [0.065, 0.055, 0.055, 3e9, 2e9],
        [0.075, 0.065, 0.055, 2e9, 5e8],
    ]
)
VALUES = np.r_[POWER[:, 1:].T.ravel(), BISPECTRUM[:, 3:].T.ravel()]
MOCKS = VALUES * np.random.default_rng(0).normal(1, 0.1, (30, 12))
COVARIANCE = np.cov(MOCKS.T)
CUTS = dict.fromkeys(["P0", "P2", "B0", "B2"], (0, 1))


def save(power=POWER, bispectrum=BISPECTRUM, covariance=COVARIANCE):
    np.savetxt("pk.txt", power, header="k P0 P2")
    np.savetxt("bk.txt", bispectrum, header="k1 k2 k3 B0 B2")
    np.savetxt("cov.txt", covariance)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save()


def described(power=None, bispectrum=None, **changes):
    return {
        "redshift": 0.5,
        "density": "3e-4",
        "fiducial": {"Omega_m": 0.31},
        "power": {"file": "pk.txt", "shot_noise": "subtracted"} | (power or {}),
        "bispectrum": {"file": "bk.txt", "shot_noise": "included"} | (bispectrum or {}),
        "covariance": "cov.txt",
    } | changes


def selected(**changes):
    return load_dataset(described(**changes)).samples["galaxies"].select(CUTS)


def assert_is_the_clean_dataset(chosen, covariance=COVARIANCE):
    np.testing.assert_allclose(chosen.values, VALUES, rtol=1e-12)
    np.testing.assert_allclose(chosen.covariance, covariance, rtol=1e-10)
    np.testing.assert_allclose(chosen.setup.power_bins.lower[3:, 0], POWER[:, 0] - 0.005)
    np.testing.assert_allclose(chosen.setup.bispectrum_bins.upper[3:], BISPECTRUM[:, :3] + 0.005)


def test_a_yaml_finds_its_files_from_any_folder(tmp_path, monkeypatch):
    description = described(samples={"near": {}, "far": {"redshift": 1, "fiducial": "none"}})
    Path("dataset.yaml").write_text(yaml.safe_dump(description, sort_keys=False), encoding="utf-16")
    monkeypatch.chdir(tmp_path.parent)
    near, far = load_dataset(tmp_path).samples.values()
    assert (near.redshift, far.redshift, far.fiducial) == (0.5, 1, None)
    setup = near.select(CUTS).setup
    assert (setup.power_shot_noise, setup.bispectrum_shot_noise) == (False, True)
    assert_is_the_clean_dataset(near.select(CUTS))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.lists(st.permutations(range(3)), min_size=5, max_size=5))
def test_any_order_of_rows_and_sides_with_the_covariance_following(orders):
    p, b, *sides = map(np.array, orders)
    bispectrum = BISPECTRUM[b]
    bispectrum[:, :3] = np.take_along_axis(bispectrum[:, :3], np.array(sides), axis=1)
    rows = np.r_[p, p + 3, b + 6, b + 9]
    save(POWER[p], bispectrum, COVARIANCE[np.ix_(rows, rows)])
    assert_is_the_clean_dataset(selected(bispectrum={"multipole_side": "longest"}))


@pytest.mark.parametrize(
    ("side", "expected"),
    [("shortest", [55, 75, 65]), ("middle", [65, 75, 55]), ("third", [55, 75, 65])],
)
def test_the_side_of_the_multipoles_comes_first(side, expected):
    bins = (
        load_dataset(described(bispectrum={"multipole_side": side}))
        .samples["galaxies"]
        .bispectrum.bins
    )
    np.testing.assert_allclose(bins.centre[[2, 5]] * 1000, [[75, 65, 55], expected])


def test_units_of_mpc_convert_data_and_covariance():
    h = 0.7
    units = np.repeat([h**-3, h**-6], 6)
    save(
        POWER * [h, h**-3, h**-3],
        BISPECTRUM * [h, h, h, h**-6, h**-6],
        COVARIANCE * np.outer(units, units),
    )
    unit = {"k_unit": "1/Mpc"}
    assert_is_the_clean_dataset(selected(power=unit, bispectrum=unit, h=h))


def test_binary_files_and_other_layouts():
    k, p0, p2 = POWER.T
    np.save("pk.npy", POWER)
    np.save("named.npy", np.rec.fromarrays(POWER.T, names="k,P0,P2"))
    np.savez("pk.npz", k_min=k - 0.005, k_max=k + 0.005, pk0=p0, pk2=p2, cov=COVARIANCE, z=0.5)
    np.savez("bk.npz", k=BISPECTRUM[:, :3], B0=BISPECTRUM[:, 3], B2=BISPECTRUM[:, 4])
    with h5py.File("pk.h5", "w") as file:
        file.update({"lrg/k": k, "lrg/P0": p0, "lrg/P2": p2, "lrg/cov": COVARIANCE})
    long = np.c_[np.repeat([0, 2], 3), np.r_[k, k] + 0.001, VALUES[:6]]
    np.savetxt("long.txt", long, header="ell k_eff P")
    np.savetxt("p0.txt", np.c_[k, p0])
    np.savetxt("p2.txt", np.c_[k, p2], header="k P2")
    for power in (
        {"file": "pk.npy", "columns": ["k", "P0", "P2"]},
        {"file": "named.npy"},
        {"file": "pk.npz"},
        {"file": "pk.h5", "key": "lrg"},
        {"file": "long.txt", "bin_edges": [0.05, 0.06, 0.07, 0.08]},
        {"file": ["p0.txt", "p2.txt"]},
    ):
        assert_is_the_clean_dataset(selected(power=power, bispectrum={"file": "bk.npz"}))
    for file, key in (("pk.npz", "cov"), ("pk.h5", "lrg/cov")):
        assert_is_the_clean_dataset(selected(covariance={"file": file, "key": key}))
    bins = selected(power={"file": "long.txt"}).setup.power_bins
    np.testing.assert_array_equal(bins.lower, bins.upper)


def test_covariance_from_mocks_paired_by_name():
    Path("mocks").mkdir()
    for n, mock in enumerate(MOCKS):
        power = np.c_[POWER[:, 0], mock[:6].reshape(2, 3).T]
        np.savetxt(f"mocks/pk_{n}.txt", np.roll(power, n, axis=0), header="k P0 P2")
        bispectrum = np.c_[BISPECTRUM[:, :3], mock[6:].reshape(2, 3).T]
        np.savetxt(f"mocks/{n}.bk", bispectrum, header="k1 k2 k3 B0 B2")
    patterns = {"power": "mocks/pk_*.txt", "bispectrum": "mocks/*.bk"}
    chosen = selected(covariance={"from_mocks": patterns, "mean_of": 25})
    assert chosen.mocks == 30
    assert_is_the_clean_dataset(chosen, COVARIANCE / 25)
    with pytest.raises(InputError, match="a pattern for each statistic"):
        selected(covariance={"from_mocks": "mocks"})
    with pytest.raises(InputError, match=r"is a folder.*from_mocks"):
        selected(covariance="mocks")
    Path("mocks/7.bk").unlink()
    with pytest.raises(InputError, match="mock '7' has only one of P and B"):
        selected(covariance={"from_mocks": patterns})


def test_a_covariance_for_each_statistic():
    np.save("p.npy", COVARIANCE[:6, :6])
    np.save("b.npy", COVARIANCE[6:, 6:])
    expected = COVARIANCE * np.kron(np.eye(2), np.ones((6, 6)))
    assert_is_the_clean_dataset(selected(covariance=["p.npy", "b.npy"]), expected)


def test_window_files():
    matrix = np.random.default_rng(1).uniform(size=(6, 8))
    np.save("window.npy", matrix)
    np.savetxt("k.txt", [0.3, 0.01, 0.1, 0.2])
    window = {"file": "window.npy", "input": {"file": "k.txt", "multipoles": [0, 2]}}
    chosen = selected(power={"window": window})
    np.testing.assert_allclose(chosen.setup.power_bins.upper[:4, 0], [0.01, 0.1, 0.2, 0.3])
    np.testing.assert_array_equal(chosen.response[:6, :8], matrix[:, [1, 2, 3, 0, 5, 6, 7, 4]])
    np.testing.assert_array_equal(chosen.response[6:], np.eye(6, 14, 8))
    np.save("window.npy", matrix.T)
    with pytest.raises(InputError, match="Transpose"):
        selected(power={"window": window})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"redshfit": 1}, "Did you mean 'redshift'"),
        ({"power": {"binwidth": 1}}, "power: 'binwidth' is not known"),
        ({"density": "high"}, "`density` is 'high'"),
        ({"redshift": None}, "`redshift` is missing"),
        ({"fiducial": "planck"}, "`fiducial` is 'planck'. Give `desi`"),
        ({"power": {"format": "sugiyama"}}, "no columns such as k1, k2, B000"),
        ({"fiducial": {"hubble": 90, "distance": 1300}}, r"H\(z\)/H0"),
        ({"power": {"shot_noise": None}}, "`shot_noise` is missing"),
        ({"power": {"file": "absent.txt"}}, "Cannot read absent.txt"),
        ({"power": {"file": "bk.txt"}}, "holds B, not P"),
        ({"power": {"k_unit": "1/Mpc"}}, "sample's `h`"),
        ({"power": {"columns": ["k", "P0"]}}, "3 names"),
        ({"power": {"format": "pbi4"}}, "`format` is pbi4"),
        ({"discrete_modes": True}, "`box_size` is missing"),
        ({"covariance": "pk.txt"}, r"pk.txt: the covariance has shape \(3, 3\)"),
        ({"covariance": {"file": "cov.txt", "mocks": 10}}, "10 mocks are too few"),
        ({"format_version": 99}, "upgrade"),
    ],
)
def test_wrong_options(changes, message):
    with pytest.raises(InputError, match=message):
        selected(**changes)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("k1 k2 k3 B0\n.1 .2 .2 1\n.2 .1 .2 1\n", "line 3: duplicate bin.*line 2"),
        ("k1 k2 k3 B0\n.1 .1 .1 1\n.2 .2 .2 1\n.1 .1 .5 1\n.3 .3 .3 1\n", "line 4.*open triangle"),
        ("k1 k2 k3 B0\n.1 .1 .1 1\n.2 .2 NaN 1\n", "line 3: column 3 is NaN"),
        ("k1 k2 k3 B0 B2\n.1 .2 .2 1 1\n", "line 2.*`multipole_side`"),
        ("k1 k2 k3 B0\n.1 .1 .1 1\n.2 .2 .2 1\n.37 .2 .2 1\n", "not evenly spaced"),
        ("k1 k2 k3 B2 B4\n.1 .1 .1 1\n", "names 5 columns, but the rows have 4"),
        (".1 .1 .1 1 1\n", "`columns` is missing"),
        ("k1 k2 B0 B2\n.1 .1 1 1\n", "no k3, so it needs columns named B000"),
        ("k1 k2 k3 B000\n.1 .1 .1 1\n", "needs columns named B0, B2"),
    ],
)
def test_wrong_files(contents, message):
    Path("bk.txt").write_text(contents)
    with pytest.raises(InputError, match=message):
        selected()


@pytest.mark.parametrize("empty", [None, "", [], {}])
def test_an_empty_value_is_no_choice(empty):
    for key in SAMPLE_KEYS:
        with pytest.raises(InputError, match=f"`{key}` is missing its value"):
            load_dataset(described(samples={"a": {key: empty}}))
    for changes in (
        {"power": {"window": empty}},
        {"covariance": {"file": "cov.txt", "mocks": empty}},
    ):
        with pytest.raises(InputError, match="is missing its value"):
            selected(**changes)


def test_nan_matters_only_where_it_is_fitted():
    power, covariance = POWER.copy(), COVARIANCE.copy()
    power[0, 1] = covariance[0] = covariance[:, 0] = np.nan
    save(power, covariance=covariance)
    sample = load_dataset(described()).samples["galaxies"]
    np.testing.assert_allclose(
        sample.select(CUTS | {"P0": (0.06, 1)}).covariance, COVARIANCE[1:, 1:]
    )
    with pytest.raises(InputError, match=r"pk\.txt, line 2"):
        sample.select(CUTS)


def test_sugiyama_columns_with_a_window():
    k, values = POWER[:, 0], BISPECTRUM[:, 3:]
    np.savetxt("diagonal.txt", np.c_[k, values], header="k B000 B202")
    np.savetxt("pairs.txt", np.c_[k, k, values], header="k1 k2 B_{000} bk202")
    np.savetxt("inputs.txt", [[0.05, 0.07], [0.07, 0.05]])
    np.save("window.npy", matrix := np.arange(36.0).reshape(6, 6) / 13)
    window = yaml.safe_load(
        "{file: window.npy, input: {file: inputs.txt, multipoles: [000, 022, B110]}}"
    )
    for file in ("diagonal.txt", "pairs.txt"):
        part = (
            load_dataset(described(bispectrum={"file": file, "window": window}))
            .samples["galaxies"]
            .bispectrum
        )
        assert (list(part.bins.ell[::3]), list(part.window.bins.ell[::2])) == (
            [0, 202],
            [0, 22, 110],
        )
        np.testing.assert_allclose(part.bins.lower[3:], np.c_[k, k] - 0.005)
        np.testing.assert_array_equal(part.window.bins.upper[2:4], [[0.05, 0.07], [0.07, 0.05]])
        np.testing.assert_array_equal(part.values, values.T.ravel())
        np.testing.assert_array_equal(part.window.matrix, matrix)


def test_a_statistic_at_its_own_redshift():
    setup = selected(bispectrum={"redshift": 0.6}).setup
    assert (setup.redshift, setup.bispectrum_fiducial) == (0.5, flat_fiducial(0.31, 0.6))
    distances = vars(flat_fiducial(0.31, 0.5))
    with pytest.raises(InputError, match=r"z = 0\.6 its own `fiducial`"):
        selected(bispectrum={"redshift": 0.6}, fiducial=distances)
    own = {"redshift": 0.6, "fiducial": vars(setup.bispectrum_fiducial)}
    assert (
        selected(bispectrum=own, fiducial=distances).setup.bispectrum_fiducial
        == setup.bispectrum_fiducial
    )


BAO = {"qper": 0.99, "qpar": 1.02, "DH_over_rd": 22.9, "DM_over_rd": 13.2}


def test_bao_rows_come_from_the_joint_covariance_or_their_own_file():
    mocks = np.c_[MOCKS, np.random.default_rng(2).normal(1, 0.02, (30, 2))]
    joint = np.cov(mocks.T)
    np.savetxt("joint.txt", joint)
    np.savetxt("rows.txt", joint[:, 12:])
    for changes in (
        {"bao": BAO, "covariance": "joint.txt"},
        {"bao": BAO | {"covariance": "rows.txt"}},
    ):
        chosen = selected(**changes)
        assert chosen.labels[12:] == ("qper", "qpar") and chosen.setup.bao.redshift == 0.5
        np.testing.assert_allclose(chosen.values[12:], [0.99, 1.02])
        np.testing.assert_allclose(chosen.covariance, joint, rtol=1e-10)
    alone = selected(bao=BAO | {"covariance": joint[12:, 12:].tolist(), "independent": True})
    assert not alone.covariance[:12, 12:].any() and alone.covariance[13, 13] == joint[13, 13]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bao": BAO}, "14 x 14"),
        ({"bao": BAO, "covariance": "gaussian", "volume": 1e9}, "no rows for BAO"),
        ({"bao": BAO | {"covariance": [[1e-4, 0], [0, 1e-4]]}}, "`independent: true`"),
        ({"bao": {"qiso": 1.0}}, "`DH_over_rd` is missing"),
        ({"bao": BAO | {"DM_over_rd": 8.8}}, "D_M is comoving"),
        ({"bao": BAO | {"qpar": 22.3}}, "as a ratio"),
        ({"bao": {"redshift": 0.5}}, "one or two of qpar"),
    ],
)
def test_bao_is_never_guessed(changes, message):
    with pytest.raises(InputError, match=message):
        selected(**changes)


def test_pickles_and_huge_arrays_are_never_loaded():
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="pickled objects are never read"):
        selected(covariance="objects.npy")
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("cov", (10**6, 10**6), float, chunks=(10, 10))
    with pytest.raises(InputError, match="past the limit"):
        selected(covariance="huge.h5")
    with h5py.File("many.h5", "w") as file:
        file.create_dataset("long/k", (10**6,), float)
        for n in range(20):
            file.create_dataset(f"many/{n}", (7000, 7000), float)
    for key, message in (("long", "200,000 rows"), ("many", "all its arrays")):
        with pytest.raises(InputError, match=message):
            selected(power={"file": "many.h5", "key": key})


def test_a_repeated_key_or_an_unknown_name_is_refused():
    Path("twice.yaml").write_text("samples:\n  a: {}\n  a: {}\n")
    with pytest.raises(InputError, match=r"line 3.*'a' is given twice"):
        load_dataset("twice.yaml")
    with pytest.raises(InputError, match="Did you mean 'boss_dr12'"):
        load_dataset("boss_dr11")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"density": 3000}, "not 1/n"),
        ({"volume": 2.4}, "not Gpc/h"),
        ({"power": {"scale": (2 * np.pi) ** -3}}, "P0 is about"),
        ({"power": {"bin_width": 0.02}}, "overlap"),
        ({"power": {"shot_noise": "included"}, "density": 1e-5}, "said to include shot noise"),
        ({"covariance": {"file": "cov.txt", "scale": 1e-12}}, "errors of"),
    ],
)
def test_likely_mistakes_warn(changes, message):
    with pytest.warns(DataWarning, match=message):
        selected(**changes)


def notes(**changes):
    return "\n".join(load_dataset(described(**changes)).samples["galaxies"].notes)


def test_keys_without_effect_and_rows_that_no_fit_uses_are_said():
    assert "`h` is not used" in notes(h=0.7)
    assert "`h` is not used" not in notes(h=0.7, power={"k_unit": "1/Mpc"})
    assert "real space: P2" in notes(space="real") and "real space" not in notes()
    assert "needs no correction for a number of mocks (assumed" in notes()
    assert "number of mocks" not in notes(covariance={"file": "cov.txt", "mocks": "none"})
    np.savetxt("cov_p.txt", COVARIANCE[:6, :6])
    np.savetxt("cov_b.txt", COVARIANCE[6:, 6:])
    assert "uncorrelated" in notes(covariance=["cov_p.txt", "cov_b.txt"])

    partly_closed = BISPECTRUM.copy()
    partly_closed[2, 0] = 0.125
    save(bispectrum=partly_closed)
    width = {"bin_width": 0.01}
    assert "do not close: 2 rows of B" in notes(bispectrum=width)
    assert "do not close" not in notes(bispectrum=width, keep_partly_closed=True)


def test_nothing_in_a_description_is_ignored():
    with pytest.raises(InputError, match="`key` does not apply to `gaussian`"):
        selected(volume=1e9, covariance={"gaussian": True, "key": "cov"})
    with pytest.raises(InputError, match="two samples are named 1"):
        load_dataset(described(samples={1: {}, "1": {}}))
    with pytest.raises(InputError, match=r"`bao` is True\. Give keys among"):
        selected(bao=True)


def test_mocks_may_have_a_file_for_each_multipole():
    for number, vector in [("data", VALUES), *enumerate(MOCKS)]:
        for ell, values in ((0, vector[:3]), (2, vector[3:6])):
            prefix = "data" if number == "data" else "mock"
            np.savetxt(f"{prefix}{ell}_{number}.txt", np.c_[POWER[:, 0], values], header="k P")
    keys = described(power={"file": ["data0_data.txt", "data2_data.txt"], "multipoles": [0, 2]})
    del keys["bispectrum"]
    keys["covariance"] = {"from_mocks": {"power": ["mock0_*.txt", "mock2_*.txt"]}}
    np.testing.assert_allclose(
        load_dataset(keys).samples["galaxies"].covariance, COVARIANCE[:6, :6]
    )
    Path("mock2_7.txt").unlink()
    with pytest.raises(InputError, match="mock '7' has not all of its files"):
        load_dataset(keys)
