"""Complex `LimbArray`s: their sums of products, square root and arctangent."""

from __future__ import annotations

from itertools import accumulate
from math import ceil, factorial, log2
from operator import truediv
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from ..branch import Complexes
from . import loops
from .arithmetic import Arithmetic, LimbArray, Operand
from .sparse import row_starts


class Complex:
    """Two real arrays of one shape. Anything else in an operation is taken to be real."""

    __array_ufunc__ = None
    __slots__ = ("imag", "real")

    def __init__(self, real: LimbArray, imag: LimbArray) -> None:
        assert real.shape == imag.shape
        self.real, self.imag = real, imag

    @property
    def numbers(self) -> Arithmetic:
        return self.real.numbers

    def __add__(self, other: Complex | Operand) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Complex | Operand) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        shape = np.broadcast(self.real.data, other.real.data).shape
        out = Complex(self.numbers.empty(*shape), self.numbers.empty(*shape))
        parts = [(z.real.spread(out.real), z.imag.spread(out.real)) for z in (self, other, out)]
        loops.complex_product(*parts, self.numbers.tag)
        return out

    def __truediv__(self, other: Complex | Operand) -> Complex:
        if isinstance(other, Complex):
            return self * other.inverse()
        return Complex(self.real / other, self.imag / other)

    __radd__ = __add__
    __rmul__ = __mul__

    def times_i(self) -> Complex:
        return Complex(-self.imag, self.real)

    def inverse(self) -> Complex:
        return Complex(self.real, -self.imag) / (self.real * self.real + self.imag * self.imag)

    def __getitem__(self, index: Any) -> Complex:
        return Complex(self.real[index], self.imag[index])

    def __setitem__(self, index: Any, value: Complex | Operand) -> None:
        parts = (value.real, value.imag) if isinstance(value, Complex) else (value, 0)
        self.real[index], self.imag[index] = parts

    def take(self, positions: Integers) -> Complex:
        return Complex(self.real.take(positions), self.imag.take(positions))

    def reshape(self, *shape: int) -> Complex:
        return Complex(self.real.reshape(*shape), self.imag.reshape(*shape))

    def transpose(self, *axes: int) -> Complex:
        return Complex(self.real.transpose(*axes), self.imag.transpose(*axes))

    def rounded(self) -> Complexes:
        """(…, lanes) the nearest doubles."""
        return self.real.rounded() + 1j * self.imag.rounded()


def zeros(numbers: Arithmetic, *shape: int) -> Complex:
    return Complex(numbers.zeros(*shape), numbers.zeros(*shape))


def constant(numbers: Arithmetic, values: np.ndarray) -> Complex:
    """Complex mpmath numbers, rounded."""
    real, imag = np.frompyfunc(lambda z: (z.real, z.imag), 1, 2)(values)
    return Complex(numbers.constant(real), numbers.constant(imag))


def _by_lane(numbers: Arithmetic, z: Complexes) -> Complex:
    return Complex(numbers.by_lane(z.real), numbers.by_lane(z.imag))


class Products:
    """`count` sums: term t adds weights[t] a[left[t]] b[right[t]] to the sum rows[t]."""

    def __init__(
        self, count: int, rows: Integers, weights: Floats, left: Integers, right: Integers
    ) -> None:
        order, self._count = np.argsort(rows, kind="stable"), count
        indices = left[order].astype(np.int32), right[order].astype(np.int32)
        self._terms = row_starts(rows, count), weights[order].astype(float), *indices

    def __call__(self, a: Complex, b: Complex) -> Complex:
        out = Complex(a.numbers.empty(self._count), a.numbers.empty(self._count))
        flat = ((z.real.flat(), z.imag.flat()) for z in (a, b, out))
        loops.sum_products(self._terms, *flat, a.numbers.tag)
        return out


def _newton_steps(numbers: Arithmetic) -> int:
    return 0 if numbers.limbs == 1 else ceil(log2(numbers.bits / 40))


def square_root(z: Complex) -> Complex:
    """The principal root, by Newton's method from a double."""
    root = _by_lane(z.numbers, np.sqrt(z.rounded()))
    for _ in range(_newton_steps(z.numbers)):
        root = (root + z / root) * 0.5
    return root


def _expm1(z: Complex) -> Complex:
    """e^z − 1 for |z| up to 16, by its Taylor series at z/2^10 and squaring."""
    halvings, one = 10, z.numbers.scalar(1)
    small = z * 0.5**halvings
    terms = next(n for n in range(1, 999) if factorial(n) * 64**n > 2**z.numbers.bits)
    coefficients = list(accumulate(range(2, terms + 1), truediv, initial=one))
    series = small * coefficients.pop()
    while coefficients:
        series = small * (series + coefficients.pop())
    for _ in range(halvings):
        series = series * (series + 2)
    return series


def arctangent(y: Complex, x: Complex, near: Complexes | float) -> Complex:
    """The θ with tan θ = y/x that lies closest to the doubles `near`."""
    y0, x0 = y.rounded(), x.rounded()
    steep = np.abs(y0) > np.abs(x0)
    guess = np.arctan(np.where(steep, -x0, y0) / np.where(steep, y0, x0)) + steep * (np.pi / 2)
    angle = _by_lane(y.numbers, guess + np.pi * np.rint(np.real(near - guess) / np.pi))
    for _ in range(_newton_steps(y.numbers) - 1):  # each step triples the digits
        # With w = x − i y and F = exp(2i angle) − 1, tan(θ − angle) = (2y + i w F)/(2x + w F).
        half = (x - y.times_i()) * _expm1(angle.times_i() * 2) * 0.5
        angle = angle + (y + half.times_i()) / (x + half)
    return angle
