from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre
from simulated_fields import (
    Box,
    Estimator,
    all_multipoles,
    amplitude_scatter,
    correlation_slope,
    in_units,
    simulate,
)
from surveys import toy_power

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import Bao, Bins, DataWarning, Sample, gaussian_covariance
from eft_bispectrum_like.survey.bins import SUGIYAMA, regular_bins, sugiyama_bins
from eft_bispectrum_like.survey.covariance.cells import cells_of
from eft_bispectrum_like.survey.matrices import Factored, dense
from eft_bispectrum_like.survey.measurements import flat_fiducial, radial_smearing
from eft_bispectrum_like.survey.sample import with_formula

VOLUME, DENSITY = 1e9, 5e-4
POWER = regular_bins((0.03, 0.15, 0.02), [0], 1)
TRIANGLES = regular_bins((0.03, 0.15, 0.02), [0], 3)


def sample_of(power, bispectrum, values, **fields):
    fields = {"covariance": "leading", "bispectrum_shot_noise": True, "volume": VOLUME} | fields
    bins = {"power_bins": power, "bispectrum_bins": bispectrum}
    return Sample.from_bins(
        "a", values=values, redshift=0.5, density=DENSITY, omega_m=None, **bins, **fields
    )


def hierarchical(power=POWER, triangles=TRIANGLES):
    """P without its noise, and B = 0.7 (P1 P2 + cyclic) with its noise."""
    p, legs = (4 * toy_power(bins.centre) for bins in (power, triangles))
    b = 0.7 * (legs * np.roll(legs, 1, axis=1)).sum(axis=1)
    return np.r_[p[:, 0], b + legs.sum(axis=1) / DENSITY + DENSITY**-2]


def gaussian(sample, multipoles=None):
    return dense(with_formula(sample, "gaussian", multipoles, check=False).covariance)


def observed(sample, smearing, purity):
    """The sample with this σ_r in Mpc/h."""
    fiducial = flat_fiducial(0.31, sample.redshift)
    error = smearing / radial_smearing(1, sample.redshift, fiducial)
    return replace(sample, fiducial=fiducial, redshift_error=error, purity=purity)


def in_errors(covariance, unit):
    errors = np.sqrt(unit.diagonal())
    return covariance / np.outer(errors, errors)


def everything(sample):
    return {label: (0, 1) for label in sample.available() if label != "Q0"}


def test_monopoles_follow_the_published_formula():
    """Biagetti et al., arXiv:2111.05887, written out with the true B."""
    sample = sample_of(POWER, TRIANGLES, hierarchical(), redshift_space=False)
    sample = with_formula(sample, "leading", true := {0: lambda k: 4 * toy_power(k)})
    p, b = sample.power.values + 1 / DENSITY, sample.bispectrum.values
    modes = VOLUME * (POWER.upper**3 - POWER.lower**3)[:, 0] / (6 * np.pi**2)
    sides = np.isclose(TRIANGLES.centre[..., None], POWER.centre[:, 0]).sum(axis=1)
    extra, split = sample.covariance - gaussian(sample, true), len(POWER)
    np.testing.assert_allclose(extra[:split, :split] / np.outer(p, p), 0, atol=1e-14)
    # The smooth fit stands for B, and P is averaged over each shell.
    for found, expected in (
        (extra[split:, :split], 2 * np.outer(b, p) * sides / modes),
        (extra[split:, split:], 2 * np.outer(b, b) * (sides / modes @ sides.T)),
    ):
        np.testing.assert_allclose(found, expected, rtol=0.15, atol=1e-9 * expected.max())
        assert found.sum() == pytest.approx(expected.sum(), rel=0.05)


def test_values_without_noise_are_not_smoothed():
    power = regular_bins((0.01, 0.2, 0.01), (0, 2, 4), 1)
    sample = sample_of(power, None, toy_power(power.centre[:, 0]) * 4 / (1 + power.ell))
    np.testing.assert_allclose(dense(sample.covariance), gaussian(sample), rtol=0.01)


