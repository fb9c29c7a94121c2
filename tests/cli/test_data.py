import pytest

from eft_bispectrum_like.cli.main import main


def run(capsys, *arguments):
    status = main(["data", *map(str, arguments)])
    return status, *capsys.readouterr()


@pytest.mark.slow
def test_install_list_and_show(capsys, shared, tmp_path):
    where = ("--packages-path", tmp_path)
    status, _, errors = run(capsys, "show", "nseries", *where)
    assert status == 2 and "eft-bispectrum data install nseries" in errors
    assert run(capsys, "install", "nseries", "--from", shared / "boss", *where)[0] == 0
    states = {
        line.split()[0]: line.split()[1] for line in run(capsys, "list", *where)[1].splitlines()
    }
    assert (states["nseries"], states["boss_dr12"]) == ("installed", "not")
    shown = run(capsys, "show", "nseries", *where)[1]
    assert "B0: 399 bins, k from 0.015 to 0.145 h/Mpc, 42 with centres that do not close" in shown
    assert "633 x 633, from 2048 mocks" in shown


def test_show_says_how_a_file_was_understood(capsys, tmp_path):
    path = tmp_path / "pk.csv"
    path.write_text("My run\nK;sigma;p0\n0,12;1;20\n0,10;1;40\n0,11;1;30\n", encoding="utf-16")
    status, shown, errors = run(capsys, "show", path, "--rows")
    assert status == 0
    assert "read as k - P0\nbins of width 0.01" in shown
    assert shown.endswith("  k = 0.1: 40\n  k = 0.11: 30\n  k = 0.12: 20\n")
    assert errors.startswith("warning:") and "(2 pi)^3" in errors


def test_show_reads_other_programs_files(capsys, shared):
    formats = shared / "formats"
    assert (
        "k from 2 to 48 fundamental"
        in run(capsys, "show", formats / "pbi4_halos/bispectrum.dat")[1]
    )
    shown = run(capsys, "show", formats / "pybird/abacus.h5")[1]
    assert "key: LRG, z = 0.8" in shown and shown.count("shot noise") == 3
    shown = run(capsys, "show", formats / "full_shape_likelihoods/boss_pk_ngc_z3.dat")[1]
    assert "must give `columns` or `format`" in shown
    assert "B000: 4 bins" in run(capsys, "show", formats / "triumvirate/bk000_diag_gpp.txt")[1]
    shown = run(capsys, "show", formats / "lsstypes/dr2_likelihood_power_bispectrum.h5")[1]
    assert "key: bispectrum, z = 0.69" in shown and "B window: 1536 inputs" in shown
