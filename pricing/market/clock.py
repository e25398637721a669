"""Dates and schedules as year fractions from the valuation date.

A date without a clock time is a whole number of days away. One with a clock time is counted
exactly, from the valuation date's clock time, or from the start of that day if it has none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from pathprice.pricing.market.calendars import DAY, dates_of
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.base import DateRule, Schedule, Time
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_YEARS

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
        """Gives the years from now to a time, which must not be past."""
        years = self._to_come(time, loc)
        return float(self.aged(np.array(years))) if self.elapsed else years

    def signed(self, time: Time, loc: Location) -> float:
        """Gives the years from the valuation date to a time. They are negative if it is past."""
        if not isinstance(time, date):
            return time
        today = self._today(loc)
        span = _span(today, time, loc)
        years = self._fraction(day_of(today), day_of(time), span)
        if years > MAX_YEARS:
            raise refusal(loc, f"{time} is more than {MAX_YEARS} years away; give an earlier date")
        return max(years, 0.0) if span >= timedelta(0) else min(years, -SAME_DATE)

    def in_contract(self, time: Time) -> Time:
        """On the day of an expiry that has a clock time, a date without one means the expiry."""
        expiry = self.expiry
        return expiry if isinstance(expiry, datetime) and time == expiry.date() else time

    def ascending(self, times: Sequence[Time], loc: Location, *, past: bool = False) -> list[float]:
        """Gives the years to times that must rise. Under 30/360 two dates can share a fraction."""
        convert = self.signed if past else self._to_come
        years = [convert(time, (*loc, i)) for i, time in enumerate(times)]
        for i in range(1, len(years)):
            before, after = times[i - 1], times[i]
            days_rise = (
                isinstance(before, date)
                and isinstance(after, date)
                and day_of(before) < day_of(after)
            )
            if years[i] < years[i - 1] or (years[i] == years[i - 1] and not days_rise):
                raise refusal(
                    (*loc, i), f"{after} does not come after {before}; list times in rising order"
                )
        return years

    def schedule(self, schedule: Schedule, loc: Location, *, lapses: bool = False) -> Array:
        """Gives the years to a schedule's remaining dates, ascending within [0, expiry].

        If it `lapses`, as exercise rights do, a scenario's passing time drops its dates.
        """
        expiry = self._to_come(self.expiry, loc)
        if isinstance(schedule, int):
            years = expiry * (np.arange(1, schedule + 1) / schedule)
        else:
            times = self.listed(schedule, loc)
            years = self._signed_years(times, loc)
            years[np.abs(years - expiry) <= SAME_TIME * expiry] = expiry
            if len(years) and years[-1] > expiry:
                late = int(np.argmax(years > expiry))
                where = (*loc, late) if times is schedule else loc
                message = f"{times[late]} is after the expiry; drop it or extend the expiry"
                raise refusal(where, message)
        return self.aged(years[years >= max(lapses * self.elapsed - SAME_TIME, 0.0)])

    def behind(self, schedule: Schedule | str, loc: Location) -> int:
        """Counts a schedule's dates that are past."""
        if self.today is None or isinstance(schedule, int | str):
            return 0
        return int(np.count_nonzero(self._signed_years(self.listed(schedule, loc), loc) < 0))

    def _signed_years(self, times: Sequence[Time], loc: Location) -> Array:
        """Gives the years to a contract's rising times. Whole days are counted as an array."""
        days = [time.toordinal() for time in times if type(time) is date]
        is_plain = self.day_count != "30/360" and not isinstance(self.expiry, datetime)
        if is_plain and self.today and days and len(days) == len(times):
            years = (np.array(days) - self.today.toordinal()) / self._days_a_year
            if years[-1] <= MAX_YEARS and (np.diff(years) > 0).all():
                return np.asarray(years)
        meant = [self.in_contract(time) for time in times]
        return np.array(self.ascending(meant, loc, past=True), dtype=np.float64)

    @property
    def _days_a_year(self) -> int:
        return 360 if self.day_count == "ACT/360" else 365

    def listed(self, schedule: tuple[Time, ...] | DateRule, loc: Location) -> tuple[Time, ...]:
        """Gives a schedule's times as a list.

        A rule's dates have the clock time of its own `end` or `start`, if one has any.
        """
        if not isinstance(schedule, DateRule):
            return schedule
        today, end = day_of(self._today(loc)), schedule.end or self.expiry
        if not isinstance(end, date):
            last = min(today.toordinal() + math.ceil(366 * end) + 3, date.max.toordinal())
            limit, end = end * (1 + SAME_TIME), date.fromordinal(last)
            while self._fraction(today, end, end - today) > limit:
                end -= DAY
        start = day_of(schedule.start or today)
        timed = next((x for x in (schedule.end, schedule.start) if isinstance(x, datetime)), None)
        if timed and not schedule.start and schedule.every.upper() == "1D" and today > date.min:
            start -= DAY * (self.signed(datetime.combine(today, timed.timetz()), loc) > 0)
        if dates := dates_of(schedule, start, day_of(end), loc):
            return tuple(datetime.combine(day, timed.timetz()) for day in dates) if timed else dates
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

    def aged(self, years: Array) -> Array:
        """Turns years from the valuation date into years from now."""
        if not self.elapsed:
            return years
        return np.where(years > max(self.elapsed * (1 + SAME_TIME), 0), years - self.elapsed, 0.0)

    def _fraction(self, start: date, end: date, span: timedelta) -> float:
        """Gives the years between two days. `span` is the same distance with its clock times."""
        if self.day_count != "30/360":
            return span / DAY / self._days_a_year
        # Bond basis: ISDA 2006 Definitions, section 4.16(f).
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        months = 12 * (end.year - start.year) + end.month - start.month
        return (30 * months + last - first + (span - (end - start)) / DAY) / 360


def day_of(moment: date) -> date:
    """Drops the clock time, if there is one."""
    return moment.date() if isinstance(moment, datetime) else moment


def _span(today: date, time: date, loc: Location) -> timedelta:
    if not isinstance(time, datetime):
        return time - day_of(today)
    if not isinstance(today, datetime):
        today = datetime(today.year, today.month, today.day, tzinfo=time.tzinfo)
    if (time.tzinfo is None) != (today.tzinfo is None):
        message = f"{time} and the valuation_date {today} need a zone each, or neither; add one"
        raise refusal(loc, message)
    return time - today


def snapped(times: Array, dates: Array) -> Array:
    """Moves each time that is within rounding of one of the ascending `dates` onto that date."""
    if not len(dates):
        return times
    nearest = dates[np.minimum(np.searchsorted(dates, times - SAME_DATE), len(dates) - 1)]
    return np.where((np.abs(nearest - times) <= SAME_DATE) & (times * nearest > 0), nearest, times)
