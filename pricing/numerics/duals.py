"""Dual numbers on arrays: a formula written once gives its exact derivatives too."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from pathprice.pricing.numerics import arrays

SMALL = 1e-4  # under this, a ratio's derivative is taken from its series


class Dual:
    """Holds values, and their `slopes` by each parameter along a further first axis."""

    __slots__ = ("slopes", "value")
    __array_ufunc__ = None

    def __init__(self, value: Any, slopes: Any) -> None:
        self.value, self.slopes = value, slopes

    def __add__(self, other: Any) -> Dual:
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.slopes + other.slopes)
        return Dual(self.value + other, self.slopes)

    def __mul__(self, other: Any) -> Dual:
        if isinstance(other, Dual):
            slopes = self.slopes * other.value + other.slopes * self.value
            return Dual(self.value * other.value, slopes)
        return Dual(self.value * other, self.slopes * other)

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slopes)

    def __sub__(self, other: Any) -> Dual:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Dual:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Dual:
        return self.__mul__(1 / other)

    def __rtruediv__(self, other: Any) -> Dual:
        inverse = 1 / self.value
        return self._through(other * inverse, -other * inverse * inverse)

    __radd__, __rmul__ = __add__, __mul__

    def _through(self, value: Any, slope: Any) -> Dual:
        return Dual(value, self.slopes * slope)

    def exp(self) -> Dual:
        value = np.exp(self.value)
        return self._through(value, value)

    def log(self) -> Dual:
        return self._through(np.log(self.value), 1 / self.value)

    def sqrt(self) -> Dual:
        value = np.sqrt(self.value)
        return self._through(value, 0.5 / value)

    def gamma(self) -> Dual:
        value = special.gamma(self.value)
        return self._through(value, value * special.digamma(self.value))

    def expm1_ratio(self) -> Dual:
        """Gives (exp(z) - 1)/z."""
        z, value = self.value, arrays.expm1_ratio(self.value)
        is_small = np.abs(z) < SMALL
        far = (1 + value * (z - 1)) / np.where(is_small, 1.0, z)
        return self._through(value, np.where(is_small, 1 / 2 + z / 3 + z * z / 8, far))

    def log1p_ratio(self) -> Dual:
        """Gives ln(1 + z)/z."""
        z, value = self.value, arrays.log1p_ratio(self.value)
        is_small = np.abs(z) < SMALL
        far = (1 / (1 + z) - value) / np.where(is_small, 1.0, z)
        return self._through(value, np.where(is_small, z * (2 / 3 - z * 3 / 4) - 1 / 2, far))
