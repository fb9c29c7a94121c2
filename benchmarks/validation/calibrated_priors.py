"""Priors on b2 and bG2 from simulated galaxies, and what they do on the public boxes.

The biases are those of 10,500 halo occupation models (Ivanov et al., arXiv:2402.13310).
"""

import numpy as np
from common import table_row
from near_truth import NearTruth
from public_boxes import FOLDER, NAMES, public_box

from eft_bispectrum_like import Analysis

B1_RANGE = (1.7, 2.4)
"""That of red galaxies. Within it each bias is close to linear in b1."""


def calibrated_priors() -> dict[str, object]:
    """The option `priors`: a straight line in b1 for each bias, and the scatter about it."""
    b1, b2, _, bG2, _ = np.loadtxt(FOLDER / "hod" / "biases.txt").T
    is_red = (b1 > B1_RANGE[0]) & (b1 < B1_RANGE[1])
    priors: dict[str, object] = {}
    for name, values in (("b2", b2[is_red]), ("bG2", bG2[is_red])):
        slope, mean = np.polyfit(b1[is_red] - 1, values, 1)
        width = np.std(values - mean - slope * (b1[is_red] - 1))
        numbers = {"mean": mean, "slope": slope, "width": width}
        priors[name] = {key: round(float(number), 2) for key, number in numbers.items()}
    return priors


def main() -> None:
    priors = calibrated_priors()
    print(priors)
    table_row("box", "gain in σ8", "shifts of σ8, h, ω_cdm", "with the default priors", header=True)
    for name in NAMES:
        box = public_box(name)
        near = NearTruth(Analysis(box.dataset), box.cosmology, basis={"P": "bao", "B": "paper"})
        every_row = np.ones(len(near.selection.values), dtype=bool)
        default, calibrated = near.fit(every_row), near.fit(every_row, priors=priors)
        gain = 1 - calibrated.errors["sigma8"] / default.errors["sigma8"]
        pulls = (fit.pulls("sigma8", "h", "omega_cdm") for fit in (calibrated, default))
        table_row(f"`{name}`", f"{gain:.0%}", *pulls)


if __name__ == "__main__":
    main()
