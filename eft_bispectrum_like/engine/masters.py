"""The master integrals in closed form, as balls, with the measure d³q/π^(3/2).

They take m = √M with Re m > 0 (or 0), in which they are analytic: resonances need no other formula.
"""

from __future__ import annotations

from flint import acb, arb, fmpq

from .branch import nickel_terms


def tadpole_master(m: acb, power: int) -> acb:
    """∫ (q² + m²)^−ν = Γ(ν − 3/2)/Γ(ν) m^(3 − 2ν) for ν ≥ 1; scaleless, so 0, for m = 0."""
    if m.is_zero():
        return acb(0)
    return arb.gamma_fmpq(fmpq(2 * power - 3, 2)) / arb.fac_ui(power - 1) * m ** (3 - 2 * power)


def bubble_master(k_squared: fmpq, m0: acb, m1: acb) -> acb:
    """2√π arctan(k/(m0 + m1))/k, for k > 0. The argument never leaves the right half-plane."""
    k, width = arb(k_squared).sqrt(), m0 + m1
    angle = acb.pi() / 2 if width.is_zero() else (k / width).atan()
    return 2 * arb.pi().sqrt() * angle / k


def triangle_master(k01sq: fmpq, k02sq: fmpq, k12sq: fmpq, m0: acb, m1: acb, m2: acb) -> acb:
    """√π θ/s for s ≠ 0, with θ as in `branch.triangle_angle`."""
    s_squared, c, factors = nickel_terms(acb(k01sq), acb(k02sq), acb(k12sq), m0, m1, m2)
    # Either root serves. A ball that lies across the cut of the square root would hold both.
    s = s_squared.sqrt() if s_squared.real.mid() >= 0 else 1j * (-s_squared).sqrt()
    r = factors[0].sqrt() * factors[1].sqrt() * factors[2].sqrt() / 2
    return 2 * arb.pi().sqrt() * (s / (c + r)).atan() / s