@pytest.mark.parametrize(("formula", "tolerance"), [("leading", 1e-9), ("analytic", 0.02)])
def test_finer_bins_of_p_merge_into_the_same_covariance(formula, tolerance):
    """The trispectrum is taken at the middle of each bin."""
    fine, flat = regular_bins((0.03, 0.15, 0.005), [0], 1), {0: lambda k: 2e4}
    coarse, merged = (
        with_formula(sample_of(power, TRIANGLES, hierarchical(power)), formula, flat)
        .select({"P0": (0, 1), "B0": (0, 1)}, rebin={"P": factor})
        .covariance
        for power, factor in ((POWER, 1), (fine, 4))
    )
    np.testing.assert_allclose(in_errors(merged - coarse, coarse), 0, atol=tolerance)


def test_p_has_the_same_covariance_with_and_without_b():
    both = sample_of(POWER, TRIANGLES, hierarchical(), covariance="analytic")
    alone = sample_of(POWER, None, both.power.values, covariance="analytic").covariance
    assert in_errors(alone, alone)[1, -1] > 0.02
    np.testing.assert_allclose(both.covariance[: len(POWER), : len(POWER)], alone, rtol=1e-10)


def test_unclustered_points_have_the_gaussian_covariance():
    """Their trispectrum is all in the subtracted noise, and in the number of points."""
    values = np.zeros(len(POWER) + len(TRIANGLES))
    sample = observed(sample_of(POWER, TRIANGLES, values, bispectrum_shot_noise=False), 0, 1e-3)
    sample = replace(sample, volume=1e12)  # so that the data, and no prior, set the noise of B
    expected = gaussian(sample)
    found = sample.with_analytic_covariance().covariance
    np.testing.assert_allclose(in_errors(found - expected, expected), 0, atol=1e-3)


@pytest.mark.parametrize("formula", ["gaussian", "leading"])
@pytest.mark.parametrize("ells", [(0, 2), (0, 2, 4)])
@pytest.mark.parametrize("smearing", [5, 50])
def test_a_damped_p_is_rebuilt_from_its_multipoles(formula, ells, smearing):
    power, (mu, weights) = regular_bins((0.02, 0.2, 0.005), ells, 1), leggauss(200)
    k, ell = power.centre, power.ell[:, None]
    signal = 4 * toy_power(k, 0) * (1 + 0.4 * mu**2) ** 2 * np.exp(-((k * mu * smearing) ** 2))
    legendre = (2 * ell + 1) * eval_legendre(ell, mu)
    u = legendre * (signal + 1 / DENSITY)
    modes = VOLUME * (power.upper**3 - power.lower**3) / (6 * np.pi**2)
    expected = (u * weights) @ u.T / modes * (k == k.T)
    sample = observed(sample_of(power, None, legendre * signal @ weights / 2), smearing, 0.8)
    found = dense(with_formula(sample, formula).covariance)
    past_first = k[:, 0] > k.min()  # below its centre, P is held constant
    np.testing.assert_allclose(in_errors(found - expected, expected)[past_first], 0, atol=0.02)


def test_a_damping_that_the_quadrature_cannot_follow_is_named():
    sample = observed(sample_of(POWER, None, hierarchical()[: len(POWER)]), 200, 1)
    with pytest.warns(DataWarning, match="does not resolve.*`redshift_error`.*k = 0.12"):
        sample.with_gaussian_covariance()


@pytest.mark.parametrize("amplitude", [0.1, 30])
def test_p_is_positive_definite_far_past_the_tree_level(amplitude):
    power = regular_bins((0, 0.6, 0.02), (0, 2, 4), 1)
    values = amplitude * toy_power(power.centre[:, 0]) / (1 + power.ell)
    sample = replace(sample_of(power, None, values), density=0.1, redshift=0.0)
    covariance = sample.with_analytic_covariance().covariance
    assert np.linalg.eigvalsh(in_errors(covariance, covariance)).min() > 1e-6


