"""What a book's columns mean. Most are the request's own fields, by their own names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from pricing.schema.request import PriceRequest
from service.books.table import Row, file_fault, letters, shown

NO_HEADER = (
    "no header was found; it needs a row of column names such as "
    "type, right, strike, expiry, spot, rate and volatility"
)
LEAST_KNOWN = 3  # names in a header

_SCHEMA = PriceRequest.model_json_schema()


def _kinds(part: str) -> dict[str, dict[str, Any]]:
    mapping = _SCHEMA["properties"][part]["discriminator"]["mapping"]
    return {k: _SCHEMA["$defs"][ref.rpartition("/")[2]]["properties"] for k, ref in mapping.items()}


INSTRUMENTS, MODELS = _kinds("instrument"), _kinds("model")
MARKET = _SCHEMA["$defs"]["Market"]["properties"]
PARAMETERS = {name for fields in MODELS.values() for name in fields} - {"type"}
TERMS = {name: form for fields in INSTRUMENTS.values() for name, form in fields.items()}
REQUEST = ("method", "tolerance", "time_limit", "device")
NOTE = ("barriers", "coupons", "knock_in_monitoring")
POSITION = ("id", "quantity", "side", "multiplier")
UNCLEAR = {
    "barrier": "name the column lower or upper, to say on which side it lies",
    "dividend": "name the column dividend_yield, or dividends for cash amounts",
    "days": "give an expiry in years or as a date",
}
_ALIASES = {
    "type": "instrument instrument_type product product_type trade_type",
    "right": "cp pc call_put put_call option_type",
    "strike": "strike_price exercise_price k",
    "expiry": "expiry_date expiration expiration_date tenor time_to_expiry",
    "maturity": "maturity_date",
    "exercise": "style exercise_style exercise_type",
    "spot": "spot_price underlying_price stock_price",
    "rate": "interest_rate risk_free_rate r",
    "dividend_yield": "div_yield yield q",
    "valuation_date": "as_of as_of_date pricing_date",
    "volatility": "vol implied_vol implied_volatility iv",
    "lower": "lower_barrier",
    "upper": "upper_barrier",
    "knock_in": "knock_in_level",
    "quantity": "qty position contracts",
    "side": "buy_sell long_short direction",
    "multiplier": "contract_size",
    "id": "trade_id",
    "barrier": "barrier_level",
    "dividend": "div",
    "days": "days_to_expiry dte",
}
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|(%)|[ _](pct|percent|years|days|bps?))")
_OTHER_UNITS = re.compile(r"days?|weeks?|months?|bps?|k|mm?|mn|bn|0{3}s?|thousands|millions")


def squeezed(text: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


_FIELDS = (*TERMS, *MARKET, *PARAMETERS, *REQUEST, *NOTE, *POSITION, *UNCLEAR, "model")
_NAMES = {squeezed(name): name for name in _FIELDS}
_NAMES |= {squeezed(alias): name for name, some in _ALIASES.items() for alias in some.split()}
_NAMES |= {squeezed(m + p): p for m in MODELS for p in MODELS[m] if p != "type"}
_NAMES |= {squeezed("model" + name): name for name in PARAMETERS} | {"modeltype": "model"}


class Column(NamedTuple):
    place: int
    title: str
    field: str
    in_percent: bool


class Header(NamedTuple):
    row: int
    names: list[str]
    known: int


def header_of(rows: Iterable[Row]) -> Header | None:
    """The row that names the most fields."""
    headers = []
    for number, cells in rows:
        names = [shown(cell).strip() for cell in cells]
        headers.append(Header(number, names, len({_meaning(name)[0] for name in names} - {None})))
    best = max(headers, key=lambda header: header.known, default=None)
    return best if best and best.known >= LEAST_KNOWN else None


def columns_of(names: Sequence[str]) -> list[Column]:
    """Those that are read. The rest are the user's own, unless one looks like a slip."""
    columns: dict[str, Column] = {}
    for place, title in enumerate(names):
        (field, unit), where = _meaning(title), f'column {letters(place)} ("{title[:40]}")'
        if field is None:
            continue
        if _OTHER_UNITS.fullmatch(unit):
            raise file_fault(f"{where} has a unit that is not read; give years or plain numbers")
        column = Column(place, title, field, unit in ("%", "in%", "pct", "percent"))
        if other := columns.get(field):
            if len({squeezed(title) == field, squeezed(other.title) == field}) == 2 and field in (
                "theta",
                "rho",
                "delta",
                "id",
            ):  # a Greek beside the model's parameter, or two kinds of name
                column = max(column, other, key=lambda c: len(c.title))
            else:
                message = f"{where} and column {letters(other.place)} both give {field}; rename one"
                raise file_fault(message)
        columns[field] = column
    for place, title in enumerate(names):
        close = get_close_matches(squeezed(title[:40]), _NAMES, 1, 0.88) if len(title) > 5 else []
        if close and not _meaning(title)[0] and (field := _NAMES[close[0]]) not in columns:
            raise file_fault(
                f'column {letters(place)} ("{title[:40]}") would not be read; '
                f"name it {field}, or something less like that"
            )
    return list(columns.values())


def _meaning(title: str) -> tuple[str | None, str]:
    """The field that it names, and the unit that it gives."""
    text = unicodedata.normalize("NFKC", title[:80]).casefold().strip(" *:")
    if (found := _UNIT.fullmatch(text)) and (field := _NAMES.get(squeezed(found[1]))):
        return field, "".join(filter(None, found.groups()[1:])).replace(" ", "")
    return _NAMES.get(squeezed(text)), ""
