"""Finds a program's latches, and lets lognormal paths leap over their dates.

A latch is a flag that is set for good once any price passes a level, as a knock-in is.
Most paths stop before it is read, or stay far from its level, and never need its daily dates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pathprice.pricing.methods.monte_carlo.blocks import NEVER_REACHED, Block, Fill, Registers
from pathprice.pricing.methods.monte_carlo.plan import Latch, Plan
from pathprice.pricing.methods.monte_carlo.steps import curve_changes
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import FALSE, TRUE, Node, Op, known, negated, substituted
from pathprice.pricing.payoff.program import Event, Program, state
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

LEFT_OUT = 1e-10  # the chance that any bridge left out would have set a latch
MOST_LATCHES = 30  # each has a bit
MOST_ENDS = 4_000  # of leaps, times the assets; each takes a register

Levels: TypeAlias = list[tuple[int, int, float]]
"""For each: the register of a log price, the side on which it is safe, and the level."""


def leaps_of(problem: Problem, program: Program) -> tuple[list[Latch], Array]:
    """Gives the latches to leap over, and the dates on which the paths must land."""
    if not isinstance(problem.assets[0], Lognormal) or program.has_choices:
        return [], program.times
    latches, others = (
        [],
        [curve_changes(problem), problem.dividends.times if problem.dividends else ()],
    )
    for event in program.events:
        own = _latches(problem, program, event)
        latches += own
        others += [] if own else [event.times]
    ends = np.unique(np.concatenate(others))
    is_worth_it = (
        2 * len(ends) < len(program.times) and len(ends) * len(problem.assets) <= MOST_ENDS
    )
    return (latches, ends) if is_worth_it and len(latches) <= MOST_LATCHES else ([], program.times)


def _latches(problem: Problem, program: Program, event: Event) -> list[Latch]:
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
    registers, latches = Registers(problem.spots, 0.0), []
    for slot, update in event.updates.items():
        for value in (1.0, 0.0):
            before, after = (substituted([update], {state(slot): x})[0] for x in (1 - value, value))
            is_flag = before.is_flag and _starts_as_a_flag(program, slot)
            flag = registers.rewritten([before], len(registers.first_values))[0]
            if (
                is_flag
                and after is known(value)
                and (levels := _levels(flag, bool(value), registers))
            ):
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


class Leaper:
    """Makes the blocks that keep each leap's ends, and that fill in its dates."""

    def __init__(self, plan: Plan, registers: Registers, first_slot: int) -> None:
        self.plan, self.registers, self.first_slot = plan, registers, first_slot
        self.ends = np.append(0.0, plan.steps.times)
        every = np.concatenate([latch.event.times for latch in plan.latches])
        self.dates = np.setdiff1d(every, self.ends)
        self.masks = sum(
            np.isin(self.dates, latch.event.times) << k for k, latch in enumerate(plan.latches)
        )
        self.firsts = np.searchsorted(self.dates, self.ends).tolist()
        self.places: dict[int, tuple[int, int]] = {}
        """The registers of each leap's start and end."""
        self.filled: set[tuple[int, float]] = set()

    def saving_ends(self, dividends: Sequence[Block]) -> list[Block]:
        """Puts blocks round the dividends' that keep the prices before and after them."""
        paid = {time for block in dividends for time in block.times.tolist()}
        xs, before, after = self.registers.log_prices, [], []
        start = self.registers.new([0.0] * len(xs))
        for leap, time in enumerate(self.ends[1:].tolist()):
            end = self.registers.new([0.0] * len(xs))
            before.append(Block(np.array([time]), dict(enumerate(xs, end))))
            self.places[leap], start = (start, end), end
            if time in paid:
                start = self.registers.new([0.0] * len(xs))
                after.append(Block(np.array([time]), dict(enumerate(xs, start))))
        return [*before, *dividends, *after]

    def on_ends(self, event: Event) -> Event | None:
        """Gives the event on the dates where paths land."""
        lands = np.isin(event.times, self.ends)
        return event if lands.all() else event.on(lands) if lands.any() else None

    def fills_before(self, event: Event) -> list[Block]:
        """Gives the blocks that bring a latch up to date, on each date that the event reads it."""
        blocks = []
        for bit, latch in enumerate(self.plan.latches):
            if latch.slot not in event.reads or latch.slot in event.updates:
                continue
            for row, time in enumerate(event.times.tolist()):
                if len(event.times) == 1 or latch.slot in event.on(slice(row, row + 1)).reads:
                    blocks.append(Block(np.array([time]), fills=self._fills(bit, latch, time)))
        return blocks

    def _fills(self, bit: int, latch: Latch, time: float) -> list[Fill]:
        """Lists the leaps up to a time that no fill at that time or sooner has covered."""
        since = max((when for k, when in self.filled if k == bit and when <= time), default=0.0)
        self.filled.add((bit, time))
        assets, fills = self.plan.problem.assets, []
        rarity = math.log(4 * (1 + len(self.dates)) * len(assets) / LEFT_OUT)
        for leap in range(*np.searchsorted(self.ends, [since, time])):
            own, span = slice(*self.firsts[leap : leap + 2]), self.ends[leap : leap + 2]
            if (np.asarray(self.masks)[own] >> bit & 1).any():
                variances = [max(float(np.diff(a.variance.totals(span))[0]), 0.0) for a in assets]
                shares = (self.dates[own] - span[0]) / (span[1] - span[0])
                numbers = np.concatenate(([rarity], np.sqrt(variances), shares))
                flag, masks = self.first_slot + latch.slot, np.asarray(self.masks)[own].tolist()
                fills.append(
                    Fill(
                        flag, 1 << bit, latch.numbers, *self.places[leap], own.start, numbers, masks
                    )
                )
        return fills