@pytest.mark.parametrize(
    "bins",
    [
        all_multipoles((0.01, 0.09, 0.02)),
        sugiyama_bins((0.01, 0.07, 0.02), SUGIYAMA, diagonal=False),
    ],
)
def test_it_is_positive_definite_whatever_was_measured(bins):
    power, random = regular_bins((0, 0.09, 0.015), (0, 2, 4), 1), np.random.default_rng(0)
    values = np.r_[random.normal(1e4, 3e4, len(power)), random.normal(0, 1e10, len(bins))]
    values[[3, -1]] = np.nan
    sample = sample_of(power, bins, values, bispectrum_shot_noise=False, covariance="analytic")
    sample = sample.with_values(np.ones(len(values)))
    covariance = sample.select(everything(sample)).covariance
    errors = np.sqrt(covariance.diagonal())
    assert np.linalg.eigvalsh(covariance / np.outer(errors, errors)).min() > 1e-6


def test_noise_in_the_measurement_hardly_biases_a_fit():
    truth = sample_of(POWER, TRIANGLES, hierarchical())
    signal, random = (
        truth.values * (np.arange(len(truth.values)) >= len(POWER)),
        np.random.default_rng(0),
    )
    noise = random.normal(size=(20, len(signal))) @ np.linalg.cholesky(truth.covariance).T
    pulls = []
    for residual in (*noise, *-noise):
        own = with_formula(truth.with_values(truth.values + residual), "leading").covariance
        weights = np.linalg.solve(own, signal)
        pulls.append(weights @ residual / np.sqrt(weights @ signal))
    assert abs(np.mean(pulls)) < 0.15


def test_many_bins_stay_factored_and_give_the_same_selection():
    power, triangles = (regular_bins((0.01, 0.15, 0.005), [0], sides) for sides in (1, 3))
    bao = Bao(("qiso",), np.ones(1), 0.5, 22.7, 13.5)
    variances = np.full(len(power) + len(triangles) + 1, 1e-4)
    sample = sample_of(
        power, triangles, hierarchical(power, triangles), covariance=variances, bao=bao
    )
    sample = (
        sample.with_analytic_covariance().with_covariance_scaled(0.25).with_bispectrum_scaled(2)
    )
    assert isinstance(sample.covariance, Factored)
    cuts, whole = (
        {"P0": (0, 0.1), "B0": (0, 0.05)},
        replace(sample, covariance=dense(sample.covariance)),
    )
    expected = whole.select(cuts, rebin={"B": 2}).covariance
    for own in (sample, sample.within(cuts)):
        np.testing.assert_allclose(
            own.select(cuts, rebin={"B": 2}).covariance, expected, rtol=1e-10
        )
    assert expected[-1] == pytest.approx([0] * (len(expected) - 1) + [2.5e-5])


def test_gaussian_warns_only_where_it_does_not_suit():
    sample = sample_of(POWER, TRIANGLES, hierarchical(), covariance="gaussian")
    with pytest.warns(DataWarning, match=r"does not suit.*to 0.12.*covariance: analytic"):
        sample.select({"B0": (0, 0.13)})
    with np.testing.assert_no_warnings():
        sample.select({"P0": (0, 1), "B0": (0, 0.05)})
        sample.with_analytic_covariance().select({"B0": (0, 1)})


def test_sugiyama_weights_are_dual_to_their_basis():
    """B = Σ B_l1l2L S_l1l2L (arXiv:1803.02132), in shells so thin that k3 is seldom in one."""
    lower = np.tile([0.1, 0.04], (7, 1))
    bins, sums = Bins(np.array(SUGIYAMA), lower, lower + 0.0004), np.zeros((7, 7))
    for cells in cells_of(bins, VOLUME):
        k, mu = (np.roll(a, 1, axis=1) for a in (cells.k, cells.mu))  # the shortest comes first
        middle = cells.k[:, 1], cells.mu[:, 1]
        longer_is_first = np.isclose(cells.shells.lower[:, :1], 0.1)
        (k1, mu1), (k3, _) = (
            np.where(longer_is_first, a, b)
            for a, b in (((k[:, 1], mu[:, 1]), middle), (middle, (k[:, 1], mu[:, 1])))
        )
        k2, mu2 = k[:, 0], mu[:, 0]
        x = (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)
        basis = [1 + 0 * x, x, *(1.5 * c**2 - 0.5 for c in (x, mu1, mu2)), (3 * mu1 * mu2 - x) / 2]
        basis.append(1 - 1.5 * (mu1**2 + mu2**2 + x**2) + 4.5 * mu1 * mu2 * x)
        np.add.at(sums, cells.rows, cells.sums(np.stack(basis, axis=1)))
    np.testing.assert_allclose(sums, np.eye(7), atol=0.01)


