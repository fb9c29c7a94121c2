"""Synthetic data: the model itself, in the bins of any dataset."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from ..cosmology.linear import LinearInputs
from ..errors import reject_unknown
from ..survey import LABELS, Dataset, Sample
from ..survey.covariance.formulas import with_formula
from ..survey.matrices import dense
from ..survey.sample import FORMULAS
from .analysis import Analysis
from .choice import chosen_samples, cuts_of, fits_bao
from .options import MODEL_OPTIONS, Options


def _every_row(sample: Sample) -> dict[str, float | None]:
    """Cuts that keep all of a sample."""
    labels = (label for label in sample.available() if label != "Q0")
    tops = {label: float(sample.measurements[label[0]].bins.centre.max()) for label in labels}
    return dict.fromkeys(LABELS) | tops


def _bare(sample: Sample) -> Sample:
    """The sample's bins with unit variances, so that a selection keeps every row as it is."""
    ones = np.ones(len(sample.values))
    return replace(sample.with_values(ones), covariance=ones, mocks=None, true_scatter=None)


def _root(covariance: Floats) -> Floats:
    """R with R Rᵀ = `covariance`, which may be singular before its bins are merged."""
    covariance = np.nan_to_num(covariance)
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        errors = np.sqrt(covariance.diagonal()).clip(1e-100)
        variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
        return errors[:, None] * axes * np.sqrt(variances.clip(0))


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

    `linear` is by redshift. A plain name in `parameters` (b1) sets all samples, and a full one
    (b1_ngc_z3) that sample; b1 is 2, and the rest are at their prior means, unless set. With a
    `seed`, Gaussian noise of the covariance is added. `options` are those of likelihood and theory.
    The bins stay as they are under `rebin`, so that the same options fit the result.

    `covariance` replaces that of `like`: "analytic" or "gaussian", made from the model without
    noise, or a function that returns such a sample with its covariance.
    """
    theory = {name: options.pop(name) for name in MODEL_OPTIONS if name in options}
    options.pop("dataset", None)
    chosen = Options.read(options)
    if isinstance(covariance, str):
        reject_unknown([covariance], FORMULAS, "covariance")
    wanted = chosen_samples(like, chosen)
    cuts = {s.name: cuts_of(s, chosen) for s in wanted}
    samples = {s.name: s.within(cuts[s.name], bao=fits_bao(s, chosen)) for s in wanted}
    options |= {"rebin": None, "bispectrum_scale": 1, "rescaled_priors": False}
    options["cuts"] = {name: _every_row(sample) for name, sample in samples.items()}
    bare = replace(like, samples={name: _bare(sample) for name, sample in samples.items()})
    analysis = Analysis(bare, None, **options)

    given = dict(parameters or {})
    names = [*analysis.parameters, *analysis.linear_parameters]
    plain = {name: name if name.startswith("fNL_") else name.partition("_")[0] for name in names}
    reject_unknown(given, dict.fromkeys([*plain.values(), *names]), "Parameters")
    values = {name: parameter.start for name, parameter in analysis.parameters.items()}
    values |= {name: given[key] for name in names for key in (plain[name], name) if key in given}
    vectors = analysis.model_vectors(analysis.model(**theory).templates(linear), values)

    random = np.random.default_rng(seed)
    for name, vector in vectors.items():
        sample = samples[name].with_values(vector)
        if covariance is not None:
            sample = (
                with_formula(sample, covariance)
                if isinstance(covariance, str)
                else covariance(sample)
            )
        sample.select(cuts[name], rebin=chosen.rebin, bao=True)  # refuses what no fit could use
        if seed is not None:
            vector = vector + _root(dense(sample.covariance)) @ random.standard_normal(len(vector))
            sample = replace(sample.with_values(vector), mocks=None)  # this covariance is now exact
        samples[name] = replace(sample, notes=())
    noise = "no noise" if seed is None else f"Gaussian noise of seed {seed}"
    named = ", ".join(f"{name} = {value:g}" for name, value in given.items()) or "the defaults"
    description = f"Synthetic data made by eft_bispectrum_like from its own model, with {noise}."
    return Dataset(like.name, samples, description=f"{description} Parameters: {named}.")
