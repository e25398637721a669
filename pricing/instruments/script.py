"""Term sheets written in the payoff language."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import count, islice, takewhile
from typing import Annotated, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field, Tag

from pathprice.pricing.instruments.history import Fixing, after_history
from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.market.clock import SAME_DATE, Clock
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import known
from pathprice.pricing.payoff.language.compiler import Compiler
from pathprice.pricing.payoff.language.functions import Value
from pathprice.pricing.payoff.language.scope import RESERVED
from pathprice.pricing.payoff.language.syntax import ScriptError
from pathprice.pricing.payoff.program import Event, Program, price, state
from pathprice.pricing.schema.base import (
    LIST,
    NUMBER,
    TEXT,
    Amount,
    EventDates,
    Frozen,
    Time,
    one_of,
)
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import (
    MAX_EVENT_DATES,
    MAX_EVENTS,
    MAX_SCHEDULE,
    MAX_SCRIPT_LENGTH,
    MAX_STATE,
)

_Text: TypeAlias = Annotated[str, Field(strict=True, max_length=MAX_SCRIPT_LENGTH)]
Numbers: TypeAlias = Annotated[
    Annotated[Amount, Tag(NUMBER)]
    | Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_SCHEDULE), Tag(LIST)],
    one_of("a number or a list of numbers"),
]
Names: TypeAlias = Annotated[dict[str, Numbers], Field(max_length=MAX_STATE)]
History: TypeAlias = Annotated[tuple[Fixing, ...], Field(max_length=MAX_SCHEDULE)]
EVENTS: Location = ("instrument", "events")


class ScriptEvent(Frozen):
    at: EventDates
    do: Annotated[
        Annotated[_Text, Tag(TEXT)]
        | Annotated[tuple[_Text, ...], Field(max_length=MAX_SCRIPT_LENGTH), Tag(LIST)],
        one_of("a text, or a list of lines"),
    ]

    @property
    def text(self) -> str:
        return self.do if isinstance(self.do, str) else "\n".join(self.do)


class Script(OnSpots):
    """A term sheet: what is paid, and what is remembered, on each of its dates."""

    several_assets: ClassVar[bool] = True

    type: Literal["script"] = "script"
    expiry: Time
    """No event is later."""
    terms: Names = Field(default_factory=dict)
    """Constants, by name."""
    state: Names = Field(default_factory=dict)
    """What lasts from date to date, with its first value."""
    events: Annotated[tuple[ScriptEvent, ...], Field(min_length=1, max_length=MAX_EVENTS)]
    """Those of one time run in this order."""
    history: History | None = None
    """A live trade's past fixings. Without it, past dates are dropped and `state` is today's."""

    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        return self.expiry, ("instrument", "expiry")

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Program:
        return self.program(clock, spots, listed=len(spots) > 1)

    def program(self, clock: Clock, spots: tuple[float, ...], *, listed: bool) -> Program:
        """Compiles the script. `S` is a vector if the spots are `listed`."""
        self._check_sizes()
        prices = tuple(map(price, range(len(spots))))
        terms: dict[str, Value] = {"S": prices if listed else prices[0]}
        terms |= {name: _known(value) for name, value in self.terms.items()}
        compiler = Compiler(terms, dict(self._slots()), lambda text: _years_to(text, clock))
        schedules = [self._schedule(k, clock) for k in range(len(self.events))]
        events = []
        for k, times in enumerate(_snapped([years for years, _ in schedules])):
            loc = (*EVENTS, k, "do")
            try:
                events.append(replace(compiler.event(self.events[k].text, times), loc=loc))
            except ScriptError as error:
                raise refusal(loc, str(error), kind="script_error") from None
        first = np.hstack([np.empty(0), *self.state.values()])
        program = Program(events, tuple(first.tolist()))
        dates = {event: own for event, (_, own) in zip(events, schedules, strict=True)}
        return _from_now(
            after_history(program, self.history, dates, clock, len(spots)), clock, spots
        )

    def _check_sizes(self) -> None:
        if sum(len(event.text) for event in self.events) > MAX_SCRIPT_LENGTH:
            raise refusal(EVENTS, f"have over {MAX_SCRIPT_LENGTH} characters in all; use loops")
        for field, most in (("terms", MAX_EVENT_DATES), ("state", MAX_STATE)):
            given = getattr(self, field)
            if sum(np.size(value) for value in given.values()) > most:
                raise refusal(("instrument", field), f"has over {most} numbers in all; use fewer")
            for name in given:
                loc = ("instrument", field, name[:40])
                if not name.isidentifier() or keyword.iskeyword(name):
                    raise refusal(loc, "is no name; use letters, digits and `_`, and no keyword")
                if name in RESERVED or (field == "state" and name in self.terms):
                    raise refusal(loc, "is a name that is taken already; choose another")

    def _slots(self) -> Iterator[tuple[str, Value]]:
        slots = map(state, count())
        for name, first in self.state.items():
            yield (
                name,
                tuple(islice(slots, len(first))) if isinstance(first, tuple) else next(slots),
            )

    def _schedule(self, index: int, clock: Clock) -> tuple[Array, tuple[Time, ...]]:
        """Gives an event's years from the valuation date, past ones too, and its listed dates."""
        at, loc, today = self.events[index].at, (*EVENTS, index, "at"), replace(clock, elapsed=0.0)
        schedule = (self.expiry,) if isinstance(at, str) else at
        if isinstance(schedule, int):
            return today.schedule(schedule, loc), ()
        dates = today.listed(schedule, loc)
        if not dates:
            raise refusal(loc, "is empty; give a time, or drop the event")
        ahead = today.schedule(dates if isinstance(schedule, tuple) else schedule, loc)
        behind = [today.signed(time, loc) for time in dates[: len(dates) - len(ahead)]]
        return np.append(behind, ahead), dates


