"""P and B of a periodic box by Fourier transforms, in the conventions of docs/model.md.

A sum over closed triangles is a sum over nodes:

    Σ_{k1 + k2 + k3 = 0} a(k1) b(k2) c(k3) = ⟨a(x) b(x) c(x)⟩,

if the mesh is so fine that no three of these wavevectors add up to one of its periods.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import eval_legendre

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.survey.bins import (
    MULTIPOLES,
    Bins,
    edge_keys,
    join_bins,
    order_sides,
    regular_bins,
    row_order,
    sugiyama_bins,
)

from .mesh import Mesh

GRID_MULTIPOLES = (0, 110, 220, 202)
OVERSAMPLING = 1.7
"""The Nyquist wavenumber of the galaxies' mesh, over the greatest k that is used."""
_BLOCK = 4096
"""Nodes summed at a time: few enough for the processor's cache, and for single precision."""
_NOISE_STEP = 0.005
"""Of the central difference in `noise`. Its error and the rounding are both near 1e-4 there."""


class Field(NamedTuple):
    """The `modes` of the galaxies' δ, and their Poisson `noise` 1/n in (Mpc/h)³."""

    modes: np.ndarray
    noise: float


def triangle_bins(shells: Sequence[float]) -> Bins:
    """B0, B2 about each distinct side, and B4 about the longest, for (k_min, k_max, width)."""
    plain = regular_bins(shells, MULTIPOLES, 3)
    b2 = plain.take(plain.ell == 2)
    turned = [
        Bins(b2.ell, np.roll(b2.lower, turn, axis=1), np.roll(b2.upper, turn, axis=1))
        for turn in (1, 2)
    ]
    bins = order_sides(join_bins([plain, *turned]))
    _, distinct = np.unique(np.c_[bins.ell, edge_keys(bins)], axis=0, return_index=True)
    bins = bins.take(distinct)
    return bins.take(row_order(bins))


def _blocks(size: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, size, _BLOCK))


