"""`forecast` against `fit` on noise-free data (docs/fitting.md)."""

import logging

from common import fitted, shipped_input, table_row

from eft_bispectrum_like import forecast

NAMES = ("omega_cdm", "h", "logA", "sigma8", "Omega_m", "b1_lrg", "b2_lrg")
FITS = {
    "P": {"bispectrum": "off"},
    "P + tree B": {"bispectrum": "tree", "cuts": {"B0": 0.12}},
    "P + one-loop B": {},
}

if __name__ == "__main__":
    info = shipped_input("quickstart") | {"debug": logging.WARNING}
    result = forecast(info, k_max=[0.12], covariance="dataset")
    errors = {each.statistics: each.errors for each in result.forecasts}  # the last, of P
    print("The forecast's error over the posterior's width, for the synthetic survey.")
    table_row("data", *NAMES, header=True)
    for label, options in FITS.items():
        found = fitted(shipped_input("quickstart", **options)).parameters
        table_row(label, *(f"{errors[label][name] / found[name].std:.2f}" for name in NAMES))
