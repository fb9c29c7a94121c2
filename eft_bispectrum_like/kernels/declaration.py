"""What is declared of a nuisance parameter, once, and what its kernels are functions of."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto

from .fields import Field, Modes
from .terms import Sides, Terms, Values, symbol

F, LENGTH2 = symbol("f"), symbol("length2")
"""The growth rate, and the fixed length squared that goes with each k²."""


class Statistic(Flag):
    """A statistic at one order."""

    P = auto()
    TREE_B = auto()
    LOOP_B = auto()


P, TREE_B, LOOP_B = Statistic


class Triangle:
    """Sides `k` in h/Mpc and their signed cosines `mu` to the line of sight, with Σ k_i μ_i = 0.

    `kz`, `dot`, `cosine`, `galileon` (G2), `delta` (F2) and `theta` are of the first two legs.
    """

    def __init__(self, k: Sides, mu: Sides) -> None:
        self.k, self.mu = k, mu
        self.kz = -k[2] * mu[2]
        self.dot = (k[2] ** 2 - k[0] ** 2 - k[1] ** 2) / 2
        self.cosine = self.dot / (k[0] * k[1])
        self.galileon = self.cosine**2 - 1
        advected = 1 + self.cosine * (k[0] / k[1] + k[1] / k[0]) / 2
        self.delta, self.theta = (advected + n / 7 * self.galileon for n in (2, 4))

    def shifted(self, first: Values, second: Values) -> Terms:
        """A linear field, with these kernels on the two legs, moved by the other leg's flow."""
        k, mu = self.k, self.mu
        return F * (self.kz / 2 * (first * mu[1] / k[1] + second * mu[0] / k[0]))


OfMode = Callable[[Values, Values], Terms | Values]
"""A kernel as a function of (k, μ)."""
OfTriangle = Callable[[Triangle], Terms | Values]


@dataclass(frozen=True)
class Declaration:
    """A nuisance parameter. The model, the likelihood and the docs' tables follow from these."""

    meaning: str
    latex: str
    order: int  # priors are on the parameter times the linear amplitude to this power
    width: float  # of the default prior, which is normal about mean + slope (b1 − 1)
    statistics: Statistic
    _: KW_ONLY
    mean: float = 0.0
    slope: float = 0.0
    bounds: Mapping[str, tuple[float, float]] | None = None  # a flat prior instead, by preset
    universal: bool = False  # by default it follows from a universal mass function
    linear: bool = True  # so that it can be marginalised
    presets: tuple[str, ...] = ("default", "published")
    real_space: bool = True
    shapes: Callable[[str], bool] | None = None  # it exists only with a shape of such a name
    # Its kernels: what it multiplies in each place where it enters.
    operator: Callable[[Modes], Field] | None = None  # the galaxy density
    z1: OfMode | None = None  # −Z1_ct / length2
    z2: OfTriangle | None = None  # −Z2_ct / length2
    power: OfMode | None = None  # P / P(k)
    bispectrum: OfTriangle | None = None  # B / P(k[0]) P(k[1])
    noise: OfMode | None = None  # n̄ P
    mixed_noise: OfTriangle | None = None  # n̄ B / Z1(k[0]) P(k[0])
    pure_noise: OfTriangle | None = None  # n̄² B


Declared = Mapping[str, Declaration]


def weighted_sum(declared: Declared, place: str, *at: Triangle | Values) -> Terms:
    """Σ parameter × its kernel, over those that have one in this `place`."""
    kernels = ((name, getattr(each, place)) for name, each in declared.items())
    return sum((symbol(name) * kernel(*at) for name, kernel in kernels if kernel), Terms())
