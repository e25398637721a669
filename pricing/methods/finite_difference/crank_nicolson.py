"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, time_steps
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, March, Sweeper, apply
from pathprice.pricing.processes.smile import Local

# Nodes times steps, between two looks at the clock. A local volatility's tables stay in the cache.
AT_ONCE, LOCAL_AT_ONCE = 2**20, 2**13


class CrankNicolson:
    def __init__(
        self, grid: PriceGrid, floor: Floor | None, backend: Sweeper, deadline: Deadline
    ) -> None:
        self.grid, self.floor, self.backend, self.deadline = grid, floor, backend, deadline
        asset, self.jumps = grid.claim.asset, grid.claim.jumps
        self.landing = grid.jump_matrix(0.0) if self.jumps.intensity else None
        self.local = asset if isinstance(asset, Local) else None
        self.shapes = self.local.shapes(grid.x) if self.local else np.empty(0)

    def roll(self, values: Array, period: Period, count: int) -> Array:
        """Rolls lines of values back over a period."""
        if self.landing is not None:
            return self._with_jumps(values, period, count, self.landing)
        values = np.array(values, order="C")
        for steps, _ in self.marches(period, count):
            self.backend.march(steps, values, self.floor)
        return values

    def marches(self, period: Period, count: int) -> Iterator[tuple[March, Array]]:
        """Gives a period's steps, some at a time, with the times at their middles."""
        shares, is_implicit = time_steps(count)
        lengths = period.length * shares
        explicit, middles = lengths / 2 * ~is_implicit, period.end - lengths.cumsum() + lengths / 2
        variances = np.array([[period.variance]])
        at_once = max((LOCAL_AT_ONCE if self.local else AT_ONCE) // len(self.grid.x), 2)
        for first in range(0, len(lengths), at_once):
            self.deadline.check()
            some = slice(first, first + at_once)
            if self.local:
                variances = self.local.variances(self.grid.x, self.shapes, middles[some])
            generators = np.ascontiguousarray(self.grid.generator(period, variances).swapaxes(0, 1))
            yield March(generators, explicit[some], (lengths - explicit)[some]), middles[some]

    def _with_jumps(self, values: Array, period: Period, count: int, landing: Array) -> Array:
        generator = self.grid.generator(period, np.array([[period.variance]]))
        before, last_step, (shares, is_implicit) = values, 1.0, time_steps(count)
        for step, implicit in zip((period.length * shares).tolist(), is_implicit, strict=True):
            self.deadline.check()
            known = values if implicit else values + step / 2 * apply(generator, values)
            middle = values + (0.0 if implicit else step / last_step / 2) * (values - before)
            known = known + step * (middle @ landing.T - self.jumps.intensity * middle)
            matrix = generator * (-step if implicit else -step / 2)
            matrix[1] += 1
            before, last_step = values, step
            values = self.backend.sweep(matrix.repeat(len(known), axis=1), known, self.floor)
        return values
