"""Each form of B, and an imperfect catalogue, as `mock` and `forecast` make them."""

import numpy as np
import pytest
from surveys import small_desi_sample, toy_power

from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.cosmology.linear import LINEAR_K
from eft_bispectrum_like.survey import load_dataset
from eft_bispectrum_like.synthetic.design import ESTIMATORS
from eft_bispectrum_like.synthetic.planned import with_planned_bispectrum


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs `mock` at tree level, with two shells of B, and returns its exit status."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("plin.txt", np.c_[LINEAR_K, toy_power(LINEAR_K)])

    def mock(output, flags):
        theory = "--plin plin.txt --growth-rate 0.76 --option bispectrum=tree basis=quick"
        survey = "" if "--like" in flags else "--bispectrum-bins 0.02 0.06 0.02"
        return main(f"mock {output} {theory} {survey} --covariance analytic {flags}".split())

    return mock


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        ("--estimator multipoles", {0: 4, 2: 6, 4: 4}),
        ("--estimator grid", {0: 3, 110: 3, 220: 3, 202: 4}),
        ("--bispectrum-multipoles 0 2 4 --multipole-side shortest longest", {0: 4, 2: 6, 4: 6}),
    ],
)
def test_each_form_has_each_of_its_numbers_once(run, flags, rows):
    assert run("out", flags) == 0
    sample = load_dataset("out").samples["mock"]
    chosen = sample.select({label: (0, 1) for label in sample.available() if label[0] == "B"})
    ells, counts = np.unique(chosen.setup.bispectrum_bins.ell, return_counts=True)
    assert dict(zip(ells, counts, strict=True)) == rows


@pytest.mark.slow
def test_a_mock_like_another_keeps_its_redshift_error_and_purity(run):
    assert run("first.h5", "--redshift-error 0.002 --purity 0.8") == 0
    assert run("second", "--like first.h5") == 0
    first, second = (load_dataset(name).samples["mock"] for name in ("first.h5", "second"))
    assert (second.redshift_error, second.purity) == (0.002, 0.8)
    np.testing.assert_allclose(second.values, first.values, rtol=1e-10)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--estimator grid --bispectrum-multipoles 000", "Drop --bispectrum-multipoles"),
        ("--multipole-side middle", "goes with B2 or B4"),
        ("--purity 90", "--purity is 90"),
        ("--redshift-error nan", "--redshift-error is nan"),
        ("--redshift-error 0.001 --no-ap", "Drop --no-ap"),
        ("--like synthetic --purity 0.9", "Drop --purity"),
    ],
)
def test_flags_that_cannot_hold_are_refused(run, flags, message, capsys):
    assert run("out", flags) != 0
    assert message in capsys.readouterr().err


def test_a_planned_b_leaves_p_and_bao_their_covariance_and_takes_the_redshift_of_the_old_b():
    old = small_desi_sample()
    new = with_planned_bispectrum(old, ESTIMATORS["multipoles"], 0.06)
    assert new.bispectrum.window is None and new.frame(new.bispectrum) == old.frame(old.bispectrum)
    before, after = (sample.select({"P0": (0.03, 1)}, bao=True) for sample in (old, new))
    np.testing.assert_array_equal(after.values, before.values)
    np.testing.assert_array_equal(after.covariance, before.covariance)
