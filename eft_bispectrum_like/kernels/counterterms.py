"""Response counterterms of the one-loop power spectrum and bispectrum in redshift space.

The redshift-space density is (1 + δ_g + λ C_z + λ² C_zz/2) exp(λ u_z), with λ = −i f k_z. The
density δ_g, the momentum C_i and the velocity product C_ij, both relative to the flow u, each get
every operator that symmetry allows at order k². Those that are degenerate are dropped: see
docs/counterterms.md. Each k² comes with the symbol "length2", a fixed length squared.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .terms import Terms, symbol
from .tree import z1, z2


class Description(NamedTuple):
    """What a parameter multiplies, and its LaTeX label."""

    meaning: str
    latex: str


DESCRIPTIONS = {
    "c0": Description("density counterterm ∇²δ", "c_0"),
    "c2": Description("velocity dispersion that follows the density, f ∂z² δ", "c_2"),
    "c4": Description("velocity dispersion that follows the flow, f² ∂z⁴ ∇⁻² θ", "c_4"),
    "ctilde": Description("fingers of God at order k⁴, in P only", r"\tilde{c}"),
    "cd1": Description("density counterterm ∇² δ²", r"c^\delta_1"),
    "cd2": Description("density counterterm ∇² G2", r"c^\delta_2"),
    "cd3": Description("density counterterm (∇δ)²", r"c^\delta_3"),
    "cd4": Description("density counterterm G2(∇δ, ∇δ)", r"c^\delta_4"),
    "cm1": Description("momentum counterterm Π_zj ∂j δ", r"c^\pi_1"),
    "cm2": Description("non-local momentum counterterm ∂z ∇⁻² G2(∇δ, ∇δ)", r"c^\pi_2"),
    "cv1": Description("velocity-product counterterm δ²", r"c^{\pi v}_1"),
    "cv2": Description("velocity-product counterterm G2", r"c^{\pi v}_2"),
    "cv3": Description("velocity-product counterterm δ Π_zz", r"c^{\pi v}_3"),
    "cv4": Description("velocity-product counterterm Π_zj Π_jz", r"c^{\pi v}_4"),
    "cv5": Description("velocity-product counterterm ∂z² ∇⁻² G2", r"c^{\pi v}_5"),
}
POWER_PARAMETERS = ("c0", "c2", "c4", "ctilde")
"""Those that enter P. All but ctilde enter B too."""
BISPECTRUM_PARAMETERS = tuple(name for name in DESCRIPTIONS if name not in POWER_PARAMETERS)
"""Those that enter only B."""
VELOCITY_PRODUCTS = ("c2", "c4", "ctilde", "cv1", "cv2", "cv3", "cv4", "cv5")
"""Fingers of God: their length is the velocity dispersion's, which exceeds the nonlinear scale."""


def weighted_sum(operators: Mapping[str, Any]) -> Terms:
    """Σ parameter × its kernel."""
    return sum((symbol(name) * kernel for name, kernel in operators.items()), Terms())


def power_response(k: Any, mu: Any) -> Terms:
    """2 Z1 Z1_ct − ctilde (f μ k)⁴ Z1²: what multiplies P(k). `k` is in h/Mpc."""
    f, linear = symbol("f"), z1(mu)
    damping = f * f * symbol("length2") * (k * mu) ** 2
    return 2 * linear * _z1_response(k, mu) - symbol("ctilde") * damping * damping * linear * linear


def bispectrum_response(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """2 Z1 Z1 Z2 with each kernel in turn a counterterm: what multiplies P(k[0]) P(k[1]).

    `k` holds the three sides (h/Mpc) and `mu` their signed cosines, with Σ k_i μ_i = 0.
    """
    first, second = z1(mu[0]), z1(mu[1])
    legs = _z1_response(k[0], mu[0]) * second + first * _z1_response(k[1], mu[1])
    return 2 * legs * z2(k, mu) + 2 * first * second * _z2_response(k, mu)


def _z1_response(k: Any, mu: Any) -> Terms:
    """Z1_ct = −k² (c0 + c2 f μ² + c4 f² μ⁴)."""
    flow = symbol("f") * mu**2
    shape = symbol("c0") + symbol("c2") * flow + symbol("c4") * flow * flow
    return symbol("length2") * shape * -(k**2)


def _z2_response(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """Z2_ct for the incoming legs 0 and 1."""
    f = symbol("f")
    (k1, k2, k3), (mu1, mu2, mu3) = k, mu
    kz = -k3 * mu3
    dot = (k3**2 - k1**2 - k2**2) / 2
    cosine = dot / (k1 * k2)
    galileon = cosine**2 - 1
    advected = 1 + cosine * (k1 / k2 + k2 / k1) / 2
    delta, theta = advected + 2 / 7 * galileon, advected + 4 / 7 * galileon

    def shifted(first: Any, second: Any) -> Terms:
        """A linear field, with these kernels on the two legs, moved by the other leg's flow."""
        return f * (kz / 2 * (first * mu2 / k2 + second * mu1 / k1))

    operators = {
        "c0": k3**2 * delta + shifted(k1**2, k2**2),
        "c2": f * kz**2 * (delta + shifted(1, 1)),
        "c4": f * f * kz**2 * (mu3**2 * theta + shifted(mu1**2, mu2**2)),
        "cd1": k3**2,
        "cd2": k3**2 * galileon,
        "cd3": dot,
        "cd4": dot * galileon,
        "cm1": f * (kz * cosine * (mu1 * k2 + mu2 * k1) / 2),
        "cm2": f * (mu3**2 * dot * galileon),
        "cv1": f * f * kz**2,
        "cv2": f * f * (kz**2 * galileon),
        "cv3": f * f * (kz**2 * (mu1**2 + mu2**2) / 2),
        "cv4": f * f * (kz**2 * cosine * mu1 * mu2),
        "cv5": f * f * (kz**2 * mu3**2 * galileon),
    }
    return -symbol("length2") * weighted_sum(operators)
