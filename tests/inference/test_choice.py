from dataclasses import replace

import numpy as np
import pytest
from surveys import empty_sample

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.inference import Analysis
from eft_bispectrum_like.survey import Dataset
from eft_bispectrum_like.survey.bao import Bao


def with_bao(sample, **fields):
    bao = Bao(
        kinds=("qiso",),
        values=np.ones(1),
        redshift=0.6,
        hubble_distance=21.0,
        transverse_distance=15.0,
    )
    variances = np.r_[np.ones(len(sample.values)), 1e-4]
    return replace(sample, bao=bao, covariance=variances, **fields)


def test_rebin_merges_what_passes_the_cuts():
    dataset = Dataset("x", {"a": empty_sample()})
    labels = Analysis(dataset, rebin={"P": 2}, cuts={"P0": 0.09}).selections["a"].labels
    assert [labels.count(each) for each in ("P0", "P2", "B0")] == [4, 10, 17]
    with pytest.raises(InputError, match="Option rebin: P is 0"):
        Analysis(dataset, rebin={"P": 0})


@pytest.mark.parametrize(
    ("default", "option", "used"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_bao_follows_the_dataset_unless_the_option_says(default, option, used):
    samples = {"a": with_bao(empty_sample(), bao_default=default), "b": empty_sample("b")}
    analysis = Analysis(Dataset("x", samples), bao=option)
    assert ("qiso" in analysis.selections["a"].labels) == used
    assert analysis.redshifts == ((0.5, 0.6) if used else (0.5,))


def test_bao_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="bao"):
        Analysis(Dataset("x", {"a": empty_sample()}), bao=True)


def test_a_cut_for_all_samples_applies_to_those_that_have_the_statistic():
    samples = {"a": empty_sample(), "b": empty_sample("b", bispectrum_ells=(0, 2))}
    selections = Analysis(Dataset("x", samples), cuts={"B2": 0.06}).selections
    assert [selections[name].labels.count("B2") for name in "ab"] == [0, 4]
    with pytest.raises(InputError, match="has no B2"):
        Analysis(Dataset("x", samples), cuts={"a": {"B2": 0.06}})


@pytest.mark.parametrize(
    ("priors", "wide"),
    [
        ({}, False),
        ({"bpsi": {"width": 25}}, True),
        ({"bpsi_a": {"min": -30, "max": 30}}, True),
        ({"bphi": {"mean": 3.4, "width": 1}}, False),
        ({"bphi": {"mean": 0, "width": 1}}, True),
        ({"bphi": {"min": -5, "max": 10}}, True),
    ],
)
def test_a_wide_prior_on_a_factor_of_fnl_is_warned_of(priors, wide, caplog):
    Analysis(Dataset("x", {"a": empty_sample()}), fnl=["equil", "local"], priors=priors)
    assert ("the limit follows the prior" in caplog.text) == wide
