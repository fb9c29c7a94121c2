from dataclasses import replace

import numpy as np
import pytest

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import (
    Bins,
    Dataset,
    Sample,
    Window,
    flat_fiducial,
    load_dataset,
    write_dataset,
)
from eft_bispectrum_like.survey.readers import stored

K = np.array([0.055, 0.065, 0.075, 0.085])
TRIANGLES = np.array([[15, 15, 15], [15, 15, 25], [15, 15, 35], [15, 25, 35]]) / 1000
ALL = dict.fromkeys(["P0", "P2", "P4", "B0"], (0, 1))


def bins_at(multipoles, centres, width=0.01):
    tiled = np.tile(centres.reshape(len(centres), -1), (len(multipoles), 1))
    return Bins(np.repeat(multipoles, len(centres)), tiled - width / 2, tiled + width / 2)


def make(**changes):
    random = np.random.default_rng(0)
    values = np.repeat([2e4, 8e3, 1e3, 1e9], 4) * random.uniform(1, 2, 16)
    arguments = {
        "power_bins": bins_at([0, 2, 4], K),
        "bispectrum_bins": bins_at([0], TRIANGLES),
        "values": values,
        "covariance": np.cov(random.normal(size=(16, 40)) * values[:, None] / 10),
        "redshift": 0.5,
        "density": 3e-4,
        "omega_m": 0.31,
        "volume": 1e9,
    }
    return Sample.from_bins("north", **arguments | changes)


def windowed():
    sample, random = make(mocks=500), np.random.default_rng(1)
    inputs = bins_at([0, 2], np.linspace(0.01, 0.3, 5), width=0)
    matrix = random.uniform(size=(12, 10)) * (np.arange(10) != 4)
    power = replace(sample.power, window=Window(inputs, matrix), weights=random.uniform(1, 2, 12))
    window = Window(sample.bispectrum.bins, random.uniform(size=(4, 4)))
    return replace(sample, power=power, bispectrum=replace(sample.bispectrum, window=window))


def test_cuts_include_their_ends_and_drop_triangles_whose_centres_are_open():
    sample = make()
    chosen = sample.select({"B0": (0, 0.035), "P2": (0.065, 0.075), "P0": None})
    rows = [5, 6, 12, 13, 15]
    assert chosen.labels == ("P2", "P2", "B0", "B0", "B0")
    assert chosen.response is None
    np.testing.assert_array_equal(chosen.values, sample.values[rows])
    np.testing.assert_array_equal(chosen.covariance, sample.covariance[np.ix_(rows, rows)])
    np.testing.assert_allclose(chosen.setup.bispectrum_bins.centre, TRIANGLES[[0, 1, 3], ::-1])
    assert len(replace(sample, keep_partly_closed=True).select({"B0": (0, 1)}).values) == 4


def test_q0_is_the_spectrum_across_the_line_of_sight():
    sample = make()
    chosen = sample.select({"P0": (0, 0.07), "Q0": (0.07, 1)})
    across = np.kron(np.polynomial.legendre.legvander(0, 4)[0, ::2], np.eye(4))[2:]
    matrix = np.vstack([np.eye(12)[:2], across])
    np.testing.assert_allclose(chosen.values, matrix @ sample.power.values)
    np.testing.assert_allclose(chosen.covariance, matrix @ sample.covariance[:12, :12] @ matrix.T)
    np.testing.assert_allclose(chosen.response, matrix[:, [0, 1, 2, 3, 6, 7, 10, 11]])
    assert chosen.setup.power_bins.ell.tolist() == [0, 0, 0, 0, 2, 2, 4, 4]


def test_a_cut_trims_the_output_of_a_window_and_never_its_input():
    sample = windowed()
    chosen = sample.select({"P0": (0, 0.06), "B0": (0, 0.02)})
    setup, power = chosen.setup, sample.power
    assert (len(setup.power_bins), len(setup.bispectrum_bins)) == (9, 4)

    def theory(bins):
        return np.cos(40 * bins.centre.sum(axis=1) + bins.ell)

    found = chosen.response @ np.r_[theory(setup.power_bins), theory(setup.bispectrum_bins)]
    expected = [
        part.window.matrix[0] @ theory(part.window.bins) for part in (power, sample.bispectrum)
    ]
    np.testing.assert_allclose(found, np.array(expected) * [power.weights[0], 1])


