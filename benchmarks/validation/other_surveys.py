"""End-to-end fits of two other programs' files: a PBI4 halo box and PyBird's Abacus LRGs."""

import argparse
from pathlib import Path
from typing import Any

from common import fitted, shipped_input, table_row, text

HALO_COSMOLOGY = {"h": 0.6711, "Omega_m": 0.3175, "Omega_b": 0.049, "n_s": 0.9624, "sigma8": 0.834}
ABACUS = {"omega_cdm": 0.12, "h": 0.6736, "logA": 3.0364}


def _fit(label: str, info: dict[str, Any], digits: dict[str, int]) -> None:
    fit = fitted(info)
    cells = (f"{name} = {text(fit, name, n)}" for name, n in digits.items())
    table_row(label, ", ".join(cells), f"{sum(fit.chi2.values()):.0f}/{sum(fit.points.values())}")


def halos(folder: Path) -> None:
    sample = {"redshift": 0.503, "density": 9.0e-5, "covariance": "analytic"}
    sample |= {name: str(folder / "pbi4_halos" / f"{name}.dat") for name in ("power", "bispectrum")}
    dataset = {"box_size": 1000, "fiducial": "none", "samples": {"halos": sample}}
    for label, options in (
        ("P", {"bispectrum": "off"}),
        ("P, tree B0 to 0.08", {"bispectrum": "tree", "cuts": {"B2": None, "B4": None}}),
        ("P, one-loop B0 to 0.1", {"cuts": {"B0": 0.1, "B2": None, "B4": None}}),
    ):
        info = shipped_input("boss_fnl", dataset=dataset, fnl=["local"], **options)
        info["theory"]["classy"] = None
        fnl = info["params"]["fNL_local"] | {"prior": {"min": -2000, "max": 2000}}
        info["params"] = HALO_COSMOLOGY | {"fNL_local": fnl | {"ref": fnl["ref"] | {"loc": 200}}}
        _fit(f"PBI4 halos: {label}", info, {"fNL_local": 0, "b1_halos": 2})


def abacus(folder: Path) -> None:
    sample = {
        "density": 1e-3,
        "power": {"file": str(folder / "pybird" / "abacus.h5"), "key": "LRG"},
    }
    cuts = {"P0": [0.02, 0.18], "P2": [0.02, 0.18]}
    info = shipped_input("boss_lcdm", dataset={"samples": {"LRG": sample}}, cuts=cuts)
    info["theory"]["classy"]["extra_args"]["m_ncdm"] = 0.06
    info["params"]["omega_b"] = 0.02237
    for name, value in ABACUS.items():
        info["params"][name]["ref"]["loc"] = value
        info["params"][name]["proposal"] /= 4
    _fit("Abacus LRG: P0, P2", info, {"omega_cdm": 4, "h": 4, "logA": 3, "b1_LRG": 2})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds pbi4_halos/ and pybird/")
    table_row("data", "result", "χ²/points", header=True)
    for run in (halos, abacus):
        run(parser.parse_args().folder.resolve())
