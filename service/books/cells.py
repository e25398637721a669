"""Reads a cell as the value of a field. Other cells settle what they can; nothing is guessed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books import dates, numbers
from pathprice.service.books.coding import BARE
from pathprice.service.books.columns import SYMBOL, Column
from pathprice.service.books.fields import (
    AMOUNTS,
    DESCRIPTORS,
    FRACTIONS,
    LEVELS,
    LISTS,
    NAMED_VALUES,
    SCHEDULES,
    TIMES,
)
from pathprice.service.books.phrases import phrase_terms, symbol_terms
from pathprice.service.books.table import CellError, Percent, Table, shown, tidied
from pathprice.service.books.vocabulary import UNITS, WORDS, Rank, squeezed, tokens

SERIALS = range(36_526, 109_575)  # Excel's numbers for the days of 2000 to 2199
UNIX_SECONDS = range(946_684_800, 7_258_118_400)  # the same years
LONGEST_BARE_YEARS = 50
PER_UNIT = {"percent": 100, "bp": 10_000}
PER_YEAR = {"months": 12, "years": 1}
DAYS_IN = {"days": 1, "weeks": 7}
WATCHED = {"continuous": "continuous", "american": "continuous", "european": 1, "atexpiry": 1}
# Yahoo's search halves its way down to 1e-5 when a quote fixes no volatility, and reports that.
NO_VOLATILITY, STAND_INS = 1e-4, [1e-5 + (1 - 1e-5) / 2**k for k in range(1, 14)]
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")


class OfSpot(float):
    """A level that was given as a share of the spot."""


class Days(float):
    """A time in calendar days, which the row's day count turns into years."""


class BareNumber(NamedTuple):
    """The largest number without a unit in a column, and where it stands."""

    size: float
    cell: str


