"""Synthetic data: the model itself, in the bins of any dataset."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Floats
from .._names import ParameterName, fnl_shape
from .._options import mapping, number
from ..cosmology.linear import LinearInputs
from ..engine.basis import Basis
from ..errors import InputError, quoted, reject_unknown
from ..inference.analysis import Analysis
from ..inference.bases import smallest_bases
from ..inference.choice import chosen_samples, cuts_of, fits_bao
from ..inference.options import MODEL_OPTIONS, ModelOptions, Options
from ..survey import LABELS, Bins, Dataset, Sample
from ..survey.matrices import dense
from ..survey.sample import FORMULAS, with_formula
from ..survey.statistics import Statistic

_HUGE_VARIANCE = 1e40  # far above the square of any P or B, so that such a row has no weight
_TINY_ERROR = 1e-100  # stands in for an error of 0, by which we could not divide


def measured_labels(sample: Sample) -> list[str]:
    """The labels of the sample's P and B, without Q0, which is only made from the others."""
    return [label for label in sample.available() if label != "Q0"]


def _last_centre(bins: Bins, label: str) -> float:
    """The highest k, in h/Mpc, of the centres of the bins that have this `label`."""
    has_label = [bins.label(ell) == label for ell in bins.ell.tolist()]
    return float(bins.centre[has_label].max())


def cuts_of_every_row(sample: Sample) -> dict[str, float | None]:
    """Cuts that keep all of a sample."""
    cuts: dict[str, float | None] = dict.fromkeys(LABELS)
    for label in measured_labels(sample):
        cuts[label] = _last_centre(sample.measurements[Statistic.of(label)].bins, label)
    return cuts


def bare_sample(sample: Sample) -> Sample:
    """The sample's bins with errors that let every row be kept."""
    ones = np.ones(len(sample.values))
    variances = _HUGE_VARIANCE * ones
    return replace(sample.with_values(ones), covariance=variances, mocks=None, true_scatter=None)


def _plain_name(name: str) -> str:
    """b1 for b1_ngc_z3. An fNL belongs to no sample, and so has no shorter name."""
    return name if fnl_shape(name) is not None else ParameterName.parse(name).base


def _values(analysis: Analysis, parameters: Mapping[str, float]) -> dict[str, float]:
    """By full name, from `parameters` by plain or full names. The full name wins."""
    full_names = [*analysis.parameters, *analysis.linear_parameters]
    plain_names = [_plain_name(name) for name in full_names]
    reject_unknown(parameters, dict.fromkeys(plain_names + full_names), "Parameters")
    values = {name: parameter.start for name, parameter in analysis.parameters.items()}
    for full_name, plain_name in zip(full_names, plain_names, strict=True):
        if full_name in parameters:
            values[full_name] = parameters[full_name]
        elif plain_name in parameters:
            values[full_name] = parameters[plain_name]
    return values


def _with_noise(sample: Sample, random: np.random.Generator, compress: bool) -> Sample:
    """Add Gaussian noise. The covariance is then exact, and needs no correction for mocks.

    But one that is singular can be fitted only as that of mocks, with `compress`.
    """
    noise = _root(dense(sample.covariance)) @ random.standard_normal(len(sample.values))
    is_singular = sample.mocks is not None and sample.mocks <= len(sample.values)
    mocks = sample.mocks if compress and is_singular else None
    return replace(sample.with_values(sample.values + noise), mocks=mocks)


def _root(covariance: Floats) -> Floats:
    """R with R Rᵀ = `covariance`, which may be singular before its bins are merged."""
    covariance = np.nan_to_num(covariance)
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        errors = np.sqrt(covariance.diagonal()).clip(_TINY_ERROR)
        variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
        return errors[:, None] * axes * np.sqrt(variances.clip(0))


def _check_arguments(like: object, seed: object, covariance: object) -> None:
    if not isinstance(like, Dataset):
        raise InputError(f"`like` is {quoted(like)}; give a `Dataset`, as from `load_dataset`.")
    if isinstance(seed, str | float) or (isinstance(seed, int) and seed < 0):
        raise InputError(f"`seed` is {quoted(seed)}; give a whole number from 0 up.")
    if not (covariance is None or isinstance(covariance, str) or callable(covariance)):
        raise InputError(f"`covariance` must be one of {', '.join(FORMULAS)}, or a function.")


