"""Files written in each format version must open, whole, in every later release."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from eft_bispectrum_like import load_dataset
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.survey import write_dataset
from eft_bispectrum_like.tables.files import opened, read_header
from eft_bispectrum_like.tables.library import table_folder
from eft_bispectrum_like.tables.verify import verify

STORED = Path(__file__).parent / "stored"


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_stored_tables_list_and_verify(version, tmp_path, monkeypatch, capsys):
    paths = [*(STORED / version).glob("*-custom-*.h5")]
    assert paths and all(verify(path) < (1e-6 if version == "v1" else 1e-4) for path in paths)
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))
    table_folder().mkdir()
    for path in paths:
        shutil.copy(path, table_folder())
    assert main(["tables", "list"]) == 0
    assert capsys.readouterr().out.count("engine error") == len(paths)


def test_a_table_of_version_2_keeps_its_name():
    for path in (STORED / "v2").glob("*-custom-*.h5"):
        with opened(path) as file:
            assert read_header(file).table.name == path.name


@pytest.mark.parametrize("name", ["dataset.h5", "dataset"])
def test_a_dataset_of_version_1_opens_whole(name):
    sample = load_dataset(STORED / "v1" / name).samples["a"]
    data = sample.select({"P0": (0, 1), "B0": (0, 1)})
    assert data.labels == ("P0", "P0", "B0")
    assert data.values.tolist() == [5e4, 4e4, 2e9]
    assert np.diag(data.covariance).tolist() == [1e7, 2e6, 1e17]
    assert data.k[2] == pytest.approx([0.03, 0.03, 0.03])
    assert (sample.redshift, sample.density, sample.mocks) == (0.5, 3e-4, 100)
    assert (data.setup.power_shot_noise, data.setup.bispectrum_shot_noise) == (False, True)
    assert sample.fiducial.hubble == pytest.approx(np.sqrt(0.3 * 1.5**3 + 0.7))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["dataset.h5", "dataset"])
def test_a_dataset_of_version_2_opens_whole(name):
    sample = load_dataset(STORED / "v2" / name).samples["a"]
    cuts = {"P0": (0, 1), "B000": (0, 1), "B202": (0, 1)}
    data = sample.select(cuts, rebin={"P": 3}, bao=True)
    assert data.labels == ("P0", "B000", "B202", "qiso")
    assert data.values.tolist() == [3.25e4, 2e9, 5e8, 1.01]
    assert data.covariance[-1] == pytest.approx([6.25, 2e6, 4e6, 4e-4])
    assert data.response[1:3, 2:5].tolist() == [[1, 3, 2], [4, 6, 5]]
    assert data.setup.bispectrum_bins.centre[2] == pytest.approx([0.04, 0.02])
    assert data.setup.redshifts == (0.5, 0.52, 0.55)
    assert data.setup.bispectrum_fiducial.hubble == pytest.approx(np.sqrt(0.3 * 1.55**3 + 0.7))
    assert (sample.bao.hubble_distance, sample.bao.transverse_distance) == (22.7, 13.5)
    assert (sample.power.mean_k[1, 0], sample.bao_default) == (0.036, False)


@pytest.mark.parametrize("name", ["dataset.h5", "dataset"])
def test_a_dataset_of_version_3_opens_whole(name):
    sample = load_dataset(STORED / "v3" / name).samples["a"]
    assert (sample.power.corrected_lmax, sample.bispectrum.corrected_lmax) == (4, 0)
    data = sample.select({"P0": (0, 1), "P2": (0, 1), "B0": (0, 1)})
    assert data.values.tolist() == [5e4, 2e4, 2e9]
    assert data.setup.power_bins.ell.tolist() == [0, 2, 4]
    assert data.setup.box_size == 500


@pytest.mark.parametrize("name", ["dataset.h5", "dataset"])
def test_a_dataset_of_version_4_opens_whole(name):
    data = load_dataset(STORED / "v4" / name).samples["a"].select({"P0": (0, 1), "B2": (0, 1)})
    assert (data.setup.redshift_error, data.setup.purity) == (0.002, 0.85)
    assert data.values.tolist() == [5e4, 5e8, 1e9, 2e9]
    assert data.k[1:, 0] == pytest.approx([0.03, 0.05, 0.07])
    assert np.diag(data.covariance).tolist() == [1e7, 3e17, 2e17, 1e17]


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_dataset_is_written_in_the_oldest_version_that_holds_it(version, tmp_path):
    dataset = load_dataset(STORED / f"v{version}" / "dataset.h5")
    with h5py.File(write_dataset(dataset, tmp_path / "dataset.h5")) as file:
        assert file.attrs["format_version"] == version
    text = (write_dataset(dataset, tmp_path / "dataset") / "dataset.yaml").read_text()
    assert text == (STORED / f"v{version}" / "dataset/dataset.yaml").read_text()
