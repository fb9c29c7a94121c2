from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from surveys import toy_linear, toy_power

from eft_bispectrum_like.inference import Analysis
from eft_bispectrum_like.survey import Dataset
from eft_bispectrum_like.survey.bins import regular_bins, sugiyama_bins
from eft_bispectrum_like.synthetic.desi_like import cache, survey
from eft_bispectrum_like.synthetic.desi_like.reconstruction import with_bao_covariance
from eft_bispectrum_like.synthetic.desi_like.windows import bispectrum_window, power_window


def test_the_windows_multiply_the_correlation_function_by_the_footprint():
    size, width, grid = 300.0, 25.0, (0.0399, 0.0401, 0.0002)

    def integrand(s):
        correlation = np.exp(-((s / width) ** 2) / 2) / (2 * np.pi * width**2) ** 1.5
        return 4 * np.pi * s**2 * correlation * np.exp(-s / size) * np.sinc(0.04 * s / np.pi)

    expected = quad(integrand, 0, 300)[0]
    windows = (
        power_window(regular_bins(grid, [0], 1), size),
        bispectrum_window(sugiyama_bins(grid, [0]), size),
    )
    assert [len(window.bins) for window in windows] == [3 * 349, 6 * 120**2]
    for window in windows:
        theory = np.exp(-((window.bins.centre * width) ** 2).sum(axis=1) / 2) * (
            window.bins.ell == 0
        )
        assert window.matrix @ theory == pytest.approx([expected**window.bins.sides], rel=2e-3)


def test_p_explains_the_stated_share_of_the_bao_variance():
    sample = survey.empty_sample("lrg1").within({"P0": (0, 1), "P2": (0, 1), "B000": (0, 0.05)})
    sample = sample.with_analytic_covariance({0: lambda k: 5 * toy_power(k)})
    joint = with_bao_covariance(sample, toy_linear(), 2.0).covariance
    own, cross = joint[-2:, -2:], joint[-2:, :-2]
    np.testing.assert_allclose(
        cross @ np.linalg.solve(joint[:-2, :-2], cross.T), 0.45 * own, rtol=1e-6
    )
    assert own[0, 1] / np.sqrt(own[0, 0] * own[1, 1]) == pytest.approx(-0.41, abs=0.05)


@pytest.mark.slow
def test_it_is_made_once_and_again_if_damaged_or_the_code_changes(tmp_path, monkeypatch):
    sample = survey.empty_sample("bgs").within({"P0": (0, 0.03), "B000": (0, 0.03)})
    made = []

    def make():
        made.append(replace(sample, density=1e-4 * (1 + len(made))))
        return Dataset("desi_like", {"bgs": made[-1]})

    def density():
        own = Analysis("desi_like").dataset.samples["bgs"]
        assert own.bispectrum.window.matrix.shape == (1, 86400)
        return round(own.density * 1e4)

    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))
    monkeypatch.setattr(survey, "_made", make)
    assert density() == density() == 1
    (path,) = tmp_path.glob("datasets/*.h5")
    path.write_bytes(path.read_bytes()[:-1])
    assert density() == 2
    monkeypatch.setattr(cache, "_class_build", lambda: [("another CLASS", 1, 1)])
    assert density() == 3
