"""Boxes of tracers with a realistic bispectrum, and FFT estimators of P and B to measure them.

Tracers are drawn with a Lagrangian bias from a Gaussian field and moved by the Zel'dovich
approximation, in redshift space. Counts in cells have exactly Poisson noise. Nothing here shares
code or assumptions with the covariance formulas.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft, sparse
from surveys import toy_power

from eft_bispectrum_like.survey import Bins, Sample
from eft_bispectrum_like.survey.bins import about_sides, join_bins, regular_bins


@dataclass(frozen=True)
class Box:
    side: float = 400.0
    grid: int = 32
    density: float = 5e-4
    growth_rate: float = 0.75
    lagrangian_bias: float = 0.9
    smearing: float = 0.0  # σ_r in Mpc/h, from errors of the redshifts
    purity: float = 1.0

    @property
    def fundamental(self):
        return 2 * np.pi / self.side

    @cache  # noqa: B019
    def modes(self):
        """The directions (3, …) and lengths of the wavevectors."""
        n = np.fft.fftfreq(self.grid, 1 / self.grid)
        k = self.fundamental * np.stack(
            np.meshgrid(n, n, abs(n[: self.grid // 2 + 1]), indexing="ij")
        )
        length = np.maximum(np.linalg.norm(k, axis=0), 1e-9)
        return (k / length).astype("f4"), length.astype("f4")

    def real(self, field):
        return fft.irfftn(field, axes=(-3, -2, -1), norm="forward")

    def gaussian(self, random, power):
        """δ(k)/V of a Gaussian field with this spectrum."""
        white = fft.rfftn(random.standard_normal((self.grid,) * 3, dtype="f4"), norm="ortho")
        white[0, 0, 0] = 0
        return white * np.sqrt(power / self.side**3).astype("f4")

    def tracers(self, random):
        """δ(k)/V of one realisation."""
        unit, k = self.modes()
        linear = self.gaussian(random, toy_power(k) * np.exp(-((k / 0.25) ** 2)))
        shift = self.real(1j * unit / k * linear).reshape(3, -1) * self.grid / self.side
        shift[2] *= 1 + self.growth_rate
        rate = np.maximum(1 + self.lagrangian_bias * self.real(linear).ravel(), 0)
        counts = random.poisson(rate * self.purity * self.density * self.side**3 / rate.sum())
        cell = np.repeat(np.arange(self.grid**3), counts)
        start = np.unravel_index(cell, (self.grid,) * 3) + random.random((3, len(cell)))
        return self.counted(self.observed(random, (start + shift[:, cell]) * self.side / self.grid))

    def observed(self, random, tracers):
        """The `tracers` (3, n) with errors along the line of sight, and then the interlopers."""
        errors = np.outer([0, 0, 1], random.normal(0, self.smearing, tracers.shape[1]))
        interlopers = random.poisson((1 - self.purity) * self.density * self.side**3)
        return np.hstack([tracers + errors, self.side * random.random((3, interlopers))])

    def counted(self, positions):
        """δ(k)/V of points (3, n) in Mpc/h, about their own mean density."""
        cell = np.floor(positions * self.grid / self.side).astype(int)
        index = np.ravel_multi_index(tuple(cell), (self.grid,) * 3, mode="wrap")
        counts = np.bincount(index, minlength=self.grid**3).astype("f4")
        field = fft.rfftn(counts.reshape((self.grid,) * 3)) / np.float32(len(index))
        field[0, 0, 0] = 0
        return field


# A multipole is a sum of products of a function of the first side's direction and of the second's.
_PRODUCTS = {
    0: [(1, "1", "1")],
    2: [(5, "Q", "1")],
    4: [(9, "H", "1")],
    202: [(5, "Q", "1")],
    22: [(5, "1", "Q")],
    110: [(-3, axis, axis) for axis in "xyz"],
    112: [(3, "x", "x"), (3, "y", "y"), (-6, "z", "z")],
    220: [(5, "Q", "Q"), (15 / 4, "D", "D"), *((15, pair, pair) for pair in ("xy", "xz", "yz"))],
}


class Estimator:
    """P in the `power` bins, then B in `bispectrum`; with `subtract`, less the measured noise.

    A leg is a shell and a function of the direction. B sums the products of three legs' maps.
    """

    def __init__(self, box, power, bispectrum, subtract=False):
        self.box, self.power, self.bispectrum, self.subtract = box, power, bispectrum, subtract
        unit, k = box.modes()
        self._twice = np.where(np.arange(k.shape[2]) % (box.grid // 2), 2, 1)
        rows = []
        for ell, (low,), (high,) in zip(power.ell, power.lower, power.upper, strict=True):
            inside = self._twice * ((low <= k) & (k < high))
            legendre = np.polynomial.Legendre.basis(ell)(unit[2])
            rows.append((inside * (2 * ell + 1) * legendre).ravel() / inside.sum())
        self._shells = sparse.csr_array(np.array(rows))

        self._terms = []  # of a row, a factor and three legs
        shapes = []
        for row, (ell, lower, upper) in enumerate(zip(*vars(bispectrum).values(), strict=True)):
            a, b, c = [*zip(lower.round(9), upper.round(9), strict=True), (1e-6, np.inf)][:3]
            self._terms += [(row, w, (a, i), (b, j), (c, "1")) for w, i, j in _PRODUCTS[ell]]
            shapes.append((row, 1, (a, "1"), (b, "1"), (c, "1")))
        legs = {leg for term in self._terms + shapes for leg in term[2:]}
        self._filters = {leg: self._filter(*leg) for leg in legs}
        self._ones = self._maps(np.ones(k.shape, "c8"))
        self._counts = self._sums(shapes, self._ones)

    def _filter(self, shell, name):
        (x, y, z), k = self.box.modes()
        even = {"1": 1, "D": x * x - y * y, "xy": x * y, "xz": x * z, "yz": y * z}
        legendre = {"Q": 1.5 * z**2 - 0.5, "H": (35 * z**4 - 30 * z**2 + 3) / 8}
        weight = (even | legendre | {"x": 1j * x, "y": 1j * y, "z": 1j * z})[name]
        return (((shell[0] <= k) & (k < shell[1])) * weight).astype("c8")

    def _maps(self, field):
        return {leg: self.box.real(field * own).ravel() for leg, own in self._filters.items()}

    def _sums(self, terms, maps):
        firsts = list({term[2] for term in terms})
        pairs = list({term[3:] for term in terms})
        products = np.empty((len(pairs), self.box.grid**3), "f4")
        for product, (b, c) in zip(products, pairs, strict=True):
            np.multiply(maps[b], maps[c], out=product)
        table = np.array([maps[a] for a in firsts]) @ products.T
        sums = np.zeros(len(self.bispectrum))
        for row, factor, a, b, c in terms:
            sums[row] += factor * table[firsts.index(a), pairs.index((b, c))]
        return sums

    @cached_property
    def _sides(self):
        """(rows, modes) the weight with which each mode is a side of a row's triangles."""

        @cache
        def closing(b, c):
            return fft.rfftn((self._ones[b] * self._ones[c]).reshape((self.box.grid,) * 3)).conj()

        weights = np.zeros((len(self.bispectrum), *self.box.modes()[1].shape), "f4")
        for row, factor, a, b, c in self._terms:
            for side, others in ((a, (b, c)), (b, (a, c)), (c, (a, b))):
                weights[row] += factor * (self._filters[side] * closing(*sorted(others))).real
        weights *= self._twice
        return sparse.csr_array(weights.reshape(len(weights), -1))

    def noise(self, field):
        """The Poisson noise of B, (P1 + P2 + P3)/n − 2/n², with the P of each mode."""
        power = self.box.side**3 * abs(field.ravel()) ** 2
        noise = 1 / self.box.density
        return noise * (self._sides @ (power - 2 / 3 * noise)) / self._counts

    def __call__(self, field):
        volume = self.box.side**3
        power = self._shells @ (volume * abs(field.ravel()) ** 2)
        bispectrum = volume**2 * self._sums(self._terms, self._maps(field)) / self._counts
        return np.r_[power, bispectrum - self.noise(field) if self.subtract else bispectrum]

    def sample(self, values, covariance):
        return Sample.from_bins(
            "box",
            values=values,
            covariance=covariance,
            power_bins=self.power,
            bispectrum_bins=self.bispectrum,
            redshift=0.5,
            density=self.box.density,
            omega_m=None,
            volume=self.box.side**3,
            power_shot_noise=True,
            bispectrum_shot_noise=not self.subtract,
        )


