"""`fit` against converged chains of Cobaya's own sampler (docs/fitting.md).

Run each chain first, from the same folder: mpirun -n 2 cobaya-run yaml/boss_lcdm.yaml
"""

import argparse
import time

import numpy as np
from common import fitted, make_model, shipped_input, table_row
from getdist import chains, loadMCSamples

CASES = ("boss_lcdm", "boss_fnl", "boss_mnu", "boss_w0wa")


def compare(name: str, seeds: int) -> list[object]:
    """The worst of all sampled and derived parameters, in all seeds."""
    chain = loadMCSamples(f"chains/{name}", settings={"ignore_rows": 0.05}, no_cache=True)
    model, start = make_model(shipped_input(name)), time.perf_counter()
    fits = [fitted(model, 1000, seed=seed).parameters for seed in range(seeds)]
    seconds = (time.perf_counter() - start) / seeds
    names = list(fits[0])
    means, widths = np.array([(chain.mean(each), chain.std(each)) for each in names]).T
    ours = np.array([[(fit[each].mean, fit[each].std) for each in names] for fit in fits]).T
    worst = [
        f"{gaps.flat[n := np.abs(gaps).argmax()]:{form}} (`{names[n % len(names)]}`)"
        for gaps, form in (((ours[0].T - means) / widths, "+.2f"), (ours[1].T / widths - 1, "+.0%"))
    ]
    least = min(chain.getEffectiveSamples(chain.index[each]) for each in names)
    return [*worst, f"{least:.0f}", f"{chain.getGelmanRubin():.3f}", f"{seconds:.0f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=3, help="fits to compare with each chain")
    arguments = parser.parse_args()
    chains.print_load_details = False
    head = ("worst mean, in σ", "worst width", "chain's effective samples", "R − 1", "a fit")
    table_row("input", *head, header=True)
    for name in arguments.inputs:
        table_row(f"`{name}`", *compare(name, arguments.seeds))
