"""Finds a file's header, and the field and the unit that each of its titles names."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books import numbers
from pathprice.service.books.table import Row, shown
from pathprice.service.books.vocabulary import FIGURES, NAMES, UNITS, Rank, squeezed, tokens

NO_HEADER = (
    "no header was found; it needs a row of column names such as "
    "type, right, strike, expiry, spot, rate and volatility, or the `column` option"
)
LEAST_KNOWN = 3  # names in a header, with the fields that the `set` option gives
OF_A_TRADE = {"type", "right", "strike", "expiry", "maturity", "observations", "quantity"}
_BRACKETS = re.compile(r"(.*?)[(\[](.*)[)\]]\W*")
_FILLERS = {"to", "in", "of", "until", "till", "pa", "p", "a"}
_RIGHTS = {"call", "calls", "c", "ce", "콜", "put", "puts", "p", "pe", "풋"}


class Meaning(NamedTuple):
    field: str
    rank: Rank
    unit: str = ""
    """One of the vocabulary's units, or empty if the title gives none."""


class Header(NamedTuple):
    row: int
    names: list[str]
    fields: set[str]
    score: float
    above: list[Row]
    """The rows of the file's title."""


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning | None:
    """Reads titles such as "Div Yld", "Vol (%)", "rate_bp" and "Days to expiry"."""
    name, remark = title[:80], ""
    if (found := _BRACKETS.fullmatch(name)) and (squeezed(name) not in NAMES or "%" in found[2]):
        name, remark = found.groups()
    words, units = tokens(name), _units_in(remark)
    if known := NAMES.get(squeezed(name)):
        units += ["percent"] * ("%" in words)
        if known == ("expiry", Rank.LAST_RESORT):
            units += [UNITS[word] for word in words if len(word) > 1 and word in UNITS]
    else:
        marks = [word for word in words if word in UNITS and (len(word) > 1 or word == "%")]
        rest = [word for word in words if word not in marks and word not in _FILLERS]
        units += [UNITS[word] for word in marks]
        if rest[-1:] == ["spot"] and len(rest) > 1 and "percent" in units:
            rest.pop()
        if not (marks and set(units) != {"unknown"} and (known := NAMES.get("".join(rest)))):
            return None
        known = known[0], max(known[1], Rank.USUAL_NAME)
    return Meaning(*known, "unknown" if "unknown" in units else next(iter(units), ""))


def _units_in(remark: str) -> list[str]:
    """A remark such as "USD", "annual" or "m/d/y" names no unit."""
    if whole := UNITS.get(squeezed(remark)):
        return [whole]
    return [UNITS[word] for word in tokens(remark) if word in UNITS and (word[1:] or word == "%")]


def without_right(title: str) -> tuple[str, str] | None:
    """Splits a chain's title such as "Call IV" into "call" and "IV"."""
    parts = re.split(r"[\s_:.-]+", title.strip(" []"))
    for place in (0, -1):
        if len(parts) > 1 and (word := parts[place].lower()) in _RIGHTS:
            del parts[place]
            return "call" if word[0] in "c콜" else "put", " ".join(parts)
    return None


def header_of(rows: Iterable[Row], options: BookOptions) -> Header | None:
    """Picks the row that names the most fields. A row of a title has numbers among its names."""
    mapped = {squeezed(title) for title in options.mapped}
    best, above = None, list(rows)
    for index, (number, cells) in enumerate(above):
        names = [shown(cell).strip() for cell in cells]
        bare = [split[1] for name in names if (split := without_right(name))]
        fields = {found.field for name in names + bare if (found := meaning_of(name))}
        known = len(fields) + len({squeezed(name) for name in names} & mapped)
        figures = len({squeezed(name) for name in names + bare} & FIGURES)
        score = known + figures / 100 - sum(bool(numbers.readings(name)) for name in names) / 2
        enough = known and known + min(figures, 2) + len(options.given) >= LEAST_KNOWN
        if enough and (not best or score > best.score):
            best = Header(number, names, fields, score, above[:index])
    return best
