"""Stochastic volatility: the modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009).

The mixed derivative and the jump integral are explicit. The value is smooth in the variance, so
that axis has few nodes and five-point differences. Arrays are (variance nodes, nodes).

For early exercise each stage's last sweep, along the price, is a complementarity problem. The
other sweep sees exercise as a source term from the stage before, as in Ikonen and Toivanen's
splitting; a whole step's lag would leave an error of first order.
"""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.scheme import Sizes, variance_axis, variance_terms
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, Plane, Sweeper
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

THETA = 1 / 3  # the least that is stable with a mixed derivative


def value(
    claim: EquationClaim,
    model: StochasticVolatility,
    sizes: Sizes,
    backend: Sweeper,
    deadline: Deadline,
) -> list[Estimate]:
    grid = PriceGrid(claim, sizes.nodes)
    v = variance_axis(claim, model).at(np.linspace(0.0, 1.0, sizes.variance_nodes))
    along_v, mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
    jumps = []
    for chance, rise, mean in claim.jump_mixture(len(v)):
        deadline.check()
        risen = stencils(v, np.minimum(v + rise, v[-1]), 0)
        jumps.append((chance * risen, grid.jump_matrix(mean).T))

    def rate(values: Array, weight: float) -> Array:
        total = stages.generate(values, weight)
        if jumps:
            total += sum(on_v @ values @ on_x for on_v, on_x in jumps)
            total -= claim.jumps.intensity * values
        return total

    values = np.tile(grid.at_expiry(), (len(v), 1))
    held, support = np.zeros(values.shape, dtype=bool), np.zeros(values.shape)
    floor = Floor(claim.exercise_value(grid.x), held, claim.noise) if claim.american else None
    for period, count in claim.backwards(sizes.steps):
        values, along_x = grid.at_end_of(period, values), grid.generator(period, v[:, None])
        stages = backend.stages(Plane(along_x, grid.first, along_v, mixed, floor, support))
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            weight, known = step if implicit else THETA * step, rate(values, 1.0)
            known *= step
            change = stages.relax(known, values, weight, step)
            if not implicit:
                known += step / 2 * rate(change, 1 - 2 * THETA)
                change = stages.relax(known, values, weight, step)
            values += change
    at_v0 = stencils(v, np.array([model.v0]), 0)[0]
    return claim.today(grid.x, at_v0 @ values, stencils(grid.x, claim.spots, 0))