class Cells:
    def __init__(self, table: Table, columns: Sequence[Column], options: BookOptions) -> None:
        """The table holds only the rows that are trades, as no other row is evidence."""
        self.table, self.columns, self.options = table, columns, options
        self._largest: dict[Column, BareNumber] = {}
        self._evidence: dict[Column, list[Any]] = {}
        self._timed: dict[Column, bool] = {}

    def terms(self, cell: Any, column: Column, *, amount: bool = False) -> dict[str, Any]:
        """Gives the fields in a cell that is not blank. `amount` means that it is no fraction."""
        field, text = column.field, shown(cell)
        if isinstance(cell, str) and cell.startswith("#"):
            raise CellError("is a formula's error; mend it, or let Excel calculate, and save again")
        if _is_an_option(column) and self.mark == "," and not self.options.decimal:
            with_either_mark = set(numbers.readings(text).values())
            if len(with_either_mark) > 1:
                raise CellError("could be read with either decimal mark; give the `decimal` option")
        if field == SYMBOL:
            return symbol_terms(text) or {}
        if field in DESCRIPTORS:
            terms = phrase_terms(text.removesuffix(".0"), field)
            if terms is None or (field == "knock" and "exercise" in terms):
                raise _none_of(field)
            return terms
        if field == "dividend":
            return self._dividend_terms(cell, column)
        value = self._value(cell, column, amount)
        if field == "volatility" and _is_a_stand_in(value, column):
            raise CellError("is no usable volatility, but the mark of a quote that has none")
        return {field: value}

    def _value(self, cell: Any, column: Column, amount: bool) -> Any:
        field, is_text = column.field, isinstance(cell, str)
        if field in WORDS:
            if (word := WORDS[field].get(squeezed(shown(cell)))) is None:
                raise _none_of(field)
            return word
        if is_text and cell.startswith(("{", "[")):
            try:
                return from_json(cell)
            except ValueError as error:
                raise CellError(f"is not valid JSON ({error}); or list values as 1|2|3") from None
        if field == "method":
            return re.sub(r"[\s-]+", "_", shown(cell).lower())
        if field in NAMED_VALUES:
            pairs = [
                self._named_value(pair, column) for pair in shown(cell).split(";") if pair.strip()
            ]
            if len(dict(pairs)) < len(pairs):
                raise CellError("gives one name twice; keep one value for each")
            return dict(pairs)
        entries = _entries(cell)
        if field in SCHEDULES:
            return self._schedule(entries, column)
        if field == "dividends":
            return [self._dividend(shown(entry), column) for entry in entries]
        if field in TIMES:
            return self.time(cell, column)
        values = [self._quantity(entry, column, amount or field in AMOUNTS) for entry in entries]
        return values if len(values) > 1 or field in LISTS else values[0]

    def _named_value(self, pair: str, column: Column) -> tuple[str, Any]:
        """Reads one of a script's terms or schedules, such as `trigger=95%|90%`."""
        name, equals, text = map(str.strip, pair.partition("="))
        if not (name and equals and text):
            raise CellError("should be name=value, with ; between the pairs and | within a list")
        if column.field == "dates":
            return name, text if text == "expiry" else self._schedule(_entries(text), column)
        values = [self._quantity(entry, column, amount=False) for entry in _entries(text)]
        return name, values if len(values) > 1 else values[0]

    def number(self, cell: Any) -> numbers.Number:
        if isinstance(cell, str):
            if cell.isascii() and cell.isdigit() and len(cell) < 20:
                return numbers.Number(float(cell), False)
            return numbers.number(cell, self.mark)
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            raise CellError("is not a number; the spreadsheet may have turned one into a date")
        return numbers.Number(float(cell), isinstance(cell, Percent))

    def _quantity(self, cell: Any, column: Column, amount: bool) -> float:
        digits, unit = _unit_split(cell, PER_UNIT)
        value, percent = self.number(digits)
        if not percent and (per_unit := PER_UNIT.get(unit or column.unit)):
            value, percent = float(f"{value / per_unit:.15g}"), True
        if column.field in LEVELS:
            return OfSpot(value) if percent else value
        if amount and percent:
            raise CellError("is a percentage, and should be an amount")
        if amount or percent or column.unit == "fraction" or column.field not in FRACTIONS:
            return value
        if (largest := self.largest(column)).size > FRACTIONS[column.field]:
            either = f"could be {value:g}% or {100 * value:g}%" if value else "has no sure unit"
            because = "" if abs(value) == largest.size else f", as the column holds {largest.cell}"
            raise CellError(f"{either}{because}; {_how_to_say(column, value, '%', 'fraction')}")
        return value

    def time(self, cell: Any, column: Column) -> date | float:
        digits, unit = _unit_split(cell, PER_YEAR | DAYS_IN)
        if not (unit and numbers.readings(digits)):
            if moment := self.moment(cell, column):
                return moment
            digits, unit = cell, column.unit
        if isinstance(digits, str) and not numbers.readings(digits):
            raise CellError(
                "should be a date such as 2027-06-18 or 2027-06-18 16:00 -04:00, years, "
                "or a tenor such as 6M"
            )
        count = self.number(digits).value
        if unit in DAYS_IN:
            return Days(count * DAYS_IN[unit])
        largest = self.largest(column) if column.field in TIMES else BareNumber(count, "")
        if not unit and largest.size > LONGEST_BARE_YEARS:
            because = "" if count == largest.size else f", but the column holds {largest.cell}"
            raise CellError(
                f"would be years{because}; {_how_to_say(column, count, 'days', 'years')}"
            )
        return count / PER_YEAR.get(unit, 1)

    def moment(self, cell: Any, column: Column) -> date | None:
        """Gives None if the cell holds no date."""
        found = self._date_and_clock(cell, column)
        return found and self._without_midnight(found, column)

    def _date_and_clock(self, cell: Any, column: Column) -> date | None:
        if isinstance(cell, date):
            return cell
        if isinstance(cell, str) and not re.fullmatch(r"\d{1,16}([.,]\d+)?", cell):
            day = dates.day(cell, self._orders)
            if day or not numbers.readings(cell):
                return day
        number = self.number(cell).value
        if int(number) in SERIALS and not column.unit:
            start = datetime.combine(self.table.epoch, time())
            return start + timedelta(seconds=round(number * 86_400))
        for per_second in (1, 1000):
            if int(number / per_second) in UNIX_SECONDS:
                return datetime.fromtimestamp(number / per_second, UTC)
        return dates.day(f"{number:.0f}", self._orders) if number > 1e7 else None

    def _without_midnight(self, moment: date, column: Column) -> date:
        """Spreadsheets write a date as its midnight. Among other clock times, it is one of them."""
        if not isinstance(moment, datetime) or moment.tzinfo or moment.time() != time():
            return moment
        if column not in self._timed:
            found = (m for c in self._cells_of(column) for m in dates.readings(shown(c)).values())
            self._timed[column] = any(isinstance(m, datetime) and m.time() != time() for m in found)
        return moment if self._timed[column] else moment.date()

    def _schedule(self, entries: list[Any], column: Column) -> Any:
        if len(entries) == 1:
            (cell,) = entries
            word = squeezed(shown(cell))
            if word == "continuous" or (column.field == "monitoring" and word in WATCHED):
                return WATCHED[word]
            if type(cell) in (int, float) or numbers.readings(shown(cell)):
                count = self.number(cell).value
                if count.is_integer() and count < SERIALS.start:
                    return int(count)
        return [self.time(entry, column) for entry in entries]

    def _dividend(self, text: str, column: Column) -> dict[str, Any]:
        when, colon, amount = map(str.strip, text.rpartition(":"))
        if not colon:
            raise CellError("should be time:amount, such as 2027-03-15:1.5, with | between them")
        return {"time": self.time(when, column), "amount": self.number(amount).value}

    def _dividend_terms(self, cell: Any, column: Column) -> dict[str, Any]:
        """A column called "Div" holds a yield if it has a % sign, and cash if it has times."""
        if ":" in shown(cell):
            return {"dividends": [self._dividend(entry, column) for entry in _entries(cell)]}
        value, percent = self.number(cell)
        if value and not percent:
            raise CellError(
                "is not clear; name the column dividend_yield, or dividends for cash amounts"
            )
        return {"dividend_yield": value} if value else {}

    def largest(self, column: Column) -> BareNumber:
        """A file's column has one unit, so its largest bare number is evidence on the others."""
        if column not in self._largest:
            found = [BareNumber(0.0, "")]
            cells = [] if self.table.is_typed else self._fractions_of(column)
            for entry in chain.from_iterable(map(_entries, cells)):
                readings = numbers.readings(shown(entry))
                number = readings.get(self.mark or ".") or next(iter(readings.values()), None)
                is_a_date = column.field in TIMES and number and number.value >= SERIALS.start
                if number and not number.percent and not is_a_date:
                    found.append(BareNumber(abs(number.value), shown(entry)[:20]))
            self._largest[column] = max(found)
        return self._largest[column]

    def _fractions_of(self, column: Column) -> list[Any]:
        """Gives the cells among which the largest bare number is.

        A volatility under Bachelier's model is an amount, and says nothing of the others.
        """
        model = next((other for other in self.columns if other.field == "model"), None)
        models = {squeezed(shown(cell)) for cell in self._cells_of(model)} if model else set()
        if model and "bachelier" in models and column.field in ("volatility", "sigma"):
            rows = [r for _, r in self.table.rows if squeezed(shown(model.cell(r))) != "bachelier"]
            return list({column.cell(row) for row in rows})
        if column.place is None or not self.table.rows:
            return [column.constant]
        values, codes, others = self.table.coded(column.place, self.mark or ".")
        is_bare = (codes == BARE) & ((values < SERIALS.start) | (column.field not in TIMES))
        row = int(np.where(is_bare, np.abs(values), -1.0).argmax())
        return [*map(tidied, others), column.cell(self.table.rows[row][1])]

    def _cells_of(self, column: Column) -> list[Any]:
        """Gives the cells that are evidence. Of plain numbers, one of each shape will do."""
        if column.place is None:
            return [column.constant]
        if column not in self._evidence:
            values, _, others = self.table.coded(column.place)
            has_texts = not (self.table.is_typed or np.isnan(values).all())
            distinct = dict.fromkeys(self.table.cells(column.place)) if has_texts else ()
            texts = [cell for cell in distinct if type(cell) is str]
            cells = map(tidied, [*others, *numbers.one_of_each_shape(texts)])
            self._evidence[column] = [cell for cell in cells if cell is not None]
        return self._evidence[column]

    def _texts(self, columns: Sequence[Column]) -> Iterator[str]:
        for column in columns:
            for text in self._cells_of(column):
                if isinstance(text, str) and not text.startswith(("{", "[")):
                    yield text

    @cached_property
    def mark(self) -> str | None:
        """The file's decimal mark, if that is known."""
        if self.options.decimal:
            return {"point": ".", "comma": ","}[self.options.decimal]
        columns = [c for c in self.columns if c.field not in ("id", SYMBOL, *WORDS)]
        texts = list(self._texts([column for column in columns if not _is_an_option(column)]))
        marks = numbers.marks_in(texts) or numbers.marks_in(chain(*map(_entries, texts)))
        if not marks and self.table.delimiter == ",":
            return "."
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _orders(self) -> set[str]:
        if self.options.dates:
            return {self.options.dates}
        texts = self._texts([c for c in self.columns if c.field in TIMES | SCHEDULES])
        return dates.orders_of(chain(*map(_entries, texts)))


