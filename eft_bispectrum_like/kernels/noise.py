"""Stochastic terms of the one-loop power spectrum and bispectrum in redshift space.

Each 1/n̄ is the symbol "shot", and each k² comes with "length2", a fixed length squared. Terms
without "length2" are the tree-level noise. Poisson noise is Pshot = Bshot = Ashot = 1 with the rest
zero. See docs/counterterms.md.
"""

from collections.abc import Sequence
from typing import Any

from .counterterms import Description, weighted_sum
from .terms import Terms, symbol
from .tree import z1

DESCRIPTIONS = {
    "Pshot": Description("constant noise power", r"P_\mathrm{shot}"),
    "a0": Description("noise power in k²", "a_0"),
    "a2": Description("noise power in k² μ²", "a_2"),
    "Bshot": Description("response of the constant noise power to δ", r"B_\mathrm{shot}"),
    "Ashot": Description("constant noise bispectrum", r"A_\mathrm{shot}"),
    "am1": Description("response of the constant noise power to ∇²δ", r"a^\mathrm{m}_1"),
    "am2": Description("response of the k² noise power to δ", r"a^\mathrm{m}_2"),
    "am3": Description("response of the k² noise power to Π_ij", r"a^\mathrm{m}_3"),
    "am4": Description("response of the density-momentum noise to ∂z δ", r"a^\mathrm{m}_4"),
    "am5": Description("response of the density-momentum noise to Π_zj", r"a^\mathrm{m}_5"),
    "am6": Description("non-local response of the momentum noise to Π_ij", r"a^\mathrm{m}_6"),
    "am7": Description("response of the velocity noise to δ", r"a^\mathrm{m}_7"),
    "am8": Description("response of the velocity noise to Π_zz, in kz²", r"a^\mathrm{m}_8"),
    "am9": Description("response of the velocity noise to Π_zz, in k0z²", r"a^\mathrm{m}_9"),
    "ap0": Description("noise bispectrum in k²", r"a^\mathrm{p}_0"),
    "ap2": Description("noise bispectrum in k² μ²", r"a^\mathrm{p}_2"),
}
POWER_PARAMETERS = ("Pshot", "a0", "a2")
"""Those that enter P. They enter B too."""
BISPECTRUM_PARAMETERS = tuple(name for name in DESCRIPTIONS if name not in POWER_PARAMETERS)
"""Those that enter only B."""


def power_noise(k: Any, mu: Any) -> Terms:
    """(Pshot + a0 k² + a2 k² μ²)/n̄, with `k` in h/Mpc."""
    running = symbol("a0") * k**2 + symbol("a2") * (k * mu) ** 2
    return symbol("shot") * (symbol("Pshot") + symbol("length2") * running)


def bispectrum_mixed_noise(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """Z1 × the response of the noise of legs 1 and 2 to the mode on leg 0: multiplies P(k[0]).

    `k` holds the three sides (h/Mpc) and `mu` their signed cosines, with Σ k_i μ_i = 0.
    """
    f = symbol("f")
    (k0, k1, k2), (mu0, mu1, mu2) = k, mu
    along1 = (k2**2 - k0**2 - k1**2) / (2 * k0)  # the components of legs 1 and 2 along leg 0
    along2 = -k0 - along1
    kz_squared = ((k1 * mu1) ** 2 + (k2 * mu2) ** 2) / 2
    operators = {
        "am1": k0**2,
        "am2": (k1**2 + k2**2) / 2,
        "am3": (along1**2 + along2**2) / 2,
        "am4": f * (k0 * mu0) ** 2,
        "am5": f * (mu0 * (k1 * mu1 * along1 + k2 * mu2 * along2) / 2),
        "am6": f * (((mu1 * along1) ** 2 + (mu2 * along2) ** 2) / 2),
        "am7": f * f * kz_squared,
        "am8": f * f * (mu0**2 * kz_squared),
        "am9": f * f * (k0**2 * mu0**4),
    }
    running = symbol("length2") * weighted_sum(operators)
    modulated = symbol("shot") * (symbol("b1") * symbol("Bshot") + running)
    # The map to redshift space compresses the noise as it does the galaxies: no new parameter.
    compressed = f * (mu0**2 / 2) * (power_noise(k1, mu1) + power_noise(k2, mu2))
    return z1(mu0) * (modulated + compressed)


def bispectrum_pure_noise(k: Sequence[Any], mu: Sequence[Any]) -> Terms:
    """(Ashot + ap0 <k²> + ap2 f <k² μ²>)/n̄², where <> is the mean over the three sides."""
    k_squared = sum(side**2 for side in k) / 3
    kz_squared = sum((side * cosine) ** 2 for side, cosine in zip(k, mu, strict=True)) / 3
    running = symbol("ap0") * k_squared + symbol("ap2") * symbol("f") * kz_squared
    return symbol("shot") * symbol("shot") * (symbol("Ashot") + symbol("length2") * running)
