import numpy as np
import pytest
from direct_kernels import kernel
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

from eft_bispectrum_like.kernels import operators
from eft_bispectrum_like.kernels.operators import BIASES, galaxy_kernel, kernel_fingerprint

VALUES = {name: fmpq(n + 3, 7) * (-1) ** n for n, name in enumerate((*BIASES, "f"))}


class Vectors:
    """A geometry in which momenta are plain integer vectors, with the line of sight along z."""

    one = fmpq(1)
    parameter = staticmethod(VALUES.get)

    def dot(self, a, b):
        return int(np.dot(a, b))

    def along_sight(self, a):
        return a[2]

    def inverse_square(self, a):
        return fmpq(1, self.dot(a, a))


# Positive first components keep every partial sum away from zero.
vector = st.tuples(st.integers(1, 9), st.integers(-9, 9), st.integers(-9, 9))


@pytest.mark.slow
@given(st.lists(vector, min_size=1, max_size=4))
def test_the_generated_kernels_equal_numerically_built_ones(momenta):
    biases = {name: float(VALUES[name]) for name in BIASES}
    expected = kernel(
        list(np.array(momenta, float)), biases, float(VALUES["f"]), np.array([0, 0, 1.0])
    )
    assert float(galaxy_kernel(Vectors(), momenta)) == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_a_changed_operator_changes_the_fingerprint(monkeypatch):
    before = kernel_fingerprint.__wrapped__()
    monkeypatch.setitem(operators.OPERATORS, "bG3", operators.OPERATORS["bdG2"])
    assert kernel_fingerprint.__wrapped__() != before


def test_the_fingerprint_of_format_1_tables():
    """Stored tables carry this text. If it moves, they need a migration."""
    assert kernel_fingerprint() == "53c227fd1c4a108b"
