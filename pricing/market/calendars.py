"""Business days, and the dates that a rule stands for. Holidays come from `holidays`."""

from __future__ import annotations

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from itertools import count

from pathprice.pricing.schema.base import Calendars, DateRule
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_SCHEDULE

MARKETS = {
    "korea": "XKRX",
    "new_york": "XNYS",
    "london": "XLON",
    "tokyo": "XJPX",
    "hong_kong": "XHKG",
    "target": "XECB",
}
DAY = timedelta(days=1)
LAST_YEAR = 8000  # the longest period after it is still a date


@dataclass(frozen=True, slots=True)
class Calendar:
    """A day is open if all of the calendar's markets are. With no market, every day is."""

    codes: tuple[str, ...]
    loc: Location

    @classmethod
    def named(cls, names: Calendars | None, loc: Location) -> Calendar:
        given = (names,) if isinstance(names, str) else names or ()
        codes = tuple(MARKETS.get(name.lower().replace(" ", "_"), name.upper()) for name in given)
        for name, code in zip(given, codes, strict=True):
            if code not in _known_codes():
                raise refusal(
                    loc,
                    f"{name!r} is no calendar; use one of {', '.join(MARKETS)}, or an exchange's "
                    "code such as XETR",
                )
        return cls(codes, loc)

    def is_open(self, day: date) -> bool:
        for code in self.codes:
            days = _open_days(code, day.year)
            if days is None:
                message = f"the holidays of {code} in {day.year} are not known; list the dates"
                raise refusal(self.loc, message)
            if day not in days:
                return False
        return True

    def after(self, day: date, business_days: int, step: timedelta = DAY) -> date:
        for _ in range(business_days):
            day += step
            while not self.is_open(day):
                day += step
        return day

    def rolled(self, day: date, roll: str) -> date:
        if roll == "unadjusted" or self.is_open(day):
            return day
        step = DAY if roll.endswith("following") else -DAY
        moved = self.after(day, 1, step)
        if roll.startswith("modified") and moved.month != day.month:
            return self.after(day, 1, -step)
        return moved


@lru_cache(maxsize=64)
def dates_of(rule: DateRule, start: date, end: date, loc: Location) -> tuple[date, ...]:
    """Lists a rule's dates after `start`, up to `end`.

    A date that only its roll takes past `end` is kept.
    """
    calendar = Calendar.named(rule.calendar, (*loc, "calendar"))
    if rule.roll and not calendar.codes:
        raise refusal((*loc, "roll"), "needs a `calendar`; add one or drop this")
    if max(start, end).year > LAST_YEAR:
        raise refusal(loc, f"runs past the year {LAST_YEAR}; give earlier dates")
    length, unit = int(rule.every[:-1]), rule.every[-1].upper()
    dates: list[date] = []
    day = start
    for periods in count(length, length):
        plain = calendar.after(day, length) if unit == "D" else _later(start, periods, unit)
        if plain - end > 31 * DAY:
            break
        day = calendar.rolled(plain, rule.roll or "modified_following")
        if min(plain, day) > end:
            break
        if len(dates) == MAX_SCHEDULE:
            raise refusal(loc, f"gives over {MAX_SCHEDULE} dates; shorten it, or lengthen `every`")
        if day > (dates[-1] if dates else start):
            dates.append(day)
    return tuple(dates)


def _later(start: date, periods: int, unit: str) -> date:
    if unit == "W":
        return start + 7 * periods * DAY
    years, month = divmod(start.month - 1 + periods * (12 if unit == "Y" else 1), 12)
    year = start.year + years
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))


@cache
def _known_codes() -> frozenset[str]:
    import holidays  # most requests need not wait for it

    return frozenset(holidays.list_supported_financial())


@lru_cache(maxsize=4096)
def _open_days(code: str, year: int) -> frozenset[date] | None:
    import holidays

    market = holidays.financial_holidays(code)
    if not market.start_year <= year <= market.end_year:
        return None
    days = (date(year, 1, 1) + k * DAY for k in range(366))
    return frozenset(filter(market.is_working_day, days))
