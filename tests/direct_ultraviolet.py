"""The large-q expansion of each diagram's angle-averaged integrand.

The integrands are analytic in 1/q² beyond the external momenta, so Cauchy's formula on a circle of
complex q gives their Taylor coefficients to about 1e-10, with no limit to take.

Momenta have shape (3, n) and lengths of at most 1; the line of sight is z. Every function returns
the coefficients of q⁰ and 1/q², without the linear spectra, in the shape (2, ..., n).
"""

import numpy as np
from direct_kernels import Waves, dot

_SIGHT = (0.0, 0.0, 1.0)
_CIRCLE = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10) / 25  # values of 1/q²


class Expansion:
    def __init__(self, biases, f):
        self.biases, self.f = biases, f
        # Exact to degree 13 in the direction of q, more than these two orders hold.
        x, weights = (np.repeat(a, 14) for a in np.polynomial.legendre.leggauss(7))
        phi = np.tile(np.arange(14) * np.pi / 7, 7)
        unit = np.array([np.sqrt(1 - x**2) * np.cos(phi), np.sqrt(1 - x**2) * np.sin(phi), x])
        self.q = (unit[:, None, :] / np.sqrt(_CIRCLE)[:, None])[..., None]
        self.weights = weights / 28

    def z(self, *momenta, loop=False):
        waves = Waves(*momenta, loop=loop)
        field = waves.galaxies(self.biases) | {0: 1.0}
        if loop:
            field[3] = 0.0  # the mean of δ_g is zero
        return waves.mapped(field, waves.shifts(self.f, _SIGHT))

    def _coefficients(self, integrand):
        powers = _CIRCLE ** -np.arange(-1, 2)[:, None] / len(_CIRCLE)
        series = np.einsum("pc,d,...cdn->p...n", powers, self.weights, integrand).real
        assert abs(series[0]).max() < 1e-9 * abs(series).max(), "the integrand grows as q²"
        return series[1:]

    def _log_ratio(self, p):
        """ln(|p|/q), in which P(|p|) = P + P' ln + P'' ln²/2, with primes for d/dln q."""
        return np.log(dot(p, p) / dot(self.q, self.q)) / 2

    def _tadpole(self, *k):
        return self._coefficients(self.z(self.q, -self.q, *k, loop=True))

    def _bubble(self, k, *more):
        q, p = self.q, k[:, None, None] - self.q
        log = self._log_ratio(p)
        structures = np.array([log**0, log, log**2 / 2])
        return self._coefficients(structures * self.z(q, p) * self.z(q, p, *more))

    def p13(self, k):
        return 6 * self.z(k) * self._tadpole(k)

    def b321_ii(self, k1, k2):
        """The two permutations with P(k1) P(k2)."""
        return (
            6 * self.z(k1, k2) * (self.z(k1) * self._tadpole(k2) + self.z(k2) * self._tadpole(k1))
        )

    def b411(self, k1, k2):
        return 12 * self.z(k1) * self.z(k2) * self._tadpole(k1, k2)

    def p22(self, k):
        """The second axis is P P, P P', P P''."""
        return 2 * self._bubble(k)

    def b321_i(self, k1, k2, k3):
        """The two permutations with P(k1). The second axis is that of `p22`."""
        return 6 * self.z(k1) * (self._bubble(k2, k1) + self._bubble(k3, k1))

    def b222(self, *k):
        """Averaged over which line carries q. The second axis is P³, P² P', P² P'', P P'²."""
        total = 0
        for i in range(3):
            q, a, b = self.q, k[i][:, None, None] - self.q, k[i - 1][:, None, None] + self.q
            x, y = self._log_ratio(a), self._log_ratio(b)
            structures = np.array([x**0, x + y, (x**2 + y**2) / 2, x * y])
            total += self._coefficients(structures * self.z(q, a) * self.z(-q, b) * self.z(-a, -b))
        return 8 / 3 * total
