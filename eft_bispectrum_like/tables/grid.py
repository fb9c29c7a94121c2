"""The grid of triangles on which the loops of B are tabulated, in pieces (docs/tables.md).

A sorted triangle k1 >= k2 >= k3 has the coordinates k1, k3 and its flatness (k1 − k2)/k3, which is
0 where k1 = k2 and 1 where it is flat. The loops have their structure at fixed lengths of the
sides, so a piece is a box in these, cut off by k3 <= k2.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from math import inf

import numpy as np

from .._arrays import Floats, Integers
from ..engine.basis import Basis
from ..errors import InputError
from . import polynomials

LONGEST_SIDE = 1.0
_SLABS = (0.0, 0.015, 0.04, 0.08, 0.12, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, LONGEST_SIDE)
"""The edges in k1, in h/Mpc. They lie at the usual cuts."""
_MOST_NODES = 300
_SQUEEZED = 0.03
"""Shorter sides get a piece of their own, since the pole in k3 magnifies errors there."""
_ROUNDING = 1e-9
_KNEE = 0.1
"""The polynomials are in ln(k + this), with k in h/Mpc."""
_AXES = ("longest", "shortest", "flatness")
_CHECKS = np.array(
    [[0.4, 0.0, 0.35], [0.8, 0.1, 1.0], [0.7, 0.55, 1.0], [0.25, 0.97, 0.6],
     [0.97, 0.7, 0.02], [0.03, 0.3, 0.75], [0.55, 0.8, 0.25], [0.9, 0.35, 0.55]]
)  # fmt: skip


def _warp(k: Floats | float) -> Floats:
    return np.log1p(np.divide(k, _KNEE))


def _between(low: Floats | float, high: Floats | float, share: Floats | float) -> Floats:
    return _KNEE * np.expm1(_warp(low) + share * (_warp(high) - _warp(low)))


def _share(low: Floats | float, high: Floats | float, k: Floats) -> Floats:
    return (_warp(k) - _warp(low)) / (_warp(high) - _warp(low))


@dataclass(frozen=True)
class Piece:
    """The sorted triangles with k1 in `longest`, k3 in `shortest` (h/Mpc) and this `flatness`.

    `shortest` ends at infinity where only k3 <= k2 bounds it. `reach` sets the polynomials.
    """

    basis: Basis
    longest: tuple[float, float]
    shortest: tuple[float, float]
    flatness: tuple[float, float]
    reach: polynomials.Reach

    def __len__(self) -> int:
        return len(polynomials.degrees(self.reach))

    def __str__(self) -> str:
        ranges = (self.longest, self.shortest, self.flatness)
        text = "k1 {:g} to {:g}, k3 {:g} to {:g}, flatness {:g} to {:g}"
        return text.format(*np.ravel(ranges)).replace("inf", "k2")

    def _ends(self, k1: Floats, flatness: Floats) -> tuple[Floats | float, Floats | float]:
        """The range of k3. It stops just short of 0, where the engine needs many more digits."""
        low, high = self.shortest
        return low or 0.015 * k1 / (1 + 3 * k1), k1 / (1 + flatness) if high == inf else high

    def triangles(self, shares: Floats) -> Floats:
        """(n, 3) sides, from the `shares` (n, 3) of the way along each axis."""
        k1 = _between(*self.longest, shares[:, 0])
        flatness = self.flatness[0] + shares[:, 2] * (self.flatness[1] - self.flatness[0])
        k3 = _between(*self._ends(k1, flatness), shares[:, 1])
        return np.c_[k1, k1 - flatness * k3, k3]

    @cached_property
    def nodes(self) -> Floats:
        """(G, 3) sorted sides in h/Mpc, none of them flat."""
        return self.triangles((polynomials.nodes(self.reach) + 1) / 2)

    @property
    def checks(self) -> Floats:
        """(n, 3) triangles off the grid, with the flattest and most squeezed of the piece."""
        sides = self.triangles(_CHECKS if self.longest[0] else 1 - (1 - _CHECKS) * [0.9, 1, 1])
        if not self.shortest[0]:
            sides[0, 1:] = sides[0, 0] - 0.001 * np.mean(self.flatness), 0.001
        return sides

    def _scale(self, sides: Floats) -> Floats:
        """What makes the tensors smooth: they have a simple pole in k3/k1, and start as k1²."""
        return sides[:, 2] / sides[:, 0] ** (1 if self.longest[0] else 3)

    def polynomials(self, sides: Floats) -> Floats:
        """(n, G) the functions in which the tensors are expanded, at `sides` (n, 3)."""
        k1, k2, k3 = sides.T
        flatness = (k1 - k2) / k3
        shares = np.c_[
            _share(*self.longest, k1),
            _share(*self._ends(k1, flatness), k3),
            (flatness - self.flatness[0]) / (self.flatness[1] - self.flatness[0]),
        ]
        return polynomials.legendre(self.reach, 2 * shares - 1) / self._scale(sides)[:, None]

    @cached_property
    def to_coefficients(self) -> Floats:
        """(G, G) takes a tensor at the `nodes` to its coefficients of the `polynomials`."""
        return polynomials.to_coefficients(self.reach) * self._scale(self.nodes)

    def weights(self, sides: Floats) -> Floats:
        """(n, G) interpolate from the `nodes` to `sides` (n, 3), in the piece or just outside."""
        return self.polynomials(np.asarray(sides, dtype=float)) @ self.to_coefficients


def _nodes_across(basis: Basis, low: float, high: float, least: float = 2.3) -> float:
    """How many nodes a side needs to run from `low` to `high`; `least` if it hardly changes.

    The loops are singular near the imaginary axis, and near the poles of any resonance.
    """
    k = np.linspace(low, high, 65)[1::2]
    peaked = [f for f in basis.functions if not isinstance(f, str) and f[0] > 0]
    poles = np.sqrt([[complex(*function[:2])] for function in peaked]).reshape(-1, 1)
    distance = np.hypot(k - poles.real, np.maximum(poles.imag, 0.02)).min(axis=0, initial=inf)
    smooth = 7.5 * (high - low) / (k + 0.05)
    return max(
        least + smooth.mean(), 2.3 + np.maximum(smooth, 2.4 * (high - low) / distance).mean()
    )


def _resolved(piece: Piece) -> Piece:
    """The piece with as many polynomials as its basis and its extent ask for."""
    basis, (low, high), (least, most) = piece.basis, piece.longest, piece.flatness
    top = min(piece.shortest[1], high / (1 + least))
    flat_top = min(piece.shortest[1], high / (1 + most))
    reach = np.array(
        [
            _nodes_across(basis, low, high),
            _nodes_across(basis, piece.shortest[0], top, 3.3 if top <= _SQUEEZED and low else 2.3),
            _nodes_across(basis, high - most * flat_top, high - least * flat_top, 4.2),
        ]
    )
    # The loop shrinks faster than any survey's errors as k goes to 0.
    reach *= basis.fineness * min(1.0, 0.5 + 4 * max(high, 0.08))
    return replace(piece, reach=tuple(np.maximum(reach, [2.5, 2.5, 3.5]).round(1).tolist()))


def _halves(piece: Piece) -> Iterator[list[Piece]]:
    """Each way to cut a piece in two."""
    clear = piece.longest[0] / (1 + piece.flatness[1])  # up to here, k3 <= k2 holds throughout
    top = min(piece.shortest[1], piece.longest[1] / (1 + np.mean(piece.flatness)))
    cuts = (
        np.mean(piece.longest),
        min(float(_between(piece.shortest[0], top, 0.4)), 0.9 * clear),
        np.mean(piece.flatness),
    )
    for axis, cut in zip(_AXES, np.array(cuts).round(3).tolist(), strict=True):
        low, high = getattr(piece, axis)
        if low + 0.002 < cut < high - 0.002:
            yield [_resolved(replace(piece, **{axis: ends})) for ends in ((low, cut), (cut, high))]  # type: ignore[arg-type]


def _divided(piece: Piece) -> list[Piece]:
    """The piece in parts of a bearable size, with few nodes in all."""
    if len(piece) <= _MOST_NODES:
        return [piece]
    ways = sorted(_halves(piece), key=lambda two: sum(len(half) ** 1.5 for half in two))
    if len(piece) > 3 * _MOST_NODES:  # too many cuts lie ahead to try them all
        ways = ways[:1]
    results = ([*_divided(first), *_divided(second)] for first, second in ways)
    return min(results, key=lambda parts: sum(map(len, parts)))


@cache
def _slab(basis: Basis, index: int) -> list[Piece]:
    longest = _SLABS[index], _SLABS[index + 1]
    whole = _resolved(Piece(basis, longest, (0.0, inf), (0.0, 1.0), (1, 1, 1)))
    if len(whole) < _MOST_NODES * 0.6 or longest[0] < 2 * _SQUEEZED:
        return _divided(whole)
    bands = [replace(whole, shortest=ends) for ends in ((0.0, _SQUEEZED), (_SQUEEZED, inf))]
    return [piece for band in bands for piece in _divided(_resolved(band))]


def _check_reach(longest: float) -> None:
    if not longest <= LONGEST_SIDE * (1 + _ROUNDING):
        raise InputError(
            f"The loops of B are tabulated for sides up to {LONGEST_SIDE:g} h/Mpc, and a triangle"
            f" with a side of {longest:.3g} is asked for. Lower the cuts."
        )


def pieces_within(basis: Basis, k_min: float, k_max: float) -> list[Piece]:
    """The pieces that hold the triangles whose sides all lie from `k_min` to `k_max` (h/Mpc)."""
    _check_reach(k_max)
    slabs = [n for n, (low, _) in enumerate(pairwise(_SLABS)) if low < k_max * (1 - _ROUNDING)]
    pieces = (piece for n in slabs for piece in _slab(basis, n))
    return [piece for piece in pieces if min(piece.longest[1], piece.shortest[1]) >= k_min]


def pieces_of(basis: Basis, sides: Floats) -> tuple[list[Piece], Integers]:
    """The pieces that hold the sorted triangles `sides` (n, 3), and the index of each one's.

    A triangle on the border of two belongs to the one with the shorter sides.
    """
    k1, k2, k3 = np.asarray(sides, dtype=float).T
    _check_reach(k1.max(initial=0))
    if not ((k3 > 0) & (k2 >= k3 * (1 - 1e-5)) & (k1 >= k2 * (1 - 1e-5))).all():
        raise ValueError("The sides must be positive, and in descending order.")
    place = np.c_[k1, k3, np.clip((k1 - k2) / k3, 1e-9, 1)] * (1 - 2 * _ROUNDING)
    slab = np.searchsorted(_SLABS, place[:, 0]) - 1
    pieces: list[Piece] = []
    index = np.zeros(len(place), dtype=int)
    for n in np.unique(slab).tolist():
        rows = np.flatnonzero(slab == n)
        for piece in _slab(basis, n):
            low, high = np.transpose([getattr(piece, axis) for axis in _AXES])
            if (inside := ((low < place[rows]) & (place[rows] <= high)).all(axis=1)).any():
                index[rows[inside]] = len(pieces)
                pieces.append(piece)
    return pieces, index
