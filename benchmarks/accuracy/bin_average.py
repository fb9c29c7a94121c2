"""The bin average of B's loop, as the tables take it, against a finer rule, on some BOSS bins."""

import numpy as np
from common import REDSHIFT, EngineLoops, Fit, boss_analysis, cosmology, subtracted_loop

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.tables.binned import NODES_PER_SIDE
from eft_bispectrum_like.tables.cubature import side_nodes, side_weights, triangle_nodes

SAMPLE, FINE = "ngc_z3", 4
CENTRES = [
    (0.015, 0.015, 0.015),
    (0.075, 0.065, 0.055),
    (0.145, 0.145, 0.145),
    (0.145, 0.105, 0.075),
    (0.145, 0.145, 0.015),
    (0.145, 0.135, 0.015),
    (0.145, 0.075, 0.075),
    (0.085, 0.045, 0.045),
]
FROM_ZERO = [(0.005, 0.005, 0.005), (0.105, 0.105, 0.005), (0.145, 0.135, 0.005)]
"""BOSS has no such bins, so these have no error bar."""


def average(spectrum: Spectrum, lower: Floats, upper: Floats, count: int) -> tuple[int, Floats]:
    """The number of nodes, and the mean loop with the outer spectra exact and interpolated."""
    fit, total = Fit("paper", spectrum.damped), np.zeros(2)
    at_nodes = spectrum.damped(side_nodes(lower, upper, NODES_PER_SIDE)[0])
    triangles, weights = triangle_nodes(lower, upper, count)
    for sides, weight in zip(triangles, weights, strict=True):
        loops = EngineLoops("paper", sides, (0,))
        interpolated = (side_weights(lower, upper, NODES_PER_SIDE, sides) * at_nodes).sum(axis=1)
        for n, outside in enumerate((spectrum.damped(sides), interpolated)):
            total[n] += weight * subtracted_loop(loops, fit, outside)
    return len(weights), total


def main() -> None:
    selection = boss_analysis(samples=[SAMPLE]).selections[SAMPLE]
    bins, spectrum = selection.setup.bispectrum_bins, Spectrum(cosmology()[REDSHIFT])
    sigma = np.sqrt(selection.covariance.diagonal()[-len(bins) :])
    print("| centre | all closed | nodes | loop/σ | error/loop | error/σ |")
    for centre in CENTRES:
        row = np.abs(bins.centre - centre).sum(axis=1).argmin()
        lower, upper = bins.lower[row], bins.upper[row]
        few, (_, ours) = average(spectrum, lower, upper, NODES_PER_SIDE)
        many, (fine, _) = average(spectrum, lower, upper, FINE)
        closed = upper[0] <= lower[1] + lower[2] + 1e-9
        print(
            f"| {bins.centre[row]} | {closed} | {few}, {many} | {fine / sigma[row]:.3f} |"
            f" {ours / fine - 1:.1e} | {(ours - fine) / sigma[row]:.1e} |"
        )
    for centre in FROM_ZERO:
        edges = np.array(centre) - 0.005, np.array(centre) + 0.005
        few, (_, ours) = average(spectrum, *edges, NODES_PER_SIDE)
        many, (fine, _) = average(spectrum, *edges, FINE)
        print(f"| {centre} | False | {few}, {many} | | {ours / fine - 1:.1e} | |")


if __name__ == "__main__":
    main()
