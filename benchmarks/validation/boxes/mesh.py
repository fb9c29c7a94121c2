"""A periodic mesh, and the triangular-shaped clouds (TSC) that join it to particles.

Fields are in single precision. A field's modes are δ(k) = ∫ d³x δ(x) exp(−i k·x) / V, for k_z ≥ 0,
in the order of `scipy.fft.rfftn`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy import fft


@dataclass(frozen=True)
class Mesh:
    """A cube of side `size` in Mpc/h, with `cells` nodes along each side."""

    size: float
    cells: int

    @property
    def spacing(self) -> float:
        """Between nodes, in Mpc/h."""
        return self.size / self.cells

    @property
    def fundamental(self) -> float:
        """The least wavenumber, in h/Mpc."""
        return 2 * math.pi / self.size

    @property
    def nyquist(self) -> float:
        """The greatest wavenumber along an axis, in h/Mpc."""
        return math.pi / self.spacing

    @cached_property
    def wavevector(self) -> list[np.ndarray]:
        """k_x, k_y and k_z in h/Mpc, which broadcast to the shape of the modes."""
        full = self.fundamental * fft.fftfreq(self.cells, 1 / self.cells).astype("f4")
        half = abs(full[: self.cells // 2 + 1])
        return list(np.meshgrid(full, full, half, indexing="ij", sparse=True))

    @cached_property
    def k(self) -> np.ndarray:
        """|k| of each mode, in h/Mpc."""
        return np.sqrt(sum(component**2 for component in self.wavevector))

    @cached_property
    def inverse_k(self) -> np.ndarray:
        """1/|k|, and 0 for the mean."""
        return np.divide(1, self.k, out=np.zeros_like(self.k), where=self.k > 0)

    @property
    def nyquist_sphere(self) -> np.ndarray:
        """Which modes lie in the largest sphere that has no Nyquist mode."""
        return self.k < self.nyquist - self.fundamental / 2

    @cached_property
    def window(self) -> np.ndarray:
        """The Fourier transform of one cloud."""
        x, y, z = (np.sinc(k / (2 * self.nyquist)) ** 3 for k in self.wavevector)
        return x * y * z

    def to_modes(self, field: np.ndarray) -> np.ndarray:
        """The modes of a field on the nodes."""
        return fft.rfftn(field, norm="forward")

    def to_nodes(self, modes: np.ndarray) -> np.ndarray:
        """The field on the nodes, from its modes."""
        return fft.irfftn(modes, (self.cells,) * 3, norm="forward")

    def refine(self, modes: np.ndarray, out: np.ndarray) -> None:
        """Write to `out` (cells³,) the field on the nodes, from the modes of a coarser, odd mesh.

        With few modes, plain sums of waves are several times faster than a padded transform.
        """
        count, _, half = modes.shape
        phases = np.outer(np.arange(self.cells), fft.fftfreq(count, 1 / count)) / self.cells
        waves = np.exp(2j * np.pi * phases).astype("c8")
        modes = waves @ np.tensordot(waves, modes.astype("c8", copy=False), axes=1)
        # Along z each mode brings its conjugate, and Re(δ w) = Re δ Re w* + Im δ Im w*.
        last = waves[:, :half].conj()
        last[:, 1:] *= 2
        lines = modes.view("f4").reshape(-1, 2 * half)
        np.matmul(lines, last.view("f4").T, out=out.reshape(-1, self.cells))

    def reaching(self, k_max: float) -> "Mesh":
        """The coarsest odd mesh of this box that has every mode up to `k_max`."""
        return Mesh(self.size, 2 * int(k_max / self.fundamental) + 1)

    def cropped(self, modes: np.ndarray) -> np.ndarray:
        """The modes of this odd mesh, out of those of a finer one."""
        highest = self.cells // 2
        kept = np.r_[: highest + 1, -highest:0]
        return modes[:, :, : highest + 1][np.ix_(kept, kept)]

    def density(
        self, positions: np.ndarray, shift: float = 0.0, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The modes of 1 + δ of the clouds at `positions` (n, 3), moved by `shift` cells."""
        if weights is None:
            weights = np.ones(len(positions), "f4")
        counts = np.zeros((self.cells,) * 3, "f4")
        _deposit(counts, positions, weights, 1 / self.spacing, shift)
        counts *= counts.size / float(weights.sum(dtype=float))
        return self.to_modes(counts)

    def at(self, field: np.ndarray, positions: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """(n,) the mean of a field on the nodes over each of the same clouds."""
        return _gather(field, positions, 1 / self.spacing, shift)


@njit(inline="always", fastmath=True)
def _cloud(x: float, cells: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Along one axis, the three nodes that a cloud at `x` (in cells) touches, and their shares."""
    nearest = math.floor(x + 0.5)
    offset = x - nearest
    if not 0 <= nearest < cells:
        nearest %= cells
    below = nearest - 1 if nearest > 0 else cells - 1
    above = nearest + 1 if nearest < cells - 1 else 0
    # Unsigned indices spare numba a test for negative ones.
    nodes = (np.uint64(below), np.uint64(nearest), np.uint64(above))
    return nodes, ((0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2)


@njit(fastmath=True)
def _deposit(
    counts: np.ndarray, positions: np.ndarray, weights: np.ndarray, scale: float, shift: float
) -> None:
    cells = len(counts)
    for particle in range(len(positions)):
        xs, x_shares = _cloud(positions[particle, 0] * scale + shift, cells)
        ys, y_shares = _cloud(positions[particle, 1] * scale + shift, cells)
        zs, z_shares = _cloud(positions[particle, 2] * scale + shift, cells)
        for a in range(3):
            for b in range(3):
                share = weights[particle] * x_shares[a] * y_shares[b]
                for c in range(3):
                    counts[xs[a], ys[b], zs[c]] += np.float32(share * z_shares[c])


@njit(fastmath=True)
def _gather(field: np.ndarray, positions: np.ndarray, scale: float, shift: float) -> np.ndarray:
    cells = len(field)
    values = np.empty(len(positions), np.float32)
    for particle in range(len(positions)):
        xs, x_shares = _cloud(positions[particle, 0] * scale + shift, cells)
        ys, y_shares = _cloud(positions[particle, 1] * scale + shift, cells)
        zs, z_shares = _cloud(positions[particle, 2] * scale + shift, cells)
        total = 0.0
        for a in range(3):
            for b in range(3):
                line = 0.0
                for c in range(3):
                    line += z_shares[c] * field[xs[a], ys[b], zs[c]]
                total += x_shares[a] * y_shares[b] * line
        values[particle] = total
    return values
