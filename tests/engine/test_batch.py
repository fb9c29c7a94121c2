"""The compiled path against exact arithmetic, the paper's code and the reference engine."""

import csv
from fractions import Fraction
from itertools import groupby, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eft_bispectrum_like.engine import basis_integral, get_basis
from eft_bispectrum_like.engine.batch.arithmetic import DOUBLE_DOUBLE, QUAD_DOUBLE, arithmetic
from eft_bispectrum_like.engine.batch.integrals import BasisIntegrals, symmetric_indices

numbers = st.floats(0.001, 1000) | st.floats(-1000, -0.001)


@pytest.mark.parametrize("bits", [DOUBLE_DOUBLE, QUAD_DOUBLE])
@given(a=numbers, b=numbers, c=numbers)
def test_the_arithmetic_has_the_bits_it_claims(bits, a, b, c):
    x, y, z = (arithmetic(bits).exact([value]) for value in (a, b, c))
    limbs = ((x / y) * (z / 7) - y / z).data.view(float)
    first, second = Fraction(a) / Fraction(b) * Fraction(c) / 7, Fraction(b) / Fraction(c)
    error = abs(sum(map(Fraction, limbs)) - (first - second))
    assert error <= 4 * (abs(first) + abs(second)) / 2**bits


def compiled(sides, exponents, functions, bits):
    """J summed over the orders of `functions` on their legs, with `basis_integral`'s arguments."""
    carried = [function for function in functions if function is not None]
    mask = sum(1 << leg for leg, function in enumerate(reversed(functions)) if function is not None)
    integrals = BasisIntegrals(carried, [np.array([[mask, *reversed(exponents)]])], bits)
    (row,) = integrals.numbers.rounded(integrals(sides)[0])
    entries = symmetric_indices(len(carried), len(carried)).tolist()
    return row[entries.index(list(range(len(carried))))] / (4 * np.pi)


def every_order(sides, exponents, functions):
    total = []
    for order in permutations(function for function in functions if function is not None):
        rest = iter(order)
        total.append(basis_integral(sides, exponents, [f and next(rest) for f in functions]))
    return total


def test_the_rows_of_the_papers_code_with_one_function(shared):
    """Rows with more functions have no symmetrised counterpart; the next test reaches those."""
    with (shared / "reference" / "basis_integrals.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["diagram"] in ("B411", "B3212")]
    assert len(rows) == 90
    for _, group in groupby(rows, key=lambda row: row["shape"]):
        for row in list(group)[::3]:
            functions = [
                tuple(map(float, (row[f"{leg}_kpeak2"], row[f"{leg}_kuv2"])))
                + tuple(map(int, (row[f"{leg}_i"], row[f"{leg}_j"])))
                if row[f"{leg}_kind"] == "f"
                else {"f0": "f0", "none": None}[row[f"{leg}_kind"]]
                for leg in ("q", "k1mq", "k2pq")
            ]
            sides, exponents = [float(row[f"k{i}"]) for i in "123"], [int(row[n]) for n in "lmn"]
            tolerance = 1e-10 * abs(float(row["J"])) + 1e-13 * float(row["scale"])
            value = compiled(sides, exponents, functions, DOUBLE_DOUBLE)
            assert abs(value - float(row["J"])) <= tolerance, row


functions = st.sampled_from(get_basis("bao").functions)


@given(
    k1=st.floats(0.02, 0.3),
    k2=st.floats(0.02, 0.3),
    opening=st.sampled_from([0.05, 0.3, 0.77, 1.0]),
    exponents=st.tuples(*[st.integers(-2, 2)] * 3),
    legs=st.tuples(functions, functions | st.none(), functions | st.none()),
    turn=st.integers(0, 2),
)
def test_against_the_reference_engine(k1, k2, opening, exponents, legs, turn):
    sides = (k1, k2, abs(k1 - k2) + opening * (k1 + k2 - abs(k1 - k2)))
    legs = legs[turn:] + legs[:turn]
    expected = every_order(sides, exponents, legs)
    value = compiled(sides, exponents, legs, QUAD_DOUBLE)
    assert value == pytest.approx(sum(expected), abs=1e-11 * max(map(abs, expected)) + 1e-45)


def test_the_mpmath_fallback_on_a_vanishing_determinant():
    # f0 at the middle of a flat triangle with two massless ends: det d = 2 k1² (k2 k3 − M)².
    case = ((0.02, 0.01, 0.01), (-2, -1, -1), [None, None, "f0"])
    assert compiled(*case, 512) == pytest.approx(basis_integral(*case), rel=1e-12)
