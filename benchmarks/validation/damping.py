"""The damping on the public N-body boxes, in the errors of one box (docs/validation.md)."""

import argparse
import logging

import numpy as np
from common import table_row
from near_truth import NearTruth, Result, power_to
from public_boxes import NAMES, public_box

from eft_bispectrum_like import Analysis

SHOWN = ("sigma8", "h", "omega_cdm")
LENGTHS = (0, 4, 5, 6, 7)
BASES = {"P": "bao", "B": "paper"}


def fit(name: str, **options: object) -> Result:
    """That of one box, with these options of the likelihood."""
    box = public_box(name)
    near = NearTruth(Analysis(box.dataset, None, **options), box.cosmology, basis=BASES)
    return near.fit(np.ones(len(near.selection.values), dtype=bool))


def power_alone(name: str, k_max: float, **options: object) -> Result:
    available = public_box(name).dataset.samples["box"].available()
    cuts = {label: k for label, k in power_to(k_max).items() if label in available}
    return fit(name, bispectrum="off", cuts=cuts, **options)


def defaults() -> None:
    """The shifts of σ8, h and ω_cdm: with all defaults, and from P alone."""
    head = ("box", "all defaults", "χ²/points", "c2", "P to 0.15", "P to 0.20", "P to 0.25")
    table_row(*head, header=True)
    for name in NAMES:
        whole = fit(name)
        chi2 = f"{whole.chi2:.0f}/{whole.points}"
        of_power = [power_alone(name, k_max).pulls(*SHOWN) for k_max in (0.15, 0.2, 0.25)]
        table_row(f"`{name}`", whole.pulls(*SHOWN), chi2, f"{whole.best['c2']:.0f}", *of_power)


def lengths() -> None:
    """From P to 0.2, for each length: the shift of σ8, its error in %, and χ²."""
    table_row("box", *(f"a = {length}" for length in LENGTHS), header=True)
    for name in NAMES:
        fits = [power_alone(name, 0.2, damping=length) for length in LENGTHS]
        cells = (f"{x.pulls('sigma8')}; {x.errors['sigma8']:.1%}; {x.chi2:.1f}" for x in fits)
        table_row(f"`{name}`", *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("defaults", "lengths"))
    logging.disable(logging.WARNING)  # of the basis of B, which is the smaller one on purpose
    {"defaults": defaults, "lengths": lengths}[parser.parse_args().table]()
