"""Δχ² between the loops of each basis and loops integrated over the true linear spectrum.

Both sides use one quadrature rule, over P_fit and over P_lin, so that its error cancels in their
difference. The last table checks that difference against the engine and a much finer rule.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from common import (
    BIASES,
    GROWTH_RATE,
    REDSHIFT,
    Distance,
    EngineLoops,
    Fit,
    Power,
    boss_analysis,
    cosmology,
    effective_triangles,
    integrate_rules,
    low_k_limits,
    moments,
    quadrature,
    subtracted_loop,
)
from scipy.integrate import lebedev_rule

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.inference.analysis import Analysis
from eft_bispectrum_like.model.estimators.quadrature import multipole_weights
from eft_bispectrum_like.model.spectrum import Spectrum

NAMES = ("bao", "bao3", "paper", "quick")
SAMPLE, VOLUME = "ngc_z3", 25
COSMOLOGIES = [
    (0.125, 0.7, 0.95),
    *product((0.09, 0.16), (0.6, 0.8), (0.85, 1.05)),
    # These had no part in the choice of the `bao` functions.
    *((0.09, 0.7, 0.9), (0.125, 0.6, 1.0), (0.125, 0.8, 0.9), (0.16, 0.7, 1.0)),
]
_GRID, _STEP = np.linspace(-16, 16, 64001, retstep=True)


class Versions:
    """Many spectra at once, on a last axis: each of `powers`, followed by its fits."""

    def __init__(self, powers: Sequence[Power], bases: Sequence[Any]) -> None:
        self._powers, self._count = powers, 1 + len(bases)
        versions = [v for p in powers for v in (p, *(Fit(basis, p) for basis in bases))]
        self._table = np.stack([version(np.exp(_GRID)) for version in versions], axis=1)
        self._slopes = np.diff(self._table, axis=0)
        self.moments = np.array([moments(version) for version in versions]).T

    def inside(self, q: Floats) -> Floats:
        position = (np.log(q, dtype=float) - _GRID[0]) / _STEP
        index = position.astype(int)
        return self._table[index] + (position - index)[..., None] * self._slopes[index]

    def outside(self, k: Floats) -> Floats:
        """Outside the loop, every version has the true spectrum."""
        return np.stack([power(k) for power in self._powers], axis=-1).repeat(self._count, axis=-1)

    def errors(self, loops: Floats) -> Floats:
        """(powers, bases, …): fitted less true, from loops of shape (…, spectra)."""
        loops = np.moveaxis(loops, -1, 0).reshape(len(self._powers), self._count, *loops.shape[:-1])
        return loops[:, 1:] - loops[:, :1]


def power_errors(spectra: Sequence[Spectrum], bases: Sequence[Any], bins: Any) -> Floats:
    """(spectra, bases, rows) in (Mpc/h)³, at the bins' centres."""
    mu, weight = (x[6:] for x in np.polynomial.legendre.leggauss(12))
    smooth = [lambda k, s=spectrum: s.split(k)[0] for spectrum in spectra]
    versions = Versions([*smooth, *(spectrum.total for spectrum in spectra)], bases)
    errors = np.zeros((len(spectra), len(bases), len(bins)))
    for k in np.unique(bins.centre):
        rules = quadrature().power_rules(k, BIASES, GROWTH_RATE, mu, resolution=2)
        loops = sum(integrate_rules(rules, versions.inside, versions.outside(k[None])).values())
        loops -= BIASES["b2"] ** 2 / 2 * versions.moments[0]
        without, with_wiggles = np.split(versions.errors(loops), 2)
        damping = np.exp(-np.array([s.damping_exponent(k, mu) for s in spectra]))[:, None]
        rows = bins.centre[:, 0] == k
        mixed = without + damping * (with_wiggles - without)
        errors[..., rows] = mixed @ multipole_weights(bins.ell[rows], mu, weight).T
    return errors


def monopole_rules(sides: Floats) -> list[Any]:
    """A cheap rule: 19 lines of sight, which average polynomials of degree 9 exactly."""
    sights, weights = lebedev_rule(9)
    half = np.array([1, 1e-3, 1e-6]) @ sights > 1e-9
    average = sights[:, half], weights[half, None] / weights[half].sum()
    return quadrature().bispectrum_rules(sides, BIASES, GROWTH_RATE, resolution=0.8, sights=average)


def bispectrum_errors(spectra: Sequence[Spectrum], bases: Sequence[Any], sides: Floats) -> Floats:
    """(spectra, bases, triangles) in (Mpc/h)⁶."""
    versions = Versions([spectrum.damped for spectrum in spectra], bases)
    outside = versions.outside(sides)
    loops = [
        sum(integrate_rules(monopole_rules(own), versions.inside, legs).values())[0]
        for own, legs in zip(sides, outside, strict=True)
    ]
    return versions.errors(np.array(loops) - low_k_limits(sides, 0, outside, versions.moments))


