"""A range of a simulation's paths: the unit of work that devices share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.arrays import Array
from pricing.backend import Backend, Deadline
from pricing.methods.monte_carlo.simulation import GROUPS, MOMENTS, Simulation


class Sums(NamedTuple):
    moments: Array
    end: int
    """The path reached."""


@dataclass(frozen=True, slots=True)
class Paths:
    simulation: Simulation
    first: int
    end: int

    def blocks(self, path_steps: int) -> Iterator[Paths]:
        """In order, each of at most about that much work."""
        size = 1 << (max(path_steps // self.simulation.cost, 2 * GROUPS).bit_length() - 1)
        for first in range(self.first, self.end, size):
            yield Paths(self.simulation, first, min(first + size, self.end))

    def sums(self, deadline: Deadline, backend: Backend) -> Sums:
        """As far as time allows. The first block is simulated however late."""
        moments, end = np.zeros((MOMENTS, GROUPS)), self.first
        for block in self.blocks(backend.path_steps_per_call):
            moments += backend.simulate(self.simulation, block.first, block.end - block.first)
            end = block.end
            if deadline.remaining() < 0:
                break
        return Sums(moments, end)
