"""The states that a program on one asset can reach, and how each date leads from one to the next.

They are found by running the program forwards, piece by piece along the price.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from pathprice.pricing.payoff.expressions import FALSE, choose
from pathprice.pricing.payoff.pieces import (
    SAME_LEVEL,
    NoRollBackError,
    Series,
    constant_of,
    row_of,
    spans,
)
from pathprice.pricing.payoff.program import Entry, Event, Program
from pathprice.pricing.schema.limits import MAX_CHOICES, MAX_LINES, MAX_LINES_IN_ALL

State = tuple[float, ...]
MOST_ANALYSES = 6_000  # of an event in a state, which take about a tenth of a millisecond each


class Branch(NamedTuple):
    """Holds what a date does on one piece, when its choices are made in one way."""

    amounts: tuple[Series, ...]
    """One for each payout of the date's events. Those after a stop are left out."""
    next_state: State | None
    """None if the contract stops."""


class Stretch(NamedTuple):
    """Holds a range of prices, with one branch, or one for each way to make the date's choices."""

    low: float
    high: float
    branches: tuple[Branch, ...]


class Stage(NamedTuple):
    """Holds one date: its events, who makes its choices, and what it does in each state."""

    entries: list[Entry]
    sides: tuple[int, ...]
    stretches: dict[State, list[Stretch]]

    @property
    def time(self) -> float:
        return self.entries[0].time


@lru_cache(maxsize=32)
def stages_of(program: Program) -> list[Stage] | str:
    """Gives the program's stages, or the reason why it has no finite state."""
    try:
        with np.errstate(all="ignore"):
            return list(_stages(program))
    except NoRollBackError as reason:
        return str(reason)


def _stages(program: Program) -> Iterator[Stage]:
    states, lines = [program.state], 0
    known: dict[object, dict[State, list[Stretch]]] = {}
    analyses = 0
    for entries in program.by_date():
        sides = tuple(side for entry in entries for side in entry.event.sides)
        if len(sides) > MAX_CHOICES:
            raise NoRollBackError(f"a date has over {MAX_CHOICES} choices")
        like = tuple((e.event, e.event.rows[e.row], program.live_after[e]) for e in entries)
        cache = known.setdefault(like, {})
        for state in states:
            if state not in cache:
                cache[state] = _stretches(program, entries, state)
                analyses += len(entries) << len(sides)
            if analyses > MOST_ANALYSES:
                raise NoRollBackError("its states differ too often from date to date")
        stretches = {state: cache[state] for state in states}
        yield Stage(entries, sides, stretches)
        reached = (b.next_state for own in stretches.values() for s in own for b in s.branches)
        states = [state for state in dict.fromkeys(reached) if state is not None]
        lines += len(states)
        if len(states) > MAX_LINES or lines > MAX_LINES_IN_ALL:
            raise NoRollBackError(
                f"it has over {MAX_LINES} states on a date, or {MAX_LINES_IN_ALL} over all dates"
            )


def _stretches(program: Program, entries: list[Entry], state: State) -> list[Stretch]:
    """Overlays the pieces of all the ways to make a date's choices."""
    ways = [
        list(_through(program, entries, variants, Stretch(0.0, math.inf, (Branch((), state),))))
        for variants in product(*(entry.event.variants for entry in entries))
    ]
    levels = sorted({piece.low for way in ways for piece in way})
    found: list[Stretch] = []
    for low, high in pairwise([*levels, math.inf]):
        branches = tuple(next(p for p in way if p.high > low).branches[0] for way in ways)
        branches = branches if len(set(branches)) > 1 else branches[:1]
        if found and (found[-1].branches == branches or high <= low * (1 + SAME_LEVEL)):
            found[-1] = found[-1]._replace(high=high)
        else:
            found.append(Stretch(low, high, branches))
    return found


def _through(
    program: Program, entries: Sequence[Entry], variants: Sequence[Event], start: Stretch
) -> list[Stretch]:
    """Runs a date's events one after another, and splits the stretch wherever one of them turns."""
    stretches = [start]
    for entry, event in zip(entries, variants, strict=True):
        live = program.live_after[entry]
        slots = [slot for slot in event.updates if slot in live]
        updates = (choose(event.continues, event.updates[slot], FALSE) for slot in slots)
        roots = (*event.roots[: 1 + len(event.payouts)], *updates)
        row, earlier, stretches = row_of(roots, entry.row), stretches, []
        for stretch in earlier:
            amounts, state = stretch.branches[0]
            if state is None:
                stretches.append(stretch)
                continue
            for span in spans(roots, row, state):
                low, high = max(span.low, stretch.low), min(span.high, stretch.high)
                if low < high:
                    continues, *values = span.values
                    paid, new = values[: len(event.payouts)], values[len(event.payouts) :]
                    after = _after(state, dict(zip(slots, new, strict=True)), live)
                    branch = Branch((*amounts, *paid), after if continues else None)
                    stretches.append(Stretch(low, high, (branch,)))
    return stretches


def _after(state: State, updates: dict[int, Series], live: frozenset[int]) -> State:
    """Gives the next state. What no later payment reads is set to 0, so that states merge."""
    after = [value if slot in live else 0.0 for slot, value in enumerate(state)]
    for slot, series in updates.items():
        if (value := constant_of(series)) is None:
            raise NoRollBackError("its state follows the price, and so is not finite")
        after[slot] = value
    return tuple(after)
