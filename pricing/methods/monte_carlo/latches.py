"""Finds a program's latches, over whose dates the paths can leap.

A latch is a flag that is set for good once any price passes a level, as a knock-in is.
Most paths stop before it is read, or stay far from its level, and never need its daily dates.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.methods.monte_carlo.blocks import NEVER_REACHED, Registers
from pathprice.pricing.methods.monte_carlo.plan import Latch
from pathprice.pricing.methods.monte_carlo.steps import curve_changes
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    choose,
    known,
    less,
    negated,
    substituted,
)
from pathprice.pricing.payoff.program import Event, Program, state
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem

MOST_LATCHES = 30  # each has a bit
MOST_ENDS = 4_000  # of leaps, times the assets; each takes a register

Levels: TypeAlias = list[tuple[int, int, float]]
"""For each: the register of a log price, the side on which it is safe, and the level."""


class Leaps(NamedTuple):
    program: Program
    """The one to simulate, which pays the same as the contract's."""
    latches: list[Latch]
    dates: Array
    """On which the paths must land."""


def leaps_of(problem: Problem, program: Program, steps: int) -> Leaps:
    """Finds the latches that are worth leaping over.

    Lognormal leaps are exact. Where the variance moves, it is held over each leap, and there are
    about twice `steps` of them; the bias that this leaves is measured like any time step's.
    """
    asset, none = problem.assets[0], Leaps(program, [], program.times)
    if not isinstance(asset, Lognormal | Local | StochasticVolatility) or program.has_choices:
        return none
    program, latches = with_latched_stops(program), []
    others = [curve_changes(problem), problem.dividends.times if problem.dividends else ()]
    for event in program.events:
        own = latches_of(problem, program, event)
        latches += own
        others += [] if own else [event.times]
    ends = np.unique(np.concatenate(others))
    leaps = len(ends) if isinstance(asset, Lognormal) else 2 * max(len(ends), steps)
    is_worth_it = 2 * leaps < len(program.times) and leaps * len(problem.assets) <= MOST_ENDS
    return Leaps(program, latches, ends) if is_worth_it and len(latches) <= MOST_LATCHES else none


def with_latched_stops(program: Program) -> Program:
    """Rewrites a knock-out that pays nothing as a flag, on which each other event stops first."""
    knock_outs = [
        event
        for event in program.events
        if event.continues is not TRUE and not (event.payouts or event.updates or event.reads)
    ]
    if len(knock_outs) != 1 or program.question:
        return program
    (knock_out,), slot, events = knock_outs, len(program.state), []
    for event in program.events:
        if event is knock_out:
            events.append(Event(event.times, {slot: choose(event.continues, state(slot), 1.0)}))
        else:
            events += [Event(event.times, continues=less(state(slot), 0.5)), event]
    return replace(program, events=events, state=(*program.state, 0.0))


def latches_of(problem: Problem, program: Program, event: Event) -> list[Latch]:
    """Gives the event's latches, if it does nothing else."""
    written = {
        slot
        for other in program.events
        if other is not event
        for slot in other.updates
        if other.times.any()
    }
    if event.payouts or event.continues is not TRUE or written & set(event.updates):
        return []
    if not all(_starts_as_a_flag(program, slot) for slot in event.updates):
        return []
    registers, latches = Registers(problem.spots, 0.0), []
    for slot, update in event.updates.items():
        for value in (1.0, 0.0):
            before, after = (substituted([update], {state(slot): x})[0] for x in (1 - value, value))
            if not (before.is_flag and after is known(value)):
                continue
            (flag,) = registers.rewritten([before], len(registers.first_values))
            if levels := _levels(flag, bool(value), registers):
                latches.append(Latch(event, slot, _numbers(value, levels, registers)))
                break
        else:
            return []
    return latches


def _starts_as_a_flag(program: Program, slot: int) -> bool:
    """Tells whether it is 0 or 1 once today's events have run."""
    value = known(program.state[slot])
    for event in program.events:
        if slot in event.updates and not event.times.any():
            (value,) = substituted([event.updates[slot]], {state(slot): value})
    return value in (FALSE, TRUE)


def _levels(flag: Node, outcome: bool, registers: Registers) -> Levels:
    """Gives the levels, if a flag has an outcome just when a price has passed any of them."""
    levels: Levels = []
    waiting: list[tuple[Node, bool, float | None]] = [(flag, outcome, None)]
    while waiting:  # with a level, the outcome says whether the node is to be below it
        node, outcome, level = waiting.pop()
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if level is None and (opposite := negated(node)):
            waiting.append((opposite, not outcome, None))
        elif level is None and node.op is Op.LESS and last.number is not None:
            waiting.append((first, outcome, last.number))
        elif level is None and node.op is Op.LESS and first.number is not None:
            waiting.append((last, not outcome, first.number))
        elif level is None and node.op is Op.CHOOSE and known(float(outcome)) in node.args[1:]:
            by_yes = node.args[1] is known(float(outcome))
            waiting += [(first, by_yes, None), (node.args[2 if by_yes else 1], outcome, None)]
        elif node.op is (Op.MAXIMUM if outcome == (level is None) else Op.MINIMUM):
            waiting += [(arg, outcome, level) for arg in node.args]
        elif level is not None and node.op is Op.ADD and last.number is not None:
            waiting.append((first, outcome, level - last.number))
        elif level is not None and node in registers.log_prices:
            levels.append((node.value, 1 if outcome else -1, level))
        else:
            return []
        if len(levels) > 4 * len(registers.spots):
            return []
    return levels


def _numbers(value: float, levels: Levels, registers: Registers) -> Array:
    """Gives a latch's numbers, as kernels/leaps.h reads them."""
    numbers = [value]
    for side in sorted({side for _, side, _ in levels}):
        numbers.append(side)
        for x in registers.log_prices:
            own = [side * level for number, s, level in levels if (number, s) == (x.value, side)]
            numbers.append(side * max(own, default=-NEVER_REACHED))
    return np.array(numbers)
