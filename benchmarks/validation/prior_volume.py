"""How far the marginalised parameters shift a posterior, and what each remedy does about it.

The data are the model without noise, in the bins and covariance of the four BOSS patches, with
every marginalised parameter at its prior mean (docs/validation.md).
"""

from typing import Any

from common import THEORY, at_reference, fitted, make_model, shipped_input, table_row

from eft_bispectrum_like.inference import mock_dataset
from eft_bispectrum_like.survey import load_dataset

COSMOLOGY = {"omega_cdm": 0.12, "h": 0.68, "logA": 3.0, "omega_b": 0.02268}
BIASES = {"b1": 2.0, "b2": -0.5, "bG2": -0.25}
NAMES = ("Omega_m", "h", "sigma8")
PLAIN: dict[str, Any] = {"rescaled_priors": False}
REMEDIES: dict[str, dict[str, Any]] = {
    "the default: rescaled priors": {},
    "rescaled, `prior_correlation: 0.9`": {"prior_correlation": 0.9},
    "rescaled, `linear_treatment: jeffreys`": {"linear_treatment": "jeffreys"},
    "`rescaled_priors: false`": PLAIN,
    "plain, `prior_correlation: 0.9`": PLAIN | {"prior_correlation": 0.9},
    "plain, `linear_treatment: jeffreys`": PLAIN | {"linear_treatment": "jeffreys"},
}


def main() -> None:
    model = make_model(shipped_input("boss_lcdm", bispectrum="off"))
    truth = COSMOLOGY | at_reference(model, **COSMOLOGY)
    linear = model.theory[THEORY].get_linear_inputs()
    data = mock_dataset(load_dataset("boss_dr12"), linear, BIASES, cuts={"B0": 0.15})
    print("Shift of the mean from the truth, in units of the default's width (and the width).")
    table_row("priors", "Ω_m", "h", "σ8", "samples", header=True)
    widths: dict[str, float] = {}
    for label, options in REMEDIES.items():
        fit = fitted(shipped_input("boss_lcdm", dataset=data, **options))
        found = fit.parameters
        widths = widths or {name: found[name].std for name in NAMES}
        cells = (
            f"{(found[n].mean - truth[n]) / widths[n]:+.2f} ({found[n].std:.4f})" for n in NAMES
        )
        table_row(label, *cells, round(fit.effective_samples))
    found = fitted(
        shipped_input("boss_lcdm", dataset=data, linear_treatment="profile"), 100
    ).parameters
    shifts = (f"{(found[name].best - truth[name]) / widths[name]:+.2f}" for name in NAMES)
    table_row("`linear_treatment: profile`, its maximum", *shifts, "")


if __name__ == "__main__":
    main()
