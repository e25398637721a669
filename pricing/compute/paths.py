"""A range of a simulation's paths: the unit of work that devices share.

Floating-point sums depend on their order. So a range is only ever cut into blocks whose size is a
power of 2, and blocks are added in pairs, then pairs of pairs. Every such cut gives the same tree
of additions, and so the same last digit, whichever threads or workers ran the blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.simulation import GROUPS, Simulation
from pathprice.pricing.numerics.arrays import Array


class Sums(NamedTuple):
    moments: Array
    end: int
    """The path reached."""


class PairwiseSum:
    """Adds the sums of equal blocks, given in their order, as the leaves of a binary tree."""

    def __init__(self) -> None:
        self._subtrees: list[Array] = []
        self._leaves = 0

    def add(self, moments: Array) -> None:
        self._leaves += 1
        completed = (self._leaves & -self._leaves).bit_length() - 1
        for _ in range(completed):
            moments = self._subtrees.pop() + moments
        self._subtrees.append(moments)

    @property
    def total(self) -> Array:
        return reduce(add, reversed(self._subtrees)) if self._subtrees else np.zeros((1, GROUPS))


def block_size(paths: int, least: int) -> int:
    """Rounds a number of paths down to a power of 2, but not below `least`."""
    return 1 << (max(paths, least).bit_length() - 1)


@dataclass(frozen=True, slots=True)
class Paths:
    simulation: Simulation
    first: int
    end: int

    def blocks(self, path_steps: int, least: int = 0) -> Iterator[Paths]:
        """Cuts the range into blocks, in order, each of about that much work or `least` paths."""
        size = block_size(path_steps // self.simulation.cost, max(2 * GROUPS, 2 * least - 1))
        for first in range(self.first, self.end, size):
            yield Paths(self.simulation, first, min(first + size, self.end))

    def sums(self, deadline: Deadline, backend: Backend) -> Sums:
        """Simulates as many blocks as time allows. The first is simulated however late it is."""
        moments, end = PairwiseSum(), self.first
        for block in self.blocks(backend.path_steps_per_call, backend.least_paths):
            moments.add(backend.simulate(self.simulation, block.first, block.end - block.first))
            end = block.end
            if deadline.remaining() < 0:
                break
        return Sums(moments.total, end)
