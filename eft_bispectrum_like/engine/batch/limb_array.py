"""Numpy's arithmetic and indexing for numbers that are made of several doubles."""

from __future__ import annotations

from types import ModuleType
from typing import Any


class LimbArray:
    """`data` holds one number per element, in the format of the module `kernels`.

    Plain numbers in an operation count as exact.
    """

    __array_ufunc__ = None
    __slots__ = ("_kernels", "data")

    def __init__(self, kernels: ModuleType, data: Any) -> None:
        self._kernels, self.data = kernels, data

    def _like(self, data: Any) -> LimbArray:
        return LimbArray(self._kernels, data)

    def _data_of(self, other: Any) -> Any:
        return other.data if isinstance(other, LimbArray) else self._kernels.exact(other)

    def __add__(self, other: Any) -> LimbArray:
        return self._like(self._kernels.add(self.data, self._data_of(other)))

    def __mul__(self, other: Any) -> LimbArray:
        return self._like(self._kernels.multiply(self.data, self._data_of(other)))

    def __truediv__(self, other: Any) -> LimbArray:
        return self._like(self._kernels.divide(self.data, self._data_of(other)))

    def __rtruediv__(self, other: Any) -> LimbArray:
        return self._like(self._kernels.divide(self._data_of(other), self.data))

    def __neg__(self) -> LimbArray:
        return self._like(self._kernels.negate(self.data))

    def __sub__(self, other: Any) -> LimbArray:
        return self + -other

    def __rsub__(self, other: Any) -> LimbArray:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, index: Any) -> LimbArray:
        return self._like(self.data[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.data[index] = self._data_of(value)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    def reshape(self, *shape: int) -> LimbArray:
        return self._like(self.data.reshape(*shape))

    def transpose(self, *axes: int) -> LimbArray:
        return self._like(self.data.transpose(*axes))
