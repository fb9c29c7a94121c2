"""Synthetic data: the model itself, in the bins of any dataset."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..cosmology.linear import LinearInputs
from ..errors import reject_unknown
from ..survey import LABELS, Dataset
from .analysis import Analysis
from .choice import chosen_samples, cuts_of, fits_bao
from .options import MODEL_OPTIONS, Options


def mock_dataset(
    like: Dataset,
    linear: Mapping[float, LinearInputs],
    parameters: Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
    **options: object,
) -> Dataset:
    """`like`, cut as `options` say, with the model in place of its data.

    `linear` is by redshift. A plain name in `parameters` (b1) sets all samples, and a full one
    (b1_ngc_z3) that sample; b1 is 2, and the rest are at their prior means, unless set. With a
    `seed`, Gaussian noise of the covariance is added. `options` are those of likelihood and theory.
    """
    theory = {name: options.pop(name) for name in MODEL_OPTIONS if name in options}
    options.pop("dataset", None)
    chosen = Options.read(options)
    samples = {
        s.name: s.within(cuts_of(s, chosen), bao=fits_bao(s, chosen))
        for s in chosen_samples(like, chosen)
    }
    everything = {
        name: dict.fromkeys(LABELS)
        | {
            label: float(sample.measurements[label[0]].bins.centre.max())
            for label in sample.available()
            if label != "Q0"
        }
        for name, sample in samples.items()
    }
    options |= {"cuts": everything, "rebin": None, "bispectrum_scale": 1, "rescaled_priors": False}
    analysis = Analysis(replace(like, samples=samples), None, **options)

    given = dict(parameters or {})
    names = [*analysis.parameters, *analysis.linear_parameters]
    plain = {name: name if name.startswith("fNL_") else name.partition("_")[0] for name in names}
    reject_unknown(given, dict.fromkeys([*plain.values(), *names]), "Parameters")
    values = {name: parameter.start for name, parameter in analysis.parameters.items()}
    values |= {name: given[key] for name in names for key in (plain[name], name) if key in given}
    vectors = analysis.model_vectors(analysis.model(**theory).templates(linear), values)

    random = np.random.default_rng(seed)
    for name, vector in vectors.items():
        if seed is not None:
            root = np.linalg.cholesky(analysis.selections[name].covariance)
            vector = vector + root @ random.standard_normal(len(vector))
            samples[name] = replace(samples[name], mocks=None)  # this covariance is now exact
        samples[name] = samples[name].with_values(vector)
    noise = "no noise" if seed is None else f"Gaussian noise of seed {seed}"
    named = ", ".join(f"{name} = {value:g}" for name, value in given.items()) or "the defaults"
    description = f"Synthetic data made by eft_bispectrum_like from its own model, with {noise}."
    return Dataset(like.name, samples, description=f"{description} Parameters: {named}.")
