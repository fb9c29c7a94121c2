import h5py
import numpy as np
import pytest

from eft_bispectrum_like.tables import expansions

load = expansions.cached_moment.__wrapped__


def same(first, second):
    return all(map(np.array_equal, vars(first).values(), vars(second).values()))


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path))
    expansion = load("22", 2, 0)
    return expansion, next(tmp_path.glob("kernels/*/*.moment"))


def test_a_whole_file_is_read_and_not_made_again(stored, monkeypatch):
    monkeypatch.delattr(expansions, "expand_moment")
    assert same(load("22", 2, 0), stored[0])


def test_a_flipped_bit_anywhere_has_the_file_made_again(stored):
    expansion, path = stored
    for position in np.linspace(0, path.stat().st_size - 1, 12).astype(int):
        damaged = bytearray(path.read_bytes())
        damaged[position] ^= 4
        path.write_bytes(damaged)
        assert same(load("22", 2, 0), expansion)
        assert path.read_bytes() != damaged


def test_a_file_without_a_checksum_is_not_trusted(stored):
    expansion, path = stored
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = 1
        file.update({name: 2 * array for name, array in vars(expansion).items()})
    assert same(load("22", 2, 0), expansion)
