"""Stochastic volatility: the modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009).

The mixed derivative and the jump integral are explicit. The value is smooth in the variance, so
that axis has few nodes and five-point differences. Arrays are (variance nodes, nodes).

For early exercise each stage's last sweep, along the price, is a complementarity problem. The
other sweep sees exercise as a source term from the stage before, as in Ikonen and Toivanen's
splitting; a whole step's lag would leave an error of first order.
"""

from __future__ import annotations

import numpy as np

from pricing.arrays import Array
from pricing.backend import Deadline
from pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pricing.methods.pde.claim import Claim
from pricing.methods.pde.scheme import Sizes, variance_axis, variance_terms
from pricing.outcome import Estimate
from pricing.stochastic_volatility import StochasticVolatility
from pricing.tridiagonal import Floor, Sweeper, apply

THETA = 1 / 3  # the least that is stable with a mixed derivative


def value(
    claim: Claim, model: StochasticVolatility, sizes: Sizes, backend: Sweeper, deadline: Deadline
) -> list[Estimate]:
    grid = PriceGrid(claim, sizes.nodes)
    v = variance_axis(claim, model).at(np.linspace(0.0, 1.0, sizes.variance_nodes))
    along_v, mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
    jumps = []
    for chance, rise, mean in claim.jump_mixture(len(v)):
        deadline.check()
        risen = stencils(v, np.minimum(v + rise, v[-1]), 0)
        jumps.append((chance * risen, grid.jump_matrix(mean).T))
    floor, identity = claim.exercise_value(grid.x), np.eye(len(v))

    def rate(values: Array, along_x: Array, weight: float = 1.0) -> Array:
        """The generator's action, with `weight` on its implicit parts."""
        total: Array = mixed @ apply(grid.first, values)
        if jumps:
            total += sum(on_v @ values @ on_x for on_v, on_x in jumps)
            total -= claim.jumps.intensity * values
        return total + weight * (apply(along_x, values) + along_v @ values)

    values = np.tile(grid.at_expiry(), (len(v), 1))
    held = np.zeros(values.shape, dtype=bool)
    support = np.zeros_like(values)  # the rate at which exercise holds the value up
    for period, count in claim.backwards(sizes.steps):
        values, along_x = grid.at_end_of(period, values), grid.generator(period, v[:, None])
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            weight = step if implicit else THETA * step
            sweep_v, sweep_x = np.linalg.inv(identity - weight * along_v), -weight * along_x
            sweep_x[1] += 1
            euler = change = step * rate(values, along_x)
            for stage in range(1 if implicit else 2):
                known = euler + step * support
                if stage:
                    known += step / 2 * rate(change, along_x, 1 - 2 * THETA)
                known = sweep_v @ known - step * support
                if claim.american:
                    change = backend.sweep(sweep_x, known, Floor(floor - values, held, claim.noise))
                    support = held * (apply(sweep_x, change) - known) / step
                else:
                    change = backend.sweep(sweep_x, known)
            values = values + change
    at_v0 = stencils(v, np.array([model.v0]), 0)[0]
    return claim.today(grid.x, at_v0 @ values, stencils(grid.x, claim.spots, 0))
