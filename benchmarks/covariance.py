"""The covariances from a formula against the scatter of simulations. Every figure should be 1.

    python benchmarks/covariance.py [zeldovich] [mesh] [impure] [abacus] [patchy] [own] [speed]

The Zel'dovich boxes take 3 CPU-minutes, and the particle-mesh ones, which `mesh` and `impure`
share, take 9. `--store FOLDER` keeps their measurements. `abacus` needs ../shared/nbody, and
`patchy` needs `boss_dr12` installed.
"""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from eft_bispectrum_like import Analysis, LinearInputs
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.model.typical import typical_linear
from eft_bispectrum_like.survey import Bins, Dataset, Sample, flat_fiducial, load_dataset
from eft_bispectrum_like.survey.bins import regular_bins, sugiyama_bins
from eft_bispectrum_like.survey.matrices import dense
from eft_bispectrum_like.survey.measurements import radial_smearing
from eft_bispectrum_like.survey.sample import with_formula

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
sys.path.insert(0, str(Path(__file__).resolve().parent / "validation"))
from boxes.mesh import Mesh
from boxes.simulate import REDSHIFT, single_box, truth
from simulated_fields import Box, Estimator, all_multipoles, in_units

UNIT = 2 * np.pi / 600
"""In h/Mpc. The shells are two of these wide."""
POWER = in_units(regular_bins((1.5, 29.5, 2), (0, 2, 4), 1), UNIT)
BISPECTRA = {
    "multipoles": in_units(all_multipoles((1.5, 21.5, 2)), UNIT),
    "grid": in_units(sugiyama_bins((1.5, 15.5, 2), (0, 110, 220, 202), diagonal=False), UNIT),
}
ZELDOVICH = Box(side=600, grid=64)
MESH = Box(side=500, grid=54)
IMPURE = replace(MESH, density=MESH.density / 0.8, smearing=10.0, purity=0.8)

SURVEY_VOLUME = 5e9
"""In (Mpc/h)³. Errors are scaled to it, so that the priors weigh as they do for DESI."""
BIASES = {"b1": 2.0, "b2": 0.0, "bG2": -0.25}
SHAPES = ("equil", "ortho", "local")
SHOWN = ("b1", "b2", "sigma8", "f", "tilt", *(f"fNL_{shape}" for shape in SHAPES))
STEP = 0.01

Measured = dict[str, Floats]
"""(realisations, rows) for each of `BISPECTRA`, with P first."""


@dataclass(frozen=True)
class Case:
    """A `sample` that holds the mean of its simulations, their `covariance`, and B's cuts."""

    name: str
    sample: Sample
    covariance: Floats
    cuts: tuple[float, ...]


def measured(box: Box, fields: list[np.ndarray]) -> Measured:
    """P and B of each field."""
    estimators = {name: Estimator(box, POWER, b, subtract=True) for name, b in BISPECTRA.items()}
    return {name: np.array([each(field) for field in fields]) for name, each in estimators.items()}


@cache
def zeldovich_boxes(count: int = 700) -> Measured:
    """Tracers that are moved by the Zel'dovich approximation."""
    random = np.random.default_rng(0)
    return measured(ZELDOVICH, [ZELDOVICH.tracers(random) for _ in range(count)])


@cache
def catalogues(count: int = 230) -> list[list[np.ndarray]]:
    """Red galaxies in particle-mesh boxes, each seen along three axes."""
    galaxies = {"density": MESH.density, "satellites": 0.22, "dispersion": 4.6}
    return [single_box(truth(), MESH.side, seed, **galaxies) for seed in range(count)]


def field_of(positions: np.ndarray) -> np.ndarray:
    """δ on the modes of `MESH`, from a finer mesh."""
    fine = Mesh(MESH.side, 80)
    half = MESH.grid // 2
    kept = np.r_[:half, -half:0]
    modes = (fine.density(positions) / fine.window)[np.ix_(kept, kept, np.arange(half + 1))]
    modes[0, 0, 0] = 0
    return modes.astype("c8")


