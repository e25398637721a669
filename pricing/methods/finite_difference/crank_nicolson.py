"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.scheme import Sizes
from pathprice.pricing.numerics.tridiagonal import Floor, Sweeper, apply
from pathprice.pricing.processes.smile import Local


def value(
    claim: EquationClaim, sizes: Sizes, backend: Sweeper, deadline: Deadline
) -> list[Estimate]:
    grid = PriceGrid(claim, sizes.nodes)
    values, jumps = grid.at_expiry()[None], claim.jumps
    landing = grid.jump_matrix(jumps.mean) if jumps.intensity else None
    floor = Floor(claim.exercise_value(grid.x)[None], np.zeros(values.shape, bool), claim.noise)
    if local := claim.asset if isinstance(claim.asset, Local) else None:
        shapes = local.shapes(grid.x)
    for period, count in claim.backwards(sizes.steps):
        values = grid.at_end_of(period, values)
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
            values = backend.sweep(matrix, known, floor if claim.american else None)
    return claim.today(grid.x, values[0], stencils(grid.x, claim.spots, 0))
