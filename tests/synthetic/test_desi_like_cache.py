"""The cache of the synthetic surveys."""

from eft_bispectrum_like import load_dataset
from eft_bispectrum_like.synthetic.desi_like import cache


def test_each_is_made_once_and_again_for_other_code_or_another_class(tmp_path, monkeypatch):
    made = []

    def kept(name="one", source="code"):
        cache.kept_survey(name, source, lambda: made.append(1) or load_dataset("synthetic"))

    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))
    kept(), kept()
    assert len(made) == 1 and cache._class_build()
    kept(name="another"), kept(source="a later version")
    monkeypatch.setattr(cache, "_class_build", lambda: [("classy.so", 1, 1)])
    kept()
    assert len(made) == 4


def test_a_cache_that_cannot_be_written_costs_one_warning(tmp_path, monkeypatch, caplog):
    dataset = load_dataset("synthetic")
    (tmp_path / "file").touch()
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path / "file" / "cache"))
    assert cache.kept_survey("one", "code", lambda: dataset) is dataset
    assert [record.levelname for record in caplog.records] == ["WARNING"]
