"""Worst-of step-down notes."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, Tag

from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.market.calendars import Calendar
from pathprice.pricing.market.clock import Clock, snapped
from pathprice.pricing.market.curve_inputs import per_asset
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.note import Leg, Note
from pathprice.pricing.schema.base import (
    LIST,
    NUMBER,
    OBJECT,
    WHOLE,
    Calendars,
    DateRule,
    Flag,
    Frozen,
    Positive,
    Schedule,
    Time,
    one_of,
)
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_OBSERVATIONS, MAX_PERFORMANCE

_Level: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=MAX_PERFORMANCE)]
_Coupon: TypeAlias = Annotated[float, Field(strict=True, ge=-1, le=MAX_PERFORMANCE)]
_EACH = Field(min_length=1, max_length=MAX_OBSERVATIONS)
_OBSERVATIONS: Location = ("instrument", "observations")


class Observation(Frozen):
    time: Time
    barrier: _Level
    """A fraction of the initial level: 0.9 is 90%."""
    coupon: _Coupon
    """A fraction of the notional, for the whole time up to this date."""


class ScheduledObservations(Frozen):
    """A date for each barrier, by a rule."""

    schedule: DateRule
    barriers: Annotated[tuple[_Level, ...], _EACH]
    coupons: Annotated[tuple[_Coupon, ...], _EACH]


class KnockIn(Frozen):
    level: _Level
    monitoring: Schedule


class BusinessDays(Frozen):
    days: Annotated[int, Field(strict=True, ge=0, le=250), WHOLE]
    calendar: Calendars | None = None
    """With none, every day counts."""


class Autocallable(OnSpots):
    """Redeems at the first observation where the worst performance W reaches the barrier."""

    several_assets: ClassVar[bool] = True

    type: Literal["autocallable"] = "autocallable"
    notional: Positive = 1.0
    initial_levels: (
        Annotated[
            Annotated[Positive, Tag(NUMBER)] | Annotated[tuple[Positive, ...], ASSETS, Tag(LIST)],
            one_of("a number or a list of numbers"),
        ]
        | None
    ) = None
    """None means today's spots."""
    observations: Annotated[
        Annotated[tuple[Observation, ...], _EACH, Tag(LIST)]
        | Annotated[ScheduledObservations, Tag(OBJECT)],
        one_of("a list of observations, or a schedule with barriers and coupons"),
    ]
    """The last is the maturity."""
    knock_in: KnockIn | None = None
    """Without it the note counts as knocked in, and unless redeemed pays notional·W."""
    knocked_in: Flag = False
    maturity_coupon: _Coupon | None = None
    """Paid if never redeemed and never knocked in; none means the last coupon."""
    payment_lag: Annotated[
        Annotated[float, Field(strict=True, ge=0, le=1), Tag(NUMBER)]
        | Annotated[BusinessDays, Tag(OBJECT)],
        one_of("years, or days and a calendar"),
    ] = 0.0

    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        return self.listed(clock)[-1].time, _OBSERVATIONS

    def listed(self, clock: Clock) -> Sequence[Observation]:
        given = self.observations
        if isinstance(given, tuple):
            return given
        loc = (*_OBSERVATIONS, "schedule")
        if given.schedule.end is None:
            raise refusal((*loc, "end"), "is required here: the maturity", kind="missing")
        dates = clock.listed(given.schedule, loc)
        for name in ("barriers", "coupons"):
            if len(getattr(given, name)) != len(dates):
                message = f"needs one entry for each of the {len(dates)} dates up to {dates[-1]}"
                raise refusal((*_OBSERVATIONS, name), message)
        rows = zip(dates, given.barriers, given.coupons, strict=True)
        return [Observation(time=t, barrier=barrier, coupon=coupon) for t, barrier, coupon in rows]

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Note:
        listed = self.listed(clock)
        times = clock.schedule(tuple(entry.time for entry in listed), _OBSERVATIONS)
        ahead, watches, level = listed[len(listed) - len(times) :], np.empty(0), 0.0
        seasoned = len(ahead) < len(listed)
        if self.knock_in:
            loc = ("instrument", "knock_in", "monitoring")
            watches = snapped(clock.schedule(self.knock_in.monitoring, loc), times)
            level = self.knock_in.level
            seasoned |= clock.behind(self.knock_in.monitoring, loc) > 0
        if seasoned and self.initial_levels is None:
            message = "is needed, as some of the note's dates are past; give the initial fixings"
            raise refusal(("instrument", "initial_levels"), message, kind="missing")
        coupons = np.array([entry.coupon for entry in ahead])
        last = coupons[-1] if self.maturity_coupon is None else self.maturity_coupon
        knocked = Leg(self.notional * (1 + coupons), 0.0, self.notional)
        intact = Leg(knocked.redemptions, self.notional * (1 + float(last)), 0.0)
        already = self.knocked_in or not self.knock_in
        return Note(
            expiry,
            times,
            np.array([entry.barrier for entry in ahead]),
            times + self._lags(ahead, clock),
            self._initial(spots),
            np.unique(watches) if level and not already else np.empty(0),
            level,
            already,
            knocked,
            intact,
        )

    def scale(self, spots: tuple[float, ...]) -> float:
        return self.notional

    def pinned(self, spots: tuple[float, ...]) -> Self:
        return self.model_copy(update={"initial_levels": self.initial_levels or spots})

    def edges(self, clock: Clock, spots: tuple[float, ...], asset: int) -> Sequence[float]:
        note = self.resolve(clock, clock.years(clock.expiry, _OBSERVATIONS), spots)
        barriers = np.nextafter(note.initial[asset] * note.barriers[note.times == 0], 0)
        return [*barriers, *[note.initial[asset] * note.level] * (0 in note.watches)]

    def _initial(self, spots: tuple[float, ...]) -> Array:
        given = per_asset(
            self.initial_levels or spots, len(spots), ("instrument", "initial_levels")
        )
        for spot, (level, loc) in zip(spots, given, strict=True):
            if not 1e-12 < spot / level < 1e12:
                raise refusal(loc, f"is out of all proportion to the spot {spot:g}; give a price")
        return np.array([level for level, _ in given])

    def _lags(self, ahead: Sequence[Observation], clock: Clock) -> Array | float:
        lag, loc = self.payment_lag, ("instrument", "payment_lag")
        if not isinstance(lag, BusinessDays):
            return lag
        calendar, lags = Calendar.named(lag.calendar, (*loc, "calendar")), []
        for entry in ahead:
            if not isinstance(entry.time, date) or entry.time.year > 9000:
                raise refusal(loc, "in days needs observations given as dates; or give it in years")
            paid = calendar.after(entry.time, lag.days)
            lags.append(clock.signed(paid, loc) - clock.signed(entry.time, loc))
        return np.array(lags)
