"""Fills in a latch's dates, in NumPy: the twin of pricing/compute/kernels/leaps.h.

Arrays of prices have the shape (assets, paths).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathprice.cpu_fallback.draws import Wide, pseudo_normals
from pathprice.cpu_fallback.process import mixed
from pathprice.pricing.compute.code import (
    FIRST_BRIDGE_STREAM,
    LEAST_GAP,
    LatchRecord,
    LeapRecord,
)
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.numerics.arrays import Array, Mask

Lanes: TypeAlias = NDArray[np.intp]


class Draw(NamedTuple):
    """Holds one point's draws, on the paths that are not yet done."""

    lanes: Lanes
    z: Array
    is_near: Mask
    """Of each asset that has not yet reached its level."""
    is_first: Mask
    """No asset has reached it yet."""
    pull: float
    """How far the draw's mean moves for a unit move of the leap's start, in its own widths."""
    room: Array | None
    """The same for a move of both ends by their distances from the one level, if that is used."""


def levels_of(simulation: Simulation, latch: LatchRecord) -> Array:
    """Gives, for each side, its sign and then each asset's level; shape (sides, 1 + assets, 1)."""
    count = latch.sides * (1 + simulation.layout.assets)
    return simulation.numbers[latch.numbers + 1 :][:count].reshape(latch.sides, -1, 1)


class Bridges:
    def __init__(
        self,
        simulation: Simulation,
        latch: LatchRecord,
        leap: LeapRecord,
        side: int,
        score: Callable[[Draw], None] | None = None,
        enough: int = 1,
    ) -> None:
        """A path is done when `enough` assets have reached their levels."""
        self.enough = enough
        self.simulation, self.latch, self.leap, self.side = simulation, latch, leap, side
        self.layout, self.score, own = simulation.layout, score, simulation.numbers[leap.numbers :]
        self.rarity, self.shares = own[0], np.concatenate(([0.0], own[1:][: leap.dates], [1.0]))
        self.value, self.sides = simulation.numbers[latch.numbers], levels_of(simulation, latch)

    def is_open(self, own: Array) -> Mask:
        return np.asarray((own[self.latch.alive] > 0) & (own[self.latch.flag] != self.value))

    def set_where_reached(self, own: Array, paths: Wide, is_open: Mask) -> Mask:
        """Fills in the dates on the open paths, and tells which assets reach a level on each."""
        leap, assets, lanes = self.leap, self.layout.assets, np.flatnonzero(is_open)
        self.paths, self.deviations = paths, own[leap.deviations :][:assets]
        self.reached = np.zeros((assets, len(paths)), bool)
        start, end = (own[first : first + assets, lanes] for first in (leap.start, leap.end))
        self._fill(2, 0, leap.dates + 1, start, end, lanes)
        own[self.latch.flag, self.reached.any(axis=0)] = self.value
        return self.reached

    def _is_done(self, lanes: Lanes) -> Mask:
        return np.asarray(self.reached[:, lanes].sum(axis=0) >= self.enough)

    def _room(self, x: Array) -> Array:
        """Gives each price's distance from each level, or 0 beyond it."""
        return np.maximum((x - self.sides[:, 1:]) * self.sides[:, :1], 0.0)

    def _is_near(self, start: int, to: int, x: Array, end: Array, lanes: Lanes) -> Mask:
        """Tells which assets' bridges between two dates may reach a level."""
        reach = self.rarity * (self.shares[to] - self.shares[start]) / 2
        is_near = self._room(x) * self._room(end) <= reach * self.deviations[:, lanes] ** 2
        return np.asarray(is_near.any(axis=0) & ~self.reached[:, lanes])

    def _fill(self, depth: int, start: int, to: int, x: Array, end: Array, lanes: Lanes) -> None:
        """Marks the paths that set the latch between two dates."""
        near = self._is_near(start, to, x, end, lanes).any(axis=0) & ~self._is_done(lanes)
        if to - start < 2 or not near.any():
            return
        x, end, lanes, stride = x[:, near], end[:, near], lanes[near], self.leap.branches**depth
        for at in range(start, to, stride):
            date = min(at + stride, to)
            point = self._draw(at, date, to, x, end, lanes) if date < to else end
            if date < to and self.simulation.code[self.leap.masks + date - 1] & self.latch.bit:
                self.reached[:, lanes] |= (self._room(point) == 0).any(axis=0)
            if depth:
                self._fill(depth - 1, at, date, x, point, lanes)
            x = point

    def _draw(self, at: int, date: int, to: int, x: Array, end: Array, lanes: Lanes) -> Array:
        gone = self.shares[date] - self.shares[at]
        part = gone / (self.shares[to] - self.shares[at] + 1e-30)
        width = np.sqrt(max(gone * (1 - part), 0.0))
        stream = FIRST_BRIDGE_STREAM + self.leap.first + date
        z = self.side * pseudo_normals(self.simulation.seed, self.paths[lanes], len(x), stream)
        if self.score:
            pulls = np.array([(at == 0) * (1 - part), (to > self.leap.dates) * part]) / (
                width + 1e-30
            )
            self.score(self._scored(z, self._is_near(at, to, x, end, lanes), pulls, x, end, lanes))
        w = mixed(self.layout, self.simulation.numbers, z)
        return np.asarray(x + (end - x) * part + w * width * self.deviations[:, lanes])

    def _scored(
        self, z: Array, is_near: Mask, pulls: Array, x: Array, end: Array, lanes: Lanes
    ) -> Draw:
        """`pulls` are the moves of the draw's mean for unit moves of the leap's two ends."""
        is_open, level, room = ~self._is_done(lanes), self.sides[0, 1:], None
        gap = min(self.shares[1], 1 - self.shares[-2])
        if len(self.sides) == 1 and gap > LEAST_GAP / self.leap.dates:
            room = ((x - level) * pulls[0] + (end - level) * pulls[1])[:, is_open]
        is_first = np.asarray(~self.reached[:, lanes[is_open]].any(axis=0))
        return Draw(lanes[is_open], z[:, is_open], is_near[:, is_open], is_first, pulls[0], room)