def _is_an_option(column: Column) -> bool:
    """What is typed as an option need not follow the file's conventions."""
    return column.place is None and column.rank == Rank.OPTION


def _entries(cell: Any) -> list[Any]:
    return [entry.strip() for entry in re.split("[|;]", cell)] if isinstance(cell, str) else [cell]


def _unit_split(cell: Any, units: dict[str, int]) -> tuple[Any, str]:
    """Splits "6M" or "25 bp" into its digits and one of these units."""
    if isinstance(cell, str) and (found := _WITH_UNIT.fullmatch(cell[:80])):
        unit = UNITS.get(found[2].lower())
        if unit in units:
            return found[1], unit
    return cell, ""


def _none_of(field: str) -> CellError:
    if field == "knock":
        return CellError("should be in, out, or a kind such as down-and-out")
    return CellError(
        f"should be one of {', '.join(map(str, dict.fromkeys(WORDS[field].values())))}"
    )


def _how_to_say(column: Column, value: float, unit: str, other: str) -> str:
    if column.place is None:
        forms = (
            (f"{value:g}%", f"{100 * value:g}%") if unit == "%" else (f"{value:g}D", f"{value:g}Y")
        )
        return f"write {' or '.join(forms)}"
    return (
        f"put ({unit}) or ({other}) after the column's name, or give the option "
        f'column "{column.title[:40]}={column.field} ({unit})"'
    )


def is_quoted(column: Column) -> bool:
    """Tells whether it holds the market's implied volatilities, of which some are missing."""
    return column.place is not None and any(
        word in ("iv", "ivol") or word.startswith(("imp", "내재")) for word in tokens(column.title)
    )


def _is_a_stand_in(value: Any, column: Column) -> bool:
    if not (isinstance(value, float) and is_quoted(column)):
        return False
    return 0 <= value < NO_VOLATILITY or any(abs(value - mark) < 6e-7 for mark in STAND_INS)
