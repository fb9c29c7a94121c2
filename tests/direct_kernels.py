"""Galaxy kernels evaluated numerically from the recursion. Shares no code with the package.

The linear field is a sum of n plane waves with amplitudes ε_i. A field is a dict from a subset of
the waves (a bit mask) to the coefficient of Π ε_i, which is |subset|! times the symmetric kernel.
A momentum is a sequence of three components: numbers or arrays, real or complex.
"""

from functools import cache, cached_property
from math import factorial

import numpy as np

BIASES = (
    "b1", "b2", "bG2", "bGamma3", "b3", "bdG2", "bG3", "bdGamma3", "bG2DD", "bG3D", "bGamma4",
)  # fmt: skip
LINEAR_BIASES = BIASES[3:]


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@cache
def _splits(subset):
    """Every ordered way to cut a subset into two that are not empty."""
    return [(a, subset ^ a) for a in range(1, subset) if a & subset == a]


def combine(*weighted):
    """Σ weight × field, from pairs (weight, field)."""
    total = {}
    for weight, field in weighted:
        for subset, value in field.items():
            total[subset] = total.get(subset, 0) + weight * value
    return total


class Waves:
    """The nonlinear fields that the given plane waves make.

    With `loop`, the first two momenta are q and −q, and δ and θ vanish on that pair.
    """

    def __init__(self, *momenta, loop=False):
        self.order = len(momenta)
        self.all = 2**self.order - 1
        self.momentum = {}
        for subset in range(1, self.all + 1):
            kept = subset & ~3 if loop and subset & 3 == 3 else subset
            members = [p for i, p in enumerate(momenta) if kept >> i & 1]
            self.momentum[subset] = [sum(p[axis] for p in members) for axis in range(3)]
        self.inverse = {s: 1 / dot(p, p) for s, p in self.momentum.items() if not (loop and s == 3)}
        self._dots = {}
        self.delta, self.theta = {}, {}
        for subset in self.inverse:
            self.delta[subset], self.theta[subset] = self._gravity(subset)

    def _dot(self, a, b):
        key = min(a, b), max(a, b)
        if key not in self._dots:
            self._dots[key] = dot(self.momentum[a], self.momentum[b])
        return self._dots[key]

    def _gravity(self, subset):
        """δ and θ from the continuity and Euler equations in an Einstein-de Sitter universe."""
        n = subset.bit_count()
        if n == 1:
            return 1.0, 1.0
        alpha = beta = 0
        for a, b in _splits(subset):
            if a in self.theta and b in self.theta:
                flow = self._dot(a, b) * self.inverse[a] * self.theta[a]
                alpha = alpha + (self.theta[a] + flow) * self.delta[b]
                beta = beta + flow * self.inverse[b] * self.theta[b]
        beta = beta / self.inverse[subset]
        norm = (2 * n + 3) * (n - 1)
        return ((2 * n + 1) * alpha + beta) / norm, (3 * alpha + n * beta) / norm

    def product(self, x, y, kernel=None):
        """The local product of two fields, weighted by a kernel of their two subsets."""
        field = {}
        for a, left in x.items():
            for b, right in y.items():
                if not a & b:
                    term = left * right if kernel is None else left * right * kernel(a, b)
                    field[a | b] = field.get(a | b, 0) + term
        return field

    def galileon2(self, x, y):
        return self.product(
            x, y, lambda a, b: self._dot(a, b) ** 2 * self.inverse[a] * self.inverse[b] - 1
        )

    def galileon3(self, x, y):
        """G3(x, y, y). Its kernel is the Gram determinant of the three unit vectors."""
        field = {}
        for b, c in ((b, c) for b in y for c in y if b < c and not b & c):
            for a in (a for a in x if not a & (b | c)):
                ab, ac, bc = self._dot(a, b), self._dot(a, c), self._dot(b, c)
                ia, ib, ic = self.inverse[a], self.inverse[b], self.inverse[c]
                gram = 1 - ab * ab * ia * ib - ac * ac * ia * ic - bc * bc * ib * ic
                gram = gram + 2 * ab * ac * bc * ia * ib * ic
                field[a | b | c] = field.get(a | b | c, 0) + 2 * gram * x[a] * y[b] * y[c]
        return field

    def convective(self, x, minus=0):
        """(D − minus) x, where D is the derivative by ln a along the flow."""
        growth = {subset: (subset.bit_count() - minus) * value for subset, value in x.items()}
        flow = self.product(self.theta, x, lambda a, b: self._dot(a, b) * self.inverse[a])
        return combine((1, growth), (-1, flow))

    @cached_property
    def operators(self):
        """The field that each bias multiplies."""
        delta, theta = self.delta, self.theta
        lag = {s: 3.5 * (delta[s] - theta[s]) for s in delta if s.bit_count() > 1}
        square = self.product(delta, delta)
        tidal = self.galileon2(delta, delta)
        gamma3 = combine((1, tidal), (-1, self.galileon2(theta, theta)))
        gamma3 = {s: value for s, value in gamma3.items() if s.bit_count() > 2}
        return {
            "b1": delta,
            "b2": combine((1 / 2, square)),
            "bG2": tidal,
            "bGamma3": gamma3,
            "b3": combine((1 / 6, self.product(delta, square))),
            "bdG2": self.product(delta, tidal),
            "bG3": self.galileon3(delta, delta),
            "bdGamma3": self.product(delta, gamma3),
            "bG2DD": self.galileon2(lag, lag),
            "bG3D": self.galileon3(lag, delta),
            "bGamma4": self.convective(gamma3, minus=3),
        }

    def galaxies(self, biases):
        """δ_g in real space; a bias that is not given is zero."""
        return combine(*((value, self.operators[name]) for name, value in biases.items()))

    def shifts(self, f, sight):
        """exp(f k_z ∂_z ∇⁻² θ), with k the total momentum: the map to redshift space."""
        scale = f * dot(self.momentum[self.all], sight)
        velocity = {
            s: scale * dot([value * self.inverse[s] * p for p in self.momentum[s]], sight)
            for s, value in self.theta.items()
        }
        field = {0: 1.0}
        for subset in range(1, self.all + 1):
            first = subset & -subset
            terms = (
                velocity[a] * field[b] for a, b in _splits(subset) if a & first and a in velocity
            )
            field[subset] = sum(terms, velocity.get(subset, 0.0))
        return field

    def mapped(self, field, shifts):
        """The kernel that one real-space field contributes to the redshift-space density."""
        terms = (value * shifts[self.all ^ subset] for subset, value in field.items())
        return sum(terms) / factorial(self.order)

    def kernel(self, biases, f, sight):
        """The symmetric redshift-space kernel Z_n."""
        return self.mapped({0: 1.0} | self.galaxies(biases), self.shifts(f, sight))


def kernel(momenta, biases, f, sight=(0.0, 0.0, 1.0), *, loop=False):
    """Z_n for n momenta and a unit line of sight, all of shape (..., 3), which broadcast.

    Set `loop` for Z3(q, −q, k) and Z4(q, −q, k1, k2). Nothing is subtracted.
    """
    *momenta, sight = (np.moveaxis(np.asarray(p), -1, 0) for p in (*momenta, sight))
    return Waves(*momenta, loop=loop).kernel(biases, f, sight)
