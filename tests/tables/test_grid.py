"""The pieces cover all triangles, and their weights interpolate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.tables.grid import pieces_of, pieces_within
from eft_bispectrum_like.tables.shells import power_grid, power_pieces

PAPER = get_basis("paper")
BASES = ["quick", "paper", "bao", ["f0", [0.01, 1e-4, 1, 2]]]


def triangles(k1, u, t):
    """Sorted sides, in other coordinates than the grid's: t = 0 is flat, and u = 0 squeezed."""
    k1, u, t = np.broadcast_arrays(k1, u, t)
    return np.c_[k1, k1 * (1 + u * t) / (1 + u), k1 * u * (1 + t) / (1 + u)]


def like_a_loop(sides):
    """With a loop's pole in k3/k1, its start as k², and its structure in each side."""
    k1, k2, k3 = sides.T
    return (k1 * k2 + k3**2) * (2 + (k1**2 - k2**2) / k3**2) / (1 + sides**2 / 0.02).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("basis", BASES)
def test_every_triangle_lies_in_its_piece(basis):
    basis, random = get_basis(basis), np.random.default_rng(0)
    k1 = np.r_[random.uniform(0, 1, 2000) ** 2, 1e-5, 0.12, 0.15, 1]
    u, t = random.uniform(-0.2, 1.2, (2, len(k1)))
    sides = triangles(k1, np.clip(u, 1e-4, 1), np.clip(t, 0, 1))
    pieces, index = pieces_of(basis, sides)
    assert set(pieces) <= set(pieces_within(basis, 0, 1))
    for n, piece in enumerate(pieces):
        k1, k2, k3 = sides[index == n].T
        for (low, high), x in zip(
            (piece.longest, piece.shortest, piece.flatness), (k1, k3, (k1 - k2) / k3), strict=True
        ):
            assert low - 1e-8 <= x.min() and x.max() <= high + 1e-8
        assert len(piece) <= 320


@pytest.mark.parametrize("piece", pieces_within(PAPER, 0, 0.25), ids=str)
def test_nodes_are_sorted_and_open_and_weights_interpolate(piece):
    k1, k2, k3 = piece.nodes.T
    assert ((k1 > k2) & (k2 > k3) & (k2 + k3 > k1)).all()
    assert pieces_of(PAPER, piece.nodes)[0] == [piece]
    assert piece.weights(piece.nodes) == pytest.approx(np.eye(len(piece)), abs=1e-7)
    # Also a per cent outside, and with the first two sides out of order.
    inside = piece.checks
    outside = np.r_[1.01 * inside, inside + np.outer(inside[:, 2], [-0.03, 0, 0])]
    for sides in (inside, outside):
        exact = like_a_loop(sides)
        interpolated = piece.weights(sides) @ like_a_loop(piece.nodes)
        assert interpolated == pytest.approx(exact, abs=3e-3 * np.abs(exact).max())


def test_the_checks_hold_flat_and_squeezed_triangles():
    k1, k2, k3 = np.concatenate([p.checks for p in pieces_within(PAPER, 0, 0.2)]).T
    assert np.isclose(k1, k2 + k3, rtol=1e-14).any() and (k3 < k1 / 100).any()


@given(st.floats(0.02, 0.6), st.floats(0.01, 1), st.floats(0, 1))
def test_a_range_holds_the_piece_of_any_triangle_in_it(k1, u, t):
    sides = triangles(k1, u, t)
    assert pieces_of(PAPER, sides)[0][0] in pieces_within(PAPER, sides.min(), k1)


def test_a_cut_on_a_border_pays_for_nothing_beyond():
    assert max(piece.longest[1] for piece in pieces_within(PAPER, 0.01, 0.15)) == 0.15
    assert pieces_of(PAPER, np.full((1, 3), 0.1 + 0.05))[0][0].longest[1] == 0.15
    assert power_pieces(PAPER, 0.3)[-1].longest[1] == 0.3


def test_the_grid_of_p_is_its_pieces_joined():
    joined = np.concatenate([piece.nodes[:, 0] for piece in power_pieces(PAPER, 1.4)])
    assert np.array_equal(joined, power_grid(1.4))
    assert np.array_equal(power_grid(0.201), joined[joined < 0.206])


def test_wavenumbers_past_the_grids_are_refused():
    with pytest.raises(InputError, match=r"up to 1 h/Mpc.*1\.2.*Lower the cuts"):
        pieces_of(PAPER, np.array([[1.2, 1, 1]]))
    with pytest.raises(InputError, match=r"up to 1\.4 h/Mpc"):
        power_pieces(PAPER, 1.5)
