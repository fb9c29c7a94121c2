from dataclasses import replace

import numpy as np
import pytest

from eft_bispectrum_like.cli.figures import data_and_model
from eft_bispectrum_like.survey import Bao, Sample
from eft_bispectrum_like.survey.bins import regular_bins, sugiyama_bins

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
