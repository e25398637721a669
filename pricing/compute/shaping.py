"""A linear map from independent draws to dependent increments, which any device can apply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from pathprice.pricing.numerics.arrays import Array, DeviceArray


class Shaping(ABC):
    tables: tuple[Array, ...]
    importance: Array
    """Of each draw: the less, the sooner it comes in the Sobol sequence."""

    @property
    def draws(self) -> int:
        return len(self.importance)

    @property
    def cost(self) -> int:
        """Gives the work of shaping one path, in steps of an Asian."""
        return 0

    @abstractmethod
    def increments(
        self, normals: DeviceArray, tables: Sequence[DeviceArray], fft: Any
    ) -> DeviceArray:
        """Turns normal draws into increments, on the device that holds `tables`.

        The shapes are (draws, paths) and (dates, paths).
        """

    @abstractmethod
    def variance(self, weights: Array) -> float:
        """Gives the variance of Σ weights·increments."""
