"""Dates and schedules as year fractions from the valuation date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from pricing.arrays import Array
from pricing.errors import Location, refusal
from pricing.schema.limits import MAX_YEARS

# A time this close to the expiry, relatively, is the expiry: 3 * 0.1 exceeds 0.3 in floating point.
SAME_TIME = 1e-12


@dataclass(frozen=True, slots=True)
class Clock:
    today: date | None
    day_count: str

    def years(self, time: float | date, loc: Location) -> float:
        if not isinstance(time, date):
            return time
        if self.today is None:
            raise refusal(
                loc, "a date needs market.valuation_date; add it, or give a year fraction"
            )
        if time < self.today:
            raise refusal(
                loc, f"{time} is before the valuation_date {self.today}; give only times to come"
            )
        years = self._fraction(self.today, time)
        if years > MAX_YEARS:
            raise refusal(loc, f"{time} is more than {MAX_YEARS} years away; give an earlier date")
        return years

    def ascending(self, times: Sequence[float | date], loc: Location) -> list[float]:
        """Year fractions of times that must rise. Under 30/360 two dates can share a fraction."""
        years = [self.years(time, (*loc, i)) for i, time in enumerate(times)]
        for i in range(1, len(years)):
            before, after = times[i - 1], times[i]
            dates_rise = isinstance(before, date) and isinstance(after, date) and before < after
            if years[i] <= years[i - 1] and not dates_rise:
                raise refusal(
                    (*loc, i), f"{after} does not come after {before}; list times in rising order"
                )
        return years

    def schedule(self, times: int | Sequence[float | date], expiry: float, loc: Location) -> Array:
        """A count or a list as ascending times within [0, expiry]."""
        if isinstance(times, int):
            return expiry * (np.arange(1, times + 1) / times)
        years = np.array(self.ascending(times, loc), dtype=np.float64)
        years[np.abs(years - expiry) <= SAME_TIME * expiry] = expiry
        if len(years) and years[-1] > expiry:
            late = int(np.argmax(years > expiry))
            raise refusal(
                (*loc, late), f"{times[late]} is after the expiry; drop it or extend the expiry"
            )
        return years

    def _fraction(self, start: date, end: date) -> float:
        if self.day_count != "30/360":
            return (end - start).days / (360 if self.day_count == "ACT/360" else 365)
        # Bond basis: ISDA 2006 Definitions, section 4.16(f).
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        months = 12 * (end.year - start.year) + end.month - start.month
        return (30 * months + last - first) / 360
