"""Sugiyama bins, own redshifts, BAO rows, gaps and merging, as `Sample.select` treats them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import LABELS, Bao, Bins, Sample, Window, flat_fiducial
from eft_bispectrum_like.survey.bins import mirror_multipoles, regular_bins, sugiyama_bins
from eft_bispectrum_like.survey.modes import count_discrete, power_modes, triangle_modes

GRID = (0.02, 0.07, 0.01)
BAO = Bao(("qpar", "qper"), np.array([1.01, 0.98]), 0.52, 22.7, 13.5)


def make(power=None, bispectrum=None, values=None, **fields):
    size = sum(len(bins) for bins in (power, bispectrum) if bins)
    random = np.random.default_rng(0)
    total = size + 2 * ("bao" in fields)
    fields.setdefault("covariance", np.cov(random.normal(size=(total, 3 * total))))
    return Sample.from_bins(
        "a",
        values=random.uniform(1, 2, size) if values is None else values,
        power_bins=power,
        bispectrum_bins=bispectrum,
        redshift=0.5,
        density=3e-4,
        omega_m=0.31,
        **fields,
    )


def survey(**fields):
    sample = make(regular_bins(GRID, (0, 2), 1), sugiyama_bins(GRID, (202, 0)), bao=BAO, **fields)
    own = replace(sample.bispectrum, redshift=0.55, fiducial=flat_fiducial(0.31, 0.55))
    return replace(sample, bispectrum=own)


def everything(sample):
    return {label: (0, 1) for label in sample.available() if label != "Q0"}


def test_rows_of_p_sugiyama_multipoles_and_bao():
    sample = survey()
    assert LABELS[:8] == ("P0", "P2", "P4", "Q0", "B0", "B2", "B4", "B000")
    assert sample.available() == ("P0", "P2", "B000", "B202")
    cuts = {"P2": (0, 0.03), "B202": (0, 0.03), "B000": (0.03, 0.05)}
    chosen, rows = sample.select(cuts), [5, 16, 17, 10, 20, 21]
    assert chosen.labels == ("P2", "B000", "B000", "B202", "qpar", "qper")
    np.testing.assert_allclose(chosen.k[[1, 4]], [[0.035, 0.035, 0], [0, 0, 0]])
    assert chosen.response is None
    for found in (chosen, sample.within(cuts)):
        np.testing.assert_array_equal(found.values, sample.values[rows])
        np.testing.assert_array_equal(found.covariance, sample.covariance[np.ix_(rows, rows)])
    assert chosen.setup.redshifts == (0.5, 0.52, 0.55)
    assert chosen.setup.bispectrum_fiducial == flat_fiducial(0.31, 0.55)
    assert sample.select({"P0": (0, 1)}, bao=False).setup.redshifts == (0.5,)
    assert sample.select({}).labels == BAO.kinds
    assert replace(sample, redshift_space=False).available() == ("P0", "B000")


def test_scaling_the_bispectrum_leaves_bao_alone():
    sample = survey()
    scaled = sample.with_bispectrum_scaled(2)
    np.testing.assert_array_equal(scaled.values / sample.values, [1] * 10 + [2] * 10 + [1] * 2)


def test_own_redshift_needs_own_distances():
    sample = survey()
    with pytest.raises(InputError, match="B has its own redshift"):
        replace(sample, bispectrum=replace(sample.bispectrum, fiducial=None))


def test_bao_parameters():
    found = replace(BAO, kinds=("qiso", "qap")).predict(22.7 * 8, 13.5 * 27)
    np.testing.assert_allclose(found, [2 * 9, 8 / 27])
    with pytest.raises(InputError, match="one or two"):
        replace(BAO, kinds=("qpar", "qpar"))


def test_a_window_and_merging_are_one_map_from_the_theory():
    sample, random = survey(), np.random.default_rng(1)
    k = np.array([*product((0.05, 0.01, 0.1), repeat=2), (0.01, 0.01)])
    inputs = Bins(np.repeat([22, 110], len(k)), *[np.tile(k, (2, 1))] * 2)
    window = Window(inputs, random.uniform(size=(10, len(inputs))))

    def theory(bins):
        return np.cos(40 * bins.centre[:, 0] + 9 * bins.centre[:, -1] + bins.ell)

    exact = np.r_[theory(sample.power.bins), window.matrix @ theory(inputs), BAO.values]
    sample = replace(sample, bispectrum=replace(sample.bispectrum, window=window))
    chosen = sample.with_values(exact).select(everything(sample), rebin={"P": 3, "B": 2})
    setup = chosen.setup
    vector = np.r_[theory(setup.power_bins), theory(setup.bispectrum_bins), BAO.values]
    assert len(chosen.values) == 2 * 2 + 2 * 3 + 2
    np.testing.assert_allclose(chosen.response @ vector, chosen.values)


def test_mirror_images_count_once_if_they_are_one_number():
    half = sugiyama_bins(GRID, (0, 202), diagonal=False)
    mirror = Bins(mirror_multipoles(half.ell), half.lower[:, ::-1], half.upper[:, ::-1])
    new = np.flatnonzero((half.ell > 0) | (half.lower[:, 0] != half.lower[:, 1]))
    rows, once = np.r_[: len(half), new], make(None, half)
    whole = Bins(*(np.r_[a, b[new]] for a, b in zip(*map(astuple, (half, mirror)), strict=True)))
    twice = make(None, whole, once.values[rows], covariance=once.covariance[np.ix_(rows, rows)])
    for rebin in (None, {"B": 2}):
        a, b = (sample.select(everything(sample), rebin=rebin) for sample in (once, twice))
        np.testing.assert_allclose(a.values, b.values)
        np.testing.assert_allclose(a.covariance, b.covariance, atol=1e-14)
    assert len(make(None, whole).select(everything(twice)).values) == len(whole)


def astuple(bins):
    return bins.ell, bins.lower, bins.upper


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_gap_matters_only_inside_the_cuts(gap):
    sound = survey()
    values, covariance = sound.values, sound.covariance.copy()
    values[0] = covariance[5] = covariance[:, 5] = gap
    sample = replace(sound.with_values(values), covariance=covariance)
    cuts = dict.fromkeys(("P0", "P2"), (0.03, 1))
    np.testing.assert_array_equal(sample.select(cuts).covariance, sound.select(cuts).covariance)
    with pytest.raises(InputError, match=r"value of P0 at k = 0.025 \(row 1\) is NaN"):
        sample.select({"P0": (0, 1)}, rebin={"P": 2})
    with pytest.raises(InputError, match=r"NaN or infinity for P2 at k = 0\.025"):
        sample.select({"P2": (0, 1)})
    empty = replace(sample, power=replace(sample.power, modes=np.arange(10) % 5))
    assert empty.select({"P0": (0, 1)}, rebin={"P": 2}).values[0] == values[1]


def test_merging_follows_the_cuts_and_leaves_the_last_bin_narrower():
    sample = make(regular_bins((0.01, 0.07, 0.01), (0, 2, 4), 1), mocks=10)
    chosen = sample.select({"Q0": (0.02, 1)}, rebin={"P": 2})
    np.testing.assert_allclose(chosen.k[:, 0], [0.03, 0.05, 0.065])
    shells = np.array([[0, 19, 37, 0, 0, 0], [0, 0, 0, 61, 91, 0], [0, 0, 0, 0, 0, 1]])
    matrix = np.kron([1, -1 / 2, 3 / 8], shells / shells.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(chosen.values, matrix @ sample.values)
    np.testing.assert_allclose(chosen.covariance, matrix @ sample.covariance @ matrix.T)
    with pytest.raises(InputError, match="10 mocks are too few"):
        sample.select({"P0": (0, 1)})


def all_triangles(width, ell):
    """Every bin from 0.01 to 0.05 that holds a triangle; for ℓ > 0, about each of its sides."""
    index = np.array([t for t in product(range(round(0.04 / width)), repeat=3) if t[1] >= t[2]])
    lower = 0.01 + width * (index if ell else index[index[:, 0] >= index[:, 1]])
    lower = lower[2 * lower.max(axis=1) < lower.sum(axis=1) + 1.99 * width]
    return Bins(np.full(len(lower), ell), lower, lower + width)


@pytest.mark.parametrize("ell", [0, 2])
@pytest.mark.parametrize("box_size", [None, 900.0])
def test_merged_triangles_are_the_wider_bin(ell, box_size):
    def mean(bins):
        for lower, upper in zip(bins.lower, bins.upper, strict=True):
            if box_size:
                k, _, weight = triangle_modes(lower, upper, box_size)
            else:
                k = np.random.default_rng(0).uniform(lower, upper, (20_000, 3))
                weight = k.prod(axis=1) * (2 * k.max(axis=1) < k.sum(axis=1))
            yield np.average((k**2).sum(axis=1) + ell * k[:, 0] ** 2, weights=weight)

    fine, wide = all_triangles(0.01, ell), all_triangles(0.02, ell)
    sample = make(None, fine, list(mean(fine)), keep_partly_closed=True, box_size=box_size)
    chosen = sample.select(everything(sample), rebin={"B": 2})
    np.testing.assert_allclose(chosen.k, wide.centre)
    np.testing.assert_allclose(chosen.values, list(mean(wide)), rtol=1e-12 if box_size else 4e-3)


@pytest.mark.parametrize("ell", [0, 202])
def test_merged_sugiyama_grids_are_the_wider_bin(ell):
    def mean(bins):
        squares = 0.6 * (bins.upper**5 - bins.lower**5) / (bins.upper**3 - bins.lower**3)
        return squares.prod(axis=1) * 1e3 + squares @ [1 + ell, 1]

    fine, wide = (sugiyama_bins((0, 0.06, w), [ell], diagonal=False) for w in (0.01, 0.03))
    sample = make(None, fine, mean(fine))
    np.testing.assert_allclose(sample.select(everything(sample), rebin={"B": 3}).values, mean(wide))


def test_discrete_modes_are_counted():
    assert count_discrete(np.array([0.5]), np.array([1.5]), 2 * np.pi) == 18
    assert count_discrete(np.full(3, 1.2), np.full(3, 1.5), 2 * np.pi) == 48
    bins = regular_bins((0.01, 0.03, 0.01), [0], 1)
    means = [k @ w for k, _, w in (power_modes(*e, 900) for e in [(0.01, 0.02), (0.02, 0.03)])]
    k, _, weight = power_modes(0.01, 0.03, 900)
    chosen = make(bins, None, means, box_size=900).select({"P0": (0, 1)}, rebin={"P": 2})
    assert chosen.values == pytest.approx([k @ weight])


@pytest.mark.parametrize(
    ("rebin", "message"),
    [(2, "as in"), ({"P0": 2}, "not known"), ({"P": 0}, "whole"), ({"P": 1.5}, "whole")],
)
def test_bad_factors(rebin, message):
    with pytest.raises(InputError, match=message):
        survey().select({"P0": (0, 1)}, rebin=rebin)


def test_effective_k_merge_only_by_the_modes_of_the_file():
    k = np.array([[0.011], [0.024]])
    sample = make(Bins(np.zeros(2), k, k), None, [1, 5])
    with pytest.raises(InputError, match="bin_width"):
        sample.select({"P0": (0, 1)}, rebin={"P": 2})
    counted = replace(sample, power=replace(sample.power, modes=[1, 3]))
    assert counted.select({"P0": (0, 1)}, rebin={"P": 2}).values == pytest.approx([4])
