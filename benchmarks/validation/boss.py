"""ΛCDM from BOSS with P alone, the tree-level B0 and the one-loop B0 (docs/validation.md)."""

import argparse
from typing import Any

from common import fitted, shipped_input, table_row, text

FITS: dict[str, tuple[str, dict[str, Any]]] = {
    "P": ("boss_lcdm", {"bispectrum": "off"}),
    "P, tree B0 to 0.08": (
        "boss_lcdm",
        {"bispectrum": "tree", "cuts": {"B0": 0.08}, "rebin": None},
    ),
    "P, one-loop B0 to 0.15": ("boss_lcdm", {"rebin": None}),
    "with `compress: true`": ("boss_lcdm", {"rebin": None, "compress": True}),
    "with `rebin: {B: 2}`": ("boss_lcdm", {}),
    "the same with `damping: 0`": ("boss_lcdm", {"damping": 0}),
    "the same with plain priors": ("boss_lcdm", {"rescaled_priors": False}),
    "the same with B0 × 1.02": ("boss_lcdm", {"bispectrum_scale": 1.02}),
    "published preset: P, Q0, tree B0 to 0.08": ("boss_published", {}),
    "the same with reconstructed BAO": ("boss_published_bao", {}),
}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="their numbers, from 1 (default: all)")
    parser.add_argument("--size", type=int, default=400, help="effective samples")
    arguments = parser.parse_args()
    head = ("data", "h", "Ω_m", "σ8", "b1 (ngc_z3)", "b2", "bG2", "χ²/points", "samples")
    table_row(*head, header=True)
    for n, (label, (source, options)) in enumerate(FITS.items(), start=1):
        if arguments.rows and n not in arguments.rows:
            continue
        fit = fitted(shipped_input(source, **options), arguments.size)
        cells = [text(fit, name, 4) for name in ("h", "Omega_m", "sigma8")]
        cells += [text(fit, f"{name}_ngc_z3", 2) for name in ("b1", "b2", "bG2")]
        chi2 = f"{sum(fit.chi2.values()):.0f}/{sum(fit.points.values())}"
        table_row(label, *cells, chi2, round(fit.effective_samples))
