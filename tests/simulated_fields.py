"""Boxes of tracers with a realistic bispectrum, and FFT estimators of P and B to measure them.

Tracers are drawn with a Lagrangian bias from a Gaussian field and moved by the Zel'dovich
approximation, in redshift space. Counts in cells have exactly Poisson noise. Nothing here shares
code or assumptions with the covariance formulas.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft
from surveys import toy_power

from eft_bispectrum_like.survey import Bins, Sample


@dataclass(frozen=True)
class Box:
    side: float = 400.0
    grid: int = 32
    density: float = 5e-4
    growth_rate: float = 0.75
    lagrangian_bias: float = 0.9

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
        counts = random.poisson(rate * self.density * self.side**3 / rate.sum())
        cell = np.repeat(np.arange(self.grid**3), counts)
        start = np.unravel_index(cell, (self.grid,) * 3) + random.random((3, len(cell)))
        end = np.floor(start + shift[:, cell]).astype(int)
        index = np.ravel_multi_index(tuple(end), (self.grid,) * 3, mode="wrap")
        cells = np.bincount(index, minlength=self.grid**3).astype("f4").reshape((self.grid,) * 3)
        field = fft.rfftn(cells) / np.float32(self.density * self.side**3)
        field[0, 0, 0] = 0
        return field


class Estimator:
    """P in the `power` bins, then B in `bispectrum`; with `subtract`, less the measured noise."""

    def __init__(self, box, power, bispectrum, subtract=False):
        self.box, self.power, self.bispectrum, self.subtract = box, power, bispectrum, subtract
        unit, k = box.modes()
        twice = np.where(np.arange(k.shape[2]) % (box.grid // 2), 2, 1)
        rows = []
        for ell, (low,), (high,) in zip(power.ell, power.lower, power.upper, strict=True):
            inside = twice * ((low <= k) & (k < high))
            legendre = np.polynomial.Legendre.basis(ell)(unit[2])
            rows.append((inside * (2 * ell + 1) * legendre).ravel() / inside.sum())
        self._shells = np.array(rows, dtype="f4")
        self._terms = [self._row(*row) for row in zip(*vars(bispectrum).values(), strict=True)]
        plain = [[(1, [(*leg[:2], "1") for leg in row[0][1]])] for row in self._terms]
        self._ones = self._maps(np.ones(k.shape, "c8"), self._terms + plain)
        self._counts = self._sums(plain, self._ones, self._ones, self._ones)

    @staticmethod
    def _row(ell, lower, upper):
        """Terms (factor, three legs), where a leg is a shell and a function of the direction."""
        shells = [*zip(lower, upper, strict=True), (0, np.inf)][:3]
        terms = {
            0: [(1, "111")],
            2: [(5, "Q11")],
            202: [(5, "Q11")],
            22: [(5, "1Q1")],
            110: [(-3, f"{axis}{axis}1") for axis in "xyz"],
            112: [(3, "xx1"), (3, "yy1"), (-6, "zz1")],
        }[ell]
        return [(c, [(*s, n) for s, n in zip(shells, names, strict=True)]) for c, names in terms]

    def _maps(self, field, rows):
        unit, k = self.box.modes()
        weights = {
            "1": 1,
            "Q": 1.5 * unit[2] ** 2 - 0.5,
            **dict(zip("xyz", 1j * unit, strict=True)),
        }
        return {
            (low, high, name): self.box.real(
                field * ((low <= k) & (k < high)) * weights[name]
            ).ravel()
            for low, high, name in {leg for row in rows for _, legs in row for leg in legs}
        }

    def _sums(self, rows, first, second, third):
        sums = [sum(w * (first[a] * second[b] @ third[c]) for w, (a, b, c) in row) for row in rows]
        return np.array(sums, dtype=float)

    def __call__(self, field):
        volume, noise = self.box.side**3, 1 / self.box.density
        power, maps = volume * abs(field) ** 2, self._maps(field, self._terms)
        values = volume**2 * self._sums(self._terms, maps, maps, maps)
        if self.subtract:
            maps, ones = self._maps((power - 2 / 3 * noise).astype("c8"), self._terms), self._ones
            for legs in ((maps, ones, ones), (ones, maps, ones), (ones, ones, maps)):
                values -= noise * self._sums(self._terms, *legs)
        return np.r_[self._shells @ power.ravel(), values / self._counts]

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


def in_units(bins, unit):
    return Bins(bins.ell, bins.lower * unit, bins.upper * unit)


def amplitude_scatter(vectors, covariance, signal):
    """The scatter of the fitted amplitude of `signal`, over the error that `covariance` claims."""
    weights = np.linalg.solve(covariance, signal)
    return np.std(vectors @ weights, ddof=1) / np.sqrt(weights @ signal)
