import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.survey import DataWarning
from eft_bispectrum_like.survey.readers.headers import role_of
from eft_bispectrum_like.survey.readers.reading import read_file
from eft_bispectrum_like.survey.readers.source import FileOptions

pytestmark = pytest.mark.filterwarnings("error::eft_bispectrum_like.survey.DataWarning")
K = np.array([0.1, 0.11, 0.12])
SPELLINGS = {
    0: ["P0", "monopole", "P(k)", "power_0", "P(k,l=0)"],
    2: ["p_2", "Quadrupole", "P2(k)", "P(2)", "P(k,ell=2)"],
    4: ["pk4", "hexadecapole", "P_{4}", "P[4]"],
}


def read(folder, header, *columns, letter="P", **keys):
    np.savetxt(folder / "table.txt", np.column_stack(columns), header=header)
    options = FileOptions(where="test", letter=letter, shot_noise="subtracted", **keys)
    return read_file(folder / "table.txt", options).measurement


@given(st.lists(st.sampled_from([0, 2, 4]), min_size=1, unique=True), st.data())
def test_a_multipole_is_that_of_its_heading(tmp_path_factory, ells, data):
    names = [data.draw(st.sampled_from(SPELLINGS[ell])) for ell in ells]
    part = read(
        tmp_path_factory.getbasetemp(), " ".join(["k", *names]), K, *(K + ell for ell in ells)
    )
    assert sorted(set(part.bins.ell)) == sorted(ells)
    np.testing.assert_allclose(part.values, part.bins.centre[:, 0] + part.bins.ell)


@pytest.mark.slow
@given(st.from_regex(r"[a-z][a-z0-9_]{0,8}", fullmatch=True), st.sampled_from(["k", "wavenumber"]))
def test_no_heading_is_passed_over(tmp_path_factory, name, first):

    try:
        part = read(tmp_path_factory.getbasetemp(), f"{first} {name}", K, K)
    except InputError as error:
        assert name in str(error) or role_of(name)
    else:
        assert role_of(name) in (f"P{part.bins.ell[0]}", "P")


def test_words_beside_triangles_are_multipoles_of_b(tmp_path):
    part = read(tmp_path, "k1 k2 k3 monopole quadrupole", K, K, K, K, K, letter="B")
    assert list(part.bins.ell) == [0, 0, 0, 2, 2, 2]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("k dipole", "'dipole' is no name"),
        ("r xi", "'r', 'xi' is no name"),
        ("k kP0\nmeasured on 1 May", "'kP0' is no name"),
        ("the quadrupole of our sample", "not understood"),
        ("k [h/Mpc] P0 [Mpc^3]", "powers of Mpc"),
    ],
)
def test_a_header_is_understood_or_named(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, header, K, K)


def test_dropped_columns_warn_if_they_look_like_data(tmp_path):
    with pytest.warns(DataWarning, match="left out: P6, dipole"):
        read(tmp_path, "k P0 P6 sigma dipole", K, K, K, K, K)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(tmp_path, "run k P0 error_P0 Nmodes z", [1, 2, 3], K, K, K, [5, 9, 20], [0.5] * 3)
        read(tmp_path, "k P0 P6", K, K, K, columns=("k", "P0", "-"))
        read(tmp_path, "Measured at z = 0.5, in 2024", K, K)
