"""One box with shells [n, n + 1) k_f, whose bins are described in every way."""

import numpy as np
import pytest

from eft_bispectrum_like.survey import Bins, DataWarning, Sample, load_dataset

FUNDAMENTAL, SHELLS = 2 * np.pi / 1000, np.arange(1, 21)
EDGES = FUNDAMENTAL * np.arange(1, 22)
LENGTH = np.linalg.norm(np.indices((43,) * 3) - 21, axis=0)
MEAN = FUNDAMENTAL * np.array([LENGTH[np.floor(LENGTH) == n].mean() for n in SHELLS])
pytestmark = pytest.mark.filterwarnings("error")


def bins_of(tmp_path, columns, form="%.18e", sample=None, **keys):
    table = np.column_stack([*columns.values(), np.full(len(SHELLS), 1e4)])
    np.savetxt(tmp_path / "pk.txt", table, fmt=form, header=" ".join([*columns, "P0"]))
    power = {"file": tmp_path / "pk.txt", "shot_noise": "subtracted", **keys}
    description = {"redshift": 0.5, "density": 3e-4, "fiducial": "none", "covariance": "gaussian"}
    description |= sample or {"box_size": 1000, "discrete_modes": True}
    sample = load_dataset({**description, "power": power}).samples["galaxies"]
    bins = sample.select({"P0": (0, 1)}).setup.power_bins
    return np.r_[bins.lower[:, 0], bins.upper[-1]]


@pytest.mark.parametrize("form", ["%.4f", "%.5f", "%.8f", "%.3e", "%.6e"])
@pytest.mark.parametrize("h", [1, 0.6711])
@pytest.mark.parametrize("way", ["bin_edges", "columns", "centres", "bin_width", "mean k"])
def test_rounded_multiples_of_the_fundamental_are_restored(tmp_path, way, form, h):
    edges, mean = EDGES * h, MEAN * h
    centres, width = edges[1:] - FUNDAMENTAL * h / 2, float("%.3g" % (FUNDAMENTAL * h))
    columns, keys = {
        "bin_edges": ({"k": mean}, {"bin_edges": [float(form % edge) for edge in edges]}),
        "columns": ({"k_min": edges[:-1], "k_max": edges[1:]}, {}),
        "centres": ({"k": centres}, {}),
        "bin_width": ({"k": centres}, {"bin_width": width}),
        "mean k": ({"k": mean}, {"bin_width": width}),
    }[way]
    sample = {"box_size": 1000, "discrete_modes": True, "h": h}
    found = bins_of(tmp_path, columns, form, sample, k_unit="h/Mpc" if h == 1 else "1/Mpc", **keys)
    np.testing.assert_allclose(found, EDGES, rtol=1e-8)


def test_other_edges_stay_as_they_are(tmp_path):
    for edges, box_size in ((0.01 * np.arange(1, 22), 2500), (EDGES + 0.0011, 1000)):
        columns, sample = {"k_min": edges[:-1], "k_max": edges[1:]}, {"box_size": box_size}
        np.testing.assert_allclose(bins_of(tmp_path, columns, "%.8f", sample), edges, atol=1e-8)


def test_what_cannot_be_restored_is_warned_of(tmp_path):
    with pytest.warns(DataWarning, match="near multiples"):
        bins_of(tmp_path, {"k": MEAN}, bin_edges=EDGES.round(3).tolist())
    with pytest.warns(DataWarning, match="mean k of each bin"):
        bins_of(tmp_path, {"k": MEAN}, sample={"volume": 1e9}, bin_width=FUNDAMENTAL)
    bins = Bins(0 * SHELLS, EDGES[:-1, None].round(6), EDGES[1:, None].round(6))
    fields = {"redshift": 0.5, "density": 3e-4, "omega_m": None, "box_size": 1000}
    sample = Sample.from_bins("a", values=MEAN, covariance=MEAN, power_bins=bins, **fields)
    with pytest.warns(DataWarning, match="near multiples"):
        sample.select({"P0": (0, 1)})
