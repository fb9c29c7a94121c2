"""`bispectrum` as a list of blocks, such as one for B2 about each side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import load_dataset, summarise, write_dataset
from eft_bispectrum_like.survey.bins import about_sides, regular_bins
from eft_bispectrum_like.survey.matrices import dense

SIDES = ("longest", "middle", "shortest")
TRIANGLES = regular_bins((0.02, 0.1, 0.02), [0], 3)
K = TRIANGLES.centre  # 17 triangles, with descending sides. 3 are scalene and 4 equilateral
DISTINCT = 17 + (3 * 3 + 2 * 10 + 4)  # B0, and B2 about every side that has a shell of its own
CUTS = {"B0": (0, 1), "B2": (0, 1)}
SUBTRACTED = {"shot_noise": "subtracted"}


def code(ell, k):
    """A value that tells the multipole, its side k[:, 0], and the other two in any order."""
    about = 1e11 * k[:, 0] * (np.asarray(ell) > 0)
    return 1e9 + 1e10 * (k**2).sum(axis=1) + 1e12 * k.prod(axis=1) + about


def quadrupole(side):
    return code(2, np.roll(K, -side, axis=1))


COLUMNS = np.column_stack([code(0, K), *map(quadrupole, range(3))])


def mocks(count=60):
    """(count, 17, 4), in which the columns that are one number agree."""
    _, number = np.unique(COLUMNS.round(), return_inverse=True)
    noise = np.random.default_rng(1).normal(size=(count, DISTINCT))
    return COLUMNS * (1 + 0.1 * noise[:, number.reshape(COLUMNS.shape)])


def as_vectors(tables):
    return tables.transpose(0, 2, 1).reshape(len(tables), -1)


def save(name, columns=COLUMNS):
    """One file for each side, of which the first also has B0."""
    np.savetxt(f"{name}_longest.txt", np.c_[K, columns[:, :2]], header="k1 k2 k3 B0 B2")
    for side in (1, 2):
        np.savetxt(
            f"{name}_{SIDES[side]}.txt", np.c_[K, columns[:, side + 1]], header="k1 k2 k3 B2"
        )


def blocks(**changes):
    return [
        {"file": f"b_{side}.txt", "multipole_side": side} | SUBTRACTED | changes.get(side, {})
        for side in SIDES
    ]


def load(bispectrum=None, **keys):
    description = {"redshift": 0.5, "density": 3e-4, "fiducial": "none", "covariance": "cov.npy"}
    description["bispectrum"] = bispectrum or blocks()
    return load_dataset(description | keys).samples["galaxies"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("b")
    np.save("cov.npy", np.cov(as_vectors(mocks()).T))


def assert_each_number_once(sample):
    """The value and the variance of each point are those of its own multipole and side."""
    chosen = sample.select(CUTS)
    ell = np.array([int(label[1]) for label in chosen.labels])
    assert len(ell) == DISTINCT
    np.testing.assert_allclose(chosen.values, code(ell, chosen.k), rtol=1e-6)
    column = np.abs(as_vectors(COLUMNS[None])[0] - chosen.values[:, None]).argmin(axis=1)
    expected = np.cov(as_vectors(mocks())[:, column].T)
    np.testing.assert_allclose(chosen.covariance, expected, rtol=1e-6, atol=1e6)


def test_a_singular_covariance_of_all_rows_gives_each_number_once():
    sample = load()
    assert_each_number_once(sample)
    assert "bispectrum: left out, as another block gives the same number: 18 rows of B2" in (
        sample.notes
    )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    order=st.permutations(range(4)),
    sides=st.permutations(range(3)),
    seed=st.integers(0, 99),
    repeats_monopole=st.booleans(),
    scale=st.sampled_from([1, 5]),
    by_mean_k=st.booleans(),
)
def test_blocks_rows_and_sides_in_any_order_and_unit(
    order, sides, seed, repeats_monopole, scale, by_mean_k
):
    random = np.random.default_rng(seed)
    listed, vectors = [], []
    for n, column in enumerate([*order, *[0] * repeats_monopole]):
        rows = random.permutation(len(K))
        factor = scale if n == 1 else 1
        k = K[rows][:, sides] * (1 + 1e-7 * n)  # each file rounds its k in its own way
        np.savetxt(f"{n}.txt", np.c_[k, COLUMNS[rows, column] / factor])
        vectors.append(mocks()[:, rows, column] / factor)
        block = {"file": f"{n}.txt", "multipoles": [2 if column else 0], "scale": factor}
        if column:
            block["multipole_side"] = ("first", "second", "third")[sides.index(column - 1)]
        listed.append(block | SUBTRACTED | ({"bin_width": 0} if by_mean_k else {}))
    np.save("any.npy", np.cov(np.hstack(vectors).T))
    assert_each_number_once(load(listed, covariance="any.npy"))


def of_one_file(name):
    """The blocks that read a column each of one table."""
    listed = []
    for column in range(4):
        names = ["-"] * 4
        names[column] = "B2" if column else "B0"
        block = {"file": name, "columns": ["k1", "k2", "k3", *names]} | SUBTRACTED
        listed.append(block | {"multipole_side": SIDES[max(column - 1, 0)]})
    return listed


@pytest.mark.slow
def test_mocks_are_read_like_each_block():
    for n, mock in enumerate(mocks()):
        save(f"mock{n}", mock)
        np.savetxt(f"table{n}.txt", np.c_[K, mock])
    patterns = [f"mock*_{side}.txt" for side in SIDES]
    sample = load(covariance={"from_mocks": patterns})
    assert_each_number_once(sample)
    assert sample.mocks == 60
    np.savetxt("all.txt", np.c_[K, COLUMNS], header="k1 k2 k3 B0 B2_1 B2_2 B2_3")
    assert_each_number_once(load(of_one_file("all.txt"), covariance={"from_mocks": "table*.txt"}))

    with pytest.raises(InputError, match="a pattern for each of the 3 blocks"):
        load(covariance={"from_mocks": patterns[:2]})
    with pytest.raises(InputError, match="mock '0': blocks 1 and 2 both give B2"):
        load(covariance={"from_mocks": [patterns[n] for n in (0, 2, 1)]})


def test_nan_may_stand_for_all_but_one_copy():
    columns = COLUMNS.copy()
    columns[K[:, 0] == K[:, 1], 1] = np.nan
    save("b", columns)
    assert_each_number_once(load())


def test_variances_and_rows_of_bao_cover_the_repeated_rows_too():
    vector = as_vectors(COLUMNS[None])[0]
    np.save("variances.npy", vector**2)
    bao = {"qiso": 1, "DH_over_rd": 20, "DM_over_rd": 13, "covariance": [[*(1e-6 * vector), 1]]}
    sample = load(covariance={"variances": "variances.npy"}, bao=bao)
    values = sample.bispectrum.values
    np.testing.assert_allclose(sample.covariance.diagonal()[:-1], values**2)
    np.testing.assert_allclose(sample.covariance[-1, :-1], 1e-6 * values)


def test_the_formula_has_no_singular_rows_and_correlates_the_sides():
    k = np.arange(0.025, 0.1, 0.01)
    np.savetxt("p.txt", np.c_[k, 2e3 / k, 1e3 / k], header="k P0 P2")
    power = {"file": "p.txt"} | SUBTRACTED
    sample = load(power=power, covariance="gaussian", volume=1e9)
    chosen = replace(sample, true_scatter=None).select({"B2": (0, 0.075)})
    about = [
        np.isclose(chosen.k, sides).all(axis=1).argmax()
        for sides in ([0.07, 0.05, 0.03], [0.05, 0.07, 0.03])
    ]
    (first, both), (_, second) = chosen.covariance[np.ix_(about, about)]
    # The two long sides are 22° from one line, so L2 of the angle between them is about 0.8.
    assert both / np.sqrt(first * second) == pytest.approx(0.8, abs=0.08)


def test_merged_bins_are_the_mean_over_every_side_in_the_wide_shell():
    """B2 of (0.04, 0.04, 0.04) ± 0.02 is about a side in either of its two fine shells."""
    chosen = load().select({"B2": (0, 0.06)}, rebin={"B": 2})
    fine = chosen.setup.bispectrum_bins
    assert chosen.k.tolist() == [[0.04] * 3] and len(fine) == 6
    share = dict(zip(map(tuple, fine.centre.round(9)), chosen.response[0], strict=True))
    assert share[0.03, 0.05, 0.03] == pytest.approx(2 * share[0.05, 0.03, 0.03])
    assert share[0.05, 0.05, 0.03] == pytest.approx(2 * share[0.03, 0.05, 0.05])
    assert chosen.values[0] == pytest.approx(chosen.response[0] @ code(2, fine.centre))


def test_each_block_has_its_own_window_and_weights():
    """The window of the middle side mixes in B2 about the shortest, which has no window."""
    inputs = about_sides(regular_bins((0.02, 0.1, 0.02), [2], 3), SIDES)
    np.savetxt("inputs.txt", inputs.centre, header="k1 k2 k3")
    theory = code(2, inputs.centre)
    picks = [np.isclose(quadrupole(side)[:, None], theory) for side in (1, 2)]
    np.save("window.npy", 0.9 * picks[0] + 0.1 * picks[1])
    np.savetxt("weights.txt", np.full(len(K), 0.5))
    keys = {"file": "inputs.txt", "multipoles": [2], "bin_width": 0.02, "multipole_side": "first"}
    middle = {"window": {"file": "window.npy", "input": keys}}
    sample = load(blocks(middle=middle, shortest={"weights": "weights.txt"}))
    assert any("block 3: no window" in note for note in sample.notes)

    chosen = sample.select({"B2": (0, 1)})
    predicted = chosen.response @ code(2, chosen.setup.bispectrum_bins.centre)
    row = np.flatnonzero(np.isclose(K, [0.09, 0.07, 0.05]).all(axis=1))[0]
    longest, middle, shortest = COLUMNS[row, 1:]
    found = [predicted[np.isclose(chosen.values, x)][0] for x in (longest, middle, shortest)]
    assert found == pytest.approx([longest, 0.9 * middle + 0.1 * shortest, 0.5 * shortest])


@pytest.mark.parametrize("name", ["stored.h5", "stored"])
def test_blocks_are_stored_as_one_measurement(name):
    description = {"redshift": 0.5, "density": 3e-4, "fiducial": "none", "covariance": "cov.npy"}
    write_dataset(load_dataset(description | {"bispectrum": blocks()}), name)
    assert_each_number_once(load_dataset(name).samples["galaxies"])
    assert "about the sides: longest 17, middle 7, shortest 9" in summarise(name)


def test_a_list_of_one_block_is_that_block():
    np.save("one.npy", 1e16 * np.eye(2 * len(K)))
    plain, listed = (load(x, covariance="one.npy") for x in (blocks()[0], blocks()[:1]))
    assert plain.notes == listed.notes
    np.testing.assert_array_equal(dense(plain.covariance), dense(listed.covariance))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"middle": {"multipole_side": "longest"}}, "blocks 1 and 2 both give B2.*multipole_side"),
        ({"middle": {"multipole_side": "shortest"}}, "blocks 2 and 3 both give B2"),
        ({"middle": {"scale": 5}}, "`scale`"),
        ({"middle": {"multipole_side": "midle"}}, "block 2.*Did you mean 'middle'"),
        ({"shortest": {"shot_noise": "included"}}, "block 1 and block 3 differ in their shot"),
        ({"shortest": {"redshift": 0.6}}, "block 3: `redshift` is 0.6. Give the same in every"),
        ({"shortest": {"file": "absent.txt"}}, "absent.txt"),
        ({"shortest": {"side": 1}}, "block 3.*'side'"),
    ],
)
def test_blocks_that_do_not_agree_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load(blocks(**changes))


def test_two_bases_and_a_covariance_without_the_repeats_are_refused():
    Path("diagonal.txt").write_text("# k B000\n0.03 1e9\n0.05 1e9\n")
    with pytest.raises(InputError, match="differ in their basis"):
        load([*blocks(), {"file": "diagonal.txt"} | SUBTRACTED])
    np.save("short.npy", np.eye(DISTINCT))
    with pytest.raises(InputError, match=r"68 x 68.*with the 18 that are repeated"):
        load(covariance="short.npy")
