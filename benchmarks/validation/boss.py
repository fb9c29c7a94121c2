"""ΛCDM from BOSS with P alone, the tree-level B0 and the one-loop B0 (docs/validation.md)."""

from posterior import Sampler, make_model, shipped_input, table_row

FITS = {
    "published preset: P, Q0, tree B0 to 0.08": shipped_input("boss_published"),
    "P": shipped_input("boss_lcdm", bispectrum="off"),
    "P, tree B0 to 0.08": shipped_input("boss_lcdm", bispectrum="tree", cuts={"B0": 0.08}),
    "P, one-loop B0 to 0.15": shipped_input("boss_lcdm"),
    "the same with plain priors": shipped_input("boss_lcdm", rescaled_priors=False),
    "P, one-loop B0 to 0.12": shipped_input("boss_lcdm", cuts={"B0": 0.12}),
    "one-loop B0 to 0.15, with B0 × 1.02": shipped_input("boss_lcdm", bispectrum_scale=1.02),
}

if __name__ == "__main__":
    table_row("data", "h", "Ω_m", "σ8", "b1 (ngc_z3)", "b2", "bG2", "samples", header=True)
    for label, info in FITS.items():
        fit = Sampler(make_model(info)).sample()
        cells = [fit.text(name, 4) for name in ("h", "Omega_m")] + [fit.text("sigma8", 3)]
        cells += [fit.text(f"{name}_ngc_z3", 2) for name in ("b1", "b2", "bG2")]
        table_row(label, *cells, round(fit.effective_size))