@pytest.mark.parametrize(
    ("changes", "cuts", "message"),
    [
        ({}, {"PO": (0, 1)}, "'PO' is not known"),
        ({}, {"B2": (0, 1)}, "has no B2; it has P0, P2, P4, Q0, B0"),
        ({}, {"P0": (0.1, 0.2)}, "leaves no data of P0"),
        ({}, {"P0": None}, "leave no data"),
        ({}, {"P0": 0.2}, r"\[k_min, k_max\]"),
        ({}, {"P4": (0, 0.07), "Q0": (0.06, 1)}, "Q0 and P4 overlap"),
        ({"redshift_space": False}, {"P2": (0, 1)}, "has no P2"),
        ({"mocks": 19}, ALL, "19 mocks are too few.* 15 data points"),
        ({"covariance": np.eye(15)}, ALL, r"shape \(15, 15\).* 16 numbers"),
        ({"covariance": np.tri(16)}, ALL, "not symmetric"),
        ({"covariance": np.full(16, np.nan)}, ALL, "NaN"),
        ({"covariance": np.ones((16, 16))}, ALL, "not positive definite.*P0 at k = 0.065"),
        ({"covariance": np.arange(16.0)}, ALL, "variance of P0 at k = 0.055 is 0"),
        ({"values": np.full(16, np.nan)}, ALL, "NaN"),
        ({"density": -1}, ALL, "density is -1"),
        ({"bispectrum_bins": bins_at([0], TRIANGLES * [1, 1, 2])}, ALL, "row 2.*open triangle"),
        ({"power_bins": bins_at([0, 2, 2], K)}, ALL, "row 9: duplicate"),
        ({"covariance": "gaussian", "volume": None}, ALL, "needs `volume`"),
    ],
)
def test_refusals(changes, cuts, message):
    with pytest.raises(InputError, match=message):
        make(**changes).select(cuts)


def test_names_must_fit_in_a_parameter():
    with pytest.raises(InputError, match="letters, digits"):
        replace(make(), name="ngc z1")


def test_scaling_the_bispectrum():
    sample, factors = make(), np.repeat([1, 1.02], [12, 4])
    scaled = sample.with_bispectrum_scaled(1.02)
    np.testing.assert_allclose(scaled.values, sample.values * factors)
    np.testing.assert_allclose(scaled.covariance, sample.covariance * np.outer(factors, factors))
    kept = sample.with_bispectrum_scaled(1.02, covariance=False)
    np.testing.assert_array_equal(kept.covariance, sample.covariance)


def test_the_gaussian_covariance_counts_shot_noise_once():
    without = make(covariance="gaussian")
    values = without.values + (np.arange(16) < 4) / without.density
    included = make(covariance="gaussian", values=values, power_shot_noise=True)
    np.testing.assert_allclose(included.covariance.toarray(), without.covariance.toarray())


def test_fiducial_of_einstein_de_sitter():
    fiducial = flat_fiducial(1, 3)
    assert (fiducial.hubble, fiducial.distance) == pytest.approx((8, 2997.92458))


@pytest.mark.parametrize("name", ["folder", "file.h5"])
@pytest.mark.parametrize(
    "build",
    [
        windowed,
        lambda: make(covariance="gaussian", bispectrum_shot_noise=True),
        lambda: make(covariance="gaussian", keep_partly_closed=True).with_covariance_scaled(0.5),
        lambda: make(covariance=(make().values / 10) ** 2, omega_m=None, box_size=1e3),
        lambda: make(bispectrum_bins=bins_at([0, 2], TRIANGLES[[1, 3]])),
    ],
)
def test_what_is_written_reads_back(tmp_path, build, name):
    sample, text = build(), "@misc{é,\n  title = '#1: {x}'}\n"
    path = write_dataset(Dataset("a: b", {"north": sample}, text), tmp_path / name)
    dataset = load_dataset(path)
    assert (dataset.name, dataset.citation) == ("a: b", text)
    cuts = {label: (0, 1) for label in sample.available() if label != "Q0"}
    before, after = sample.select(cuts), dataset.samples["north"].select(cuts)
    assert (after.labels, after.mocks) == (before.labels, before.mocks)
    np.testing.assert_array_equal(after.values, before.values)
    np.testing.assert_array_equal(after.response, before.response)
    np.testing.assert_allclose(after.covariance, before.covariance, rtol=1e-12)
    for key, value in vars(before.setup).items():
        if isinstance(value, Bins):
            np.testing.assert_allclose(getattr(after.setup, key).lower, value.lower, atol=1e-12)
        else:
            assert getattr(after.setup, key) == value
    with pytest.raises(InputError, match="exists already"):
        write_dataset(dataset, path)


def test_a_damaged_or_newer_file_is_refused(tmp_path, monkeypatch):
    path = write_dataset(Dataset("d", {"north": make()}), tmp_path / "d.h5")
    whole = path.read_bytes()
    at = whole.index(make().power.values.tobytes())
    flips = [at, whole.index(np.float64(3e-4).tobytes()), *range(9, len(whole), 499), -40, -1]
    flipped = [whole[:i] + bytes([whole[i] ^ 2]) + whole[i:][1:] for i in flips]
    for damaged in (whole[: len(whole) // 2], whole[:-1], *flipped):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            load_dataset(path)
    with monkeypatch.context() as patch:
        patch.setattr(stored, "version_needed", lambda dataset: 99)
        write_dataset(Dataset("d", {"north": make()}), path, overwrite=True)
    with pytest.raises(InputError, match="format version 99"):
        load_dataset(path)
