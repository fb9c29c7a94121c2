"""The cosmology recovered from the mean of the Nseries mocks (docs/validation.md).

Each fit is repeated on a noise-free twin: the model itself, at the true cosmology and the best-fit
nuisance parameters. The twin's shift comes from the priors; the rest is the model's error.
"""

from typing import Any

import numpy as np
from common import at_reference, fitted, make_model, shipped_input, table_row
from public_boxes import public_box

TRUTH = {"Omega_m": 0.286, "h": 0.7, "sigma8": 0.82}
OMEGA_B, N_S = 0.047 * 0.7**2, 0.96

CUTS: dict[str, dict[str, Any]] = {
    "P": {"bispectrum": "off"},
    "P, tree B0 to 0.08": {"bispectrum": "tree", "cuts": {"B0": 0.08}},
    "P, one-loop B0 to 0.15": {"cuts": {"B0": 0.15}},
}


def nseries_input(**options: Any) -> dict[str, Any]:
    """yaml/boss_lcdm.yaml with the mocks' baryons, tilt and massless neutrinos."""
    info = shipped_input("boss_lcdm", rebin=None, **options)
    info["theory"]["classy"] = None
    info["params"] |= {"omega_b": OMEGA_B, "n_s": N_S, "chi2_box": None}
    for name, centre in (("omega_cdm", 0.117), ("h", 0.7), ("logA", 3.0)):
        info["params"][name]["ref"]["loc"] = centre
    return info


def true_cosmology(model: Any) -> dict[str, float]:
    """The sampled parameters that give `TRUTH`."""
    point = {
        "omega_cdm": TRUTH["Omega_m"] * TRUTH["h"] ** 2 - OMEGA_B,
        "h": TRUTH["h"],
        "logA": 3.0,
    }
    return point | {
        "logA": 3.0 + 2 * np.log(TRUTH["sigma8"] / at_reference(model, **point)["sigma8"])
    }


def main() -> None:
    dataset = public_box("nseries").dataset
    print("Shifts of Ω_m, h and σ8, in the fit's errors.")
    table_row(
        "data", "total", "from priors", "model error", "b1", "χ²/points", "samples", header=True
    )
    for label, options in CUTS.items():
        model = make_model(nseries_input(dataset=dataset, **options))
        fit = fitted(model, prior_shift=True, truth=true_cosmology(model))
        total, priors = (
            np.array(
                [
                    (each.parameters[name].mean - TRUTH[name]) / fit.parameters[name].std
                    for name in TRUTH
                ]
            )
            for each in (fit, fit.twin)
        )
        shifts = (", ".join(f"{x:+.2f}" for x in row) for row in (total, priors, total - priors))
        chi2 = f"{fit.truth['chi2_box']:.1f}/{fit.points['box']}"
        size = round(min(fit.effective_samples, fit.twin.effective_samples))
        table_row(label, *shifts, f"{fit.truth['b1_box']:.3f}", chi2, size)


if __name__ == "__main__":
    main()
