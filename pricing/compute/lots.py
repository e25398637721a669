"""A lot: many small trades of one kind, which one kernel takes side by side.

One such trade is too small for a GPU, and too small to repay Python's overhead on a CPU.
The kernels are those of kernels/lots.h.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.numerics.arrays import Array

ENDLESS = 1e300  # an error that the kernels could not bound
WIDEST_PACK = 32  # lanes
LARGEST_BLOCK = 2**20  # rows of a table that any back end takes at once


class Kernel(IntEnum):
    BLACK = 0
    INVERSION = 1
    AMERICANS = 2
    BARRIERS = 3
    BOUNDARIES = 4

    @property
    def takes_a_team(self) -> bool:
        """Tells whether a trade takes a whole block of threads, and not just one lane."""
        return self >= Kernel.BARRIERS


class LotRunner(Protocol):
    lot_work_per_call: float
    """How much of a lot to run between two looks at the clock."""
    lot_rows: int
    lot_threads: int
    """Columns go in blocks of `lot_rows`, of which this many run at once."""

    def run_lot(self, lot: Lot) -> Array:
        """Gives the kernel's outputs; shape (outputs, trades)."""


@dataclass(frozen=True, slots=True)
class Lot:
    kernel: Kernel
    inputs: Array
    """Shape (columns, trades)."""
    outputs: int
    cost: float
    """Of one trade, in about nanoseconds of one core."""
    shared: Array = field(default_factory=lambda: np.zeros(1))
    scratch: int = 1
    """The numbers that one trade needs to work in."""

    @property
    def count(self) -> int:
        return int(self.inputs.shape[1])

    def results(self, backend: LotRunner, deadline: Deadline) -> Array:
        """Runs it in as many calls as let the deadline be seen."""
        at_once = WIDEST_PACK * max(int(backend.lot_work_per_call / self.cost / WIDEST_PACK), 1)
        if self.count <= at_once:
            return backend.run_lot(self) if self.count else np.empty((self.outputs, 0))
        found = np.empty((self.outputs, self.count))
        for first in range(0, self.count, at_once):
            deadline.check()
            some = slice(first, first + at_once)
            found[:, some] = backend.run_lot(replace(self, inputs=self.inputs[:, some]))
        return found


def in_blocks(
    run: Callable[[slice], None], count: int, backend: LotRunner, deadline: Deadline
) -> None:
    """Calls `run` for each block of a table's rows."""

    def block(first: int) -> None:
        deadline.check()
        run(slice(first, first + backend.lot_rows))

    firsts = range(0, count, backend.lot_rows)
    if min(backend.lot_threads, len(firsts)) == 1:
        list(map(block, firsts))
    else:
        with ThreadPoolExecutor(backend.lot_threads) as pool:
            list(pool.map(block, firsts))
