"""The option `damping`, and the priors that go with it."""

import numpy as np
import pytest
from surveys import empty_sample, toy_linear

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import Dataset, Sample
from eft_bispectrum_like.survey.bins import sugiyama_bins


def analysis_of(density=3e-4, purity=1.0, **options):
    samples = {name: empty_sample(name, density=density, purity=purity) for name in ("a", "b")}
    return Analysis(Dataset("two", samples), **options)


def lengths(analysis):
    return [selection.setup.damping for selection in analysis.selections.values()]


def test_each_sample_has_its_length_and_the_published_preset_none():
    assert lengths(analysis_of()) == [6, 6]
    assert lengths(analysis_of(damping=4)) == [4, 4]
    assert lengths(analysis_of(damping={"b": 0})) == [6, 0]
    assert lengths(analysis_of(preset="published", bispectrum="tree")) == [0, 0]
    assert lengths(analysis_of(preset="published", bispectrum="tree", damping={"a": 5})) == [5, 0]
    in_real_space = Dataset("real", {"a": empty_sample(redshift_space=False)})
    assert lengths(Analysis(in_real_space, damping=8)) == [0]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "Option damping is -1"),
        (np.nan, "Option damping is nan"),
        (True, "Option damping is True"),
        ("auto", "Option damping is 'auto'"),
        ([4, 5], r"Option damping is \[4, 5\]"),
        (450, "Option damping is 450.*km/s"),
        ({"a": -2}, "Option damping: a is -2"),
        ({"c": 4}, "Option damping.*'c'"),
    ],
)
def test_a_bad_value_is_refused_by_name(value, message):
    with pytest.raises(InputError, match=message):
        analysis_of(damping=value)


def test_no_damping_keeps_the_priors_of_the_undamped_model():
    analysis = analysis_of(density=2e-3, purity=0.8, damping={"b": 0})
    damped, plain = (analysis.nuisance.rules[name] for name in ("a", "b"))
    assert (plain["ctilde"].moments, damped["ctilde"].moments) == ((500, 500), (0, 1000))
    assert "ctilde6_a" in analysis.linear_parameters
    assert "ctilde6_b" not in analysis.linear_parameters
    ratios = [damped[name].width / plain[name].width for name in ("a2", "Bshot", "Ashot", "c2")]
    assert ratios == pytest.approx([4, 4, 16, 1])


def test_a_width_that_the_user_gives_is_not_widened():
    rules = analysis_of(density=2e-3, priors={"Pshot": {"width": 1}}).nuisance.rules["a"]
    assert (rules["Pshot"].width, rules["a0"].width) == pytest.approx((1, 5))


def test_the_loops_reach_further_where_damped_pairs_are_fitted_past_half_their_reach():
    bins = sugiyama_bins((0.02, 0.16, 0.02), (0, 110, 220, 202), diagonal=False)
    ones = np.ones(len(bins))
    numbers = {"redshift": 0.5, "density": 3e-4, "omega_m": 0.31}
    grid = Sample.from_bins("a", values=ones, covariance=ones, bispectrum_bins=bins, **numbers)

    def selection(**options):
        return Analysis(Dataset("grid", {"a": grid}), **options).selections["a"]

    assert set(selection().labels) == {"B000", "B110", "B220", "B202"}
    assert set(selection(preset="published", bispectrum="tree").labels) == {"B000", "B202"}
    far = {"cuts": {"B000": 0.15}}
    cases = ({}, far, far | {"damping": 0}, far | {"loop_reach": 0.2})
    assert [selection(**case).setup.loop_reach for case in cases] == [0.25, 0.32, 0.25, 0.2]


def test_a_vector_that_was_made_for_other_cuts_is_refused():
    refusal = pytest.raises(InputError, match=r"with_data: a has shape \(3,\)")
    with refusal, analysis_of().with_data({"a": np.ones(3)}):
        pass


def test_samples_with_different_lengths_share_no_model():
    def vectors(damping):
        analysis = analysis_of(damping=damping, bispectrum="tree", priors={"ctilde": 0})
        templates = analysis.model().templates({0.5: toy_linear()})
        return analysis.model_vectors(templates, dict.fromkeys(analysis.parameters, 1.0))

    mixed = vectors({"a": 0, "b": 9})
    assert mixed["a"] == pytest.approx(vectors(0)["a"])
    assert mixed["b"] == pytest.approx(vectors(9)["b"])
    assert np.abs(mixed["b"] / mixed["a"] - 1).min() > 0