def check_against_engine(spectrum: Spectrum, sides: Floats, errors: Floats, sigma: Floats) -> None:
    """Print the `errors` (bases, triangles) beside engine − fine quadrature, over `sigma`."""
    power, direct = spectrum.damped, quadrature()
    limits = low_k_limits(sides, 0, power(sides)[..., None], moments(power))[:, 0]
    print("\n| triangle | " + " | ".join(f"{name}: one rule, engine" for name in NAMES) + " |")
    for n in np.linspace(40, len(sides) - 1, 3).astype(int):
        own, cells = sides[n], []
        fine = direct.bispectrum_diagrams(own, power, BIASES, GROWTH_RATE, resolution=1.6)
        true = sum(value[0] for name, value in fine.items() if name != "tree") - limits[n]
        for name, error in zip(NAMES, errors[:, n], strict=True):
            ours = subtracted_loop(EngineLoops(name, own, (0,)), Fit(name, power), power(own))
            cells.append(f"{error / sigma[n]:.4f}, {(ours - true) / sigma[n]:.4f}")
        print(f"| {own.round(3)} | " + " | ".join(cells) + " |")


def worst_residuals(analysis: Analysis, bases: Sequence[Any]) -> Floats:
    """For each basis, the largest |P_fit/P − 1| of any spectrum that the model would project."""
    k = np.geomspace(1e-3, 0.6, 1500)
    setups = {own.setup.redshift: own.setup for own in analysis.selections.values()}.values()
    powers: list[Power] = []
    grid = product((0.09, 0.125, 0.16), (0.6, 0.7, 0.8), (0.85, 0.95, 1.05))
    for point, setup in product(grid, setups):
        for fiducial in (None, setup.fiducial):
            spectrum = Spectrum(cosmology(*point)[setup.redshift], fiducial=fiducial)
            powers += [spectrum.total, spectrum.damped, lambda k, s=spectrum: s.split(k)[0]]
    return np.array([max(abs(Fit(b, p)(k) / p(k) - 1).max() for p in powers) for b in bases])


def distances(analysis: Analysis, inputs: Sequence[Any], resummation: bool) -> list[Distance]:
    model = analysis.model(resummation=resummation)
    return [Distance(analysis, model.templates({REDSHIFT: own}), SAMPLE, VOLUME) for own in inputs]


def undistorted_inputs(setup: Any) -> list[Any]:
    """The cosmologies at one growth rate, which lets them share a rule, and with no AP effect."""
    fixed = vars(setup.fiducial) | {"growth_rate": GROWTH_RATE}
    return [replace(cosmology(*point)[REDSHIFT], **fixed) for point in COSMOLOGIES]


def main() -> None:
    analysis = boss_analysis(samples=[SAMPLE])
    selection = analysis.selections[SAMPLE]
    inputs = undistorted_inputs(selection.setup)
    spectra = [Spectrum(own, resummation=on) for on in (True, False) for own in inputs]
    print("\n| basis | largest residual | tolerance |")
    for name, worst in zip(NAMES, worst_residuals(boss_analysis(), NAMES), strict=True):
        print(f"| {name} | {worst:.2%} | {get_basis(name).tolerance:.1%} |", flush=True)
    all_meters = {on: distances(analysis, inputs, on) for on in (True, False)}
    triangles = effective_triangles(selection.setup.bispectrum_bins)
    of_b = bispectrum_errors(spectra, NAMES, triangles)
    errors = np.concatenate([power_errors(spectra, NAMES, selection.setup.power_bins), of_b], -1)
    in_b = np.arange(errors.shape[-1]) >= errors.shape[-1] - len(triangles)

    for resummation, block in zip((True, False), np.split(errors, 2), strict=True):
        print(f"\nresummation: {resummation}. Δχ² with all fixed, with priors, with none; B alone")
        print("| omega_cdm, h, n_s | " + " | ".join(NAMES) + " |")
        meters = all_meters[resummation]
        for point, meter, shifts in zip(COSMOLOGIES, meters, block, strict=True):
            values = [
                (
                    meter.before(s),
                    meter.after(s),
                    meter.after(s, priors=False),
                    meter.after(s * in_b),
                )
                for s in shifts
            ]
            cells = [", ".join(f"{value:.3g}" for value in own) for own in values]
            print(f"| {point} | " + " | ".join(cells) + " |")

    sigma = np.sqrt(selection.covariance.diagonal()[-len(triangles) :] / VOLUME)
    check_against_engine(spectra[0], triangles, of_b[0], sigma)


if __name__ == "__main__":
    main()
