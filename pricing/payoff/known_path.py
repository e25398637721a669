"""The value of a program when its prices are known on all dates, and only its choices are open."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.program import Entry, Program, Step, best_variant
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_LINES_IN_ALL

State = tuple[float, ...]


def value_on_path(program: Program, prices: Array, discount: Callable[[float], float]) -> float:
    """Gives the value, or the answer to its question. `prices` has the shape (times, assets)."""
    on_date = dict(zip(program.times.tolist(), prices.tolist(), strict=True))
    runs: list[dict[State, list[Step]]] = []
    states, count = [program.state], 0
    for time, event, row in program.timeline:
        runs.append({s: [v.run(row, s, on_date[time]) for v in event.variants] for s in states})
        steps = [step for own in runs[-1].values() for step in own]
        states, count = list({s.state: 0 for s in steps if s.continues}), count + len(steps)
        if count > MAX_LINES_IN_ALL:
            raise refusal(event.loc, "its choices lead to too many states; keep less in the state")
    later = dict.fromkeys(states, np.zeros(2))
    for entry, run in zip(program.timeline[::-1], runs[::-1], strict=True):
        figures = {
            state: np.array(
                [
                    _figures(program, entry, s, discount) + (later[s.state] if s.continues else 0)
                    for s in steps
                ]
            )
            for state, steps in run.items()
        }
        later = {s: own[best_variant(own[:, 0], entry.event.sides)] for s, own in figures.items()}
    return float(later[program.state][1 if program.question else 0])


def _figures(
    program: Program, entry: Entry, step: Step, discount: Callable[[float], float]
) -> Array:
    """Gives what one step adds to the value, and to the answer."""
    times = [entry.time + entry.event.lag(k, entry.row) for k in range(len(step.amounts))]
    worth = sum(amount * discount(time) for amount, time in zip(step.amounts, times, strict=True))
    kind, time = program.question or ("", 0.0)
    if kind == "payment":
        return np.array([worth, sum(step.amounts) * (entry.time == time)])
    return np.array([worth, not step.continues and entry.time <= time])
