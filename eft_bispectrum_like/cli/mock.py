"""`eft-bispectrum mock`: a synthetic dataset for any binning and parameters."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..inference import mock_dataset
from ..inference.priors import number
from ..model import LinearInputs
from ..model.spectrum import Spectrum
from ..samplers.boltzmann import run_class
from ..survey import Dataset, Sample, load_dataset, write_dataset
from ..survey.bins import regular_bins
from ._arguments import add_assignments, add_packages_path, assignments
from .predict import linear_from_file

COSMOLOGY = {"h": 0.676, "omega_b": 0.0224, "omega_cdm": 0.119, "A_s": 2.1e-9, "n_s": 0.965}
_SAME_MEANING = (
    {"h", "H0", "100*theta_s", "theta_s_100"},
    {"omega_b", "Omega_b"},
    {"omega_cdm", "Omega_cdm", "Omega_m", "omega_m"},
    {"A_s", "ln_A_s_1e10", "ln10^{10}A_s", "sigma8", "S8"},
)


def _empty_survey(options: argparse.Namespace) -> Dataset:
    """One sample with the bins asked for; its data and covariance are still to come."""
    power, bispectrum = (
        regular_bins(grid, [0] if options.real_space else sorted(set(ells)), sides)
        for grid, ells, sides in (
            (options.power_bins, options.power_multipoles, 1),
            (options.bispectrum_bins, options.bispectrum_multipoles, 3),
        )
    )
    size = len(power) + len(bispectrum)
    sample = Sample.from_bins(
        options.name,
        values=np.ones(size),
        covariance=np.ones(size),
        redshift=options.redshift,
        density=options.density,
        omega_m=None if options.no_ap else options.fiducial_omega_m,
        power_bins=power,
        bispectrum_bins=bispectrum,
        volume=options.volume * 1e9,
        redshift_space=not options.real_space,
    )
    return Dataset(Path(options.output).stem, {sample.name: sample})


def _with_covariance(sample: Sample, linear: LinearInputs, b1: float) -> Sample:
    """The Gaussian covariance of the Kaiser spectrum."""
    spectrum = Spectrum(linear, fiducial=sample.fiducial, redshift_space=sample.redshift_space)
    f = spectrum.growth_rate
    kaiser = {0: b1**2 + 2 * b1 * f / 3 + f**2 / 5, 2: 4 * f * (b1 / 3 + f / 7), 4: 8 * f**2 / 35}
    return sample.with_gaussian_covariance(
        {ell: lambda k, a=a: a * spectrum.total(k) for ell, a in kaiser.items()}  # type: ignore[misc]
    )


def _linear(options: argparse.Namespace, like: Dataset, primordial: bool) -> tuple[Any, str]:
    """The linear inputs by redshift, and where they came from."""
    samples = list(like.samples.values())
    redshifts = sorted({sample.redshift for sample in samples})
    if options.plin is None:
        given = assignments(options.cosmology, "--cosmology")
        replaced = {name for group in _SAME_MEANING if group & given.keys() for name in group}
        cosmology = {name: v for name, v in COSMOLOGY.items() if name not in replaced} | given
        source = ", ".join(f"{name} = {value}" for name, value in cosmology.items())
        return run_class(cosmology, redshifts, primordial), f"CLASS with {source}"
    if options.growth_rate is None or options.cosmology or len(redshifts) > 1:
        raise InputError("--plin needs --growth-rate, no --cosmology, and a single redshift.")
    distances = vars(samples[0].fiducial) if samples[0].fiducial else {}
    linear = linear_from_file(options.plin, growth_rate=options.growth_rate, **distances)
    return {redshifts[0]: linear}, f"{Path(options.plin).name} with f = {options.growth_rate}"


def _run(options: argparse.Namespace) -> None:
    given = {k: number(v, f"--set {k}") for k, v in assignments(options.set, "--set").items()}
    settings = assignments(options.option, "--option")
    settings.setdefault("fnl", [name[4:] for name in given if name.startswith("fNL_")])
    if options.seed < 0:
        raise InputError(f"--seed is {options.seed}; give 0 or more.")
    if options.like:
        like = load_dataset(options.like, packages_path=options.packages_path)
    else:
        like = _empty_survey(options)
    linear, source = _linear(options, like, bool(settings["fnl"]))
    if not options.like:
        (sample,) = like.samples.values()
        b1 = given.get(f"b1_{sample.name}", given.get("b1", 2.0))
        like.samples[sample.name] = _with_covariance(sample, linear[sample.redshift], b1)
        tops = {"P": options.power_bins[1], "B": options.bispectrum_bins[1]}
        labels = (label for label in sample.available() if label != "Q0")
        settings.setdefault("cuts", {label: tops[label[0]] for label in labels})
    mock = mock_dataset(
        like, linear, given, seed=options.seed if options.noise else None, **settings
    )
    mock = replace(mock, description=f"{mock.description} Linear theory: {source}.")
    print(f"Wrote {write_dataset(mock, options.output, overwrite=options.force)}")


def add_parser(commands: Any) -> None:
    """Add `mock` to the subparsers `commands`."""
    parser = commands.add_parser(
        "mock",
        help="write a synthetic dataset",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("output", help="a folder for text files, or a .h5 file")
    add_assignments(parser, "--set", "nuisance parameters and fNL; else b1 = 2 and the prior means")
    add_assignments(parser, "--cosmology", f"CLASS parameters, over {COSMOLOGY}")
    add("--plin", metavar="FILE", help="a linear spectrum in place of CLASS")
    add("--growth-rate", type=float, metavar="F", help="goes with --plin")
    add_assignments(parser, "--option", "options of likelihood and theory, as bispectrum=tree")
    add("--noise", action="store_true", help="add Gaussian noise of the covariance")
    add("--seed", type=int, default=0, help="of the noise")
    add("--force", action="store_true", help="replace the output if it exists")
    add("--like", metavar="DATASET", help="take the samples, bins and covariance of this dataset")
    add_packages_path(parser)
    add = parser.add_argument_group("the survey, without --like").add_argument
    add("--name", default="mock", help="of the sample")
    add("--redshift", type=float, default=0.6, help="of the sample")
    add("--density", type=float, default=3e-4, help="in (h/Mpc)^3")
    add("--volume", type=float, default=2.5, help="in (Gpc/h)^3")
    add("--fiducial-omega-m", type=float, default=0.31, help="of the assumed flat cosmology")
    add("--no-ap", action="store_true", help="true distances, as in a box")
    add("--real-space", action="store_true", help="no redshift-space distortions")
    for name, grid, ells in (
        ("power", [0.01, 0.2, 0.01], [0, 2, 4]),
        ("bispectrum", [0.02, 0.12, 0.02], [0]),
    ):
        words = ("KMIN", "KMAX", "WIDTH")
        add(
            f"--{name}-bins",
            nargs=3,
            type=float,
            default=grid,
            metavar=words,
            help="edges in h/Mpc",
        )
        add(f"--{name}-multipoles", nargs="+", type=int, default=ells, choices=(0, 2, 4), help="ℓ")
    parser.set_defaults(run=_run)
