"""Galaxies in the matter: centrals on particles that began overdense, and their satellites.

The mesh resolves no halo. A particle has about the mass of a red galaxy's halo, and the evolved
density around it stands for the mass of its group.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .gravity import Matter

PATCH_RADIUS = 2.5
"""In Mpc/h. The Gaussian that smooths the linear δ, about as wide as a halo's initial patch."""
THRESHOLD = 0.0
THRESHOLD_WIDTH = 0.4
"""The chance of a central is a smooth step in that δ. These two set b1 and b2."""
GROUP_RADIUS = 3.0
"""In Mpc/h. The Gaussian that smooths the evolved density ρ."""
RICHNESS_SLOPE = 0.5
"""A central's mean number of satellites grows as ρ to this power."""
VIRIAL_SLOPE = 1 / 3
"""Their dispersion grows as ρ to this power, as it does with a halo's mass."""
SATELLITE_OFFSET = 0.4
"""In Mpc/h. The rms distance of a satellite from its central, along each axis."""


class Catalogue(NamedTuple):
    """Galaxies in a box of side `size`. All is in Mpc/h, and the line of sight is the last axis.

    `positions` (n, 3) include the infall of each host. `orbits` (n,) are the satellites' own
    velocities along the line of sight, with an rms of 1; they are 0 for the centrals.
    """

    size: float
    positions: np.ndarray
    orbits: np.ndarray

    def observed(self, dispersion: float = 0.0) -> np.ndarray:
        """(n, 3) positions in redshift space, for this rms σ_v/(aH) of satellites, in Mpc/h."""
        positions = self.positions.copy()
        positions[:, 2] += dispersion * self.orbits
        return positions % self.size


class Hosts:
    """The particles of `matter` as hosts. `growth_rate` is f, or 0 for real space.

    `chance` (n,) is each particle's expected share of the centrals.
    """

    def __init__(self, matter: Matter, growth_rate: float) -> None:
        mesh = matter.mesh
        self.matter = matter
        self.growth_rate = growth_rate
        patch = mesh.to_nodes(matter.linear * np.exp(-((mesh.k * PATCH_RADIUS) ** 2) / 2))
        chance = ndtr((patch.ravel() - THRESHOLD) / THRESHOLD_WIDTH)
        self.chance = chance / chance.sum(dtype=float).item()
        smoothing = np.exp(-((mesh.k * GROUP_RADIUS) ** 2) / 2) / mesh.window**2
        self._density = mesh.to_nodes(mesh.density(matter.positions) * smoothing)

    def draw(
        self, random: np.random.Generator, density: float, satellites: float = 0.0, axis: int = 2
    ) -> Catalogue:
        """Galaxies seen along `axis`, at a mean `density` in (h/Mpc)³ with a share of `satellites`.

        A particle hosts one central at most.
        """
        mesh = self.matter.mesh
        count = density * mesh.size**3
        chance = self.chance * (count * (1 - satellites))
        if chance.max() > 1:
            raise ValueError(f"The particles are too few for a density of {density:g}. Lower it.")
        chosen = np.flatnonzero(random.random(len(chance), dtype="f4") < chance)
        centrals = self.matter.positions[chosen]
        density_around = mesh.at(self._density, centrals).clip(0)
        centrals[:, axis] += self.growth_rate * self.matter.velocities[chosen, axis]
        centrals = np.roll(centrals, 2 - axis, axis=1)

        richness = density_around**RICHNESS_SLOPE
        richness /= richness.sum(dtype=float)
        dispersion = density_around**VIRIAL_SLOPE
        dispersion /= np.sqrt(richness @ dispersion**2)
        host = np.repeat(np.arange(len(chosen)), random.poisson(count * satellites * richness))
        offsets = SATELLITE_OFFSET * random.standard_normal((len(host), 3), dtype="f4")
        orbits = dispersion[host] * random.standard_normal(len(host), dtype="f4")
        return Catalogue(
            mesh.size,
            np.concatenate([centrals, centrals[host] + offsets]),
            np.concatenate([np.zeros(len(chosen), "f4"), orbits]),
        )
