"""Merges the programs of several trades into one, so that they can run on the same paths.

Trade k adds its discounted payments to slot k of the merged state. Where it would stop, it clears
a flag of its own. The merged program itself pays nothing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathprice.pricing.market.clock import SAME_DATE, snapped
from pathprice.pricing.methods.monte_carlo.latches import latches_of, with_latched_stops
from pathprice.pricing.methods.monte_carlo.plan import Latch
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    both,
    exp,
    greatest,
    least,
    log,
    total,
)
from pathprice.pricing.payoff.program import Event, Program, price, state
from pathprice.pricing.requests.problem import Problem

FAR = 1e3  # in log price; a running extreme starts here
MOST_STOPPING_TOGETHER = 8  # with more trades, hardly a vector of paths sees them all stop


class Member(NamedTuple):
    """Describes one trade on a shared market."""

    problem: Problem
    """As it would be priced alone. Its spots may differ from the market's."""
    assets: Sequence[int]
    """The place of each of its assets in the market."""
    tolerance: float


class _Part(NamedTuple):
    """Holds one trade's events, in the slots of the merged state."""

    events: list[Event]
    slots: range
    """Its flag for being alive, and then its own state."""
    latches: list[Latch]


class Merger:
    def __init__(
        self, market: Problem, members: Sequence[Member], programs: Sequence[Program]
    ) -> None:
        self.market, self.programs, self.state = market, programs, [0.0] * len(members)
        self.dates = _distinct_dates(market, self.programs)
        self.parts = [self._part(k, member) for k, member in enumerate(members)]
        self.extremes: list[Event] = []

    @property
    def latches(self) -> list[Latch]:
        return [latch for part in self.parts for latch in part.latches]

    def landing_dates(self) -> Array:
        """Gives the dates of every event that is no latch."""
        leapt = {latch.event for latch in self.latches}
        dates = [e.times for part in self.parts for e in part.events if e not in leapt]
        return np.unique(np.concatenate([np.empty(0), *dates]))

    def apart(self) -> Program:
        """Gives the members' events side by side, in which form their latches can be told."""
        return Program([event for part in self.parts for event in part.events], tuple(self.state))

    def stopping_dates(self) -> Array:
        dates = [e.times for own in self.programs for e in own.events if e.continues is not TRUE]
        return np.unique(snapped(np.concatenate([np.empty(0), *dates]), self.dates))

    def program(self, wanted: Collection[int]) -> Program:
        """Gives the merged program of these members.

        Events that have the same dates become one, so that they share what they compute.
        """
        joined: dict[tuple[int, bytes], list[Event]] = defaultdict(list)
        for part in (self.parts[k] for k in wanted):
            for place, event in enumerate(part.events):
                joined[place, event.times.tobytes()].append(event)
        events = [
            Event(same[0].times, {k: node for e in same for k, node in e.updates.items()})
            for _, same in sorted(joined.items(), key=lambda entry: entry[0][0])
        ]
        if len(wanted) <= MOST_STOPPING_TOGETHER and len(stops := self.stopping_dates()):
            flags = [state(self.parts[k].slots.start) for k in wanted]
            events.append(Event(stops, continues=greatest(*flags, 0.0)))
        return Program([*self.extremes, *events], tuple(self.state))

    def share_extremes(self) -> None:
        """Replaces each latch's daily test by a test of the running extremes of its assets.

        Those are kept once for all the trades whose dates begin alike.
        """
        calendars = _calendars([latch.event.times for latch in self.latches])
        slots: dict[tuple[int, int, int], int] = {}

        def extreme(calendar: int, side: int, asset: int) -> Node:
            if (calendar, side, asset) not in slots:
                slots[calendar, side, asset] = self._new_slots([side * FAR]).start
            return exp(state(slots[calendar, side, asset])) * float(self.market.spots[asset])

        for part in self.parts:
            for watch in dict.fromkeys(latch.event for latch in part.latches):
                if not watch.times.any():
                    continue
                calendar = next(k for k, own in enumerate(calendars) if _begins(own, watch.times))
                width = 1 + len(self.market.assets)
                sides = {int(s) for latch in part.latches for s in latch.numbers[1::width]}
                assets = [node.value for node in watch.nodes if node.op is Op.PRICE]
                when_read = watch.on(_rows_that_are_read(watch, part.events))
                tests = [watch.on(watch.times == 0)] if 0 in watch.times else []
                tests += [
                    when_read.with_nodes({price(a): extreme(calendar, side, a) for a in assets})
                    for side in sorted(sides)
                ]
                place = part.events.index(watch)
                part.events[place : place + 1] = tests
            part.latches.clear()
        for k, times in enumerate(calendars):
            own = {slot: (side, a) for (c, side, a), slot in slots.items() if c == k}
            updates = {slot: self._further(slot, *key) for slot, key in own.items()}
            self.extremes.append(Event(times, updates))

    def _further(self, slot: int, side: int, asset: int) -> Node:
        """A level whose safe side is above it is passed by the least price."""
        now = log(price(asset) / self.market.spots[asset])
        return (least if side > 0 else greatest)(state(slot), now)

    def _new_slots(self, values: Sequence[float]) -> range:
        self.state += values
        return range(len(self.state) - len(values), len(self.state))

    def _part(self, place: int, member: Member) -> _Part:
        program = with_latched_stops(self.programs[place])
        slots = self._new_slots([1.0, *program.state])
        alive, *own = slots
        factors = member.problem.spots / self.market.spots[list(member.assets)]
        leaves = {state(k): state(slot) for k, slot in enumerate(own)}
        leaves |= {price(k): price(a) * factors[k] for k, a in enumerate(member.assets)}
        can_stop = any(event.continues is not TRUE for event in program.events)
        events = []
        for event in (event.with_nodes(leaves) for event in program.events):
            updates = {own[slot]: node for slot, node in event.updates.items()}
            worth = total(
                payout.amount * member.problem.discounts(event.times + payout.lags)
                for payout in event.payouts
            )
            if worth is not FALSE:
                updates[place] = state(place) + (both(state(alive), worth) if can_stop else worth)
            if event.continues is not TRUE:
                updates[alive] = both(state(alive), event.continues)
            events += [Event(snapped(event.times, self.dates), updates)] * bool(updates)
        placed = Program(events, tuple(self.state))
        watching = [event for event in events if place not in event.updates]
        found = [latch for event in watching for latch in latches_of(self.market, placed, event)]
        return _Part(events, slots, [latch._replace(alive=alive) for latch in found])


