"""What each form of B gains for DESI's red galaxies, and its bias, on the particle-mesh boxes.

python benchmarks/validation/gain.py forms | priors     # docs/validation.md
"""

import argparse
import logging
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from boxes.stored import load_boxes
from calibrated_priors import calibrated_priors
from common import table_row
from near_truth import NearTruth, Result, power_to

from eft_bispectrum_like import Analysis
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.survey import Dataset, Selection
from eft_bispectrum_like.synthetic.desi_like import COSMOLOGY

TRIANGLES, GRID = ("B0", "B2", "B4"), ("B000", "B110", "B220", "B202")
FNL = ("fNL_equil", "fNL_ortho")


class Model(NamedTuple):
    """The form of B in the boxes, its order, and the highest cut that any row takes of it.

    A fit would take a finer `basis`, whose tables are dear. One row compares the two.
    """

    estimator: str
    order: str
    k_max: float
    basis: str = "paper"

    @property
    def cuts(self) -> dict[str, float]:
        labels = GRID if self.estimator == "grid" else TRIANGLES
        return power_to(0.25) | dict.fromkeys(labels, self.k_max)


TREE = Model("triangles", "tree", 0.15)
LOOP = Model("triangles", "one-loop", 0.21)
LOOP_GRID = Model("grid", "one-loop", 0.21)


class Row(NamedTuple):
    """One analysis: P to `power_cut`, with the `labels` of B to `k_max`."""

    title: str
    model: Model
    labels: tuple[str, ...]
    k_max: float
    power_cut: float = 0.2
    diagonal: bool = False


BASELINE = Row("tree B0", TREE, ("B0",), 0.08)
RECOMMENDED = Row("all multipoles", LOOP, TRIANGLES, 0.15, power_cut=0.15)
ROWS = (
    BASELINE,
    Row("tree, all multipoles", TREE, TRIANGLES, 0.11),
    Row("tree, all multipoles", TREE, TRIANGLES, 0.15),
    Row("B0", LOOP, ("B0",), 0.15),
    Row("diagonal", LOOP_GRID, ("B000", "B202"), 0.15, diagonal=True),
    Row("all multipoles", LOOP, TRIANGLES, 0.15),
    Row("all multipoles", LOOP, TRIANGLES, 0.21),
    Row("grid", LOOP_GRID, GRID, 0.11),
    Row("grid", LOOP_GRID, GRID, 0.15),
    Row("grid", LOOP_GRID, GRID, 0.21),
    Row("tree B0", TREE, ("B0",), 0.08, power_cut=0.15),
    RECOMMENDED,
    RECOMMENDED._replace(title="the same in `bao3`", model=LOOP._replace(k_max=0.15, basis="bao3")),
    Row("grid", LOOP_GRID, GRID, 0.15, power_cut=0.15),
)


@cache
def fitter(model: Model) -> NearTruth:
    dataset = Dataset("boxes", {"box": load_boxes().sample("moderate", model.estimator)})
    analysis = Analysis(dataset, bispectrum=model.order, cuts=model.cuts, fnl=["equil", "ortho"])
    return NearTruth(analysis, COSMOLOGY, basis={"P": "bao", "B": model.basis})


@cache
def data(model: Model, velocities: str) -> tuple[Selection, list[Floats]]:
    """The mean of the boxes in the rows of the `model`, and each pair's vector."""
    boxes = load_boxes()
    sample = boxes.sample(velocities, model.estimator)
    cuts = {label: (0.0, k_max) for label, k_max in model.cuts.items()}
    pairs = boxes.pairs(velocities, model.estimator)
    return sample.select(cuts), [sample.with_values(pair).select(cuts).values for pair in pairs]


def fits(row: Row, velocities: str, priors: Mapping[str, object] | None) -> dict[str, Result]:
    """By the parameter to read off it: ΛCDM, and ΛCDM with each fNL in turn."""
    near = fitter(row.model)
    cuts = power_to(row.power_cut) | dict.fromkeys(row.labels, row.k_max)
    rows = near.rows(cuts, diagonal=row.diagonal)
    mean, pairs = data(row.model, velocities)
    gaussian = near.fit(rows, data=mean, realisations=pairs, priors=priors)
    results = dict.fromkeys(("sigma8", "h", "Omega_m"), gaussian)
    for name in FNL:
        results[name] = near.fit(rows, fnl=[name], data=mean, realisations=pairs, priors=priors)
    return results


def print_row(row: Row, errors: Floats, priors: Mapping[str, object] | None = None) -> None:
    """The gain over these `errors`, and for both strengths the shifts in the row's own errors."""
    moderate, strong = (fits(row, velocities, priors) for velocities in ("moderate", "strong"))
    gains = 1 - errors_of(moderate) / errors
    shifts = [
        ", ".join(f"{fit.shifts[name] / fit.errors[name]:+.1f}" for name, fit in results.items())
        for results in (moderate, strong)
    ]
    noise = max(fit.noise[name] / fit.errors[name] for name, fit in moderate.items())
    chi2 = f"{moderate['h'].chi2:.0f}/{moderate['h'].points}"
    cuts = f"{row.power_cut:.2f}, {row.k_max:.2f}"
    percent = ", ".join(f"{100 * gain:.0f}" for gain in gains)
    table_row(row.title, cuts, percent, *shifts, f"{noise:.2f}", chi2)


def errors_of(results: Mapping[str, Result]) -> Floats:
    return np.array([fit.errors[name] for name, fit in results.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("forms", "priors"))
    table = parser.parse_args().table
    logging.disable(logging.WARNING)  # of the cuts and the basis, which are passed on purpose
    baseline = errors_of(fits(BASELINE, "moderate", None))
    print("Of σ8, h, Ω_m, and the equilateral and orthogonal fNL. Baseline:", baseline.round(4))
    head = ("B", "cuts of P, B", "gain in %", "shift, moderate", "shift, strong", "noise", "χ²")
    table_row(*head, header=True)
    if table == "forms":
        for row in ROWS:
            print_row(row, baseline)
    else:
        for row in (BASELINE, RECOMMENDED):
            print_row(row, baseline, calibrated_priors())


if __name__ == "__main__":
    main()
