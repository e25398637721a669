"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgtsv

from pricing.arrays import Array, Mask
from pricing.backend import Deadline
from pricing.methods.finite_difference.grid import PriceGrid, apply, stencils, time_steps
from pricing.methods.pde.claim import Claim
from pricing.methods.pde.scheme import Sizes


def value(claim: Claim, sizes: Sizes, deadline: Deadline) -> float:
    grid = PriceGrid(claim, sizes.nodes)
    values, jumps, floor = grid.at_expiry(), grid.jump_matrix(), claim.exercise_value(grid.x)
    exercised = np.zeros(sizes.nodes, dtype=bool)
    for period, count in zip(
        claim.periods[::-1], claim.step_counts(sizes.steps)[::-1], strict=True
    ):
        values, generator = grid.at_end_of(period, values), grid.generator(period, period.variance)
        before, last_step = values, 1.0
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            known = values if implicit else values + step / 2 * apply(generator, values)
            if jumps is not None:
                ahead = 0.0 if implicit else step / last_step / 2
                known = known + step * (jumps @ (values + ahead * (values - before)))
            matrix = generator * (-step if implicit else -step / 2)
            matrix[1] += 1
            before, last_step = values, step
            if claim.american:
                values, exercised = _complementarity(matrix, known, floor, exercised)
            else:
                values = _solve(matrix, known)
    return claim.today(float(stencils(grid.x, np.zeros(1), 0)[0] @ values))


def _solve(matrix: Array, known: Array) -> Array:
    return np.asarray(dgtsv(matrix[0, 1:], matrix[1], matrix[2, :-1], known)[3])


def _complementarity(
    matrix: Array, known: Array, floor: Array, exercised: Mask
) -> tuple[Array, Mask]:
    """Solves min(matrix·u - known, u - floor) = 0 by policy iteration, from the last exercise set.

    It assumes nothing of that set's shape, so it finds the two boundaries of negative rates too.
    """
    noise = 1e-14 * floor[0]
    for _ in range(len(known)):
        rows = matrix * ~exercised
        rows[1] += exercised
        values = _solve(rows, np.where(exercised, floor, known))
        better = np.where(exercised, apply(matrix, values) - known > 0, floor - values > abs(noise))
        if (better == exercised).all():
            break
        exercised = better
    return values, exercised
