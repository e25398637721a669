"""A live trade: its past events, run on the fixings that the user gives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated

from pydantic import Tag

from pathprice.pricing.market.clock import Clock, day_of
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.payoff.expressions import Op
from pathprice.pricing.payoff.program import Entry, Event, Program
from pathprice.pricing.schema.base import LIST, NUMBER, Date, Frozen, Positive, Time, one_of
from pathprice.pricing.schema.errors import Location, refusal

HISTORY: Location = ("instrument", "history")


class Fixing(Frozen):
    time: Date
    spot: Annotated[
        Annotated[Positive, Tag(NUMBER)] | Annotated[tuple[Positive, ...], ASSETS, Tag(LIST)],
        one_of("a number or a list of numbers"),
    ]


def after_history(
    program: Program,
    history: Sequence[Fixing] | None,
    dates: Mapping[Event, Sequence[Time]],
    clock: Clock,
    assets: int,
) -> Program:
    """Gives the program without its past dates, from the state that they have left."""
    state = program.state
    if history is not None:
        fixings = _by_date(history, clock, assets)
        for entry in program.timeline:
            if entry.time >= 0:
                break
            after = _replayed(entry, dates[entry.event][entry.row], state, fixings)
            if after is None:
                return Program(())
            state = after
    ahead = [event for event in program.events if event.times[-1] >= 0]
    return Program([e if e.times[0] >= 0 else e.on(e.times >= 0) for e in ahead], state)


def _by_date(history: Sequence[Fixing], clock: Clock, assets: int) -> dict[Time, Sequence[float]]:
    fixings: dict[Time, Sequence[float]] = {}
    for k, fixing in enumerate(history):
        spots = fixing.spot if isinstance(fixing.spot, tuple) else (fixing.spot,)
        if len(spots) != assets:
            message = f"has {len(spots)} price(s) for {assets} asset(s); give one for each"
            raise refusal((*HISTORY, k, "spot"), message)
        if clock.signed(fixing.time, (*HISTORY, k, "time")) > 0:
            raise refusal((*HISTORY, k, "time"), f"{fixing.time} is still to come; drop it")
        if fixings.setdefault(fixing.time, spots) != spots:
            raise refusal((*HISTORY, k), f"gives {fixing.time} a second price; keep one")
    return fixings


def _replayed(
    entry: Entry, time: Time, state: tuple[float, ...], fixings: Mapping[Time, Sequence[float]]
) -> tuple[float, ...] | None:
    """Gives the state after a past event, or None if it stopped the contract.

    A trade that is still priced was not ended by a choice.
    """
    event = entry.event
    spots = fixings.get(time) or (fixings.get(day_of(time)) if isinstance(time, date) else None)
    if spots is None and any(node.op is Op.PRICE for node in event.nodes):
        message = f"has no fixing for {time}; add it, or drop `history` and give today's `state`"
        raise refusal(HISTORY, message, kind="missing")
    steps = [variant.run(entry.row, state, spots or ()) for variant in event.variants]
    states = {step.state for step in steps if step.continues}
    if len(states) > 1:
        message = f"cannot tell what was chosen on {time}; drop `history` and give today's `state`"
        raise refusal(HISTORY, message)
    if not all(math.isfinite(value) for after in states for value in after):
        raise refusal(
            event.loc, f"on {time} it leaves a state that is no number; check that fixing"
        )
    return states.pop() if states else None
