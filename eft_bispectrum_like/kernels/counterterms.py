"""Response counterterms of the one-loop power spectrum and bispectrum in redshift space.

The redshift-space density is (1 + δ_g + λ C_z + λ² C_zz/2) exp(λ u_z), with λ = −i f k_z. The
density δ_g, the momentum C_i and the velocity product C_ij, both relative to the flow u, each get
every operator that symmetry allows at order k². Those that are degenerate are dropped: see
docs/counterterms.md. Each k² comes with the symbol "length2", a fixed length squared.
"""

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
from .terms import Sides, Terms, Values
from .tree import tree_bispectrum, z1, z2

_density = partial(Declaration, presets=("default",))
"""A term that `preset: published` lacks."""
_velocity = partial(_density, real_space=False)
"""The same, for a term that vanishes in real space."""

# Meaning, LaTeX, amplitude power, prior width in (Mpc/h)², statistics; then the kernels.
# fmt: off
COUNTERTERMS = {
    "c0": _density("density counterterm ∇²δ", "c_0", 1, 15, P | LOOP_B,
        z1=lambda k, mu: k**2,
        z2=lambda t: t.k[2] ** 2 * t.delta + t.shifted(t.k[0] ** 2, t.k[1] ** 2)),
    "c2": _velocity("velocity dispersion that follows the density", "c_2", 1, 30, P | LOOP_B,
        z1=lambda k, mu: F * (k * mu) ** 2,
        z2=lambda t: F * t.kz**2 * (t.delta + t.shifted(1, 1))),
    "c4": _velocity("velocity dispersion that follows the flow", "c_4", 1, 30, P | LOOP_B,
        z1=lambda k, mu: F * F * (k * mu**2) ** 2,
        z2=lambda t: F * F * t.kz**2
            * (t.mu[2] ** 2 * t.theta + t.shifted(t.mu[0] ** 2, t.mu[1] ** 2))),
    "ctilde": Declaration("fingers of God at order k⁴", r"\tilde{c}", 0, 500, P, mean=500,
        damped_prior=(0, 1000), real_space=False,
        power=lambda k, mu: -_damping(k, mu) * _damping(k, mu) * z1(mu) * z1(mu)),
    "ctilde6": _velocity("fingers of God at order k⁶", r"\tilde{c}_6", 0, 0, P,
        damped_prior=(0, 1e5), power=lambda k, mu: -(_damping(k, mu) ** 3) * z1(mu) * z1(mu)),
    "cfog2": _velocity("fingers of God in the tree-level B", r"c^\mathrm{fog}_2", 0, 40, TREE_B,
        bispectrum=lambda t: -_mean_damping(t) * tree_bispectrum(t.k, t.mu)),
    "cfog4": _velocity("fingers of God in B at order k⁴", r"c^\mathrm{fog}_4", 0, 1000, LOOP_B,
        bispectrum=lambda t: -_mean_damping(t) * _mean_damping(t) * tree_bispectrum(t.k, t.mu)),
    "cd1": _density("density counterterm ∇² δ²", r"c^\delta_1", 2, 8, LOOP_B,
        z2=lambda t: t.k[2] ** 2),
    "cd2": _density("density counterterm ∇² G2", r"c^\delta_2", 2, 8, LOOP_B,
        z2=lambda t: t.k[2] ** 2 * t.galileon),
    "cd3": _density("density counterterm (∇δ)²", r"c^\delta_3", 2, 8, LOOP_B,
        z2=lambda t: t.dot),
    "cd4": _density("density counterterm G2(∇δ, ∇δ)", r"c^\delta_4", 2, 8, LOOP_B,
        z2=lambda t: t.dot * t.galileon),
    "cm1": _velocity("momentum counterterm Π_zj ∂j δ", r"c^\pi_1", 2, 8, LOOP_B,
        z2=lambda t: F * (t.kz * t.cosine * (t.mu[0] * t.k[1] + t.mu[1] * t.k[0]) / 2)),
    "cm2": _velocity("non-local momentum counterterm ∂z ∇⁻² G2(∇δ, ∇δ)", r"c^\pi_2", 2, 8, LOOP_B,
        z2=lambda t: F * (t.mu[2] ** 2 * t.dot * t.galileon)),
    "cv1": _velocity("velocity-product counterterm δ²", r"c^{\pi v}_1", 2, 30, LOOP_B,
        z2=lambda t: F * F * t.kz**2),
    "cv2": _velocity("velocity-product counterterm G2", r"c^{\pi v}_2", 2, 30, LOOP_B,
        z2=lambda t: F * F * (t.kz**2 * t.galileon)),
    "cv3": _velocity("velocity-product counterterm δ Π_zz", r"c^{\pi v}_3", 2, 30, LOOP_B,
        z2=lambda t: F * F * (t.kz**2 * (t.mu[0] ** 2 + t.mu[1] ** 2) / 2)),
    "cv4": _velocity("velocity-product counterterm Π_zj Π_jz", r"c^{\pi v}_4", 2, 30, LOOP_B,
        z2=lambda t: F * F * (t.kz**2 * t.cosine * t.mu[0] * t.mu[1])),
    "cv5": _velocity("velocity-product counterterm ∂z² ∇⁻² G2", r"c^{\pi v}_5", 2, 30, LOOP_B,
        z2=lambda t: F * F * (t.kz**2 * t.mu[2] ** 2 * t.galileon)),
}
# fmt: on


def _damping(k: Values, mu: Values) -> Terms:
    """(f k μ)², the D of docs/counterterms.md for P."""
    return F * F * LENGTH2 * (k * mu) ** 2


def _mean_damping(t: Triangle) -> Terms:
    """½ Σ (f k_i μ_i)², which for the two legs of P is `_damping`."""
    return F * F * LENGTH2 * (sum((k * mu) ** 2 for k, mu in zip(t.k, t.mu, strict=True)) / 2)


def power_response(k: Values, mu: Values, declared: Declared = COUNTERTERMS) -> Terms:
    """2 Z1 Z1_ct and the terms declared whole: what multiplies P(k). `k` is in h/Mpc."""
    response = -LENGTH2 * weighted_sum(declared, "z1", k, mu)
    return 2 * z1(mu) * response + weighted_sum(declared, "power", k, mu)


def bispectrum_response(k: Sides, mu: Sides, declared: Declared = COUNTERTERMS) -> Terms:
    """2 Z1 Z1 Z2 with each kernel in turn a counterterm, and the terms declared whole.

    It multiplies P(k[0]) P(k[1]). `k` and `mu` are those of a `Triangle`.
    """
    triangle = Triangle(k, mu)
    z1_first = z1(mu[0])
    z1_second = z1(mu[1])
    # These three lack the factor −length2, which the last line supplies.
    z1_ct_first = weighted_sum(declared, "z1", k[0], mu[0])
    z1_ct_second = weighted_sum(declared, "z1", k[1], mu[1])
    z2_ct = weighted_sum(declared, "z2", triangle)
    from_z1 = (z1_ct_first * z1_second + z1_first * z1_ct_second) * z2(k, mu)
    from_z2 = z1_first * z1_second * z2_ct
    return -2 * LENGTH2 * (from_z1 + from_z2) + weighted_sum(declared, "bispectrum", triangle)
