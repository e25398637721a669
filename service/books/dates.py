"""Dates as people type them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from pathprice.service.books.table import CellError

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = r"(?<!/)\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?,?"
_TIME = re.compile(
    r"(?: at |[t ,;]+)(?P<before>오전 |오후 )?(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<after>[ap]m)? ?(?P<zone>[-+]\d\d(?::?\d\d)?|[a-z]{1,4}|\[?[a-z_]+/[a-z_/]+\]?)?$"
)
# Hours from UTC. IST, CST and BST each stand for several zones, and so are not here.
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7}
_OFFSETS |= {"cet": 1, "cest": 2, "hkt": 8, "sgt": 8, "kst": 9, "jst": 9}
_ZONES = {"et": "America/New_York", "ct": "America/Chicago"}
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/.,년월年月 ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_THREE = re.compile(rf"{_PART}{_GAP}{_PART}{_GAP}{_PART}[.일日]?", re.ASCII)


def readings(text: str) -> dict[str, date]:
    """Gives the date that the text would be in each order that fits it.

    The key is "" if the text shows its own order.
    """
    text = re.sub(_WEEKDAY, "", text[:80].lower()).strip()
    clock = None
    if found := _TIME.search(text):
        text = text[: found.start()]
        if (clock := _clock(found)) is None:
            return {}
    text = re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if not (found := _THREE.fullmatch(text)):
        return {}
    parts = found.groups()
    if parts[0].isalpha():
        orders = {"": "mdy"}
    elif len(parts[0]) == 4 or re.search("[년年]", text):
        orders = {"": "ymd"}
    elif parts[1].isalpha():
        orders = {"": "dmy"}
    else:
        orders = {order: order for order in ORDERS}
    dates = {key: _date(dict(zip(order, parts, strict=True))) for key, order in orders.items()}
    return {
        key: datetime.combine(day, clock) if clock else day for key, day in dates.items() if day
    }


def _clock(found: re.Match[str]) -> time | None:
    hour, half = int(found["hour"]), found["after"] or (found["before"] or "").strip()
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half in ("pm", "오후"))
    try:
        clock = time.fromisoformat(f"{hour:02}:{found['rest']}")
        return clock.replace(tzinfo=_zone(found["zone"])) if found["zone"] else clock
    except (ValueError, LookupError, OSError):
        return None


def _zone(name: str) -> tzinfo | None:
    if name in _OFFSETS:
        return timezone(timedelta(hours=_OFFSETS[name]))
    if name[0] in "+-":
        return time.fromisoformat(f"00:00{name}").tzinfo
    return ZoneInfo(_ZONES.get(name) or name.strip("[]").title())


def _date(parts: dict[str, str]) -> date | None:
    year, month = parts["y"], parts["m"]
    named = [i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    with suppress(ValueError):
        if len(year) in (2, 4):
            century = 2000 * (len(year) == 2)
            return date(century + int(year), named[0] if named else int(month), int(parts["d"]))
    return None


def orders_of(texts: Iterable[str]) -> set[str]:
    """Gives the orders that fit all the texts.

    Every order remains if they contradict each other.
    """
    fitting = set(ORDERS)
    for found in map(readings, texts):
        if found and "" not in found:
            fitting &= set(found)
    return fitting or set(ORDERS)


def day(text: str, orders: set[str]) -> date | None:
    """Reads a date, or gives None if the text is no date."""
    if not (found := readings(text)):
        return None
    days = sorted({found[order] for order in (*orders, "") if order in found})
    if not days:
        raise CellError(f"is no date in the order {' or '.join(orders)}; write it as YYYY-MM-DD")
    if len(days) > 1:
        either = " or ".join(map(str, days))
        raise CellError(f"could be {either}; write it as YYYY-MM-DD, or give the `dates` option")
    return days[0]
