"""The terms that primordial non-Gaussianity adds to the galaxy kernels (docs/fnl.md).

With δ = M φ, the galaxies gain fNL (bphi φ + bphidelta φ δ) + fNL² bphi2 φ²/2 for the local shape,
with φ at the Lagrangian position, and fNL bphi bpsi A (k/k_*)^n φ for a shape whose squeezed limit
is (A, n). Terms are kept to second order in the local fNL and to first order in the others.
Each function's docstring names the spectra that it multiplies; those carry the 1/M.
"""

from collections.abc import Mapping
from functools import partial

from .._names import fnl_name
from .declaration import LOOP_B, TREE_B, Declaration, F, P
from .shapes import Shape, squeezed_limit
from .terms import Monomial, Sides, Terms, Values, symbol, times
from .tree import z1, z2

TILTS = {"tilt0": 1.0, "tilt1": 1.012, "tilt2": 1.04}
"""Values of γ = (4 − n_s)/3 between which S(k^γ) is interpolated, by the symbol of each weight."""
_PIVOT = 0.45  # k_* in h/Mpc
_PUBLISHED_AMPLITUDE = 3  # the A that arXiv:2201.07238 takes for every shape
_FNL_LOCAL = fnl_name("local")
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


def reach_symbol(shape: str) -> str:
    """The symbol for the AP dilation of the k^n in the scale-dependent bias of a `shape`."""
    return f"reach_{shape}"


class NonGaussianity:
    """The kernels for some `shapes`, by name. `squeezed` holds the (A, n) of each.

    `published` gives bpsi the meaning that it has in arXiv:2201.07238: A = 3 in its term, and the
    b2 limit of P12 is not moved into it where that limit converges quickly.
    """

    def __init__(self, shapes: Mapping[str, Shape], *, published: bool = False) -> None:
        self.shapes = dict(shapes)
        self._published = published
        self.squeezed = {name: squeezed_limit(shape) for name, shape in shapes.items()}
        self.has_local = "local" in shapes
        self._local = symbol(_FNL_LOCAL) if self.has_local else Terms()
        self._local_bias = self._local * symbol("bphi")

    def shape(self, k: Sides) -> Terms:
        """(18/5) Σ fNL S, the primordial bispectrum over (P_ζ1 P_ζ2 P_ζ3)^(2/3)."""
        tilted = {weight: [side**tilt for side in k] for weight, tilt in TILTS.items()}
        parts: dict[Monomial, Values] = {}
        for name, shape in self.shapes.items():
            for weight, sides in tilted.items():
                parts[fnl_name(name), weight] = 18 / 5 * shape(*sides)
        return Terms(parts)

    def renormalised_shape(self, long: Values, short: Values) -> Terms:
        """What P12 leaves to the bias: `shape` for long ≪ short, averaged over their angle.

        There S_local → (2/3) short/long, so (18/5) S → (12/5) A (long/short)^(n − 1).
        """
        parts: dict[Monomial, Values] = {}
        for name, (amplitude, power) in self.squeezed.items():
            size = 0.0 if self._published and power >= 2 else 12 / 5 * amplitude
            for weight, tilt in TILTS.items():
                parts[fnl_name(name), weight] = size * (long / short) ** (tilt * (power - 1))
        return Terms(parts)

    def _bias(self, k: Values) -> Terms:
        """M ΔZ1, the scale-dependent bias of all the shapes."""
        total = self._local_bias
        for name, (amplitude, power) in self.squeezed.items():
            if name == "local":
                continue
            monomial = times((fnl_name(name), reach_symbol(name), "bphi", "bpsi"))
            size = _PUBLISHED_AMPLITUDE if self._published else amplitude
            total = total + Terms({monomial: size * (k / _PIVOT) ** power})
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
        parts = self.shape(k).parts
        local = Terms({monomial: parts[monomial] for monomial in parts if _FNL_LOCAL in monomial})
        return self._local_bias * z1(mu[1]) * z1(mu[2]) * local

    def _z2(self, bias: Terms, k: Sides, mu: Sides) -> Terms:
        """M ΔZ2 with φ on leg 0: it is advected by leg 1, and moved by it to redshift space."""
        advection = (k[2] ** 2 - k[0] ** 2 - k[1] ** 2) / (2 * k[1] ** 2)
        shift = F * (-k[2] * mu[2] * mu[1] / k[1])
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
        bias = self._local_bias
        z1_first = z1(mu[0])
        z1_second = z1(mu[1])
        z2_phi_first = self._z2(bias, k, mu)
        z2_phi_second = self._z2(bias, (k[1], k[0], k[2]), (mu[1], mu[0], mu[2]))
        from_bphi = bias * z2(k, mu) + z1_first * z2_phi_first + z1_second * z2_phi_second
        from_bphi2 = self._local * self._local * symbol("bphi2") * z1_first * z1_second
        return 2 * bias * from_bphi + from_bphi2

    def noise_first(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M)(k[0]): the mixed noise, with b1 → b1 + ΔZ1."""
        noise = symbol("Bshot") * (symbol("b1") + z1(mu[0]))
        from_redshift_space = F * symbol("Pshot") * mu[0] ** 2
        return symbol("shot") * self._local_bias * (noise + from_redshift_space)

    def noise_second(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M²)(k[0])."""
        return symbol("shot") * symbol("Bshot") * self.power_second()

    def poisson_first(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M)(k[0]): the local shape's part of the Poisson noise P(k[0])/n̄."""
        return symbol("poisson") * 2 * z1(mu[0]) * self._local_bias

    def poisson_second(self, k: Sides, mu: Sides) -> Terms:
        """× (P/M²)(k[0])."""
        return symbol("poisson") * self.power_second()