def mesh_boxes() -> Measured:
    """The galaxies as they are."""
    return measured(MESH, [field_of(each) for box in catalogues() for each in box])


def impure_boxes() -> Measured:
    """One axis of each box, with errors of redshifts and interlopers."""
    random = np.random.default_rng(1)
    observed = (IMPURE.observed(random, box[0].T).T % MESH.side for box in catalogues())
    return measured(IMPURE, [field_of(each) for each in observed])


def box_cases(
    name: str, box: Box, redshift: float, simulate: Callable[[], Measured], store: Path | None
) -> Iterator[Case]:
    """One for each of `BISPECTRA`."""
    path = store / f"{name}.npz" if store else None
    found = dict(np.load(path)) if path and path.exists() else simulate()
    if path:
        np.savez(path, **found)
    per_unit_error = radial_smearing(1.0, redshift, flat_fiducial(0.31, redshift))
    for kind, vectors in found.items():
        sample = Sample.from_bins(
            "box",
            values=vectors.mean(axis=0),
            covariance=vectors.var(axis=0),
            redshift=redshift,
            density=box.density,
            omega_m=0.31,
            power_bins=POWER,
            bispectrum_bins=BISPECTRA[kind],
            power_shot_noise=True,
            volume=box.side**3,
            redshift_error=box.smearing / per_unit_error,
            purity=box.purity,
        )
        cuts = (0.09, 0.155, 0.22) if kind == "multipoles" else (0.155,)
        yield Case(f"{name}, {kind}", sample, np.cov(vectors.T), cuts)


def abacus_cases() -> Iterator[Case]:
    """The Sugiyama diagonal of DESI's red galaxies, with the covariance of 1000 mocks."""
    path = Path(__file__).resolve().parents[2] / "shared" / "nbody" / "abacus_lrg" / "dataset.yaml"
    sample = replace(load_dataset(path).samples["lrg"], name="box")
    yield Case("abacus, diagonal", sample, dense(sample.covariance), (0.1, 0.15, 0.2))


def patchy_cases() -> Iterator[Case]:
    """A survey's volume is not that of a box, so it is fitted to the variances of P0."""
    for name, patch in load_dataset("boss_dr12").samples.items():
        cuts = dict.fromkeys(("P0", "P2", "P4"), (0.02, 0.2)) | {"B0": (0.02, 0.16)}
        sample = replace(patch.within(cuts, bao=False), name="box", volume=1e9)
        unit = with_formula(sample, "gaussian", check=False)
        # Wide bins, since the window correlates neighbours.
        mocks, formula = (s.select({"P0": cuts["P0"]}, rebin={"P": 4}) for s in (sample, unit))
        volume = 1e9 * np.median(formula.covariance.diagonal() / mocks.covariance.diagonal())
        sample = replace(sample, volume=float(volume))
        yield Case(f"Patchy {name}, B0", sample, dense(sample.covariance), (0.16,))


def slopes_of(analysis: Analysis) -> dict[str, Floats]:
    """The model's slope in each parameter, about a typical cosmology with no AP distortion."""
    model = analysis.model()
    setup = analysis.selections["box"].setup
    assert setup.fiducial is not None
    centre = replace(
        typical_linear(setup.redshift),
        hubble=setup.fiducial.hubble,
        distance=setup.fiducial.distance,
    )
    values = dict.fromkeys(analysis.parameters, 0.0) | {f"{b}_box": x for b, x in BIASES.items()}
    moved: dict[str, Callable[[float], LinearInputs]] = {
        "sigma8": lambda x: replace(centre, power=centre.power * (1 + x) ** 2),
        "f": lambda x: replace(centre, growth_rate=centre.growth_rate + x),
        "tilt": lambda x: replace(centre, power=centre.power * (centre.k / 0.1) ** x),
    }
    slopes = {}
    for name, inputs in moved.items():
        ends = (model.templates({setup.redshift: inputs(x)}) for x in (STEP, -STEP))
        up, down = (analysis.model_vectors(end, values)["box"] for end in ends)
        slopes[name] = (up - down) / (2 * STEP)
    templates = model.templates({setup.redshift: centre})
    for name in (*analysis.parameters, *analysis.linear_parameters):
        points = (values | {name: values.get(name, 0) + x} for x in (STEP, -STEP))
        up, down = (analysis.model_vectors(templates, point)["box"] for point in points)
        slopes[name.removesuffix("_box")] = (up - down) / (2 * STEP)
    return {name: slope for name, slope in slopes.items() if slope.any()}


