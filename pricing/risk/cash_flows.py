"""A script's expected payment on each date, and the chance that it has stopped by then.

Each figure is the answer to a question that is put to the same program, and so has a price's error.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher, within
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.payoff.payment_bounds import RARITIES, PaymentBounds
from pathprice.pricing.payoff.program import Program, Question
from pathprice.pricing.risk.note_statistics import figure_tolerance
from pathprice.pricing.schema.methods import Auto
from pathprice.pricing.schema.result import CashFlow, Figure

A_CHANCE = PaymentBounds(np.zeros(len(RARITIES)), np.ones(len(RARITIES)), is_never_negative=True)
LEEWAY = 3  # a figure may take this many times its even share of the time
COARSE = "some cash flows are coarse; see their errors, or raise time_limit"
BY_A_FITTED_RULE = (
    "the cash flows follow a fitted exercise rule, "
    "and their errors leave out its distance from the best one"
)


def cash_flows(
    job: Job, program: Program, bounds: PaymentBounds, devices: Dispatcher
) -> tuple[list[CashFlow], list[str]]:
    """Gives a row for each date on which anything can be paid or stopped, and any warnings."""
    settings = Auto() if isinstance(job.request.method, Auto) else job.refining
    by_date = {time: own for time in bounds.amounts if (own := bounds.on(time))}
    left, warnings = len(by_date) + len(bounds.stops), dict[str, None]()

    def answer(kind: Literal["payment", "stopped"], time: float, own: PaymentBounds) -> Estimate:
        nonlocal left
        (low, high), size, left = own.price_range, own.size or 1.0, left - 1
        found = Estimate((low + high) / 2, (high - low) / 2)
        tolerance = figure_tolerance(job) * size
        if devices.deadline.remaining() > 0:
            # Later dates matter only through the choices that look ahead to them.
            asked = replace(
                program if program.has_choices else program.until(time),
                question=Question(kind, time),
            )
            dividends = job.problem.dividends and job.problem.dividends.until(asked.expiry)
            problem = replace(
                job.problem, contract=asked, scale=size, dividends=dividends, payments=own
            )
            with within(devices, LEEWAY / (left + 1)):
                (outcome,) = solve([job.sibling(problem, tolerance, settings)], devices)
            found = Estimate(outcome.price, outcome.error)
            if program.has_choices and outcome.kind == "statistical":
                warnings[BY_A_FITTED_RULE] = None
        if found.error > 2 * tolerance:
            warnings[COARSE] = None
        return found

    rows, stopped = [], Estimate(0.0, 0.0)
    for time in sorted({*by_date, *bounds.stops}):
        own = by_date.get(time)
        paid = answer("payment", time, own) if own else Estimate(0.0, 0.0)
        stopped = answer("stopped", time, A_CHANCE) if time in bounds.stops else stopped
        figures = (Figure(value=found.value + 0.0, error=found.error) for found in (paid, stopped))
        rows.append(CashFlow(time=time, payment=next(figures), stopped=next(figures)))
    return rows, list(warnings)