def _cut_samples(like: Dataset, options: Options) -> dict[str, Sample]:
    """The samples and the rows that the `options` choose, with their bins unmerged."""
    samples = {}
    for sample in chosen_samples(like, options):
        passing = sample.within(cuts_of(sample, options), bao=fits_bao(sample, options))
        samples[sample.name] = replace(passing, notes=())
    return samples


def _analysis_of_every_row(dataset: Dataset, options: Mapping[str, object]) -> Analysis:
    """One whose model has every row of the `dataset`, whatever its data and covariance are."""
    bare = {name: bare_sample(sample) for name, sample in dataset.samples.items()}
    cuts = {name: cuts_of_every_row(sample) for name, sample in dataset.samples.items()}
    every_row = {**options, "cuts": cuts, "rebin": None, "compress": False}
    return Analysis(replace(dataset, samples=bare), None, **every_row)


def _description(parameters: Mapping[str, float], seed: int | None) -> str:
    noise = "no noise" if seed is None else f"Gaussian noise of seed {seed}"
    listed = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
    return (
        f"Synthetic data made by eft_bispectrum_like from its own model, with {noise}."
        f" Parameters: {listed or 'the defaults'}."
    )


def mock_dataset(
    like: Dataset,
    linear: Mapping[float, LinearInputs],
    parameters: Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
    covariance: str | Callable[[Sample], Sample] | None = None,
    **options: object,
) -> Dataset:
    """`like`, cut as `options` say, with the model in place of its data.

    Parameters
    ----------
    like : Dataset
        Supplies the samples, bins, windows and covariance.
    linear : mapping of float to LinearInputs
        The linear theory by redshift, as from `run_class`.
    parameters : mapping of str to float, optional
        Nuisance parameters and fNL, in the units of docs/parameters.md. A plain name (b1) sets all
        samples, and a full one (b1_ngc_z3) that sample. Unless set, b1 is 2 and the rest are at
        their prior means.
    seed : int, optional
        With one, Gaussian noise of the covariance is added.
    covariance : str or function, optional
        Replaces that of `like`. A formula of docs/covariance.md, such as "analytic", is made from
        the model without noise. A function takes a `Sample` that holds that model, and returns it
        with its covariance.
    **options
        Those of likelihood and theory (docs/options.md). The bins stay as they are under `rebin`,
        so that the same options fit the result.

    Returns
    -------
    Dataset
        With the rows that pass the cuts.
    """
    _check_arguments(like, seed, covariance)
    theory_options = {name: options.pop(name) for name in MODEL_OPTIONS if name in options}
    model_options = ModelOptions.read(theory_options)
    options.pop("dataset", None)  # so that the options of a likelihood can be passed whole
    likelihood_options = Options.read(options)
    if isinstance(covariance, str):
        reject_unknown([covariance], FORMULAS, "covariance")
        covariance = partial(with_formula, formula=covariance)

    cut = _cut_samples(like, likelihood_options)
    # The cut samples are scaled already, and a prior mean must not follow the amplitude.
    options |= {"bispectrum_scale": 1, "rescaled_priors": False}
    every_row = _analysis_of_every_row(replace(like, samples=cut), options)
    named_values = mapping(parameters, "`parameters`")
    parameters = {name: number(value, f"Parameter {name}") for name, value in named_values.items()}
    values = _values(every_row, parameters)

    def predicted(bases: Mapping[Statistic, Basis]) -> dict[str, Sample]:
        model = every_row.model_builder.build(bases, model_options.resummation)
        samples = {}
        for name, vector in every_row.model_vectors(model.templates(linear), values).items():
            sample = cut[name].with_values(vector)
            samples[name] = covariance(sample) if covariance else sample
        return samples

    # A fit of the result chooses its bases by the errors, and must find the same ones here. So we
    # need the errors first. A new covariance needs a model for that, in the smallest bases.
    first_bases = smallest_bases(model_options.basis)
    if covariance:
        with_errors = predicted(first_bases)
    else:
        with_errors = {name: s.with_values(np.ones(len(s.values))) for name, s in cut.items()}
    # This also refuses a covariance that no fit could use.
    as_in_a_fit = Analysis(replace(like, samples=with_errors), None, **options)
    bases = first_bases
    if None in model_options.basis.values():
        bases = as_in_a_fit.model_builder.bases(model_options)
    is_predicted_already = covariance and bases == first_bases
    samples = with_errors if is_predicted_already else predicted(bases)

    if seed is not None:
        random = np.random.default_rng(seed)
        compress = likelihood_options.compress
        samples = {name: _with_noise(sample, random, compress) for name, sample in samples.items()}
    return Dataset(like.name, samples, description=_description(parameters, seed))
