"""The keys `redshift_error` and `purity` of a sample."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import empty_sample, small_desi_sample

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import load_dataset, summarise


@pytest.fixture
def described(tmp_path):
    np.savetxt(tmp_path / "p.txt", [[0.05, 3e4], [0.06, 2e4]], header="k P0")
    return {
        "redshift": 1,
        "density": 3e-4,
        "fiducial": {"Omega_m": 1},
        "volume": 1e9,
        "power": {"file": tmp_path / "p.txt", "shot_noise": "subtracted"},
        "covariance": "gaussian",
    }


def test_the_keys_reach_the_setup_and_are_shown(described):
    samples = {"a": {"purity": 0.8}, "b": {"redshift_error": 0}}
    dataset = load_dataset(described | {"redshift_error": "1e-3", "samples": samples})
    a, b = (sample.select({"P0": (0, 1)}).setup for sample in dataset.samples.values())
    assert (a.purity, a.density, b.purity, b.power_smearing) == (0.8, 3e-4, 1, 0)
    # In Einstein-de Sitter at z = 1, H = 2^1.5 × 100 km/s per Mpc/h, and c σ_z = 600 km/s.
    assert a.power_smearing == pytest.approx(599.585 / 282.843, rel=1e-5)
    of_a, of_b = summarise(dataset).split("Sample b")
    assert "(300 km/s), which smears P by 2.12 Mpc/h" in of_a and "20% of the density" in of_a
    assert "redshift_error" not in of_b and "purity" not in of_b


def test_b_is_smeared_at_its_own_redshift():
    sample = replace(small_desi_sample(), redshift_error=1e-3)
    setup = sample.select({"P0": (0.03, 1), "B000": (0, 1)}).setup
    expected = [2.99792458 * (1 + z) / np.sqrt(0.3 * (1 + z) ** 3 + 0.7) for z in (0.5, 0.55)]
    assert [setup.power_smearing, setup.bispectrum_smearing] == pytest.approx(expected)


BAD = [-0.1, np.nan, np.inf, "high", True, False, [0.5], {"P": 0.5}]


@pytest.mark.parametrize(
    ("key", "value"),
    [(key, value) for key in ("redshift_error", "purity") for value in BAD]
    + [("purity", 0), ("purity", 1.01), ("purity", 90), ("redshift_error", 0.5)],
)
def test_bad_values_are_refused_by_name(described, key, value):
    with pytest.raises(InputError, match=f"sample galaxies: `{key}` is"):
        load_dataset(described | {key: value})
    with pytest.raises(InputError, match=f"Sample 'a': `{key}` is"):
        empty_sample(**{key: value})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"redshift_error": 300}, r"300 km/s is 0\.001"),
        ({"redshift_error": 1e-3, "fiducial": "none"}, "no fiducial cosmology. Give one"),
        ({"redshift_error": 1e-3, "space": "real"}, "real space has none"),
    ],
)
def test_an_error_that_is_no_distance_is_refused_with_a_remedy(described, keys, message):
    with pytest.raises(InputError, match=message):
        load_dataset(described | keys)
