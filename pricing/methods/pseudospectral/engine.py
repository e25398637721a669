"""`pseudospectral`: Chebyshev collocation with implicit time steps (Suh).

Every step of one length uses the same inverse, so it is found once and a step is a few products.
The sources of error are those of `finite_difference`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.pde.claim import EquationClaim, claims
from pathprice.pricing.methods.pde.scheme import Sizes, Solver
from pathprice.pricing.methods.pseudospectral.operators import Collocation
from pathprice.pricing.numerics.arrays import DeviceArray

LADDER = tuple(size << shift for shift in range(7) for size in (16, 20, 25))[:-2]
MOST_WITH_VARIANCE = 160  # nodes; the inverse is then 600 MB
OPERATIONS_A_SECOND = 2e10  # of one core

# exp(z) ≈ Σ POWERS[j] / (1 - GAMMA·z)^(j + 1): L-stable, and at this GAMMA of fourth order.
GAMMA = 0.5728160624821349
POWERS = np.linalg.solve(
    [[math.comb(j + k, k) * GAMMA**k for j in range(4)] for k in range(4)],
    [1 / math.factorial(k) for k in range(4)],
).tolist()


def _value(
    claim: EquationClaim, sizes: Sizes, backend: Backend, deadline: Deadline
) -> list[Estimate]:
    xp, grid = backend.xp, Collocation(claim, sizes)
    values = xp.asarray(grid.at_expiry())
    floor = xp.asarray(np.tile(claim.exercise_value(grid.x.points), grid.rows))
    if any(period.exercise for period in claim.periods):
        finer, worth, back = map(xp.asarray, grid.exercise_tables())
    known: tuple[str, DeviceArray] = "", None
    for period, count in claim.backwards(sizes.steps):
        deadline.check()
        if period.exercise:
            values = (xp.maximum(values.reshape(grid.rows, -1) @ finer, worth) @ back).reshape(-1)
        weight = (2 / 3 if claim.american else GAMMA) * period.length / count
        key = f"{weight:.11e} {period.rate} {period.drift} {period.variance}"
        if key != known[0]:
            seconds = 2 * values.size**3 / OPERATIONS_A_SECOND
            if (
                xp is np and seconds > deadline.remaining() + 0.2
            ):  # an inverse cannot be interrupted
                raise OutOfTime
            matrix = grid.generator(period)
            matrix *= -weight
            matrix[np.diag_indices_from(matrix)] += 1
            known = key, xp.linalg.inv(xp.asarray(matrix))
        if claim.american:
            values = _american_steps(xp, known[1], values, floor, count, deadline)
        else:
            values = _free_steps(known[1], values, count, deadline)
    return grid.today(backend.to_host(values))


def _free_steps(
    inverse: DeviceArray, values: DeviceArray, count: int, deadline: Deadline
) -> DeviceArray:
    for _ in range(count):
        deadline.check()
        total = 0.0
        for power in POWERS[::-1]:
            total = inverse @ (total + power * values)
        values = total
    return values


def _american_steps(
    xp: Any,
    inverse: DeviceArray,
    values: DeviceArray,
    floor: DeviceArray,
    count: int,
    deadline: Deadline,
) -> DeviceArray:
    """Steps by second-order backward differences.

    Exercise is by Ikonen and Toivanen's splitting.
    """
    once = inverse @ values  # two thirds of a step; with four thirds it averages to a whole one
    before, values, support = values, xp.maximum((once + inverse @ once) / 2, floor), 0.0
    for _ in range(count - 1):
        deadline.check()
        free = inverse @ ((4 * values - before) / 3 + support) - support
        before, values = values, xp.maximum(free, floor)
        support = values - free
    return values


def _work(claim: EquationClaim, sizes: Sizes) -> Work:
    size = sizes.nodes * sizes.variance_nodes
    inverses = len(
        {f"{period.length:.9e} {period.drift} {period.variance}" for period in claim.periods}
    )
    products = sizes.steps * (1 if claim.american else len(POWERS))
    # A product is bound by memory, and costs about ten times as much for each of its operations.
    return Work("pseudospectral", 2.0 * size**2 * (size * inverses + 10 * products), 48 * size**2)


def _order(claim: EquationClaim) -> float:
    """Gives the order to rely on.

    Convergence is spectral only in the limit, and at a free boundary not at all.
    """
    if claim.american:
        return 1.0
    return 2.0 if claim.stochastic else 3.0


def _ladder(claim: EquationClaim) -> Sequence[int]:
    return (
        [nodes for nodes in LADDER if nodes <= MOST_WITH_VARIANCE] if claim.stochastic else LADDER
    )


SOLVER = Solver(
    claims,
    _value,
    _work,
    _order,
    _ladder,
    steps_a_node=lambda claim: 2.0 if claim.american else 0.5,
    variance_nodes=lambda claim, nodes: nodes / 3,
    least_cells=2.0,
)
