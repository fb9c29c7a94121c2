from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from eft_bispectrum_like.fitting.figures import data_and_model, drawable_latex, file_part, literal
from eft_bispectrum_like.survey import Bao, Sample
from eft_bispectrum_like.survey.bins import (
    SIDES_BY_LENGTH,
    about_sides,
    regular_bins,
    sugiyama_bins,
)

GRID = (0.02, 0.12, 0.01)


@pytest.mark.parametrize(
    ("bins", "columns"),
    [
        (regular_bins(GRID, (0, 2), 3), 4),
        (sugiyama_bins(GRID, (0, 202)), 3),
        (sugiyama_bins(GRID, (0, 202), diagonal=False), 4),
    ],
)
def test_every_point_is_drawn_once_with_its_residual(bins, columns):
    power = regular_bins(GRID, (0, 2), 1)
    ones = np.ones(len(power) + len(bins) + 2)
    fields = {"redshift": 0.5, "density": 3e-4, "omega_m": 0.31, "covariance": ones[2:]}
    sample = Sample.from_bins(
        "a", values=ones[2:], power_bins=power, bispectrum_bins=bins, **fields
    )
    sample = replace(sample, bao=Bao(("qpar", "qper"), ones[:2], 0.5, 23, 13), covariance=4 * ones)
    cuts = dict.fromkeys(sample.available(), (0, 1))
    selection = sample.select(cuts, rebin={"P": 2, "B": 2})
    pulls = np.arange(len(selection.values))
    model = selection.values - pulls * np.sqrt(selection.covariance.diagonal())
    figure = data_and_model(selection, model, "title")
    assert len(figure.axes) == 2 * columns
    drawn = [line.get_ydata() for axes in figure.axes[columns:] for line in axes.lines]
    np.testing.assert_allclose(np.concatenate(drawn), pulls, atol=1e-12)


@pytest.mark.parametrize(
    ("bins", "legend"),
    [
        (about_sides(regular_bins(GRID, (0, 2, 4), 3), SIDES_BY_LENGTH), "B2, middle side"),
        (sugiyama_bins(GRID, (0, 110, 220, 202), diagonal=False), "B202"),
    ],
)
def test_every_side_and_every_multipole_of_a_grid_is_drawn_within_a_page(bins, legend):
    ones = np.ones(len(bins))
    fields = {"redshift": 0.5, "density": 3e-4, "omega_m": 0.31, "covariance": ones}
    sample = Sample.from_bins("a", values=ones, bispectrum_bins=bins, **fields)
    selection = sample.select(dict.fromkeys(sample.available(), (0, 1)))
    pulls = np.arange(len(bins))
    figure = data_and_model(selection, ones - pulls, "title")
    width, height = figure.get_size_inches()
    assert width < 2 * height
    assert any(legend in axes.get_legend_handles_labels()[1] for axes in figure.axes)
    lower = [axes for axes in figure.axes if "residual" in axes.get_ylabel()]
    drawn = np.concatenate([line.get_xydata() for axes in lower for line in axes.lines])
    place = drawn[np.argsort(drawn[:, 1]), 0]
    np.testing.assert_allclose(np.sort(drawn[:, 1]), pulls)
    if bins.sides == 3:  # The multipoles of one triangle share a place.
        shapes = np.sort(selection.k).round(9)
        assert len(np.unique(np.c_[place, shapes], axis=0)) == len(np.unique(place))


ODD_TEXT = st.text(r"h1_^{}$\%#&' /", max_size=6)


@given(name=ODD_TEXT.filter(len), latex=ODD_TEXT)
@example(name="h", latex="h_{x")
@example(name="$", latex="$h$")
def test_any_label_and_any_name_can_be_drawn(name, latex):
    figure = Figure()
    for text in (rf"$\sigma({drawable_latex(name, latex)})$", literal(f"{name} and {latex}")):
        assert figure.text(0, 0, text).get_window_extent().width > 0
    assert not set(file_part(name)) & set("/\\")


def test_only_a_label_that_cannot_be_drawn_is_replaced(capsys):
    assert drawable_latex("Omega_m", r"\Omega_\mathrm{m}") == r"\Omega_\mathrm{m}"
    assert not capsys.readouterr().err
    assert drawable_latex("Omega_m", r"\Omega_{m") == r"\mathrm{Omega\_m}"
    assert "`latex` of Omega_m" in capsys.readouterr().err
