"""Dates and schedules as year fractions from the valuation date."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from pricing.arrays import Array
from pricing.calendars import DAY, dates_of
from pricing.errors import Location, refusal
from pricing.schema.base import DateRule, Schedule, Time
from pricing.schema.limits import MAX_YEARS

# A time this close to the expiry, relatively, is the expiry: 3 * 0.1 exceeds 0.3 in floating point.
SAME_TIME = 1e-12
SAME_DATE = 1e-9  # years; two schedules' times that are this close were meant to be one


@dataclass(frozen=True, slots=True)
class Clock:
    today: date | None
    day_count: str
    expiry: Time = 0.0
    """As it was given."""
    elapsed: float = 0.0
    """Years that a scenario lets pass. What falls within them happens now."""

    def years(self, time: Time, loc: Location) -> float:
        """From now to a time that must not be past."""
        years = self._to_come(time, loc)
        return float(self._aged(np.array(years))) if self.elapsed else years

    def signed(self, time: Time, loc: Location) -> float:
        """From the valuation date; negative if before it."""
        if not isinstance(time, date):
            return time
        today = self._today(loc)
        years = self._fraction(today, time)
        if years > MAX_YEARS:
            raise refusal(loc, f"{time} is more than {MAX_YEARS} years away; give an earlier date")
        return years if time >= today else min(years, -SAME_DATE)

    def ascending(self, times: Sequence[Time], loc: Location, *, past: bool = False) -> list[float]:
        """From the valuation date, times that must rise. Under 30/360 two can share a fraction."""
        convert = self.signed if past else self._to_come
        years = [convert(time, (*loc, i)) for i, time in enumerate(times)]
        for i in range(1, len(years)):
            before, after = times[i - 1], times[i]
            dates_rise = isinstance(before, date) and isinstance(after, date) and before < after
            if years[i] <= years[i - 1] and not dates_rise:
                raise refusal(
                    (*loc, i), f"{after} does not come after {before}; list times in rising order"
                )
        return years

    def schedule(self, schedule: Schedule, loc: Location, *, lapses: bool = False) -> Array:
        """What remains of it, ascending within [0, expiry]. A right `lapses` as time passes."""
        expiry = self._to_come(self.expiry, loc)
        if isinstance(schedule, int):
            years = expiry * (np.arange(1, schedule + 1) / schedule)
        else:
            times = self.listed(schedule, loc)
            years = np.array(self.ascending(times, loc, past=True), dtype=np.float64)
            years[np.abs(years - expiry) <= SAME_TIME * expiry] = expiry
            if len(years) and years[-1] > expiry:
                late = int(np.argmax(years > expiry))
                where = (*loc, late) if times is schedule else loc
                message = f"{times[late]} is after the expiry; drop it or extend the expiry"
                raise refusal(where, message)
        return self._aged(years[years >= max(lapses * self.elapsed - SAME_TIME, 0.0)])

    def behind(self, schedule: Schedule | str, loc: Location) -> int:
        """How many of its dates are past."""
        if self.today is None or isinstance(schedule, int | str):
            return 0
        return sum(isinstance(t, date) and t < self.today for t in self.listed(schedule, loc))

    def listed(self, schedule: tuple[Time, ...] | DateRule, loc: Location) -> tuple[Time, ...]:
        if not isinstance(schedule, DateRule):
            return schedule
        today, end = self._today(loc), schedule.end or self.expiry
        if not isinstance(end, date):
            last = min(today.toordinal() + math.ceil(366 * end) + 3, date.max.toordinal())
            limit, end = end * (1 + SAME_TIME), date.fromordinal(last)
            while self._fraction(today, end) > limit:
                end -= DAY
        if dates := dates_of(schedule, schedule.start or today, end, loc):
            return dates
        raise refusal(loc, f"gives no date up to {end}; give an earlier `start`, or list the dates")

    def _today(self, loc: Location) -> date:
        if self.today is None:
            raise refusal(
                loc, "a date needs market.valuation_date; add it, or give a year fraction"
            )
        return self.today

    def _to_come(self, time: Time, loc: Location) -> float:
        years = self.signed(time, loc)
        if years < 0:
            raise refusal(
                loc, f"{time} is before the valuation_date {self.today}; give only times to come"
            )
        return years

    def _aged(self, years: Array) -> Array:
        if not self.elapsed:
            return years
        return np.where(years > max(self.elapsed * (1 + SAME_TIME), 0), years - self.elapsed, 0.0)

    def _fraction(self, start: date, end: date) -> float:
        if self.day_count != "30/360":
            return (end - start).days / (360 if self.day_count == "ACT/360" else 365)
        # Bond basis: ISDA 2006 Definitions, section 4.16(f).
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        months = 12 * (end.year - start.year) + end.month - start.month
        return (30 * months + last - first) / 360


def snapped(times: Array, dates: Array) -> Array:
    """Each time, or the one of the ascending `dates` that it was meant to be."""
    if not len(dates):
        return times
    nearest = dates[np.minimum(np.searchsorted(dates, times - SAME_DATE), len(dates) - 1)]
    return np.where((np.abs(nearest - times) <= SAME_DATE) & (times * nearest > 0), nearest, times)