def scatter_over_error(
    design: Floats, widths: Floats, formula: Floats, true: Floats, scale: float = 1.0
) -> Floats:
    """For each column of `design`, the true scatter of its fit over what the `formula` claims.

    The fit has priors of these `widths`, and both covariances times `scale`.
    """
    errors = np.sqrt(formula.diagonal())[:, None]
    weighted = np.linalg.solve(formula / errors / errors.T, design / errors) / errors
    fisher = design.T @ weighted / scale + np.diag(widths**-2.0)
    norm = np.sqrt(fisher.diagonal())[:, None]
    weights = np.linalg.solve(fisher / norm / norm.T, weighted.T / norm)
    return np.sqrt(np.diag(weights @ true @ weights.T) / np.diag(weights @ formula @ weights.T))


def figures(
    values: Floats,
    is_b: np.ndarray,
    slopes: Mapping[str, Floats],
    widths: Mapping[str, float],
    covariances: tuple[Floats, Floats],
    scale: float,
) -> list[float]:
    """The ratios for the amplitudes of P, of B, and of B beside P; χ² a point; and `SHOWN`."""
    found = []
    for rows, signal in ((~is_b, values), (is_b, values), (is_b | True, values * is_b)):
        blocks = (matrix[np.ix_(rows, rows)] for matrix in covariances)
        found.append(scatter_over_error(signal[rows, None], np.array([np.inf]), *blocks)[0])
    formula, true = covariances
    units = np.sqrt(np.outer(formula.diagonal(), formula.diagonal()))
    found.append(np.trace(np.linalg.solve(formula / units, true / units)) / len(values))
    for shown in SHOWN:
        names = [name for name in slopes if name == shown or not name.startswith("fNL")]
        design = np.column_stack([slopes[name] for name in names])
        priors = np.array([widths.get(name, np.inf) for name in names])
        found.append(scatter_over_error(design, priors, *covariances, scale)[names.index(shown)])
    return found


def compare(case: Case, power_cut: float) -> None:
    """Print a row for each cut and formula."""
    sample = case.sample
    assert sample.volume is not None
    labels = [label for label in sample.available() if label != "Q0"]
    cuts = {label: (0.015, power_cut if label[0] == "P" else case.cuts[-1]) for label in labels}
    formulas = {name: with_formula(sample, name, check=False) for name in ("leading", "analytic")}
    dataset = Dataset("box", {"box": formulas["analytic"]})
    analysis = Analysis(dataset, bispectrum="tree", cuts=cuts, fnl=SHAPES, rescaled_priors=False)
    slopes = slopes_of(analysis)
    _, priors = analysis.nuisance.linear_prior("box", BIASES["b1"], amplitude=1.0)
    widths = dict(zip(analysis.nuisance.linear["box"], priors, strict=True))

    numbered = formulas["analytic"].with_values(np.arange(len(sample.values))).select(cuts)
    is_b = np.char.startswith(numbered.labels, "B")
    for k_max in case.cuts:
        used = ~is_b | (numbered.k.max(axis=1) <= k_max * 1.001)
        rows = numbered.values[used].astype(int)
        block = np.ix_(rows, rows)
        for name, formula in formulas.items():
            found = figures(
                sample.values[rows],
                is_b[used],
                {name: slope[used] for name, slope in slopes.items()},
                widths,
                (dense(formula.covariance)[block], case.covariance[block]),
                sample.volume / SURVEY_VOLUME,
            )
            cells = [
                case.name,
                f"{numbered.k[used & is_b].max():.2f}",
                name,
                *(f"{figure:.2f}" for figure in found),
            ]
            print("|", " | ".join(cells), "|", flush=True)


