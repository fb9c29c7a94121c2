import mpmath
import pytest

from eft_bispectrum_like.engine import basis_integral
from eft_bispectrum_like.engine.reference import ReferenceTriangle
from eft_bispectrum_like.errors import InputError

WIDE, SHARP = (-0.034, 0.069, 0, 3), (-1.56e-5, 1.35e-5, 0, 4)


@pytest.mark.parametrize("digits", [30, 200])
def test_all_digits_of_a_known_integral(digits):
    value = ReferenceTriangle((0.3, 0.4, 0.6), digits).integral((-1, -1, -1), [None] * 3)
    with mpmath.workdps(digits + 10):
        assert abs(8 * value * 0.3 * 0.4 * 0.6 - 1) < mpmath.mpf(10) ** -digits


@pytest.mark.parametrize("sides", [(0.001, 0.0012, 0.0015), (0.005, 1, 1), (0.3, 0.1, 0.2)])
def test_a_sum_that_cancels_completely(sides):
    # (1 + (y − kpeak2)²/kuv2²) f_j = f_(j−1) relates integrals with different reductions.
    triangle = ReferenceTriangle(sides, digits=50)
    j = [triangle.integral((n - 2, -2, 1), (WIDE, SHARP, WIDE)) for n in range(3)]
    lower = triangle.integral((-2, -2, 1), ((*WIDE[:3], 2), SHARP, WIDE))
    with mpmath.workdps(60):
        peak, width = map(mpmath.mpf, WIDE[:2])
        terms = [j[0], j[2] / width**2, -2 * peak * j[1] / width**2, (peak / width) ** 2 * j[0]]
        assert abs(sum(terms) - lower) < 1e-49 * max(map(abs, terms))
    assert float(j[0]) == pytest.approx(
        basis_integral(sides, (-2, -2, 1), (WIDE, SHARP, WIDE)), rel=1e-15, abs=0
    )


def test_zero_and_bad_digits():
    assert ReferenceTriangle((1, 1, 1)).integral((-2, -1, 0), [None] * 3) == 0
    with pytest.raises(InputError, match="digits"):
        ReferenceTriangle((1, 1, 1), digits=0)
