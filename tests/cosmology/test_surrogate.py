"""The fit and its cache, on functions whose values are known everywhere."""

import logging
from dataclasses import replace

import h5py
import numpy as np
import pytest

from eft_bispectrum_like import InputError
from eft_bispectrum_like.cosmology._layout import Layout
from eft_bispectrum_like.cosmology._polynomial import fit_polynomial
from eft_bispectrum_like.cosmology._region import Region, find_region
from eft_bispectrum_like.cosmology._runs import RunCache
from eft_bispectrum_like.cosmology._surrogate import fit_surrogate

LAYOUT = Layout((0.5,), False, ("extra",))
BOX = Region(("x", "y"), np.zeros(2), -np.ones(2), np.ones(2), np.full(2, np.inf))
REGION = replace(BOX, semi_axes=np.ones(2))
PHASES = np.linspace(0, 1, len(LAYOUT.labels))


def smooth(points):
    x, y = points.T[..., None]
    return 2 + 0.3 * np.sin(x + PHASES) * np.exp(y / 2)


def fit(function, allowed=lambda point: True):
    log = logging.getLogger("surrogate")
    return fit_surrogate(REGION, function, LAYOUT, allowed=allowed, tolerance=1e-3, log=log)


def true_error(surrogate, function):
    points = np.random.default_rng(1).uniform(-1, 1, (500, 2))
    points = points[surrogate.region.contains(points)]
    # A check on 16 points vouches for the bulk of the region, not for its very rim.
    return np.quantile(surrogate.errors(points, function(points)).max(axis=1), 0.9)


def test_polynomial_finds_a_logarithm_and_ignores_an_idle_parameter():
    points, fresh = np.random.default_rng(0).uniform(1, 5, (2, 20, 3))

    def function(points):
        return np.log(points[:, :1]) + points[:, 1:2] ** 2

    box = {"lower": np.ones(3), "upper": np.full(3, 5.0)}
    polynomial = fit_polynomial(points, function(points), weights=np.ones(1), **box)
    np.testing.assert_allclose(polynomial(fresh), function(fresh), rtol=1e-9)


def test_a_smooth_function_is_met_without_shrinking():
    surrogate = fit(smooth)
    np.testing.assert_array_equal(surrogate.region.semi_axes, 1)
    assert true_error(surrogate, smooth) < 1e-3


@pytest.mark.parametrize("beyond", [np.nan, 0.1])
def test_the_region_shrinks_away_from_a_failure_or_a_jump(beyond):
    def function(points):
        return smooth(points) + np.where(points[:, :1] > 0.6, beyond, 0)

    surrogate = fit(function)
    assert 0.3 < surrogate.region.upper[0] < 0.6
    assert true_error(surrogate, function) < 1e-3


def test_points_that_a_prior_excludes_are_never_asked_for():
    def function(points):
        return smooth(points) + np.where(points.sum(axis=1, keepdims=True) > 0.5, np.nan, 0)

    assert fit(function, allowed=lambda point: point.sum() < 0.5).region.upper[0] == 1


def test_noise_above_the_tolerance_stops_the_run_and_names_the_quantity():
    random = np.random.default_rng(0)

    def noisy(points):
        values = smooth(points)
        values[:, -1] += random.normal(0, 0.02, len(points))
        return values

    with pytest.raises(InputError, match=r"does not reach its tolerance.*in extra"):
        fit(noisy)


def test_the_region_follows_the_response_and_avoids_ends_that_fail():
    def function(points):
        x, y = points.T[..., None]
        return 5 * x * np.ones_like(PHASES) + np.where(y > 0.6, np.nan, 0)

    region = find_region(BOX, function, LAYOUT, reach=0.5)
    np.testing.assert_allclose([region.lower, region.upper], [[-0.1, -0.5625], [0.1, 0.5625]])


def test_cache_computes_once_per_settings_and_inputs(tmp_path, monkeypatch):
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))

    def run(settings, values):
        cache = RunCache(settings, rank=1, ranks=3)
        results = cache.results([{"h": h} for h in values], lambda i: np.array([values[i]]))
        np.testing.assert_array_equal(np.ravel(results), values)
        return cache.computed

    assert run({"version": 1}, [0.6, 0.7, 0.8, 0.9]) == 4
    assert run({"version": 1}, [0.7, 0.6, 0.6 + 1e-15]) == 1
    assert run({"version": 2}, [0.6]) == 1


@pytest.mark.parametrize("damage", ["truncated", "newer"])
def test_a_damaged_cache_is_refused(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))
    cache = RunCache({})
    cache.results([{}], lambda _: np.ones(500))
    if damage == "truncated":
        cache.path.write_bytes(cache.path.read_bytes()[:3000])
    else:
        with h5py.File(cache.path, "a") as file:
            file.attrs["format_version"] += 1
    with pytest.raises(InputError, match="Delete the file"):
        RunCache({})
