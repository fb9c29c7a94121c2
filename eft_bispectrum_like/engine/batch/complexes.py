"""Complex arrays, and their square root and arctangent, in any `Arithmetic`."""

from __future__ import annotations

from math import ceil, factorial, log2
from typing import Any

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array, Products


class Complex:
    """A pair of real arrays. Anything else in an operation is taken to be real."""

    __array_ufunc__ = None
    __slots__ = ("imag", "real")

    def __init__(self, real: Array, imag: Array) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __sub__(self, other: Any) -> Complex:
        return self + -other

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            return Complex(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Complex(self.real * other, self.imag * other)

    def __truediv__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            return self * other.inverse()
        return Complex(self.real / other, self.imag / other)

    __radd__ = __add__
    __rmul__ = __mul__

    def inverse(self) -> Complex:
        return Complex(self.real, -self.imag) / (self.real * self.real + self.imag * self.imag)

    def __getitem__(self, index: Any) -> Complex:
        return Complex(self.real[index], self.imag[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.real[index], self.imag[index] = parts(value)

    def reshape(self, *shape: int) -> Complex:
        return Complex(self.real.reshape(*shape), self.imag.reshape(*shape))

    def transpose(self, *axes: int) -> Complex:
        return Complex(self.real.transpose(*axes), self.imag.transpose(*axes))


def parts(value: Any) -> tuple[Array, Array]:
    """The real and imaginary parts of a `Complex` or of anything real."""
    return (value.real, value.imag) if isinstance(value, Complex) else (value, value * 0)


def zeros(numbers: Arithmetic, *shape: int) -> Complex:
    return Complex(numbers.zeros(*shape), numbers.zeros(*shape))


def constant(numbers: Arithmetic, values: Any) -> Complex:
    """Complex mpmath numbers, rounded."""
    real, imag = np.frompyfunc(lambda z: (z.real, z.imag), 1, 2)(np.asarray(values, dtype=object))
    return Complex(numbers.constant(real), numbers.constant(imag))


def rounded(numbers: Arithmetic, z: Complex) -> Any:
    return numbers.rounded(z.real) + 1j * numbers.rounded(z.imag)


def _exact(numbers: Arithmetic, z: Any) -> Complex:
    return Complex(numbers.exact(z.real), numbers.exact(z.imag))


def sum_products(numbers: Arithmetic, sums: Products, a: Complex, b: Complex) -> Complex:
    """`Arithmetic.sum_products` for complex arrays."""
    real = numbers.sum_products(sums, a.real, b.real) - numbers.sum_products(sums, a.imag, b.imag)
    imag = numbers.sum_products(sums, a.real, b.imag) + numbers.sum_products(sums, a.imag, b.real)
    return Complex(real, imag)


def _newton_steps(numbers: Arithmetic) -> int:
    return 0 if numbers.bits <= DOUBLE else ceil(log2(numbers.bits / 40))


def square_root(numbers: Arithmetic, z: Complex) -> Complex:
    """The principal root, by Newton's method from a double."""
    root = _exact(numbers, np.sqrt(rounded(numbers, z)))
    for _ in range(_newton_steps(numbers)):
        root = (root + z / root) * 0.5
    return root


def _sine_and_cosine(numbers: Arithmetic, angle: Complex) -> tuple[Complex, Complex]:
    """By the sine's Taylor series at angle/2^8, and doubling."""
    halvings = 8
    small = angle * 0.5**halvings
    minus_square = -(small * small)
    terms = next(n for n in range(1, 999) if factorial(2 * n) * 256**n > 2**numbers.bits)
    series = minus_square * 0 + 1
    for n in range(terms, 0, -1):
        series = minus_square * series / (2 * n * (2 * n + 1)) + 1
    sine = small * series
    cosine = square_root(numbers, -(sine * sine) + 1)
    for _ in range(halvings):
        twice = sine * 2
        sine, cosine = twice * cosine, -(twice * sine) + 1
    return sine, cosine


def arctangent(numbers: Arithmetic, y: Complex, x: Complex, near: Any) -> Complex:
    """The θ with tan θ = y/x that lies closest to the doubles `near`."""
    y0, x0 = rounded(numbers, y), rounded(numbers, x)
    steep = np.abs(y0) > np.abs(x0)
    guess = np.arctan(np.where(steep, -x0, y0) / np.where(steep, y0, x0)) + steep * (np.pi / 2)
    angle = _exact(numbers, guess + np.pi * np.rint(np.real(near - guess) / np.pi))
    for _ in range(_newton_steps(numbers) - 1):  # each step triples the digits
        sine, cosine = _sine_and_cosine(numbers, angle)
        angle = angle + (y * cosine - x * sine) / (x * cosine + y * sine)
    return angle
