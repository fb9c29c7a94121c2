"""The counterterms of the published BOSS likelihood (Philcox and Ivanov, arXiv:2112.04515).

They serve P with a tree-level B, so that its priors can be used as they stand.
"""

from collections.abc import Sequence
from typing import Any

from .counterterms import Description, power_response
from .terms import Terms, symbol
from .tree import z1, z2

DESCRIPTIONS = {
    "cs0": Description("counterterm of the monopole", "c_{s0}"),
    "cs2": Description("counterterm of the quadrupole", "c_{s2}"),
    "cs4": Description("counterterm of the hexadecapole", "c_{s4}"),
    "c1": Description("fingers of God in the tree-level B", "c_1"),
}
_FOG_SCALE = 0.3  # h/Mpc


def published_power_response(k: Any, mu: Any) -> Terms:
    """−2 k² (cs0 + (2/3) f cs2 L2 + (8/35) f² cs4 L4) and the k⁴ term: what multiplies P(k)."""
    f = symbol("f")
    shape = (
        symbol("cs0")
        + symbol("cs2") * f * (mu**2 - 1 / 3)
        + symbol("cs4") * f * f * (mu**4 - 6 / 7 * mu**2 + 3 / 35)
    )
    fourth_order = {m: part for m, part in power_response(k, mu).parts.items() if "ctilde" in m}
    return symbol("length2") * shape * (-2 * k**2) + Terms(fourth_order)


def published_bispectrum_response(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """2 Z1 Z1 Z2 to first order in Z1 → Z1 − c1 (k μ/0.3)²: what multiplies P(k[0]) P(k[1])."""
    first, second = ((k[i] * mu[i] / _FOG_SCALE) ** 2 for i in (0, 1))
    legs = z1(mu[1]) * first + z1(mu[0]) * second
    return -2 * symbol("c1") * symbol("length2") * legs * z2(k, mu)
