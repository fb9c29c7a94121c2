import numpy as np
import pytest
import toy_densities as toys

from eft_bispectrum_like.inference.posterior.peaks import find_peaks
from eft_bispectrum_like.inference.posterior.profile import profile_curve
from eft_bispectrum_like.inference.posterior.target import Team


def peaks_of(toy, *start):
    return find_peaks(Team(toy), np.array([start], float))


def test_the_peak_and_its_covariance_from_a_far_start_and_wrong_scales():
    toy = toys.correlated()
    (peak,) = peaks_of(toy, *np.zeros(6) + 0.1)
    assert peak.point / toy.std == pytest.approx(1, abs=0.02)
    relative = peak.root / toy.std[:, None]
    assert relative @ relative.T == pytest.approx(0.99 + 0.01 * np.eye(6), abs=0.01)


def test_a_peak_on_a_bound():
    peak = peaks_of(toys.bounded(), 1, 1, 1)[0]
    assert peak.point[0] == pytest.approx(0, abs=1e-3)
    assert peak.height == pytest.approx(-0.125, abs=5e-3)


def test_the_profile_of_a_banana_is_not_its_marginal():
    """Along x1 it is flat-topped, and at x1 > 0.11 the maximum is off the axis of symmetry."""
    toy = toys.banana()
    team = Team(toy)
    curve = profile_curve(team, peaks_of(toy, 1, 1, 1), 3, 0.4, (-50, 50))
    x0 = np.linspace(0, 5, 5001)[:, None]
    exact = (x0**2 + ((curve.values - 0.7 * x0**2) / 0.4) ** 2).min(axis=0)
    assert curve.delta_chi2 == pytest.approx(exact, abs=0.02)
    assert curve.interval(1) == pytest.approx((-0.4, 0.7 + 0.16 / 2.8), abs=0.02)


def test_the_profile_of_a_derived_product():
    """x0 x1 = c is nearest the centre, (3, 3), at x0 = x1 = √c."""
    toy = toys.Toy(lambda x: -(((x - 3) / 0.3) ** 2).sum(0) / 2, [3, 3], [0.3, 0.3], slow=1)
    curve = profile_curve(Team(toy), peaks_of(toy, 2, 5), 4, 1.3, (-np.inf, np.inf))
    for level in (1, 3.841):
        expected = (3 + np.array([-1, 1]) * 0.3 * np.sqrt(level / 2)) ** 2
        assert curve.interval(level) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("limits", [(0, 50), (-np.inf, np.inf)], ids=["sampled", "derived"])
def test_an_interval_is_open_at_a_bound(limits):
    toy = toys.bounded()
    curve = profile_curve(Team(toy), peaks_of(toy, 1, 1, 1), 2, 1.0, limits)
    assert curve.interval(1) == (None, pytest.approx(np.sqrt(1.25) - 0.5, abs=0.04))
