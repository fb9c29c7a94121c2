"""ΛCDM from BOSS with P alone, the tree-level B0 and the one-loop B0 (docs/validation.md)."""

import argparse
from typing import Any

from common import fitted, make_model, shipped_input, table_row, text

from eft_bispectrum_like import load_dataset

LOOP: dict[str, Any] = {"cuts": {"B0": 0.15}, "rebin": None}
FIXED = "one-loop B0 to 0.15, with c2 and c4 fixed at their best fit"
FITS: dict[str, dict[str, Any] | None] = {
    "published preset: P, Q0, tree B0 to 0.08": None,
    "P": {"bispectrum": "off", "rebin": None},
    "P, tree B0 to 0.08": {"bispectrum": "tree", "cuts": {"B0": 0.08}, "rebin": None},
    "P, one-loop B0 to 0.12": LOOP | {"cuts": {"B0": 0.12}},
    "P, one-loop B0 to 0.15": LOOP,
    "the same with `rebin: {B: 2}`": LOOP | {"rebin": {"B": 2}},
    "the same with `rebin: {P: 2, B: 2}`": LOOP | {"rebin": {"P": 2, "B": 2}},
    "one-loop B0 to 0.15, with `mock_correction: hartlap`": LOOP | {"mock_correction": "hartlap"},
    "one-loop B0 to 0.15, with plain priors": LOOP | {"rescaled_priors": False},
    "one-loop B0 to 0.15, with B0 × 1.02": LOOP | {"bispectrum_scale": 1.02},
    FIXED: LOOP,
}


def best_velocity_counterterms() -> dict[str, float]:
    names = [f"{c}_{sample}" for c in ("c2", "c4") for sample in load_dataset("boss_dr12").samples]
    info = shipped_input("boss_lcdm", **LOOP)
    info["params"] |= dict.fromkeys(f"{name}_fit" for name in names)
    found = fitted(make_model(info), 100).parameters
    return {name: found[f"{name}_fit"].best for name in names}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="their numbers, from 1 (default: all)")
    parser.add_argument("--size", type=int, default=600, help="effective samples")
    arguments = parser.parse_args()
    head = ("data", "h", "Ω_m", "σ8", "b1 (ngc_z3)", "b2", "bG2", "χ²/points", "samples")
    table_row(*head, header=True)
    for n, (label, options) in enumerate(FITS.items(), start=1):
        if arguments.rows and n not in arguments.rows:
            continue
        extra = {"priors": best_velocity_counterterms()} if label == FIXED else {}
        info = (
            shipped_input("boss_lcdm", **options, **extra)
            if options
            else shipped_input("boss_published")
        )
        fit = fitted(info, arguments.size)
        cells = [text(fit, name, 4) for name in ("h", "Omega_m", "sigma8")]
        cells += [text(fit, f"{name}_ngc_z3", 2) for name in ("b1", "b2", "bG2")]
        chi2 = f"{sum(fit.chi2.values()):.0f}/{sum(fit.points.values())}"
        table_row(label, *cells, chi2, round(fit.effective_samples))
