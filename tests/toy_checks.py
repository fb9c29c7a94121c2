"""Inputs that `check` gets through in a second: toy surveys whose cosmology is one amplitude."""

from contextlib import closing

from small_runs import LIKELIHOOD, THEORY
from surveys import BIASES, empty_sample, toy_linear

from eft_bispectrum_like.fitting.checking.linearising import linearised
from eft_bispectrum_like.fitting.density import ModelDensity
from eft_bispectrum_like.fitting.inputs import model_of
from eft_bispectrum_like.inference import mock_dataset
from eft_bispectrum_like.posterior.search import _first_peak
from eft_bispectrum_like.survey import Dataset

AMPLITUDE = {"prior": {"min": 1e-9, "max": 4e-9}, "ref": 2.1e-9}
POWER_ALONE = {"bispectrum": "off"}


def toy_data(parameters=None, samples=None, seed=None, **options):
    """The model at the centre of `AMPLITUDE`, under `small_runs.toy_spectrum`."""
    samples = samples or [empty_sample("a")]
    like = Dataset("toy", {sample.name: sample for sample in samples})
    linear = {z: toy_linear(z, amplitude=0.8) for sample in samples for z in sample.redshifts}
    values = BIASES | (parameters or {})
    return mock_dataset(like, linear, values, seed=seed, basis="quick", **options)


def toy_input(dataset, params=None, **options):
    return {
        "theory": {"classy": None, THEORY: {"basis": "quick"}},
        "likelihood": {LIKELIHOOD: {"dataset": dataset} | options},
        "params": {"h": 0.676, "A_s": dict(AMPLITUDE)} | (params or {}),
    }


def linear_fit(info):
    """About the maximum above `ref`, with no search for others."""
    with closing(model_of(info, None)) as model:
        density = ModelDensity(model)
        return linearised(density, _first_peak(density, density.centre()))
