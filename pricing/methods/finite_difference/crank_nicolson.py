"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, time_steps
from pathprice.pricing.methods.pde.equation import Roll
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, Sweeper, apply
from pathprice.pricing.processes.smile import Local


def roller(grid: PriceGrid, floor: Floor | None, backend: Sweeper, deadline: Deadline) -> Roll:
    """Makes the function that rolls lines of values back over a period."""
    asset, jumps = grid.claim.asset, grid.claim.jumps
    landing = grid.jump_matrix(0.0) if jumps.intensity else None
    if local := asset if isinstance(asset, Local) else None:
        shapes = local.shapes(grid.x)

    def roll(values: Array, period: Period, count: int) -> Array:
        generator = grid.generator(period, np.array([[period.variance]]))
        before, last_step, time = values, 1.0, period.end
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            if local:
                variances = local.variances(grid.x, shapes, time - step / 2)
                generator, time = grid.generator(period, variances[None]), time - step
            known = values if implicit else values + step / 2 * apply(generator, values)
            if landing is not None:
                ahead = 0.0 if implicit else step / last_step / 2
                middle = values + ahead * (values - before)
                known = known + step * (middle @ landing.T - jumps.intensity * middle)
            matrix = generator * (-step if implicit else -step / 2)
            matrix[1] += 1
            before, last_step = values, step
            values = backend.sweep(matrix.repeat(len(known), axis=1), known, floor)
        return values

    return roll
