"""`eft-bispectrum cache list | clear`."""

import errno
import os
from pathlib import Path

import pytest
from surveys import toy_linear

from eft_bispectrum_like import Surrogate, load_dataset
from eft_bispectrum_like._storage import atomic_hdf5, locked
from eft_bispectrum_like.cli.cache import _clear
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.model.precompute.folded_cache import digest_of, kept
from eft_bispectrum_like.synthetic.desi_like import full
from eft_bispectrum_like.tables.expansions import cached_moment

KEY = "0123456789abcdef"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def write_sealed(path):
    with atomic_hdf5(path) as file:
        file["x"] = 1
    return path


def files_in(folder):
    """All but the locks."""
    return {path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


def listed(capsys):
    """The number of files of each kind."""
    capsys.readouterr()
    assert main(["cache", "list"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    return {row[0]: int(row[1]) for row in rows}


def growth(point):
    return {0.5: toy_linear(growth_rate=point["f"])}


def test_a_cache_that_is_absent_is_empty_and_is_not_made(cache, capsys):
    assert set(listed(capsys).values()) == {0}
    assert main(["cache", "clear"]) == 0
    assert "Removed 0 files" in capsys.readouterr().out
    assert not cache.exists()


def test_every_kind_is_listed_and_all_but_the_tables_are_cleared(cache, capsys, monkeypatch):
    monkeypatch.setattr(full, "_made", lambda: load_dataset("synthetic"))
    full.desi_like_full()
    cached_moment.__wrapped__("22", 2, 0)
    kept(digest_of([1]), lambda: 7)
    Surrogate(growth, {"f": (0, 1)}, tolerance=5e-5)
    tables = {write_sealed(cache / "tables" / name) for name in ("a.h5", "b.unfinished/0000.part")}
    counts = {"tables": 2, "kernels": 1, "folded": 1, "surrogates": 2, "datasets": 1, "total": 7}
    assert listed(capsys) == counts
    assert main(["cache", "clear"]) == 0
    assert "Removed 5 files" in capsys.readouterr().out
    assert files_in(cache) == tables


def test_the_size_is_that_on_the_disk(cache, capsys):
    (cache / "tables").mkdir(parents=True)
    (cache / "tables" / "a.h5").write_bytes(bytes(1_234_000))
    main(["cache", "list"])
    assert capsys.readouterr().out.count(" 1.2 MB ") == 2  # the tables, and the total


def test_what_earlier_releases_left_is_cleared(cache):
    write_sealed(cache / "kernels" / KEY / "22-2-0.moment")
    write_sealed(cache / "surrogates" / f"fit-v3-{KEY}-0.001.h5")
    write_sealed(cache / "datasets" / f"desi_like-{KEY}.h5")
    main(["cache", "clear"])
    assert not files_in(cache)


def test_a_users_own_files_stay(cache, tmp_path):
    for name in (
        f"{KEY}.h5",
        "data/eft_bispectrum_like/boss_dr12.h5",
        "datasets/desi_like-noisy.h5",
        "folded/mine.h5",
        f"folded/copies/{KEY}.h5",
    ):
        write_sealed(cache / name)
    for name in (f"folded/{KEY}.h5", "folded/notes.txt", "folded/.notes.txt.01234567.tmp"):
        (cache / name).write_text("not written by the package")
        os.utime(cache / name, (0, 0))
    elsewhere = write_sealed(tmp_path / "elsewhere" / "22-2-0.moment")
    (cache / "folded" / f"{KEY}{KEY}.h5").symlink_to(elsewhere)
    (cache / "kernels").mkdir()
    (cache / "kernels" / KEY).symlink_to(elsewhere.parent)
    before = files_in(tmp_path)
    assert main(["cache", "clear"]) == 0
    assert files_in(tmp_path) == before


def test_a_write_and_a_lock_outlast_it_and_an_abandoned_write_does_not(cache):
    path = cache / "folded" / f"{KEY}.h5"
    abandoned = write_sealed(path.with_name(f".{path.name}.01234567.tmp"))
    os.utime(abandoned, (0, 0))
    with locked(path), atomic_hdf5(path):
        main(["cache", "clear"])
        with locked(path, wait=False) as held:
            assert not held
    assert files_in(cache) == {path}


def test_a_surrogate_is_the_same_if_the_cache_is_cleared_at_every_run(caplog):
    def clearing(point):
        _clear(None)
        return growth(point)

    disturbed = Surrogate(clearing, {"f": (0, 1)})({"f": 0.3})[0.5]
    _clear(None)
    calm = Surrogate(growth, {"f": (0, 1)})({"f": 0.3})[0.5]
    assert disturbed.growth_rate == calm.growth_rate
    assert (disturbed.power == calm.power).all()
    assert "WARNING" not in [record.levelname for record in caplog.records]


def test_a_file_that_cannot_be_removed_is_named_and_the_rest_go(cache, capsys, monkeypatch):
    stuck = write_sealed(cache / "folded" / f"{KEY}.h5")
    write_sealed(cache / "datasets" / f"desi_like-{KEY}.h5")

    def unlink(path, missing_ok=False):  # permissions do not bind root
        if path == stuck:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
        os.unlink(path)

    monkeypatch.setattr(Path, "unlink", unlink)
    assert main(["cache", "clear"]) == 2
    assert str(stuck) in capsys.readouterr().err
    assert files_in(cache) == {stuck}
