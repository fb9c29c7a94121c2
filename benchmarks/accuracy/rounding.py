"""The precision that the engine chooses, its error estimate, and the error that it really makes.

The truth is the same triangle with six doubles to a number. Both are rounded to doubles in the
end, so differences under 1e-14 say nothing.
"""

import argparse

import numpy as np

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.engine.batch.arithmetic import MOST_LIMBS
from eft_bispectrum_like.engine.batch.packs import LANES
from eft_bispectrum_like.kernels.diagrams import BISPECTRUM_DIAGRAMS
from eft_bispectrum_like.tables.angular import labels
from eft_bispectrum_like.tables.tensors import TOLERANCE, Loops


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
        gap = 10 ** rng.uniform(-12, -2)
        found.append(("nearly flat", np.array([a + b - gap * a, b, a])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basis", default="paper")
    parser.add_argument("--count", type=int, default=9, help="random triangles of each kind")
    options = parser.parse_args()
    loops = Loops(get_basis(options.basis), tuple(BISPECTRUM_DIAGRAMS), tuple(labels((0, 2, 4))))
    cases, results = triangles(options.count), []
    print("| kind | sides | bits | estimate | true error |")
    for start in range(0, len(cases), LANES):
        kinds, points = map(np.array, zip(*cases[start : start + LANES], strict=True))
        chosen, truth = loops(points, TOLERANCE), loops.climb(points, (1, MOST_LIMBS), 0)
        for n, (kind, sides) in enumerate(zip(kinds, points, strict=True)):
            pair = ({name: x[n] for name, x in t.values.items()} for t in (chosen, truth))
            results.append((chosen.error[n], error := loops.difference(sides, *pair)))
            print(
                f"| {kind} | {', '.join(f'{k:.4g}' for k in sides)} | {chosen.bits[n]} |"
                f" {chosen.error[n]:.1e} | {error:.1e} |",
                flush=True,
            )
    estimates, errors = np.transpose(results)
    print(f"\nThe largest true error is {errors.max():.1e}; the tolerance is {TOLERANCE}.")
    print(f"{sum(errors > estimates + 1e-14)} of {len(errors)} exceed their estimate.")


if __name__ == "__main__":
    main()
