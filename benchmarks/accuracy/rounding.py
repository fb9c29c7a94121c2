"""The precision that the engine chooses, its error estimate, and the error that it really makes.

The truth is the next precision. Beyond 204 bits that is slow, so only the first `--slow` such
triangles get it. The others are compared with the same triangle with its last two sides swapped,
which has the same tensors and, unless those sides are equal, other rounding errors.

Both results are then rounded to the same doubles. `--nudge` shortens the first side by
its last bit in place of the swap, and so shows that last rounding too. On flat triangles it also
shows a true change, of monomials that vanish there.
"""

import argparse

import numpy as np

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.engine.batch.arithmetic import DOUBLE_DOUBLE, QUAD_DOUBLE
from eft_bispectrum_like.tables.tensors import TOLERANCE, tensor_maker


def triangles(count: int) -> list[tuple[str, Floats]]:
    """Seeded triangles with sides from 0.001 to 1 h/Mpc: the extremes, and `count` of each kind."""
    rng, tiny = np.random.default_rng(0), 2.0**-10 * 1.03125
    found = [("flat", np.array([2, 1, 1]) * k) for k in (tiny, 0.5)]
    found += [("equilateral", np.full(3, k)) for k in (0.001, 1.0)]
    for _ in range(count):
        longest, second = 10 ** rng.uniform(-2.3, 0), rng.uniform(0.5, 0.8)
        found.append(("generic", longest * np.array([1, second, rng.uniform(1 - second, second)])))
        longest = 10 ** rng.uniform(np.log10(0.2), 0)
        found.append(("squeezed 1:200", longest * np.array([1, 1 - rng.uniform() / 200, 1 / 200])))
        # Multiples of a power of two add up without rounding.
        a, b = np.round(10 ** np.sort(rng.uniform(-2.99, -0.31, 2)) * 2**30) / 2**30
        found.append(("flat", np.array([a + b, b, a])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basis", default="paper")
    parser.add_argument("--count", type=int, default=12, help="random triangles of each kind")
    parser.add_argument("--slow", type=int, default=0, help="how many checks to make with 512 bits")
    parser.add_argument("--nudge", action="store_true", help="change a last bit, and do not swap")
    options = parser.parse_args()
    maker, slow, results = tensor_maker(get_basis(options.basis), 3, (0, 2, 4)), options.slow, []
    print("| kind | sides | bits | estimate | true error | against |")
    for kind, sides in triangles(options.count):
        chosen = maker(sides)
        if chosen.bits == DOUBLE_DOUBLE or slow:
            bits = {DOUBLE_DOUBLE: QUAD_DOUBLE, QUAD_DOUBLE: 512}.get(chosen.bits, 1400)
            truth, against = maker.at_precision(sides, bits), f"{bits} bits"
            slow -= bits > QUAD_DOUBLE
        elif options.nudge:
            nudged = np.r_[np.nextafter(sides[0], 0), sides[1:]]
            truth, against = maker.at_precision(nudged, chosen.bits), "last bit"
        else:
            truth, against = maker.at_precision(sides[[0, 2, 1]], chosen.bits), "swapped"
            truth = {n: t[:, [0, 2, 1]] if t.shape[1] == 3 else t for n, t in truth.items()}
        error = maker._difference(chosen.values, truth)
        print(
            f"| {kind} | {', '.join(f'{k:.4g}' for k in sides)} | {chosen.bits} |"
            f" {chosen.error:.1e} | {error:.1e} | {against} |",
            flush=True,
        )
        results.append((chosen.error, error))
    estimates, errors = np.transpose(results)
    print(f"\nThe largest true error is {errors.max():.1e}; the tolerance is {TOLERANCE}.")
    print(f"{sum(errors > estimates)} of {len(errors)} exceed their estimate.")


if __name__ == "__main__":
    main()
