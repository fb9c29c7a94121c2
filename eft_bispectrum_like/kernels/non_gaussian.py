"""The terms that primordial non-Gaussianity adds to the galaxy kernels (docs/fnl.md).

With δ = M φ, the galaxies gain fNL (bphi φ + bphidelta φ δ) + fNL² bphi2 φ²/2 for the local shape,
with φ at the Lagrangian position, and fNL bphi bpsi A (k/k_*)^n φ for a shape whose squeezed limit
is (A, n). Terms are kept to second order in the local fNL and to first order in the others.
Each function's docstring names the spectra that it multiplies; those carry the 1/M.
"""

from collections.abc import Mapping
from functools import partial

from .declaration import LOOP_B, TREE_B, Declaration, P
from .shapes import Shape, squeezed_limit
from .terms import Monomial, Sides, Terms, Values, symbol
from .tree import z1, z2

TILTS = {"tilt0": 1.0, "tilt1": 1.012, "tilt2": 1.04}
"""Values of γ = (4 − n_s)/3 between which S(k^γ) is interpolated, by the symbol of each weight."""
_PIVOT = 0.45  # k_* in h/Mpc
_B = TREE_B | LOOP_B
_universal = partial(Declaration, universal=True, shapes=lambda name: name == "local")

# fmt: off
PRIMORDIAL_BIASES = {
    "bphi": _universal("φ", r"b_\phi", 0, 0, P | _B, linear=False, shapes=lambda name: True),
    "bphidelta": _universal("φ δ", r"b_{\phi\delta}", 1, 0, _B),
    "bphi2": _universal("φ²/2", r"b_{\phi^2}", 0, 0, _B),
    "bpsi": Declaration("k^n φ, relative to bphi", r"b_\psi", 0, 5, P | _B, mean=1,
        shapes=lambda name: name != "local"),
}
"""Their kernels are the methods of `NonGaussianity`."""
# fmt: on


class NonGaussianity:
    """The kernels for some `shapes`, by name. The symbol reach_x is the AP dilation of k^n.

    `published` gives bpsi the meaning that it has in arXiv:2201.07238: A = 3 in its term, and the
    b2 limit of P12 is not moved into it where that limit converges quickly.
    """

    def __init__(self, shapes: Mapping[str, Shape], *, published: bool = False) -> None:
        self.shapes, self._published = dict(shapes), published
        self.squeezed = {name: squeezed_limit(shape) for name, shape in shapes.items()}
        self.has_local = "local" in shapes
        self._local = symbol("fNL_local") if self.has_local else Terms()
        self._local_bias = self._local * symbol("bphi")

    def shape(self, k: Sides) -> Terms:
        """(18/5) Σ fNL S, the primordial bispectrum over (P_ζ1 P_ζ2 P_ζ3)^(2/3)."""
        tilted = {weight: [side**tilt for side in k] for weight, tilt in TILTS.items()}
        return Terms(
            {
                (f"fNL_{name}", weight): 18 / 5 * shape(*sides)
                for name, shape in self.shapes.items()
                for weight, sides in tilted.items()
            }
        )

    def renormalised_shape(self, long: Values, short: Values) -> Terms:
        """What P12 leaves to the bias: `shape` for long ≪ short, averaged over their angle."""
        parts: dict[Monomial, Values] = {}
        for name, (amplitude, power) in self.squeezed.items():
            size = 0.0 if self._published and power >= 2 else 12 / 5 * amplitude
            for weight, tilt in TILTS.items():
                parts[f"fNL_{name}", weight] = size * (long / short) ** (tilt * (power - 1))
        return Terms(parts)

    def _bias(self, k: Values) -> Terms:
        """M ΔZ1."""
        total = self._local_bias
        for name, (amplitude, power) in self.squeezed.items():
            if name != "local":
                names = tuple(sorted((f"fNL_{name}", f"reach_{name}", "bphi", "bpsi")))
                total = total + Terms(
                    {names: (3 if self._published else amplitude) * (k / _PIVOT) ** power}
                )
        return total

    def power_first(self, k: Values, mu: Values) -> Terms:
        """× P/M."""
        return 2 * z1(mu) * self._bias(k)

    def power_second(self) -> Terms:
        """× P/M²."""
        return self._local_bias * self._local_bias

    def primordial(self, k: Sides, mu: Sides) -> Terms:
        """× T T T, with T = P^(1/2) P_ζ^(1/6)."""
        return z1(mu[0]) * z1(mu[1]) * z1(mu[2]) * self.shape(k)

    def primordial_biased(self, k: Sides, mu: Sides) -> Terms:
        """× (T/M) T T."""
        local = Terms({m: part for m, part in self.shape(k).parts.items() if "fNL_local" in m})
        return self._local_bias * z1(mu[1]) * z1(mu[2]) * local

    def _z2(self, bias: Terms, k: Sides, mu: Sides) -> Terms:
        """M ΔZ2 with φ on leg 0: it is advected by leg 1, and moved by it to redshift space."""
        advection = (k[2] ** 2 - k[0] ** 2 - k[1] ** 2) / (2 * k[1] ** 2)
        shift = symbol("f") * (-k[2] * mu[2] * mu[1] / k[1])
        return (bias * (shift + advection) + self._local * symbol("bphidelta")) / 2

    def tree_first(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M)(k[0]) P(k[1])."""
        bias = self._bias(k[0])
        return 2 * z1(mu[1]) * (bias * z2(k, mu) + z1(mu[0]) * self._z2(bias, k, mu))

    def tree_second(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M²)(k[0]) P(k[1])."""
        return 2 * self._local_bias * z1(mu[1]) * self._z2(self._local_bias, k, mu)

    def tree_crossed(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M)(k[0]) (P/M)(k[1])."""
        bias, first, second = self._local_bias, z1(mu[0]), z1(mu[1])
        swapped = self._z2(bias, (k[1], k[0], k[2]), (mu[1], mu[0], mu[2]))
        mixed = bias * z2(k, mu) + first * self._z2(bias, k, mu) + second * swapped
        return 2 * bias * mixed + self._local * self._local * symbol("bphi2") * first * second

    def noise_first(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M)(k[0]): the mixed noise, with b1 → b1 + ΔZ1."""
        noise = symbol("Bshot") * (symbol("b1") + z1(mu[0]))
        compressed = symbol("f") * symbol("Pshot") * mu[0] ** 2
        return symbol("shot") * self._local_bias * (noise + compressed)

    def noise_second(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M²)(k[0])."""
        return symbol("shot") * symbol("Bshot") * self.power_second()
