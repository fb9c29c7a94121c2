import hashlib

import numpy as np
import pytest
from lsstypes_files import dr1_likelihood, write

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import install_dataset, is_installed, load_dataset, summarise

NAME = (
    "likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_"
    "{}_GCcomb_z{}_thetacut0.05.h5"
)
FILES = {
    "bgs": (NAME.format("BGS_BRIGHT-21.5", "0.1-0.4"), 0.295, ("qiso",)),
    "lrg1": (NAME.format("LRG", "0.4-0.6"), 0.51, ("qpar", "qper")),
    "lrg2": (NAME.format("LRG", "0.6-0.8"), 0.706, ("qpar", "qper")),
    "lrg3": (NAME.format("LRG", "0.8-1.1"), 0.919, ("qpar", "qper")),
    "elg2": (NAME.format("ELG_LOPnotqso", "1.1-1.6"), 1.317, ("qpar", "qper")),
    "qso": (NAME.format("QSO", "0.8-2.1"), 1.491, ("qiso",)),
}


@pytest.fixture
def release(tmp_path):
    folder = tmp_path / "release/data/likelihood"
    folder.mkdir(parents=True)
    for file, redshift, kinds in FILES.values():
        write(folder / file, dr1_likelihood(redshift, kinds))
    return folder


@pytest.mark.slow
def test_the_six_samples_are_downloaded_and_their_checksums_recorded(
    serve, release, tmp_path, caplog
):
    with serve(release) as url:
        path = install_dataset("desi_dr1", tmp_path, source=url)
    samples = load_dataset("desi_dr1", packages_path=tmp_path).samples
    assert list(samples) == list(FILES) and is_installed("desi_dr1", tmp_path, bao=True)
    shown, record = (
        summarise("desi_dr1", packages_path=tmp_path),
        path.with_suffix(".sha256").read_text(),
    )
    for name, (file, redshift, kinds) in FILES.items():
        sample = samples[name]
        assert (sample.redshift, sample.bao.kinds, sample.mocks) == (redshift, kinds, None)
        assert sample.bao_default and sample.bao.redshift == redshift + 0.01
        direct = load_dataset({"file": release / file, "fiducial": "desi"}).samples["galaxies"]
        np.testing.assert_array_equal(sample.power.window.matrix, direct.power.window.matrix)
        line = f"{hashlib.sha256((release / file).read_bytes()).hexdigest()}  {file}"
        assert line in record and line in shown
    write(release / FILES["qso"][0], dr1_likelihood(1.5, ["qiso"]))
    install_dataset("desi_dr1", tmp_path, source=tmp_path / "release", force=True)
    assert "differ from those that were installed before" in caplog.text


@pytest.mark.slow
def test_a_missing_or_broken_file_installs_nothing(serve, release, tmp_path):
    last = release / FILES["qso"][0]
    with serve(release) as url:
        for contents in (last.read_bytes()[:5000], b"<html>Sign in</html>"):
            last.write_bytes(contents)
            with pytest.raises(InputError, match=r"QSO.*nothing was installed"):
                install_dataset("desi_dr1", tmp_path, source=url)
        last.unlink()
        with pytest.raises(InputError, match=r"QSO.*404"):
            install_dataset("desi_dr1", tmp_path, source=url)
    assert not list((tmp_path / "data").rglob("desi_dr1.*"))