def simulate(estimators, count, seed=0):
    """For each estimator of one box, (count, rows) from the same realisations."""
    random = np.random.default_rng(seed)
    fields = (estimators[0].box.tracers(random) for _ in range(count))
    rows = [[estimator(field) for estimator in estimators] for field in fields]
    return [np.array(vectors) for vectors in zip(*rows, strict=True)]


def correlation_slope(measured, formula, block):
    """The factor that best takes the formula's correlations to the measured, off the diagonal."""
    found, model = (
        (c / np.sqrt(np.outer(c.diagonal(), c.diagonal())))[block] for c in (measured, formula)
    )
    apart = model < 1 - 1e-12
    return found[apart] @ model[apart] / (model[apart] @ model[apart])


def all_multipoles(grid):
    """B0, B2 about each distinct side, and B4."""
    b0, b2, b4 = (regular_bins(grid, [ell], 3) for ell in (0, 2, 4))
    return join_bins([b0, about_sides(b2, ["longest", "middle", "shortest"]), b4])


def in_units(bins, unit):
    return Bins(bins.ell, bins.lower * unit, bins.upper * unit)


def amplitude_scatter(vectors, covariance, signal):
    """The scatter of the fitted amplitude of `signal`, over the error that `covariance` claims."""
    weights = np.linalg.solve(covariance, signal)
    return np.std(vectors @ weights, ddof=1) / np.sqrt(weights @ signal)
