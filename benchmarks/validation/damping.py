"""How fingers of God shift the parameters, without and with the terms of B that hold them."""

import numpy as np
from common import table_row
from linearised import DAMPINGS, LCDM, Linearised, declare_dampings, truth

from eft_bispectrum_like import Analysis, mock_dataset
from eft_bispectrum_like.survey import Dataset, Sample
from eft_bispectrum_like.survey.bins import regular_bins

REDSHIFT, VOLUME, DENSITY = 0.55, 3.5e9, 3e-4
BIASES = {"b1_all": 2.0, "b2_all": -0.5, "bG2_all": -0.3}
CASES = (("tree", 0.09, "cfog2"), ("one-loop", 0.15, "cfog4"), ("one-loop", 0.19, "cfog4"))
BASES = {"P": "bao", "B": "paper"}
SHOWN = ("Omega_m", "h", "sigma8")


def survey() -> Dataset:
    """One sample with BOSS's weight."""
    power = regular_bins((0.01, 0.2, 0.01), (0, 2, 4), 1)
    triangles = regular_bins((0.01, 0.19, 0.02), (0, 2), 3)
    ones = np.ones(len(power) + len(triangles))
    numbers = {"redshift": REDSHIFT, "density": DENSITY, "omega_m": 0.31, "volume": VOLUME}
    sample = Sample.from_bins(
        "all", values=ones, covariance=ones, power_bins=power, bispectrum_bins=triangles, **numbers
    )
    options = {"cuts": {"B0": 0.19, "B2": 0.19}, "basis": BASES, "covariance": "analytic"}
    return mock_dataset(Dataset("box", {"all": sample}), truth((REDSHIFT,)), BIASES, **options)


def main() -> None:
    declare_dampings()
    dataset = survey()
    table_row("B0 and B2", "damping", "P alone", "with B, without the term", "with it", header=True)
    for order, k_max, term in CASES:
        top = max(k for own, k, _ in CASES if own == order)
        analysis = Analysis(
            dataset, bispectrum=order, cuts={"B0": top, "B2": top}, rescaled_priors=False
        )
        fit = Linearised(analysis, BIASES, LCDM, basis=BASES)
        for damping in DAMPINGS:
            # The damping replaces the prior's mean of the k⁴ term of P.
            data, cells = fit.vectors({f"{damping}_all": 1, "ctilde_all": 0}), []
            for k, fixed in ((0, ()), (k_max, (term,)), (k_max, ())):
                found = fit.solve(data, {"B0": k, "B2": k}, (*DAMPINGS, *fixed))
                cells.append(", ".join(f"{found[x][0] / found[x][1]:+.2f}" for x in SHOWN))
            table_row(f"{order}, to {k_max}", damping, *cells)


if __name__ == "__main__":
    main()