def own_covariance(store: Path | None, count: int = 20) -> None:
    """The mean shift of the amplitudes of P and B, in σ, where a box makes its own covariance."""
    _, case = box_cases("zeldovich", ZELDOVICH, 0.5, zeldovich_boxes, store)
    mean = case.sample.values
    is_b = np.arange(len(mean)) >= len(POWER)
    signals = np.column_stack([mean * ~is_b, mean * is_b])
    # Opposite residuals cancel the scatter, and leave the shift.
    noise = np.random.default_rng(0).normal(size=(count, len(mean)))
    residuals = noise @ np.linalg.cholesky(case.covariance).T
    for formula in ("gaussian", "analytic"):
        pulls = []
        for residual in (*residuals, *-residuals):
            own = with_formula(case.sample.with_values(mean + residual), formula, check=False)
            weights = np.linalg.solve(dense(own.covariance), signals)
            errors = np.linalg.inv(weights.T @ signals)
            pulls.append(errors @ weights.T @ residual / np.sqrt(errors.diagonal()))
        print(f"{formula}: P and B shift by", np.mean(pulls, axis=0).round(2), "σ")


def speed() -> None:
    """The time that `analytic` takes for about 3000 rows of each kind."""
    power = regular_bins((0, 0.3, 0.005), (0, 2, 4), 1)
    kinds: dict[str, Bins] = {
        "B0": regular_bins((0.005, 0.16, 0.005), [0], 3),
        "multipoles": all_multipoles((0.01, 0.19, 0.01)),
        "grid": sugiyama_bins((0.01, 0.18, 0.005), (0, 110, 220, 202), diagonal=False),
    }
    linear = typical_linear(0.6)
    values = 5 * np.interp(power.centre[:, 0], linear.k, linear.power) / (1 + power.ell**2 / 3)
    for name, bins in kinds.items():
        start = time.process_time()
        sample = Sample.from_bins(
            "box",
            values=np.r_[values, np.full(len(bins), np.nan)],
            covariance="analytic",
            redshift=0.6,
            density=5e-4,
            omega_m=None,
            power_bins=power,
            bispectrum_bins=bins,
            volume=SURVEY_VOLUME,
        )
        print(f"{name}: {len(sample.values)} rows in {time.process_time() - start:.1f} s")


def main() -> None:
    """Run what the command line names, or everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--store", type=Path, help="a folder that keeps the boxes' measurements")
    parser.add_argument("--power-cut", type=float, default=0.22, help="k_max of P, in h/Mpc")
    arguments = parser.parse_args()
    store = arguments.store
    if store:
        store.mkdir(parents=True, exist_ok=True)
    cases = {
        "zeldovich": box_cases("zeldovich", ZELDOVICH, 0.5, zeldovich_boxes, store),
        "mesh": box_cases("mesh", MESH, REDSHIFT, mesh_boxes, store),
        "impure": box_cases("impure", IMPURE, REDSHIFT, impure_boxes, store),
        "abacus": abacus_cases(),
        "patchy": patchy_cases(),
    }
    logging.disable(logging.WARNING)  # of cuts past those at which the tree level fits
    print("| data | k_max | formula | P | B | B beside P | χ² |", " | ".join(SHOWN), "|")
    for name in arguments.names or (*cases, "own", "speed"):
        if name == "speed":
            speed()
        elif name == "own":
            own_covariance(store)
        else:
            for case in cases[name]:
                compare(case, arguments.power_cut)


if __name__ == "__main__":
    main()
