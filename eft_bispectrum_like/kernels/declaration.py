"""What is declared of a nuisance parameter, once, and what its kernels are functions of."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto

from .fields import Field, LinearModes
from .terms import Sides, Terms, Values, symbol

F = symbol("f")
"""The growth rate."""
LENGTH2 = symbol("length2")
"""The length squared that goes with each k². It is 1 (Mpc/h)² but for the AP dilation, 1/α²."""
PROBE_SIDES = (0.11, 0.07, 0.05)
PROBE_COSINES = (0.4, -0.1, -0.74)
"""A triangle to try a kernel on. Any with no symmetry would do, if Σ k_i μ_i = 0."""


class StatisticAtOrder(Flag):
    """The one-loop P, the tree-level B or the one-loop B. Join several with |."""

    P = auto()
    TREE_B = auto()
    LOOP_B = auto()


P, TREE_B, LOOP_B = StatisticAtOrder


class Triangle:
    """Sides `k` in h/Mpc and their signed cosines `mu` to the line of sight, with Σ k_i μ_i = 0.

    Attributes
    ----------
    kz : the line-of-sight component of the sum of the first two legs.
    dot, cosine : the scalar product of those two, and the cosine between them.
    galileon : their G2 = cosine² − 1.
    delta, theta : their second-order kernels of the density (F2) and of the velocity divergence.
    """

    def __init__(self, k: Sides, mu: Sides) -> None:
        self.k, self.mu = k, mu
        self.kz = -k[2] * mu[2]
        self.dot = (k[2] ** 2 - k[0] ** 2 - k[1] ** 2) / 2
        self.cosine = self.dot / (k[0] * k[1])
        self.galileon = self.cosine**2 - 1
        advected = 1 + self.cosine * (k[0] / k[1] + k[1] / k[0]) / 2
        self.delta = advected + 2 / 7 * self.galileon
        self.theta = advected + 4 / 7 * self.galileon

    def shifted(self, first: Values, second: Values) -> Terms:
        """A linear field, with these kernels on the two legs, moved by the other leg's flow.

        It is S[first, second] of docs/counterterms.md.
        """
        k, mu = self.k, self.mu
        return F * (self.kz / 2 * (first * mu[1] / k[1] + second * mu[0] / k[0]))


OfMode = Callable[[Values, Values], Terms | Values]
"""A kernel as a function of (k, μ)."""
OfTriangle = Callable[[Triangle], Terms | Values]
"""A kernel as a function of a `Triangle`."""


@dataclass(frozen=True)
class Declaration:
    """A nuisance parameter. The model, the likelihood and the docs' tables follow from these.

    Parameters
    ----------
    meaning, latex : str
        What it is in a few words, and its symbol.
    order : int
        Its priors are on the parameter times the linear amplitude to this power.
    width : float
        That of its default prior, which is normal, in the parameter's unit. 0 fixes it.
    statistics : StatisticAtOrder
        The models that have it, such as P | LOOP_B.
    mean, slope : float
        The default prior is centred on mean + slope (b1 − 1).
    damped_prior : (float, float), optional
        The mean and the width in a sample with a `damping`, if they differ.
    bounds : mapping of str to (float, float), optional
        A flat prior instead, by preset.
    universal : bool
        Whether by default it follows from a universal mass function.
    linear : bool
        Whether the model is linear in it, so that it can be marginalised.
    presets : tuple of str
        The presets that have it.
    real_space : bool
        Whether it exists in real space too.
    shapes : function of str, optional
        If given, it exists only with a primordial shape for whose name this is true.

    The rest are its kernels: what it multiplies in each place where it enters. k is in h/Mpc.
    Each k² needs one LENGTH2, and `checks.py` refuses a kernel that breaks a rule below.

    operator : function of LinearModes, optional
        Its term of the galaxy density.
    z1 : function of (k, μ), optional
        −Z1_ct/LENGTH2: the sign and one LENGTH2 are supplied.
    z2 : function of Triangle, optional
        −Z2_ct/LENGTH2, likewise. It is symmetric in sides 0 and 1.
    power : function of (k, μ), optional
        Its term of P, over P(k).
    bispectrum : function of Triangle, optional
        Its term of B, over P(k[0]) P(k[1]), and symmetric in those two sides. The model sums it
        over the three pairs of sides.
    noise : function of (k, μ), optional
        Its term of n̄ P.
    mixed_noise : function of Triangle, optional
        Its term of n̄ B, over Z1(k[0]) P(k[0]), and symmetric in sides 1 and 2. The model sums it
        over the three choices of side 0.
    pure_noise : function of Triangle, optional
        Its term of n̄² B, symmetric in all sides.
    """

    meaning: str
    latex: str
    order: int
    width: float
    statistics: StatisticAtOrder
    _: KW_ONLY
    mean: float = 0.0
    slope: float = 0.0
    damped_prior: tuple[float, float] | None = None
    bounds: Mapping[str, tuple[float, float]] | None = None
    universal: bool = False
    linear: bool = True
    presets: tuple[str, ...] = ("default", "published")
    real_space: bool = True
    shapes: Callable[[str], bool] | None = None
    operator: Callable[[LinearModes], Field] | None = None
    z1: OfMode | None = None
    z2: OfTriangle | None = None
    power: OfMode | None = None
    bispectrum: OfTriangle | None = None
    noise: OfMode | None = None
    mixed_noise: OfTriangle | None = None
    pure_noise: OfTriangle | None = None


Declared = Mapping[str, Declaration]


def weighted_sum(declared: Declared, place: str, *at: Triangle | Values) -> Terms:
    """Σ parameter × its kernel, over those that have one in this `place`.

    `place` is a field of `Declaration`, such as "z1", and `at` are the arguments of its kernels.
    """
    total = Terms()
    for name, declaration in declared.items():
        kernel = getattr(declaration, place)
        if kernel is not None:
            total = total + symbol(name) * kernel(*at)
    return total
