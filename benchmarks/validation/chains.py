"""`fit` against converged chains of Cobaya's own sampler (docs/fitting.md).

Each chain starts from the covariance that `fit` writes, as a user's would.
"""

import argparse
import logging
import tempfile
import time
from typing import Any

import numpy as np
from cobaya import run
from common import fitted, shipped_input, table_row

from eft_bispectrum_like.cli._arguments import add_assignments, assignments

CASES = ("boss_lcdm", "boss_fnl", "boss_mnu", "boss_w0wa")


def compare(name: str, options: dict[str, Any], stop: float, seconds: float) -> list[object]:
    info = shipped_input(name, **options)
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        fit = fitted(info, 1000, output=f"{folder}/fit", workers=1)
        middle = time.process_time()

        def end_in_time(sampler: Any) -> None:
            sampler.converged |= time.process_time() > middle + seconds

        mcmc = {
            "callback_function": end_in_time,
            "callback_every": 200,
            "covmat": f"{folder}/fit.covmat",
            "Rminus1_stop": stop,
            "Rminus1_cl_stop": 1,
            "seed": 1,
        }
        sampler = run(info | {"sampler": {"mcmc": mcmc}}, debug=logging.WARNING)[1]
        end = time.process_time()
    chain = sampler.samples(skip_samples=0.1, to_getdist=True)
    names = [each for each, found in fit.parameters.items() if found.std > 0]
    means, widths = np.array([(chain.mean(each), chain.std(each)) for each in names]).T
    ours = np.array([(fit.parameters[each].mean, fit.parameters[each].std) for each in names]).T
    worst = [
        f"{gaps[n := np.abs(gaps).argmax()]:{form}} ({names[n]})"
        for gaps, form in (((ours[0] - means) / widths, "+.2f"), (ours[1] / widths - 1, "+.0%"))
    ]
    least = min(chain.getEffectiveSamples(chain.index[each]) for each in names)
    return [
        *worst,
        f"{fit.effective_samples:.0f}, k = {fit.pareto_k:.2f}, {middle - start:.0f} s",
        f"{least:.0f}, R − 1 = {sampler.Rminus1_last:.3f}, {end - middle:.0f} s",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", default=CASES)
    add_assignments(parser, "--option", "of the likelihood, such as dataset=synthetic")
    parser.add_argument("--stop", type=float, default=0.01, help="R − 1 at which a chain ends")
    parser.add_argument("--seconds", type=float, default=np.inf, help="of CPU, at most, a chain")
    arguments = parser.parse_args()
    head = ("worst mean, in σ", "worst width", "fit: samples, CPU", "chain: samples, CPU")
    table_row("input", *head, header=True)
    for name in arguments.inputs:
        table_row(
            name,
            *compare(
                name, assignments(arguments.option, "--option"), arguments.stop, arguments.seconds
            ),
        )
