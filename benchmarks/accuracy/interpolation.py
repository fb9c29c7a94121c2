"""Δχ² between the loops of B from the stored tables and from direct integration.

With a Gaussian covariance, a change δB at every triangle and orientation costs

    Δχ² = V/(2π)⁶ ∫ 8π² k1 k2 k3 dk1 dk2 dk3 <δB²/(P1 P2 P3)>,    k1 >= k2 >= k3,

where each P holds its shot noise. Bins and multipoles only lose information, so this bounds Δχ² for
B0, B2 and B4 in any bins. The integral is sampled at seeded random triangles, piece by piece.
"""

import argparse
from collections.abc import Iterable
from math import prod

import numpy as np
from common import BIASES, GROWTH_RATE, REDSHIFT, Power, cosmology
from scipy.integrate import lebedev_rule

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.kernels.diagrams import DIAGRAMS
from eft_bispectrum_like.kernels.terms import Monomial
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.tables.angular import angular_functions
from eft_bispectrum_like.tables.coordinates import orthonormaliser, products
from eft_bispectrum_like.tables.grid import Piece, pieces_of
from eft_bispectrum_like.tables.library import load
from eft_bispectrum_like.tables.tensors import triangle_tensors

VOLUME, DENSITY = 25 * 2.8e9, 2e-4
"""25 times the largest BOSS patch, in (Mpc/h)³, and its galaxies in (h/Mpc)³."""
DRAWS = 2_000_000


def values(monomials: Iterable[Monomial]) -> Floats:
    return np.array([prod((BIASES | {"f": GROWTH_RATE})[name] for name in m) for m in monomials])


def both_ways(piece: Piece, sides: Floats, power: Power) -> Floats:
    """(2, triangles, 9): the loop's components from the table and from the engine."""
    basis, loops = piece.basis, np.zeros((2, len(sides), 9))
    beta = orthonormaliser(basis) @ basis.project(power(basis.fit_k))[0]
    exact = triangle_tensors(basis, sides, (0, 2, 4), 1e-6)
    for name, blocks in load(piece, 4).items():
        inside, weights = products(beta, DIAGRAMS[name].inner), piece.weights(sides)
        nodes = [
            b.core @ (b.to_entries @ inside) @ (b.to_monomials @ values(b.monomials))
            for b in blocks
        ]
        direct = exact.values[name] @ inside @ values(exact.monomials[name])
        outer = (np.arange(direct.shape[2])[:, None] + np.array(DIAGRAMS[name].outer, int)) % 3
        by_slot = np.array([np.tensordot(weights, np.hstack(nodes), 1), direct])
        loops += np.einsum("vncs,ns->vnc", by_slot, power(sides)[:, outer].prod(axis=-1))
    return loops


def chi2_density(sides: Floats, components: Floats, power: Power) -> Floats:
    """(triangles,) the integrand above, for a change with these `components`."""
    (along, across, _), weights = lebedev_rule(23)
    k1, k2, k3 = sides.T[..., None]
    cosine = (k2**2 - k1**2 - k3**2) / (2 * k1 * k3)
    mu3 = cosine * along + np.sqrt(1 - cosine**2) * across
    mu = np.stack(np.broadcast_arrays(along, -(k1 * along + k3 * mu3) / k2, mu3), axis=-1)
    galaxies = (BIASES["b1"] + GROWTH_RATE * mu**2) ** 2 * power(sides)[:, None] + 1 / DENSITY
    change = np.einsum("ndc,nc->nd", angular_functions(sides[:, None], mu, 4), components)
    mean = (change**2 / galaxies.prod(axis=-1)) @ weights / weights.sum()
    return VOLUME * 8 * np.pi**2 * sides.prod(axis=1) * mean / (2 * np.pi) ** 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("basis", nargs="?", default="paper")
    parser.add_argument("--k-max", type=float, default=0.25, help="in h/Mpc")
    parser.add_argument("--triangles", type=int, default=32, help="to integrate in each piece")
    parser.add_argument("--pieces", type=int, help="only this many, those with the most triangles")
    options = parser.parse_args()
    power = Spectrum(cosmology()[REDSHIFT]).damped
    drawn = np.random.default_rng(0).uniform(0.001, options.k_max, (DRAWS, 3))
    k1, k2, k3 = drawn.T
    drawn = drawn[(k1 > k2) & (k2 > k3) & (k1 < k2 + k3)]
    pieces, index = pieces_of(get_basis(options.basis), drawn)
    counts, total, variance, share = np.bincount(index), 0.0, 0.0, 0.0
    print("| piece | nodes | rms error/loop | Δχ² | share of all triangles so far | Δχ² so far |")
    for n in np.argsort(-counts)[: options.pieces]:
        sides = drawn[index == n][: options.triangles]
        table, direct = both_ways(pieces[n], sides, power)
        extent = counts[n] / DRAWS * (options.k_max - 0.001) ** 3
        cost, size = (extent * chi2_density(sides, x, power) for x in (table - direct, direct))
        total, variance = total + cost.mean(), variance + cost.var(ddof=1) / len(cost)
        share += counts[n] / len(drawn)
        print(
            f"| {pieces[n]} | {len(pieces[n])} | {np.sqrt(cost.sum() / size.sum()):.1e} |"
            f" {cost.mean():.1e} | {share:.0%} | {total:.4f} ± {np.sqrt(variance):.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
