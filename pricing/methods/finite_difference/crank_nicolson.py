"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

import numpy as np

from pricing.backend import Deadline
from pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pricing.methods.finite_difference.tridiagonal import apply, solve, solve_above
from pricing.methods.pde.claim import Claim
from pricing.methods.pde.scheme import Sizes


def value(claim: Claim, sizes: Sizes, deadline: Deadline) -> float:
    grid = PriceGrid(claim, sizes.nodes)
    values, floor = grid.at_expiry()[None], claim.exercise_value(grid.x)[None]
    jumps, held = grid.jump_matrix(), np.zeros(values.shape, dtype=bool)
    for period, count in claim.backwards(sizes.steps):
        values = grid.at_end_of(period, values)
        generator = grid.generator(period, np.array([period.variance]))
        before, last_step = values, 1.0
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            known = values if implicit else values + step / 2 * apply(generator, values)
            if jumps is not None:
                ahead = 0.0 if implicit else step / last_step / 2
                known = known + step * (values + ahead * (values - before)) @ jumps.T
            matrix = generator * (-step if implicit else -step / 2)
            matrix[1] += 1
            before, last_step = values, step
            if claim.american:
                values, held = solve_above(matrix, known, floor, held, claim.noise)
            else:
                values = solve(matrix, known)
    return claim.today(float(stencils(grid.x, np.zeros(1), 0)[0] @ values[0]))
