"""Measure one catalogue with Triumvirate and with PolyBin3D, and compare with `Estimator`.

Both must be installed, with pyFFTW for PolyBin3D. Triumvirate's files go through our readers.
"""

import argparse
import contextlib
import io
from pathlib import Path

import numpy as np
from common import table_row

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.survey import Bins, Sample, load_dataset
from eft_bispectrum_like.survey.bins import MULTIPOLES, edge_keys, order_sides

from .estimators import GRID_MULTIPOLES, Estimator
from .mesh import Mesh
from .simulate import DENSITY, DISPERSIONS, REDSHIFT, SATELLITES, single_box, truth

SIZE = 400.0
SHELLS = (0.02, 0.22, 0.02)
CELLS = 96
"""Of the other programs' meshes, whose Nyquist wavenumber is then 0.75 h/Mpc."""
_EDGES = np.linspace(0.02, 0.22, 11)

Rows = tuple[Bins, Floats]


def triumvirate(positions: np.ndarray, folder: Path) -> Sample:
    """P and the grid of B less their shot noise, as we read them from the files in `folder`."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.parameters import ParameterSet, fetch_paramset_template
    from triumvirate.threept import compute_bispec_in_gpp_box
    from triumvirate.twopt import compute_powspec_in_gpp_box

    def measure(statistic: str, degrees: dict[str, int | None]) -> None:
        settings = fetch_paramset_template("dict") | {
            "directories": {"catalogues": "", "measurements": str(folder)},
            "boxsize": dict.fromkeys("xyz", SIZE),
            "ngrid": dict.fromkeys("xyz", CELLS),
            "assignment": "pcs",
            "catalogue_type": "sim",
            "statistic_type": statistic,
            "degrees": degrees,
            "form": "full",
            "range": list(SHELLS[:2]),
            "num_bins": len(_EDGES) - 1,
            "fftw_scheme": "estimate",
            "verbose": 40,
        }
        catalogue = ParticleCatalogue(*positions.T.astype(float), nz=len(positions) / SIZE**3)
        compute = compute_bispec_in_gpp_box if statistic == "bispec" else compute_powspec_in_gpp_box
        compute(catalogue, paramset=ParameterSet(param_dict=settings), save=".txt")

    folder.mkdir(parents=True, exist_ok=True)
    for ell in MULTIPOLES:
        measure("powspec", {"ell1": None, "ell2": None, "ELL": ell})
    for ell in GRID_MULTIPOLES:
        measure("bispec", dict(zip(("ell1", "ell2", "ELL"), map(int, f"{ell:03d}"), strict=True)))
    sample = {
        "redshift": REDSHIFT,
        "density": DENSITY,
        "power": [str(path) for path in sorted(folder.glob("pk*.txt"))],
        "bispectrum": [str(path) for path in sorted(folder.glob("bk*.txt"))],
        "covariance": "analytic",
    }
    description = {"box_size": SIZE, "fiducial": "none", "samples": {"box": sample}}
    return load_dataset(description).samples["box"]


def polybin(positions: np.ndarray) -> tuple[Rows, Rows]:
    """P, and B about the longest side, with their shot noise. It takes a field of TSC clouds."""
    from PolyBin3D import BSpec, PolyBin3D, PSpec

    mesh = Mesh(SIZE, CELLS)
    delta = mesh.to_nodes(mesh.density(positions)).astype(float) - 1
    with contextlib.redirect_stdout(io.StringIO()):
        base = PolyBin3D(
            [SIZE] * 3, [CELLS] * 3, pixel_window="interlaced-tsc", backend="fftw", nthreads=1
        )
        power = PSpec(base, _EDGES, lmax=4)
        bispectrum = BSpec(base, _EDGES, lmax=4)
        p = power.Pk_ideal(delta, discreteness_correction=False)
        b = bispectrum.Bk_ideal(delta, discreteness_correction=False)

    def rows(centres: Floats, values: dict[str, Floats], letter: str) -> Rows:
        lower = np.tile(centres, (len(MULTIPOLES), 1)) - SHELLS[2] / 2
        bins = Bins(np.repeat(MULTIPOLES, len(centres)), lower, lower + SHELLS[2])
        return bins, np.concatenate([values[f"{letter}{ell}"] for ell in MULTIPOLES])

    return rows(power.get_ks()[:, None], p, "p"), rows(bispectrum.get_ks()[::-1].T, b, "b")


def compare(program: str, theirs: Rows, ours: Rows) -> None:
    """For each multipole, the difference in % of our monopole in the same bin."""
    bins = order_sides(theirs[0])
    our_values = dict(zip(zip(ours[0].ell, edge_keys(ours[0]), strict=True), ours[1], strict=True))
    for ell in np.unique(bins.ell):
        rows = bins.ell == ell
        keys = edge_keys(bins.take(rows))
        difference = theirs[1][rows] - [our_values[ell, key] for key in keys]
        if bins.sides == 2:  # the monopole is kept only where k1 <= k2
            keys = [(*sorted(key[:2]), *sorted(key[2:])) for key in keys]
        percent = 100 * abs(difference / [our_values[0, key] for key in keys])
        cells = (f"{np.median(percent):.3f}", f"{percent.max():.3f}")
        table_row(program, bins.label(ell), rows.sum(), *cells)


def main() -> None:
    """Print the table of differences."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for Triumvirate's files")
    folder = parser.parse_args().folder.resolve()
    positions, *_ = single_box(truth(), SIZE, 0, DENSITY, SATELLITES, DISPERSIONS["moderate"])
    estimator = Estimator(SIZE, SHELLS, SHELLS)
    fields = [estimator.field(positions)]
    table_row("program", "statistic", "rows", "median, %", "largest, %", header=True)

    ours = estimator(fields, subtract=False)
    for name, theirs in zip(("power", "triangles"), polybin(positions), strict=True):
        compare("PolyBin3D", theirs, (estimator.bins[name], ours[name]))

    ours = estimator(fields)
    parts = triumvirate(positions, folder).measurements.values()
    for name, part in zip(("power", "grid"), parts, strict=True):
        compare("Triumvirate", (part.bins, part.values), (estimator.bins[name], ours[name]))


if __name__ == "__main__":
    main()