def _distinct_dates(market: Problem, programs: Sequence[Program]) -> Array:
    """Gives all the dates. Those within rounding of each other, or of a dividend, are one."""
    dates = np.unique(np.concatenate([program.times for program in programs]))
    dates = dates[np.diff(dates, prepend=-1.0) > SAME_DATE * (dates > 2 * SAME_DATE)]
    return snapped(dates, market.dividends.times) if market.dividends else dates


def _calendars(schedules: Sequence[Array]) -> list[Array]:
    """Gives the fewest lists of future dates with which all the schedules begin."""
    calendars: list[Array] = []
    for times in sorted(schedules, key=lambda own: -np.count_nonzero(own)):
        if times.any() and not any(_begins(own, times) for own in calendars):
            calendars.append(times[times > 0])
    return calendars


def _begins(calendar: Array, times: Array) -> bool:
    future = times[times > 0]
    return np.array_equal(calendar[: len(future)], future)


def _rows_that_are_read(watch: Event, events: Sequence[Event]) -> Mask:
    """Marks a latch's last date, and its last before and up to each date on which it is read."""
    readers = [e.times for e in events if e is not watch and not e.reads.isdisjoint(watch.updates)]
    read = np.concatenate([watch.times[-1:], *readers])
    rows = np.append(*(np.searchsorted(watch.times, read, side) - 1 for side in ("left", "right")))
    return np.isin(np.arange(len(watch.times)), rows) & (watch.times > 0)


def market_of(market: Problem, program: Program) -> Problem:
    """Gives the market with a merged program as its contract."""
    return replace(market, contract=program, payments=None)