def test_overlapping_sugiyama_bins_are_refused():
    lower = np.array([[0.02, 0.02], [0.03, 0.03]])
    with pytest.raises(InputError, match="overlaps"):
        sample_of(POWER, Bins(np.zeros(2), lower, lower + 0.02), np.ones(len(POWER) + 2))


@pytest.mark.slow
def test_sugiyama_grid_against_gaussian_fields():
    box, random = Box(), np.random.default_rng(0)
    bins = sugiyama_bins((3.5, 7.6, 2.05), (0, 110, 202, 112), diagonal=False)
    bins, (unit, k) = in_units(bins, box.fundamental), box.modes()
    estimator = Estimator(box, in_units(regular_bins((1, 2, 1), [0], 1), box.fundamental), bins)
    multipoles = {0: lambda k: 4 * toy_power(k), 2: lambda k: 2 * toy_power(k)}
    power = toy_power(k) * (3 + 3 * unit[2] ** 2) + 1 / box.density
    vectors = [estimator(box.gaussian(random, power))[1:] for _ in range(800)]
    expected = gaussian_covariance(
        None, bins, multipoles=multipoles, volume=box.side**3, density=box.density
    ).toarray()
    errors = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert (expected / errors)[0, 1] > 0.2  # different bins share triangles
    # 800 fields give 5% of noise, and the lattice differs from the continuum by as much.
    np.testing.assert_allclose((np.cov(vectors, rowvar=False) - expected) / errors, 0, atol=0.17)


@pytest.mark.slow
@pytest.mark.parametrize(("smearing", "purity"), [(0, 1), (15, 0.8)])
def test_against_the_scatter_of_simulated_tracers(smearing, purity):
    box = Box(side=440, density=5e-4 / purity, smearing=smearing, purity=purity)
    power, *kinds = (
        in_units(bins, box.fundamental)
        for bins in (
            regular_bins((1.5, 15.5, 2), (0, 2, 4), 1),
            all_multipoles((1.5, 9.5, 2)),
            sugiyama_bins((1.5, 7.5, 2), (0, 110, 202), diagonal=False),
        )
    )
    estimators = [Estimator(box, power, bins, subtract=bins.sides == 2) for bins in kinds]
    for estimator, vectors in zip(estimators, simulate(estimators, 300), strict=True):
        mean, split = vectors.mean(axis=0), len(power)
        sample = observed(estimator.sample(mean, mean**2), smearing, purity)
        full, found = sample.with_analytic_covariance().covariance, np.cov(vectors.T)
        signal = mean * (np.arange(len(mean)) >= split)
        of_b = np.s_[split:, split:]
        assert amplitude_scatter(vectors[:, split:], gaussian(sample)[of_b], mean[split:]) > 1.8
        # 300 boxes give 4% of noise. Beside P, `leading` gives 1.3 to 1.6.
        alone = amplitude_scatter(vectors[:, split:], full[of_b], mean[split:])
        assert [alone, amplitude_scatter(vectors, full, signal)] == pytest.approx([1, 1], abs=0.2)
        assert correlation_slope(found, full, np.s_[:split, split:]) == pytest.approx(1, abs=0.15)

        # Where rows are nearly one number, an error that is too small would swell χ².
        whitener = np.linalg.inv(np.linalg.cholesky(in_errors(full, full)))
        variances = np.diag(whitener @ in_errors(found, full) @ whitener.T)
        assert variances.mean() == pytest.approx(1, abs=0.12)
