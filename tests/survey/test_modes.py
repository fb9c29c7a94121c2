import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import load_dataset, power_modes, triangle_modes

BOX = 700.0
KF = 2 * np.pi / BOX
LATTICE = np.mgrid[-7:8, -7:8, -7:8].reshape(3, -1).T


def inside(n, lower, upper):
    square = (n**2).sum(axis=-1)
    return (square >= lower**2) & (square < upper**2) & (square > 0)


def probe(k, mu):
    """Even under reversal of the line of sight, and symmetric under nothing else."""
    return np.cos(k @ [30, 70, 110] + mu[:, 0] * mu[:, 1] + 2 * mu[:, 1] * mu[:, 2] + mu[:, 2] ** 4)


@pytest.mark.parametrize(("lower", "upper"), [(0, 1.5), (1, 3), (3, 5), (4.5, 7)])
def test_power_modes_equal_the_whole_lattice(lower, upper):
    n = LATTICE[inside(LATTICE, lower, upper)]
    length = np.linalg.norm(n, axis=1)
    k, mu, weight = power_modes(lower * KF, upper * KF, BOX)
    expected = np.mean(length**3 * np.cos(3 * n[:, 2] / length))
    assert weight @ ((k / KF) ** 3 * np.cos(3 * mu)) == pytest.approx(expected, rel=1e-12)
    assert len(np.unique(np.c_[k, mu], axis=0)) == len(k)


@given(st.tuples(*[st.sampled_from([0.5, 1, 2, 2.5, 4])] * 3), st.sampled_from([1, 2]))
def test_triangle_modes_equal_the_whole_lattice(lower, width):
    lower = np.array(lower)
    n1, n2 = (LATTICE[inside(LATTICE, low, low + width)] for low in lower[:2])
    n = np.stack(np.broadcast_arrays(n1[:, None], n2, -n1[:, None] - n2), axis=2)
    n = n[inside(n[:, :, 2], lower[2], lower[2] + width)]
    if not len(n):
        with pytest.raises(InputError, match="holds no modes"):
            triangle_modes(lower * KF, (lower + width) * KF, BOX)
        return
    k, mu, weight = triangle_modes(lower * KF, (lower + width) * KF, BOX)
    length = np.linalg.norm(n, axis=2)
    assert weight @ probe(k, mu) == pytest.approx(probe(length * KF, n[..., 2] / length).mean())
    assert weight.sum() == pytest.approx(1)
    np.testing.assert_allclose((k * mu).sum(axis=1), 0, atol=1e-15)
    assert len(np.unique(np.c_[k, mu], axis=0)) == len(k)


def test_the_modes_are_those_that_pbi4_counted(shared):
    folder = shared / "formats/pbi4_halos"
    files = {"power": folder / "power.dat", "bispectrum": folder / "bispectrum.dat"}
    box = {"box_size": 1000, "discrete_modes": True, "fiducial": "none", "covariance": "analytic"}
    sample = load_dataset({"redshift": 0.5, "density": 9e-5, **box, **files}).samples["galaxies"]
    setup = sample.select({"P0": (0, 0.1), "B0": (0, 0.04)}).setup
    bins, mean_k = setup.power_bins, np.loadtxt(files["power"])[:, 1]
    for lower, upper, expected in zip(bins.lower, bins.upper, mean_k, strict=False):
        k, _, weight = power_modes(lower, upper, setup.box_size)
        assert weight @ k == pytest.approx(expected, rel=2e-3)
    bins, counts = setup.bispectrum_bins, np.loadtxt(files["bispectrum"])[:, 8]
    for lower, upper, count in zip(bins.lower, bins.upper, counts, strict=False):
        # Each weight is a whole number of triangles over their total.
        triangles = triangle_modes(lower, upper, 1000)[2] * round(count)
        np.testing.assert_allclose(triangles, np.round(triangles), atol=1e-8)


def test_empty_and_oversized_bins_are_refused():
    with pytest.raises(InputError, match="holds no modes"):
        power_modes(1.1 * KF, 1.3 * KF, BOX)
    with pytest.raises(InputError, match="past the limit"):
        power_modes(1, 1e3, BOX)
    with pytest.raises(InputError, match=r"pairs of modes.*past the limit"):
        triangle_modes([1.0] * 3, [1.1] * 3, BOX)
