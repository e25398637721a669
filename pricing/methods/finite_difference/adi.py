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
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pathprice.pricing.methods.pde.equation import Roll, jump_mixture
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.methods.pde.scheme import variance_terms
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, Plane, Sweeper
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

THETA = 1 / 3  # the least that is stable with a mixed derivative


def roller(
    grid: PriceGrid,
    model: StochasticVolatility,
    v: Array,
    floor: Floor | None,
    backend: Sweeper,
    deadline: Deadline,
) -> Roll:
    """Makes the function that rolls a plane of values back over a period, in place."""
    along_v, mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
    support, jumps = np.zeros((len(v), len(grid.x))), []
    for chance, rise, shift in jump_mixture(model, len(v)):
        deadline.check()
        risen = stencils(v, np.minimum(v + rise, v[-1]), 0)
        jumps.append((chance * risen, grid.jump_matrix(shift).T))

    def roll(values: Array, period: Period, count: int) -> Array:
        def rate(values: Array, weight: float) -> Array:
            total = stages.generate(values, weight)
            if jumps:
                total += sum(on_v @ values @ on_x for on_v, on_x in jumps)
                total -= model.jumps.intensity * values
            return total

        along_x = grid.generator(period, v[:, None])
        stages = backend.stages(Plane(along_x, grid.first, along_v, mixed, floor, support))
        shares, are_implicit = time_steps(count)
        for step, implicit in zip((period.length * shares).tolist(), are_implicit, strict=True):
            deadline.check()
            weight, known = step if implicit else THETA * step, rate(values, 1.0)
            known *= step
            change = stages.relax(known, values, weight, step)
            if not implicit:
                known += step / 2 * rate(change, 1 - 2 * THETA)
                change = stages.relax(known, values, weight, step)
            values += change
        return values

    return roll
