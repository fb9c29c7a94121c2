"""The boxes' cosmology and galaxies, and what is measured in a pair of boxes or in a single one."""

from functools import cache

import numpy as np

from eft_bispectrum_like import LinearInputs, run_class
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.synthetic.desi_like import COSMOLOGY

from .estimators import Estimator, Field
from .galaxies import Hosts
from .gravity import STEPS, evolve, linear_field
from .mesh import Mesh

REDSHIFT = 0.75
OMEGA_M = 0.3152
"""Today's, for `COSMOLOGY`. It sets only the slight departure from Einstein-de Sitter kernels."""
SIZE = 1250.0
SPACING = 5.0
"""The side of a box, and the distance between its particles and between its nodes, in Mpc/h."""
DENSITY = 1e-3
SATELLITES = 0.22
DISPERSIONS = {"moderate": 4.6, "strong": 8.0}
"""The rms σ_v/(aH) of the satellites in Mpc/h. One Mpc/h is 88 km/s."""
POWER_SHELLS = (0.0, 0.3, 0.01)
SHELLS = (0.0, 0.22, 0.02)


@cache
def truth() -> LinearInputs:
    """The spectrum of cdm and baryons that the boxes grow to, and its growth rate."""
    return run_class(COSMOLOGY, (REDSHIFT,), primordial=True)[REDSHIFT]


def final_omega_m() -> float:
    """Ω_m at `REDSHIFT`."""
    matter = OMEGA_M * (1 + REDSHIFT) ** 3
    return matter / (matter + 1 - OMEGA_M)


def grow(linear: LinearInputs, mesh: Mesh, modes: np.ndarray, steps: int = STEPS) -> Hosts:
    """The hosts at `REDSHIFT`, in the box whose linear δ has these `modes` then."""
    return Hosts(evolve(mesh, modes, final_omega_m(), steps), linear.growth_rate)


def particle_mesh(size: float) -> Mesh:
    """The mesh of a box of side `size` in Mpc/h."""
    return Mesh(size, round(size / SPACING))


def measure_pair(linear: LinearInputs, estimator: Estimator, seed: int) -> dict[str, Floats]:
    """The means over two boxes of fixed amplitudes and opposite phases, and three lines of sight.

    Each line of sight has its own draw of galaxies. The keys are such as "strong_triangles".
    """
    mesh = particle_mesh(estimator.size)
    modes = linear_field(mesh, linear, seed, fixed=True)
    fields: dict[str, list[Field]] = {name: [] for name in DISPERSIONS}
    for member, sign in enumerate((1, -1)):
        hosts = grow(linear, mesh, sign * modes)
        for axis in range(3):
            random = np.random.default_rng([seed, member, axis, 1])
            catalogue = hosts.draw(random, DENSITY, SATELLITES, axis)
            for name, dispersion in DISPERSIONS.items():
                fields[name].append(estimator.field(catalogue.observed(dispersion)))
    return {
        f"{name}_{statistic}": values
        for name in DISPERSIONS
        for statistic, values in estimator(fields[name]).items()
    }


def single_box(
    linear: LinearInputs,
    size: float,
    seed: int,
    density: float,
    satellites: float = 0.0,
    dispersion: float = 0.0,
) -> list[np.ndarray]:
    """Positions (n, 3) in redshift space in one box with Gaussian amplitudes, for covariances.

    There are three catalogues, one for each line of sight, which is turned into the last axis.
    Without `satellites` the noise is close to Poisson's.
    """
    mesh = particle_mesh(size)
    hosts = grow(linear, mesh, linear_field(mesh, linear, seed))
    random = np.random.default_rng([seed, 1])
    return [hosts.draw(random, density, satellites, axis).observed(dispersion) for axis in range(3)]
