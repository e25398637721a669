"""Fills in a latch's dates, in NumPy: the twin of pricing/compute/kernels/leaps.h.

Arrays of prices have the shape (assets, paths).
"""

from __future__ import annotations

import numpy as np

from pathprice.cpu_fallback.draws import Wide, pseudo_normals
from pathprice.cpu_fallback.process import mixed
from pathprice.pricing.compute.code import FIRST_BRIDGE_STREAM, LatchRecord, LeapRecord, Register
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.numerics.arrays import Array, Mask


class Bridges:
    def __init__(
        self, simulation: Simulation, latch: LatchRecord, leap: LeapRecord, side: int
    ) -> None:
        self.simulation, self.latch, self.leap, self.side = simulation, latch, leap, side
        self.layout, numbers = simulation.layout, simulation.numbers
        assets, own = self.layout.assets, numbers[leap.numbers :]
        self.rarity, self.shares = own[0], np.concatenate(([0.0], own[1:][: leap.dates], [1.0]))
        self.value, rest = numbers[latch.numbers], numbers[latch.numbers + 1 :]
        self.sides = rest[: latch.sides * (1 + assets)].reshape(latch.sides, -1, 1)

    def update(self, own: Array, paths: Wide) -> None:
        flag, leap, assets = own[self.latch.flag], self.leap, self.layout.assets
        is_open = (own[Register.ALIVE] > 0) & (flag != self.value)
        start, end, deviations = (
            own[first : first + assets, is_open]
            for first in (leap.start, leap.end, leap.deviations)
        )
        is_set = self._fill(2, 0, leap.dates + 1, start, end, deviations, paths[is_open])
        flag[is_open] = np.where(is_set, self.value, flag[is_open])

    def _room(self, x: Array) -> Array:
        """Gives each price's distance from each level, or 0 beyond it."""
        return np.maximum((x - self.sides[:, 1:]) * self.sides[:, :1], 0.0)

    def _fill(
        self, depth: int, start: int, to: int, x: Array, end: Array, deviations: Array, paths: Wide
    ) -> Mask:
        """Tells which paths set the latch between two dates."""
        shares, is_set = self.shares, np.zeros(len(paths), bool)
        reach = self.rarity * (shares[to] - shares[start]) / 2 * deviations**2
        near = (self._room(x) * self._room(end) <= reach).any(axis=(0, 1))
        if to - start < 2 or not near.any():
            return is_set
        x, end, deviations, paths = x[:, near], end[:, near], deviations[:, near], paths[near]
        stride = self.leap.branches**depth
        for at in range(start, to, stride):
            point, date = end, min(at + stride, to)
            if date < to:
                gone = shares[date] - shares[at]
                part = gone / (shares[to] - shares[at] + 1e-30)
                stream = FIRST_BRIDGE_STREAM + self.leap.first + date
                z = self.side * pseudo_normals(self.simulation.seed, paths, len(x), stream)
                w = mixed(self.layout, self.simulation.numbers, z)
                point = x + (end - x) * part + w * np.sqrt(max(gone * (1 - part), 0.0)) * deviations
                if self.simulation.code[self.leap.masks + date - 1] & self.latch.bit:
                    is_set[near] |= (self._room(point) == 0).any(axis=(0, 1))
            if depth:
                is_set[near] |= self._fill(depth - 1, at, date, x, point, deviations, paths)
            x = point
        return is_set
