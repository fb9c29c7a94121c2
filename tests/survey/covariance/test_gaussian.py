from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.special import eval_legendre

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import Bins, gaussian_covariance, load_dataset

VOLUME, DENSITY = 1e9, 1e-3


def bins_at(ell, centres, width=0.01):
    centres = np.array(centres, dtype=float).reshape(len(ell), -1)
    return Bins(np.array(ell), centres - width / 2, centres + width / 2)


def covariance(power, bispectrum, multipoles):
    flat = {ell: lambda k, value=value: value for ell, value in multipoles.items()}
    return gaussian_covariance(
        power, bispectrum, multipoles=flat, volume=VOLUME, density=DENSITY
    ).toarray()


def test_power_multipoles_and_their_cross_terms():
    p0, p2 = 1e4, 6e3
    found = covariance(bins_at([0, 2, 0], [0.1, 0.1, 0.11]), None, {0: p0 - 1 / DENSITY, 2: p2})
    modes = VOLUME * 4 * np.pi / 3 * (0.105**3 - 0.095**3) / (2 * np.pi) ** 3
    cross = 2 * p0 * p2 + 2 / 7 * p2**2
    expected = [[p0**2 + p2**2 / 5, cross], [cross, 5 * p0**2 + 20 / 7 * p0 * p2 + 15 / 7 * p2**2]]
    np.testing.assert_allclose(found[:2, :2], 2 / modes * np.array(expected), rtol=1e-12)
    assert not found[2, :2].any()


@pytest.mark.parametrize(
    ("sides", "symmetry"), [((0.1, 0.08, 0.06), 1), ((0.1, 0.1, 0.06), 2), ((0.1, 0.1, 0.1), 6)]
)
def test_monopole_of_fully_closed_bins(sides, symmetry):
    expected = symmetry * (2 * np.pi) ** 6 * 1e12 / (VOLUME * 8 * np.pi**2 * np.prod(sides) * 1e-6)
    assert covariance(None, bins_at([0], sides), {0: 9e3}) == pytest.approx(expected, rel=1e-10)


def test_a_partly_closed_bin_counts_only_its_closed_triangles():
    bins = bins_at([0], (0.035, 0.015, 0.015))
    k = np.random.default_rng(0).uniform(bins.lower, bins.upper, (400_000, 3))
    measure = 1e-6 * np.mean(k.prod(axis=1) * (k[:, 0] < k[:, 1] + k[:, 2]))
    expected = 2 * (2 * np.pi) ** 6 * 1e12 / (VOLUME * 8 * np.pi**2 * measure)
    assert covariance(None, bins, {0: 9e3}) == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
def test_bispectrum_multipoles_against_gaussian_fields():
    """The FFT estimator on random fields: equilateral and isosceles bins, about either side."""
    size, shells = 24, {"long": (5.5, 7.5), "short": (3.5, 5.5)}
    fundamental = 2 * np.pi / VOLUME ** (1 / 3)
    n = np.stack(np.meshgrid(*[np.fft.fftfreq(size, 1 / size)] * 3, indexing="ij"))
    n = n[..., : size // 2 + 1]
    length = np.maximum(np.linalg.norm(n, axis=0), 1e-9)
    legendre = {ell: eval_legendre(ell, n[2] / length) for ell in (0, 2)}
    masks = {name: (length >= low) & (length < high) for name, (low, high) in shells.items()}
    rows = [
        (ell, sides)
        for sides in (("long",) * 3, ("long", "long", "short"), ("long", "short", "short"))
        for ell in (0, 2)
    ] + [(2, ("short", "long", "long"))]

    def sums(field):
        maps = {
            (ell, name): np.fft.irfftn(field * mask * legendre[ell], axes=(0, 1, 2))
            for ell in legendre
            for name, mask in masks.items()
        }
        return [np.vdot(maps[ell, a] * maps[0, b], maps[0, c]) for ell, (a, b, c) in rows]

    counts = np.array(sums(1.0))[[0, 0, 2, 2, 4, 4, 2]]
    factors = np.array([2 * ell + 1 for ell, _ in rows]) / counts / VOLUME
    amplitude = np.sqrt(VOLUME * (1e4 + 7e3 * legendre[2]) / size**3)
    random = np.random.default_rng(3)
    fields = (amplitude * np.fft.rfftn(random.normal(size=(size,) * 3)) for _ in range(1500))
    measured = np.cov([factors * sums(field) for field in fields], rowvar=False)

    edges = fundamental * np.array([[shells[side] for side in sides] for _, sides in rows])
    bins = Bins(np.array([ell for ell, _ in rows]), edges[..., 0], edges[..., 1])
    expected = covariance(None, bins, {0: 9e3, 2: 7e3})
    errors = np.sqrt(np.diag(expected))
    # 1500 fields give 4% of noise, and the lattice differs from the continuum by as much.
    np.testing.assert_allclose((measured - expected) / np.outer(errors, errors), 0, atol=0.15)


def test_all_multipoles_are_positive_definite():
    triangles = [t[::-1] for t in combinations_with_replacement([0.015, 0.025, 0.035], 3)]
    bins = bins_at(np.repeat([0, 2, 4], len(triangles)), triangles * 3)
    assert np.linalg.eigvalsh(covariance(None, bins, {0: 1e3, 2: -9e3, 4: 9e3})).min() > 0


def test_against_the_covariance_of_the_abacus_boxes(shared):
    """25 boxes of 8 (Gpc/h)³, with the covariance of EZmocks (arXiv:2404.07272)."""
    power = {"file": shared / "formats/pybird/abacus.h5", "key": "LRG"}
    gaussian = {"box_size": 2000, "covariance": {"gaussian": True, "mean_of": 25}}
    samples = {"mocks": {}, "formula": gaussian}
    dataset = load_dataset({"density": 1e-3, "power": power, "samples": samples})
    cuts = {"P0": (0.02, 0.2), "P2": (0.02, 0.2)}
    mocks, formula = (np.diag(s.select(cuts).covariance) for s in dataset.samples.values())
    assert np.median(mocks / formula) == pytest.approx(1, abs=0.1)


def test_effective_k_are_refused():
    with pytest.raises(InputError, match="bin_width"):
        covariance(bins_at([0], [0.1], width=0), None, {0: 1e4})
