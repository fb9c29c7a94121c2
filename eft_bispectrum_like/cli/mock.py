"""`eft-bispectrum mock`: a synthetic dataset for any binning and parameters."""

import argparse
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._names import ParameterName, fnl_shape
from ..errors import InputError
from ..synthetic.design import COSMOLOGY, ESTIMATORS, LEAST_VOLUME, BispectrumForm, SurveyDesign
from ._arguments import LIST, Commands, add_assignments, add_packages_path, assignments, numbers

if TYPE_CHECKING:
    from ..cosmology.linear import LinearInputs
    from ..survey import Dataset

# These repeat what `survey` knows, which is too slow to import for --help. A test compares them.
_FORMULAS = ("analytic", "leading", "gaussian")
_POWER_MULTIPOLES = (0, 2, 4)
_BISPECTRUM_MULTIPOLES = ("0", "2", "4", "000", "110", "220", "202", "022", "112", "222")
_SIDES = ("longest", "middle", "shortest")
_DEFAULT_B1 = 2.0  # as in `mock_dataset`
_FORM_FLAGS = ("estimator", "bispectrum_multipoles", "multipole_side", "grid")


def _multipole(text: str) -> str:
    """0, 2 or 4, or the three digits of a Sugiyama multipole, with or without the B."""
    return text.upper().removeprefix("B")


def _survey_flags(options: argparse.Namespace) -> dict[str, Any]:
    """The flags of the survey that the user has set."""
    names = [field.name for field in fields(SurveyDesign) if field.name != "bispectrum_form"]
    names += _FORM_FLAGS
    flags = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.no_ap and "fiducial_omega_m" in flags:
        raise InputError("--no-ap has no fiducial cosmology. Drop --fiducial-omega-m.")
    if options.like and flags:
        first = next(iter(flags)).replace("_", "-")
        raise InputError(f"--like sets the whole survey. Drop --{first}.")
    return flags


def _form(flags: Mapping[str, Any]) -> BispectrumForm:
    """The multipoles of B that the `flags` describe, if they agree."""
    if "estimator" in flags:
        for name in _FORM_FLAGS[1:]:
            if name in flags:
                flag = name.replace("_", "-")
                raise InputError(f"--estimator sets the multipoles of B. Drop --{flag}.")
        return ESTIMATORS[flags["estimator"]]
    multipoles = flags.get("bispectrum_multipoles", ["0"])
    sides = flags.get("multipole_side", ["longest"])
    form = BispectrumForm(multipoles, sides, sides, grid="grid" in flags)
    if len({len(name) for name in multipoles}) > 1:
        raise InputError("--bispectrum-multipoles takes 0, 2 and 4, or Sugiyama's, but not both.")
    if form.grid and not form.is_sugiyama:
        raise InputError("--grid goes with Sugiyama multipoles, as in --bispectrum-multipoles 000.")
    if "multipole_side" in flags and not {"2", "4"} & set(multipoles):
        raise InputError("--multipole-side goes with B2 or B4, as in --bispectrum-multipoles 0 2.")
    return form


def _design(flags: Mapping[str, Any]) -> SurveyDesign:
    """The survey that the `flags` describe, if they agree."""
    from ..survey.impurities import checked_purity, checked_redshift_error

    bao_errors = numbers(flags.get("bao", []), "--bao")
    plain = {name: value for name, value in flags.items() if name not in _FORM_FLAGS}
    design = replace(SurveyDesign(**plain), bispectrum_form=_form(flags), bao=bao_errors)
    checked_purity(design.purity, "--purity")
    checked_redshift_error(design.redshift_error, "--redshift-error")
    if design.redshift_error and (design.no_ap or design.real_space):
        raise InputError(
            "--redshift-error needs a line of sight, and the H(z) of a fiducial cosmology. "
            f"Drop --{'no-ap' if design.no_ap else 'real-space'}."
        )
    if 0 < design.volume < LEAST_VOLUME:
        raise InputError(f"--volume {design.volume:g}: give (Mpc/h)³, such as 5e9 for 5 (Gpc/h)³.")
    if bao_errors and (design.no_ap or min(bao_errors.values()) <= 0):
        raise InputError("--bao takes errors above 0, and a fiducial cosmology: drop --no-ap.")
    return design


def _settings(options: argparse.Namespace, parameters: Mapping[str, float]) -> dict[str, Any]:
    """The options of likelihood and theory. By default `fnl` has each shape that --set names."""
    settings = assignments(options.option, "--option")
    if "dataset" in settings:
        raise InputError("--option dataset is not used. To copy a dataset's survey, give --like.")
    shapes = [fnl_shape(name) for name in parameters]
    settings.setdefault("fnl", [shape for shape in shapes if shape is not None])
    return settings


def _seed(options: argparse.Namespace) -> int | None:
    """That of the noise, or None for no noise."""
    if options.seed is not None and (options.seed < 0 or not options.noise):
        raise InputError("--seed takes a number from 0 up, and goes with --noise.")
    return (options.seed or 0) if options.noise else None


def _linear(
    options: argparse.Namespace, like: "Dataset", primordial: bool
) -> "tuple[Mapping[float, LinearInputs], str]":
    """The linear inputs by redshift, and where they came from."""
    from ..cosmology.boltzmann import run_class
    from ..synthetic.linear_inputs import cosmology_with, linear_for_sample, redshifts_of

    redshifts = redshifts_of(like)
    if options.plin is None:
        if options.growth_rate is not None:
            raise InputError("--growth-rate goes with --plin. Without it, CLASS gives the rate.")
        cosmology = cosmology_with(assignments(options.cosmology, "--cosmology"))
        source = ", ".join(f"{name} = {value}" for name, value in cosmology.items())
        return run_class(cosmology, redshifts, primordial), f"CLASS with {source}"
    if options.growth_rate is None or options.cosmology or primordial or len(redshifts) > 1:
        raise InputError(
            "--plin needs --growth-rate, a single redshift, and no --cosmology or fNL."
        )
    first_sample = next(iter(like.samples.values()))
    linear = linear_for_sample(options.plin, options.growth_rate, first_sample)
    return {redshifts[0]: linear}, f"{Path(options.plin).name} with f = {options.growth_rate}"