def _known(value: float | tuple[float, ...]) -> Value:
    return tuple(map(known, value)) if isinstance(value, tuple) else known(value)


def _years_to(text: str, clock: Clock) -> float:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text) or clock.today is None:
        raise ValueError("a time in quotes is an ISO date, and needs market.valuation_date")
    return clock.signed(clock.in_contract(date.fromisoformat(text)), EVENTS)


def _snapped(schedules: list[Array]) -> list[Array]:
    """Makes one time of those that differ by rounding, so that the events' order decides."""
    times = np.unique(np.concatenate(schedules))
    ends = times[np.append((np.diff(times) > SAME_DATE) | (times[:-1] * times[1:] <= 0), True)]
    if len(ends) > MAX_SCHEDULE or sum(map(len, schedules)) > MAX_EVENT_DATES:
        message = (
            f"have over {MAX_SCHEDULE} different dates, or {MAX_EVENT_DATES} in all; use fewer"
        )
        raise refusal(EVENTS, message)
    return [ends[np.searchsorted(ends, own)] for own in schedules]


def _from_now(program: Program, clock: Clock, spots: tuple[float, ...]) -> Program:
    """Counts the times from now, and lets what happens now read the spots.

    A scenario's passing time leaves `t` as it was, so the trade pays the same amounts.
    """
    fixings = {price(asset): spot for asset, spot in enumerate(spots)}
    now = list(takewhile(lambda entry: not clock.aged(np.array(entry.time)), program.timeline))
    events: list[Event] = []
    for time, event, row in now:
        once = event.on(slice(row, row + 1)).with_nodes(fixings)
        payouts = [p._replace(lags=clock.aged(np.atleast_1d(time + p.lags))) for p in once.payouts]
        events.append(replace(once, times=np.zeros(1), payouts=payouts))
    for event in program.events:
        times = clock.aged(event.times)
        if times.any():
            events.append(
                replace(event if times.all() else event.on(times > 0), times=times[times > 0])
            )
    return Program(events, program.state, sees_today=bool(now))
