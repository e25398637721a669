"""Decides whether a path carries its price as well as its log price.

A program that reads the price on most dates would take an exponential on each.
Where every step is small, the step's own growth is a short polynomial, and the growths multiply.
"""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.code import ProcessKind, Register
from pathprice.pricing.methods.monte_carlo.blocks import Registers, register
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.payoff.expressions import ordered

LEAST_STEPS = 16
# At this root mean square of a step, the polynomial errs by 1e-15 on average.
LARGEST_STEP = 0.028


def is_worth_compounding(plan: Plan) -> bool:
    steps, problem = plan.steps, plan.problem
    is_one_gaussian = steps.kind == ProcessKind.GAUSSIAN and steps.loadings.shape == (1, 1)
    if not is_one_gaussian or len(steps.rows) > 1 or len(steps.times) < LEAST_STEPS:
        return False
    if steps.watching or steps.shaping or plan.latches or problem.dividends:
        return False
    squares = np.diff(steps.clock, prepend=0.0) + steps.rows[0][:, 1] ** 2
    return squares.max() <= LARGEST_STEP**2 and 2 * _readings(plan) > len(steps.times)


def _readings(plan: Plan) -> int:
    """Counts the dates on which the program needs the price itself, and not only its log."""
    registers, count = Registers(plan.problem.spots, 0.0, compounds=True), 0
    for event in plan.program.events:
        if len(event.times) > 1:
            roots = [event.continues, *event.updates.values(), *(p.amount for p in event.payouts)]
            nodes = ordered(registers.rewritten(roots, len(registers.first_values)))
            count += len(event.times) * (register(Register.GROWTH) in nodes)
    return count