def _print_contents(mock: "Dataset") -> None:
    for sample in mock.samples.values():
        for statistic, measurement in sample.measurements.items():
            bins = measurement.bins
            print(f"  {sample.name}: {len(bins)} of {statistic}, to k = {bins.upper.max():g}")
        if sample.bao:
            print(f"  {sample.name}: BAO, {' and '.join(sample.bao.kinds)}")


def _run(options: argparse.Namespace) -> None:
    """Fill the bins of --like, or those that the survey's flags describe, and write them."""
    from ..inference.examples import find_dataset
    from ..survey import write_dataset
    from ..synthetic.empty_survey import cuts_of_design, empty_survey, kaiser_covariance
    from ..synthetic.mock import mock_dataset

    parameters = numbers(options.set, "--set")
    settings = _settings(options, parameters)
    seed = _seed(options)
    flags = _survey_flags(options)
    primordial = bool(settings["fnl"])
    if options.like:
        like = find_dataset(options.like, packages_path=options.packages_path)
        linear, source = _linear(options, like, primordial)
        covariance = options.covariance
    else:
        design = _design(flags)
        like = empty_survey(design, Path(options.output).stem)
        linear, source = _linear(options, like, primordial)
        b1 = parameters.get("b1", _DEFAULT_B1)
        b1 = parameters.get(str(ParameterName("b1", design.name)), b1)
        formula = options.covariance or "gaussian"
        covariance = kaiser_covariance(formula, linear[design.redshift], b1)
        settings.setdefault("cuts", cuts_of_design(design, like))

    mock = mock_dataset(like, linear, parameters, seed=seed, covariance=covariance, **settings)
    mock = replace(mock, description=f"{mock.description} Linear theory: {source}.")
    print(f"Wrote {write_dataset(mock, options.output, overwrite=options.force)}")
    _print_contents(mock)


def add_parser(commands: Commands) -> None:
    """Add `mock` to the subparsers `commands`."""
    parser = commands.add_parser("mock", help="write a synthetic dataset")
    add = parser.add_argument
    add("output", help="a folder for text files, or a .h5 file")
    add_assignments(parser, "--set", "nuisance parameters and fNL; else b1 = 2 and the prior means")
    add_assignments(parser, "--cosmology", f"CLASS parameters, over {COSMOLOGY}")
    add("--plin", metavar="FILE", help="a linear spectrum in place of CLASS")
    add("--growth-rate", type=float, metavar="F", help="goes with --plin")
    add_assignments(parser, "--option", "options of likelihood and theory, as bispectrum=tree")
    add(
        "--covariance",
        choices=_FORMULAS,
        help="analytic is the one that suits B (default: gaussian, or that of --like)",
    )
    add("--noise", action="store_true", help="add Gaussian noise of the covariance")
    add("--seed", type=int, help="of the noise (default 0)")
    add("--force", action="store_true", help="replace the output if it exists")
    add(
        "--like",
        metavar="DATASET",
        help="take samples, bins, windows and covariance from it, within the cuts",
    )
    add_packages_path(parser)
    _add_survey_flags(parser)
    parser.set_defaults(run=_run)


def _add_survey_flags(parser: argparse.ArgumentParser) -> None:
    """Those that make a `SurveyDesign`. Each is None unless it is set."""
    group = parser.add_argument_group("the survey, without --like")

    def survey(name: str, text: str, **how: Any) -> None:
        default = getattr(SurveyDesign(), name, None)
        if isinstance(default, tuple):
            default = " ".join(map(str, default))
        shown = f" (default {default})" if default else ""
        group.add_argument(f"--{name.replace('_', '-')}", default=None, help=text + shown, **how)

    survey("name", "of the sample")
    survey("redshift", "of the sample", type=float)
    survey("density", "in (h/Mpc)^3", type=float)
    survey("volume", "in (Mpc/h)^3", type=float)
    survey("redshift_error", "sigma_z/(1 + z)", type=float)
    survey("purity", "the fraction that is not interlopers", type=float)
    survey("fiducial_omega_m", "of the assumed flat cosmology", type=float)
    survey("no_ap", "true distances, as in a box", action="store_true")
    survey("real_space", "no redshift-space distortions", action="store_true")
    for name in ("power", "bispectrum"):
        survey(
            f"{name}_bins", "edges in h/Mpc", nargs=3, type=float, metavar=("KMIN", "KMAX", "WIDTH")
        )
    survey("power_multipoles", "ℓ", **LIST, type=int, choices=_POWER_MULTIPOLES)
    survey("estimator", "a form of B, in place of the next three flags", choices=ESTIMATORS)
    survey(
        "bispectrum_multipoles",
        "ℓ of triangles, or Sugiyama's l1 l2 L (default 0)",
        **LIST,
        type=_multipole,
        choices=_BISPECTRUM_MULTIPOLES,
    )
    survey("multipole_side", "of B2 and B4 (default longest)", **LIST, choices=_SIDES)
    survey("grid", "Sugiyama multipoles for all (k1, k2), not the diagonal", action="store_true")
    survey("bao", "reconstructed BAO, as qiso=0.01", **LIST, metavar="KIND=ERROR")
