"""The tables of docs/boxes.md: growth, time steps, resolution, biases and noise."""

import argparse
from itertools import pairwise, product

import numpy as np
from common import table_row
from near_truth import NearTruth

from eft_bispectrum_like import Analysis
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.survey import Dataset
from eft_bispectrum_like.synthetic.desi_like import COSMOLOGY

from .estimators import Estimator
from .galaxies import Hosts
from .gravity import STEPS, evolve, linear_field, linear_growth_by_mode
from .mesh import Mesh
from .simulate import (
    DENSITY,
    POWER_SHELLS,
    SATELLITES,
    SHELLS,
    final_omega_m,
    grow,
    particle_mesh,
)
from .stored import K_MIN, STATISTICS, Boxes, load_boxes

MESH = particle_mesh(625.0)
MANY_STEPS = 30
RESOLUTION_SIZE = 500.0
BIAS_REACH = 0.12
"""In h/Mpc. The biases are fitted to the modes below it."""
CUTS = (0.15, 0.21)


def growth(boxes: Boxes) -> None:
    """The errors of linear growth, and the matter's P/P_lin in a pair at its true amplitude."""
    modes = linear_field(MESH, boxes.linear, 0, fixed=True)
    ratios = linear_growth_by_mode(MESH, modes, final_omega_m())
    pair = [evolve(MESH, sign * modes, final_omega_m()).positions for sign in (1, -1)]
    power = np.mean([abs(MESH.density(x) / MESH.window) ** 2 for x in pair], axis=0)
    table_row("k", "displacement, %", "velocity, %", "P/P_lin − 1, %", header=True)
    for lower, upper in pairwise([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3]):
        inside = (lower < MESH.k) & (MESH.k <= upper)
        errors = [100 * (ratio[inside] - 1) for ratio in ratios]
        cells = [f"{error.real.mean():+.2f} ± {error.std():.2f}" for error in errors]
        excess = np.mean(power[inside] / abs(modes[inside]) ** 2) - 1
        table_row(f"{lower} to {upper}", *cells, f"{100 * excess:+.2f}")


def _labels_and_reach(boxes: Boxes, statistic: str) -> tuple[np.ndarray, Floats]:
    """Each row's label, and its longest side; NaN if it is below `K_MIN`."""
    bins = boxes.bins[statistic]
    reach = np.where(bins.centre.min(axis=1) > K_MIN, bins.centre.max(axis=1), np.nan)
    return np.array([bins.label(ell) for ell in bins.ell]), reach


def _errors(boxes: Boxes, statistic: str) -> Floats:
    """Of each row of the stored bins, for DESI's red galaxies."""
    sample = boxes.sample("moderate", "grid" if statistic == "power" else statistic, k_min=0)
    rows = sample.rows["P" if statistic == "power" else "B"]
    return np.sqrt(sample.covariance.diagonal()[rows])


def _rms_table(boxes: Boxes, columns: dict[str, dict[str, Floats]]) -> None:
    """The rms over the rows of each multipole, up to each of `CUTS`, in units of their errors."""
    table_row("", *(f"{name}, to {cut}" for name, cut in product(columns, CUTS)), header=True)
    for statistic in STATISTICS:
        labels, reach = _labels_and_reach(boxes, statistic)
        errors = _errors(boxes, statistic)
        for label in dict.fromkeys(labels):
            cells = []
            for column, cut in product(columns.values(), CUTS):
                rows = (labels == label) & (reach < cut + 1e-6)
                cells.append(np.sqrt(np.mean((column[statistic][rows] / errors[rows]) ** 2)))
            table_row(label, *(f"{cell:.2f}" for cell in cells))


def with_steps(boxes: Boxes, estimator: Estimator, count: int) -> dict[str, Floats]:
    """The centrals of one pair. They sit on the same particles for any `count` of steps."""
    modes = linear_field(MESH, boxes.linear, 0, fixed=True)
    fields = []
    for sign in (1, -1):
        hosts = grow(boxes.linear, MESH, sign * modes, count)
        for axis in range(3):
            catalogue = hosts.draw(np.random.default_rng(axis), DENSITY, axis=axis)
            fields.append(estimator.field(catalogue.observed()))
    return estimator(fields)


def steps(boxes: Boxes) -> None:
    """How far fewer steps move each row from its value with `MANY_STEPS`."""
    estimator = Estimator(MESH.size, POWER_SHELLS, SHELLS)
    # The first shell of P is empty in so small a box.
    with np.errstate(invalid="ignore"):
        found = {count: with_steps(boxes, estimator, count) for count in (3, STEPS, MANY_STEPS)}
    best = found.pop(MANY_STEPS)
    differences = {
        f"{count} steps": {name: values[name] - best[name] for name in best}
        for count, values in found.items()
    }
    _rms_table(boxes, differences)


