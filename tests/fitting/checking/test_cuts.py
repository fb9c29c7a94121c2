"""A lower cut, once pasted into the input, selects just the points that were kept."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import empty_sample

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.fitting.checking.cuts import PARTS, SampleCuts, ladder
from eft_bispectrum_like.survey import Bao, Dataset, Sample
from eft_bispectrum_like.survey.bins import regular_bins, sugiyama_bins


def numbered(sample):
    """With another value in every row, so that equal points are the same points."""
    return sample.with_values(np.random.default_rng(0).uniform(1, 2, len(sample.values)))


def triangles_with_bao():
    sample = empty_sample(bispectrum_ells=(0, 2))
    variances = np.ones(len(sample.values) + 1)
    bao = Bao(("qiso",), np.array([1.0]), 0.5, 22.7, 13.5)
    return numbered(replace(sample, bao=bao, covariance=variances, true_scatter=None))


def sugiyama():
    power = regular_bins((0.0, 0.2, 0.005), (0, 2), 1)
    pairs = sugiyama_bins((0.02, 0.12, 0.005), (0, 202))
    ones = np.ones(len(power) + len(pairs))
    fields = {"redshift": 0.5, "density": 3e-4, "omega_m": 0.31}
    fields |= {"power_bins": power, "bispectrum_bins": pairs}
    return numbered(Sample.from_bins("a", values=ones, covariance=ones, **fields))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (triangles_with_bao, {}),
        (triangles_with_bao, {"rebin": {"P": 3, "B": 2}, "cuts": {"P2": [0.02, 0.17]}}),
        (triangles_with_bao, {"cuts": {"P0": 0.12, "P2": 0.12, "P4": 0.1, "Q0": 0.2}}),
        (sugiyama, {"rebin": {"P": 4, "B": 3}, "cuts": {"a": {"P0": [0.015, 0.185]}}}),
    ],
)
def test_every_rung_can_be_written_as_a_cut(make, options):
    dataset = Dataset("toy", {"a": make()})
    analysis = Analysis(dataset, **options)
    cuts = SampleCuts(analysis, "a")
    selection = analysis.selections["a"]
    sizes = set()
    for part in PARTS:
        for k_max in ladder([cuts], part):
            kept = cuts.kept({part: k_max})
            written = dict(options.get("cuts", {}))
            written["a"] = written.get("a", {}) | cuts.written({part: k_max})
            lower = Analysis(dataset, **(options | {"cuts": written})).selections["a"]
            np.testing.assert_allclose(lower.values, selection.values[kept])
            sizes.add(kept.sum())
    assert len(sizes) > 3 and max(sizes) == len(selection.values)


def test_the_rungs_are_round_numbers_and_b_can_be_left_out():
    cuts = SampleCuts(Analysis(Dataset("toy", {"a": empty_sample()})), "a")
    assert ladder([cuts], "P") == [0.2, 0.18, 0.16, 0.14, 0.12, 0.1, 0.08, 0.06]
    assert ladder([cuts], "B") == [0.1, 0.08, 0.06, 0.0]
    assert ladder([cuts], "Q0") == []
