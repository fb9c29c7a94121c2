"""Δχ² of the AP distortion that the model leaves out of B's loops, for the four BOSS patches.

The distortion keeps volumes and changes each side by δ ln k = −2ε L2(μ). With W = k1 k2 k3, and
B2^(i) the quadrupole about side i, the monopole therefore changes at first order by

    δB0 = −(2ε/5) Σ_i ∂(W k_i B2^(i))/∂k_i / W.

The formula is checked on the tree term, whose distortion is easy to apply exactly.
"""

from collections.abc import Callable

import numpy as np
from common import (
    Distance,
    EngineLoops,
    Fit,
    boss_analysis,
    cosmology,
    effective_triangles,
    subtracted_loop,
    tree_at,
    tree_multipole,
)

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.model.estimators.quadrature import orientations
from eft_bispectrum_like.model.spectrum import Spectrum, distort

OMEGA_M, H, OMEGA_B = (0.28, 0.34), 0.68, 0.0224
_STEP = 1e-4


def response(sides: Floats, quadrupole: Callable[[Floats], Floats | float]) -> Floats:
    """dB0/dε, from the `quadrupole` about the first side."""
    total = np.zeros(())
    # Equal sides give equal terms.
    _, firsts, counts = np.unique(sides.round(10), return_index=True, return_counts=True)
    for first, count in zip(firsts, counts, strict=True):
        for sign in (1, -1):
            stretch = 1 + sign * _STEP
            value = quadrupole(np.roll(sides, -first) * [stretch, 1, 1])
            total = total + count * sign * stretch**2 * value
    return -0.4 * total / (2 * _STEP)


def tree_check(triangles: Floats, spectrum: Spectrum) -> float:
    """The rms error of the formula for the tree term, over the rms of the exact change."""
    power = spectrum.damped
    mu, weight = orientations(triangles, 16)
    observed = np.broadcast_arrays(triangles.T[..., None], mu.transpose(2, 0, 1))
    plain, exact = (
        tree_at(k, mu, power(k)) @ weight
        for k, mu in (observed, distort(*observed, spectrum.distortion))
    )
    slopes = [response(own, lambda k: tree_multipole(k, power(k), 2)) for own in triangles]
    change = exact / plain - 1
    error = spectrum.distortion * np.array(slopes) / plain - change
    return float(np.linalg.norm(error) / np.linalg.norm(change))


def main() -> None:
    analysis = boss_analysis()
    setups = {own.setup.redshift: own.setup for own in analysis.selections.values()}
    inputs = {omega: cosmology(omega * H**2 - OMEGA_B, H, 0.965) for omega in OMEGA_M}
    spectra = {
        (omega, z): Spectrum(inputs[omega][z], fiducial=setup.fiducial)
        for omega in OMEGA_M
        for z, setup in setups.items()
    }
    fits = [(Fit("paper", own.damped), own) for own in spectra.values()]
    triangles = effective_triangles(next(iter(setups.values())).bispectrum_bins)
    print(f"The formula misses the tree term's change by {tree_check(triangles, fits[-1][1]):.1%}.")

    def quadrupole(k: Floats) -> Floats:
        loops = EngineLoops("paper", k, (2,))
        return np.array(
            [subtracted_loop(loops, fit, s.damped(k), s.growth_rate) for fit, s in fits]
        )

    slopes = dict(
        zip(spectra, np.transpose([response(k, quadrupole) for k in triangles]), strict=True)
    )
    model = analysis.model()
    print("| Omega_m | ε by redshift | largest shift/σ | Δχ², all fixed | marginalised |")
    for omega in OMEGA_M:
        templates, totals, largest = model.templates(inputs[omega]), np.zeros(2), 0.0
        for name, selection in analysis.selections.items():
            key, shift = (omega, selection.setup.redshift), np.zeros(len(selection.values))
            shift[-len(triangles) :] = spectra[key].distortion * slopes[key]
            meter = Distance(analysis, templates, name)
            totals += meter.before(shift), meter.after(shift, biases=True)
            largest = max(largest, np.max(abs(shift) / np.sqrt(selection.covariance.diagonal())))
        distortions = ", ".join(f"{spectra[omega, z].distortion:.4f}" for z in setups)
        print(f"| {omega} | {distortions} | {largest:.3f} | {totals[0]:.3g} | {totals[1]:.3g} |")


if __name__ == "__main__":
    main()