def _expected_power(boxes: Boxes, mesh: Mesh, modes: np.ndarray) -> Floats:
    """P of a pair's centrals in the rows of a sample, with weights in place of a noisy draw."""
    estimator = Estimator(mesh.size, (K_MIN, *POWER_SHELLS[1:]), SHELLS)
    counting = particle_mesh(mesh.size)
    powers = []
    for sign in (1, -1):
        hosts = grow(boxes.linear, mesh, sign * modes)
        for axis in range(3):
            positions = hosts.matter.positions.copy()
            positions[:, axis] += hosts.growth_rate * hosts.matter.velocities[:, axis]
            density = counting.density(np.roll(positions, 2 - axis, axis=1), weights=hosts.chance)
            powers.append(abs(estimator.mesh.cropped(density / counting.window)) ** 2)
    return mesh.size**3 * estimator.multipoles(np.mean(powers, axis=0))


def resolution(boxes: Boxes) -> None:
    """Fits of P, before and after adding what half the spacing changes for the same phases."""
    coarse = particle_mesh(RESOLUTION_SIZE)
    fine = Mesh(coarse.size, 2 * coarse.cells)
    modes = linear_field(fine, boxes.linear, 0, fixed=True)
    kept = np.r_[: coarse.cells // 2, -coarse.cells // 2 : 0]
    long_modes = modes[np.ix_(kept, kept, range(coarse.cells // 2 + 1))] * coarse.nyquist_sphere
    change = _expected_power(boxes, fine, modes) - _expected_power(boxes, coarse, long_modes)

    sample = boxes.sample("moderate", "grid")
    refined = sample.values.copy()
    refined[sample.rows["P"]] += change
    cuts = dict.fromkeys(("P0", "P2", "P4"), 0.2)
    table_row("spacing, Mpc/h", "shift of σ8, %", "c2, (Mpc/h)²", header=True)
    for mesh, data in ((coarse, sample), (fine, sample.with_values(refined))):
        analysis = Analysis(Dataset("boxes", {"box": data}), bispectrum="off", cuts=cuts)
        near = NearTruth(analysis, COSMOLOGY)
        fit = near.fit(near.rows(cuts))
        table_row(mesh.spacing, f"{100 * fit.shifts['sigma8']:+.1f}", f"{fit.best['c2']:.0f}")


def _operators(coarse: Mesh, delta: np.ndarray) -> list[np.ndarray]:
    """The modes of δ, δ²/2, G2 and k² δ, from those of δ on the mesh `coarse`."""
    fine = Mesh(coarse.size, 2 * coarse.cells)

    def squared(modes: np.ndarray) -> np.ndarray:
        field = np.empty((fine.cells,) * 3, "f4")
        fine.refine(modes, out=field)
        return coarse.cropped(fine.to_modes(field**2))

    directions = [k * coarse.inverse_k for k in coarse.wavevector]
    tidal = sum(squared(delta * a * b) for a, b in product(directions, repeat=2))
    return [delta, squared(delta) / 2, tidal - squared(delta), coarse.k**2 * delta]


def biases(boxes: Boxes) -> None:
    """A least-squares fit of the galaxies in real space by the operators of the evolved matter."""
    modes = linear_field(MESH, boxes.linear, 0, fixed=True)
    coarse = MESH.reaching(BIAS_REACH)
    inside = (coarse.k > 0) & (coarse.k < BIAS_REACH)
    random = np.random.default_rng(0)

    def delta(positions: np.ndarray) -> np.ndarray:
        return coarse.cropped(MESH.density(positions) / MESH.window) * inside

    operators, galaxies = [], []
    for sign in (1, -1):
        hosts = Hosts(evolve(MESH, sign * modes, final_omega_m()), growth_rate=0)
        draws = [delta(hosts.draw(random, DENSITY, SATELLITES).positions) for _ in range(10)]
        galaxies.append(np.mean(draws, axis=0)[inside])
        operators.append(
            [field[inside] for field in _operators(coarse, delta(hosts.matter.positions))]
        )
    design = np.concatenate(operators, axis=1)
    normal = (design.conj() @ design.T).real
    fitted = np.linalg.solve(normal, (design.conj() @ np.concatenate(galaxies)).real)
    table_row("b1", "b2", "bG2", header=True)
    table_row(*(f"{bias:.2f}" for bias in fitted[:3]))


def noise(boxes: Boxes) -> None:
    """The error of the mean, from the pairs' scatter, and the excess of the discrete modes."""
    pairs = {name: boxes.measured[f"moderate_{name}"] for name in STATISTICS}
    count = len(pairs["power"])
    errors = {name: values.std(axis=0, ddof=1) / np.sqrt(count) for name, values in pairs.items()}
    print(f"{count} pairs\n")
    _rms_table(boxes, {"noise": errors, "discrete modes": boxes.excess})


if __name__ == "__main__":
    tables = {table.__name__: table for table in (growth, steps, resolution, biases, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table](load_boxes())
