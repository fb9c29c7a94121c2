"""Stochastic terms of the one-loop power spectrum and bispectrum in redshift space.

Each 1/n̄ is the symbol "shot", and each k² comes with "length2", a fixed length squared. Terms
without "length2" are the tree-level noise. Poisson noise is Pshot = Bshot = Ashot = 1 with the rest
zero. See docs/counterterms.md.
"""

from collections.abc import Callable
from functools import partial

from .declaration import (
    LENGTH2,
    LOOP_B,
    TREE_B,
    Declaration,
    Declared,
    F,
    P,
    Triangle,
    weighted_sum,
)
from .terms import Sides, Terms, Values, symbol
from .tree import z1

_velocity = partial(Declaration, real_space=False)

# Meaning, LaTeX, amplitude power, prior width, statistics; then the kernel.
# fmt: off
NOISE = {
    "Pshot": Declaration("constant noise power", r"P_\mathrm{shot}", 0, 1, P | TREE_B | LOOP_B,
        noise=lambda k, mu: 1),
    "a0": Declaration("noise power in k²", "a_0", 0, 1, P | LOOP_B,
        noise=lambda k, mu: LENGTH2 * k**2),
    "a2": _velocity("noise power in k² μ²", "a_2", 0, 1, P | LOOP_B,
        noise=lambda k, mu: LENGTH2 * (k * mu) ** 2),
    "Bshot": Declaration("constant noise responding to δ", r"B_\mathrm{shot}", 0, 1,
        TREE_B | LOOP_B, mixed_noise=lambda t: symbol("b1")),
    "Ashot": Declaration("constant noise bispectrum", r"A_\mathrm{shot}", 0, 2, TREE_B | LOOP_B,
        presets=("default",), pure_noise=lambda t: 1),
    "am1": Declaration("constant noise responding to ∇²δ", r"a^\mathrm{m}_1", 1, 5, LOOP_B,
        mixed_noise=lambda t: LENGTH2 * t.k[0] ** 2),
    "am2": Declaration("k² noise responding to δ", r"a^\mathrm{m}_2", 1, 5, LOOP_B,
        mixed_noise=lambda t: _noisy_legs(t, lambda k, mu, p: k**2)),
    "am3": Declaration("k² noise responding to Π_ij", r"a^\mathrm{m}_3", 1, 5, LOOP_B,
        mixed_noise=lambda t: _noisy_legs(t, lambda k, mu, p: p**2)),
    "am4": _velocity("momentum noise responding to ∂z δ", r"a^\mathrm{m}_4", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * LENGTH2 * (t.k[0] * t.mu[0]) ** 2),
    "am5": _velocity("momentum noise responding to Π_zj", r"a^\mathrm{m}_5", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * _noisy_legs(t, lambda k, mu, p: t.mu[0] * k * mu * p)),
    "am6": _velocity("momentum noise responding to Π_ij", r"a^\mathrm{m}_6", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * _noisy_legs(t, lambda k, mu, p: (mu * p) ** 2)),
    "am7": _velocity("velocity noise responding to δ", r"a^\mathrm{m}_7", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * F * _noisy_legs(t, lambda k, mu, p: (k * mu) ** 2)),
    "am8": _velocity("velocity noise responding to Π_zz, kz²", r"a^\mathrm{m}_8", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * F * _noisy_legs(t, lambda k, mu, p: (t.mu[0] * k * mu) ** 2)),
    "am9": _velocity("velocity noise responding to Π_zz, k0z²", r"a^\mathrm{m}_9", 1, 10, LOOP_B,
        mixed_noise=lambda t: F * F * LENGTH2 * (t.k[0] * t.mu[0] ** 2) ** 2),
    "ap0": Declaration("noise bispectrum in k²", r"a^\mathrm{p}_0", 0, 2, LOOP_B,
        pure_noise=lambda t: LENGTH2 * (sum(k**2 for k in t.k) / 3)),
    "ap2": _velocity("noise bispectrum in k² μ²", r"a^\mathrm{p}_2", 0, 2, LOOP_B,
        pure_noise=lambda t: F * LENGTH2 * (sum((t.k[i] * t.mu[i]) ** 2 for i in range(3)) / 3)),
}
# fmt: on


def _noisy_legs(t: Triangle, kernel: Callable[[Values, Values, Values], Values]) -> Terms:
    """length2 × the mean over legs 1 and 2 of kernel(k, μ, the component along leg 0)."""
    first_along = t.dot / t.k[0]
    second_along = -t.k[0] - first_along  # the triangle closes
    both = kernel(t.k[1], t.mu[1], first_along) + kernel(t.k[2], t.mu[2], second_along)
    return LENGTH2 * (both / 2)


def power_noise(k: Values, mu: Values, declared: Declared = NOISE) -> Terms:
    """(Pshot + a0 k² + a2 k² μ²)/n̄, with `k` in h/Mpc."""
    return symbol("shot") * weighted_sum(declared, "noise", k, mu)


def bispectrum_mixed_noise(k: Sides, mu: Sides, declared: Declared = NOISE) -> Terms:
    """Z1 × the response of the noise of legs 1 and 2 to the mode on leg 0: multiplies P(k[0])."""
    modulated = symbol("shot") * weighted_sum(declared, "mixed_noise", Triangle(k, mu))
    # The map to redshift space compresses the noise as it does the galaxies: no new parameter.
    both = power_noise(k[1], mu[1], declared) + power_noise(k[2], mu[2], declared)
    return z1(mu[0]) * (modulated + F * (mu[0] ** 2 / 2) * both)


def bispectrum_pure_noise(k: Sides, mu: Sides, declared: Declared = NOISE) -> Terms:
    """(Ashot + ap0 <k²> + ap2 f <k² μ²>)/n̄², where <> is the mean over the three sides."""
    return symbol("shot") * symbol("shot") * weighted_sum(declared, "pure_noise", Triangle(k, mu))


def bispectrum_subtracted_noise(k: Sides, mu: Sides, declared: Declared = NOISE) -> Terms:
    """−Σ N(k_i)/n̄, which goes with the Poisson noise where an estimator subtracts that.

    It subtracts Σ P(k_i)/n̄ with the measured P, and that holds the `power_noise` N. This 1/n̄ is
    in the survey's own coordinates: the symbol "volume" undoes the AP dilation of "shot".
    """
    on_sides = (power_noise(k[i], mu[i], declared) for i in range(3))
    return -symbol("shot") * symbol("volume") * sum(on_sides, Terms())
