"""Matter under gravity: second-order Lagrangian initial conditions, and particle-mesh steps.

Time is the linear growth factor D, which ends at 1, and a velocity is dx/dD in Mpc/h. To second
order a particle from q is at x = q + D ψ1 + E ψ2, with E close to −(3/7) D².
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from eft_bispectrum_like import LinearInputs

from .mesh import Mesh

STEPS = 10
"""Equal steps in D from 0. The first is the Lagrangian solution."""
FULL_FORCE = 0.6
"""The force is exact up to this share of the Nyquist wavenumber, and fades to nothing there."""
LATTICE_SHIFT = 0.25
"""In cells. A lattice this far from the nodes has no first alias in its linear density."""
_EARLY = 1e-3
"""A scale factor, over the final one, at which Λ does not yet matter."""
_FAINT = 0.005
"""An amplitude at which second order is slight, and single precision still resolves the first."""


class Matter(NamedTuple):
    """Particles from the nodes of `mesh`, with `linear` the modes of their linear δ at the end."""

    mesh: Mesh
    linear: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray


def linear_power(linear: LinearInputs, k: np.ndarray) -> np.ndarray:
    """P_lin in (Mpc/h)³ at any `k`, and 0 at k = 0."""
    spline = CubicSpline(np.log(linear.k), np.log(linear.power))
    power = np.exp(spline(np.log(np.maximum(k, linear.k[0]))))
    return np.where(k > 0, power, 0)


def linear_field(mesh: Mesh, linear: LinearInputs, seed: int, fixed: bool = False) -> np.ndarray:
    """The modes of a Gaussian δ inside the Nyquist sphere; if `fixed`, with |δ|² at its mean."""
    white = np.random.default_rng(seed).standard_normal((mesh.cells,) * 3, dtype="f4")
    modes = mesh.to_modes(white) * mesh.cells**1.5
    if fixed:
        modes = np.exp(1j * np.angle(modes))
    amplitude = np.sqrt(linear_power(linear, mesh.k) / mesh.size**3)
    return modes * (amplitude * mesh.nyquist_sphere).astype("f4")


@cache
def second_order_growth(omega_m: float) -> Callable[..., np.ndarray]:
    """E(D) in flat ΛCDM that ends with this Ω_m(z). Called with (D, 1), it gives dE/dD."""

    def slopes(ln_a: float, state: np.ndarray) -> list[float]:
        d, d_rate, e, e_rate = state
        matter = omega_m / (omega_m + (1 - omega_m) * np.exp(3 * ln_a))
        friction = 2 - 1.5 * matter
        d_force = 1.5 * matter * d
        e_force = 1.5 * matter * (e - d**2)
        return [d_rate, d_force - friction * d_rate, e_rate, e_force - friction * e_rate]

    ln_a = np.linspace(np.log(_EARLY), 0, 200)
    start = [_EARLY, _EARLY, -3 / 7 * _EARLY**2, -6 / 7 * _EARLY**2]
    solution = solve_ivp(slopes, ln_a[[0, -1]], start, t_eval=ln_a, rtol=1e-9, atol=1e-16)
    d, d_rate, e, e_rate = solution.y
    return CubicHermiteSpline(d / d[-1], e / d[-1] ** 2, e_rate / d_rate / d[-1])


def memory(growth: Callable[..., np.ndarray], start: float, end: float) -> float:
    """The α of the kick v → α v + (1 − α) g/D that keeps a step exact to second order.

    Any α keeps the first order exact. This is the BullFrog scheme of Rampf, List and Hahn.
    """
    middle = (start + end) / 2
    drifted = growth(start) + growth(start, 1) * (middle - start)
    pull = (drifted - middle**2) / middle  # the ψ2 in g/D
    return float((growth(end, 1) - pull) / (growth(start, 1) - pull))


def _lattice(mesh: Mesh) -> np.ndarray:
    """(n, 3) the positions of the nodes."""
    return np.indices((mesh.cells,) * 3, "f4").reshape(3, -1).T.copy() * mesh.spacing


def _displacement(mesh: Mesh, source: np.ndarray) -> np.ndarray:
    """(n, 3) on the nodes, the gradient field ψ with ∇·ψ = −source."""
    potential = 1j * source * mesh.inverse_k**2
    return np.stack([mesh.to_nodes(k * potential).ravel() for k in mesh.wavevector], axis=1)


def _force_filter(mesh: Mesh) -> np.ndarray:
    """Isotropic, and zero where the lattice has its images, so that it grows as a fluid does."""
    fading = (mesh.k / mesh.nyquist - FULL_FORCE) / (1 - FULL_FORCE)
    return np.cos(np.pi / 2 * fading.clip(0, 1)) ** 2


def _second_order_source(mesh: Mesh, linear: np.ndarray) -> np.ndarray:
    """The modes of ∇·ψ2 = Σ_{i<j} (φ_ii φ_jj − φ_ij²), where ∇²φ = δ."""
    k = mesh.wavevector
    potential = linear * mesh.inverse_k**2
    diagonal = [mesh.to_nodes(component**2 * potential) for component in k]
    source = sum(
        diagonal[i] * diagonal[j] - mesh.to_nodes(k[i] * k[j] * potential) ** 2
        for i, j in combinations(range(3), 2)
    )
    return mesh.to_modes(source) * _force_filter(mesh)


def evolve(mesh: Mesh, linear: np.ndarray, omega_m: float, steps: int = STEPS) -> Matter:
    """The matter whose linear δ has the modes `linear` at the end, when Ω_m(z) is `omega_m`."""
    growth = second_order_growth(omega_m)
    step = 1 / steps
    first = _displacement(mesh, linear)
    second = _displacement(mesh, -_second_order_source(mesh, linear))
    positions = _lattice(mesh)
    positions += step * first + float(growth(step)) * second
    velocities = first + float(growth(step, 1)) * second

    # The acceleration g has ∇·g = −δ. The clouds blur it twice, which is undone here.
    green = 1j * _force_filter(mesh) * (mesh.inverse_k / mesh.window) ** 2
    for index, (start, end) in enumerate(pairwise(np.linspace(step, 1, steps).tolist())):
        shift = LATTICE_SHIFT * (-1) ** index  # what is left of the aliases alternates in sign
        alpha = memory(growth, start, end)
        positions += step / 2 * velocities
        potential = mesh.density(positions, shift) * green
        potential *= (1 - alpha) / (start + step / 2)
        velocities *= alpha
        for axis, k in enumerate(mesh.wavevector):
            velocities[:, axis] += mesh.at(mesh.to_nodes(k * potential), positions, shift)
        positions += step / 2 * velocities
    return Matter(mesh, linear, positions, velocities)


def linear_growth_by_mode(mesh: Mesh, linear: np.ndarray, omega_m: float) -> list[np.ndarray]:
    """−∇· of the displacement and of the velocity over δ, in each mode of a faint copy of `linear`.

    Both should be 1. A faint field is the worst case: the particles keep to their lattice, and so
    its aliases never average out. Modes that `linear` lacks give NaN.
    """
    faint = _FAINT * linear
    matter = evolve(mesh, faint, omega_m)
    ratios = []
    for vectors in (matter.positions - _lattice(mesh), matter.velocities):
        components = vectors.T.reshape(3, *(mesh.cells,) * 3)
        source = sum(
            -1j * k * mesh.to_modes(component)
            for k, component in zip(mesh.wavevector, components, strict=True)
        )
        ratios.append(np.divide(source, faint, out=np.full_like(source, np.nan), where=faint != 0))
    return ratios