def _pair_sums(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> Floats:
    """⟨first_a second_b third⟩ over the nodes, for maps (shells, nodes) and one map (nodes,)."""
    total = np.zeros((len(first), len(second)))
    for block in _blocks(len(third)):
        total += (first[:, block] * third[block]) @ second[:, block].T
    return total / len(third)


class Estimator:
    """The statistics of galaxies in a box of side `size` in Mpc/h, seen along the last axis.

    `power_shells` and `shells`, those of B, are (k_min, k_max, width) in h/Mpc. `bins` has the rows
    of "power", "triangles" and "grid".
    """

    def __init__(self, size: float, power_shells: Sequence[float], shells: Sequence[float]) -> None:
        self.size = size
        self.bins = {
            "power": regular_bins(power_shells, MULTIPOLES, 1),
            "triangles": triangle_bins(shells),
            "grid": sugiyama_bins(shells, GRID_MULTIPOLES, diagonal=False),
        }
        self.shells = regular_bins(shells, [0], 1)
        self._k_max = float(self.shells.upper.max())
        reach = max(2 * self._k_max, power_shells[1])  # the third side of the grid is unbounded
        self._fine = self._mesh_with_period(2 * OVERSAMPLING * reach)
        self.mesh = self._fine.reaching(reach)

    def _mesh_with_period(self, k: float) -> Mesh:
        return Mesh(self.size, next_fast_len(int(k * self.size / (2 * np.pi)) + 1, real=True))

    def field(self, positions: np.ndarray) -> Field:
        """δ on the modes of `mesh`, from the (n, 3) `positions` in Mpc/h."""
        modes = self.mesh.cropped(self._fine.density(positions))
        modes /= self.mesh.cropped(self._fine.window)
        modes[0, 0, 0] = 0
        return Field(modes, self.size**3 / len(positions))

    def __call__(self, fields: Sequence[Field], subtract: bool = True) -> dict[str, Floats]:
        """The mean over `fields` of each statistic in `bins`; if `subtract`, less Poisson noise."""
        volume = self.size**3
        powers = [volume * abs(field.modes) ** 2 for field in fields]
        raw = [self.triple_means(field.modes) for field in fields]
        found = {name: volume**2 * np.mean([one[name] for one in raw], axis=0) for name in raw[0]}
        if not subtract:
            return {"power": self.multipoles(np.mean(powers, axis=0)), **found}

        # Without the terms in which a galaxy occurs twice, B loses Σ_sides (V |δ|² − 2/3n)/n.
        noises = [field.noise for field in fields]
        per_side = [(p - 2 / 3 * noise) * noise for p, noise in zip(powers, noises, strict=True)]
        for name, noise in self.noise(np.mean(per_side, axis=0)).items():
            found[name] -= noise
        return {"power": self.multipoles(np.mean(powers, axis=0) - np.mean(noises)), **found}

    def multipoles(self, power: np.ndarray) -> Floats:
        """P_ℓ in the bins of "power", from a spectrum on the modes of `mesh`."""
        bins = self.bins["power"]
        copies = self._copies(self.mesh)
        mu = self.mesh.wavevector[2] * self.mesh.inverse_k
        values = np.empty(len(bins))
        for ell in MULTIPOLES:
            rows = bins.ell == ell
            edges = np.append(bins.lower[rows], bins.upper[rows][-1])
            shell = np.digitize(self.mesh.k.ravel(), edges)
            weighted = copies * (2 * ell + 1) * eval_legendre(ell, mu) * power
            sums = np.bincount(shell, weighted.ravel(), len(edges) + 1)
            counts = np.bincount(shell, copies.ravel(), len(edges) + 1)
            values[rows] = sums[1:-1] / counts[1:-1]
        return values

    @staticmethod
    def _copies(mesh: Mesh) -> np.ndarray:
        """How many modes each stored one stands for: itself, and −k unless that is stored too."""
        return np.where(mesh.wavevector[2] > 0, 2, 1) * (mesh.k > 0)

    def triple_means(self, modes: np.ndarray) -> dict[str, Floats]:
        """δ(k1) δ(k2) δ(k3), weighted and averaged for each row of "triangles" and "grid"."""
        return {
            "triangles": self._triangle_sums(modes) / self._triangle_counts,
            "grid": self._grid_sums(modes) / self._pair_counts,
        }

    def noise(self, per_side: np.ndarray) -> dict[str, Floats]:
        """The same means of N(k1) + N(k2) + N(k3), for N = `per_side` on the modes.

        That sum is the slope of (1 + ε N1)(1 + ε N2)(1 + ε N3) at ε = 0.
        """
        step = _NOISE_STEP / float(abs(per_side[self.mesh.k < self._k_max]).mean())
        up = self.triple_means(self._ones * (1 + step * per_side).astype("f4"))
        down = self.triple_means(self._ones * (1 - step * per_side).astype("f4"))
        return {name: (up[name] - down[name]) / (2 * step) for name in up}

    @cached_property
    def _ones(self) -> np.ndarray:
        return (self.mesh.k > 0).astype("c8")

    @cached_property
    def _inner(self) -> Mesh:
        """The mesh of the modes that lie in shells."""
        return self.mesh.reaching(self._k_max)

    @cached_property
    def _masks(self) -> list[tuple[Mesh, np.ndarray]]:
        """For each shell, the coarsest mesh that holds it, and which modes of that are in it."""
        masks = []
        for (lower,), (upper,) in zip(self.shells.lower, self.shells.upper, strict=True):
            mesh = self.mesh.reaching(upper)
            masks.append((mesh, (lower <= mesh.k) & (mesh.k < upper)))
        return masks

    def _maps(self, modes: np.ndarray, mesh: Mesh) -> np.ndarray:
        """(shells, nodes) the part of a field in each shell, on the nodes of `mesh`."""
        maps = np.empty((len(self.shells), mesh.cells**3), "f4")
        for shell, (coarse, inside) in enumerate(self._masks):
            mesh.refine(coarse.cropped(modes) * inside, out=maps[shell])
        return maps

    def shells_of(self, name: str) -> np.ndarray:
        """(sides, rows) the shell of each side, for "triangles" or "grid"."""
        return np.searchsorted(self.shells.upper.ravel(), self.bins[name].centre).T

    def _triangle_sums(self, modes: np.ndarray, weighted: bool = True) -> Floats:
        """Σ (2ℓ + 1) L_ℓ(μ1) δ1 δ2 δ3 over the triangles of each row, or else Σ δ1 δ2 δ3."""
        mesh = self._mesh_with_period(3 * self._k_max)
        modes = self._inner.cropped(modes)
        mu = self._inner.wavevector[2] * self._inner.inverse_k
        weights = [(2 * ell + 1) * eval_legendre(ell, mu).astype("f4") for ell in MULTIPOLES]
        maps = np.concatenate([self._maps(modes * weight, mesh) for weight in weights])

        first, second, third = self.shells_of("triangles")
        if weighted:
            first = first + len(self.shells) * (self.bins["triangles"].ell // 2)
        (left, right), pair = np.unique([second, third], axis=1, return_inverse=True)
        total = np.zeros((len(maps), len(left)))
        for block in _blocks(mesh.cells**3):
            total += maps[:, block] @ (maps[left, block] * maps[right, block]).T
        return total[first, pair.ravel()] / mesh.cells**3

    def _grid_sums(self, modes: np.ndarray) -> Floats:
        """Σ N H² S_l1l2L δ1 δ2 δ3 over all pairs of modes in the two shells of each row."""
        mesh = self._mesh_with_period(4 * self._k_max)
        third = np.empty(mesh.cells**3, "f4")
        mesh.refine(self.mesh.reaching(2 * self._k_max).cropped(modes), out=third)
        modes = self._inner.cropped(modes)
        x, y, z = (k * self._inner.inverse_k for k in self._inner.wavevector)

        def squared(weight: np.ndarray) -> Floats:
            maps = self._maps(modes * weight, mesh)
            return _pair_sums(maps, maps, third)

        plain = self._maps(modes, mesh)
        quadrupole = self._maps(modes * (1.5 * z**2 - 0.5), mesh)
        # The addition theorem: L1 and L2 of k̂1·k̂2 are sums of products of real harmonics.
        # An odd harmonic needs a factor i for its map to be real, and i² = −1.
        dipoles = -sum(squared(1j * harmonic) for harmonic in (x, y, z))
        tesserals = sum(squared(harmonic) for harmonic in (x * z, y * z, x * y, (x**2 - y**2) / 2))
        sums = {
            0: _pair_sums(plain, plain, third),
            110: 3 * dipoles,
            220: 5 * (_pair_sums(quadrupole, quadrupole, third) + 3 * tesserals),
            202: 5 * _pair_sums(quadrupole, plain, third),
        }
        rows = zip(self.bins["grid"].ell, *self.shells_of("grid"), strict=True)
        return np.array([sums[ell][first, second] for ell, first, second in rows])

    @cached_property
    def _triangle_counts(self) -> Floats:
        return self._triangle_sums(self._ones, weighted=False)

    @cached_property
    def _pair_counts(self) -> Floats:
        counts = np.array([self._copies(mesh)[inside].sum() for mesh, inside in self._masks], float)
        return counts[self.shells_of("grid")].prod(axis=0)
