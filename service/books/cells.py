"""A cell as the value of a field. Other cells settle what they can; nothing is guessed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import chain
from typing import Any

from pydantic_core import from_json

from pricing.schema.books import BookOptions
from service.books import dates, numbers
from service.books.columns import INSTRUMENTS, MARKET, MODELS, TERMS, Column, squeezed
from service.books.table import CellError, Percent, Table, shown

# The largest size that needs no percent sign. Past it, 20 could be 20% or 2000%.
FRACTIONS = {"volatility": 2, "sigma": 2, "r0": 0.3, "barriers": 2, "knock_in": 2}
FRACTIONS |= {"rate": 0.3, "dividend_yield": 0.3, "foreign_rate": 0.3}
FRACTIONS |= {"coupons": 1, "maturity_coupon": 1}
TIMES = {"expiry", "maturity", "valuation_date"}
SCHEDULES = {"monitoring", "fixings", "exercise_times", "observations", "knock_in_monitoring"}
LISTS = {"past_fixings", "weights", "barriers", "coupons"}
AMOUNTS = {"spot", "strike", "lower", "upper", "rebate", "cash", "notional", "face", "quantity"}
AMOUNTS |= {"initial_levels", "past_fixings", "running_min", "running_max", "running_average"}
SERIALS = range(36_526, 109_575)  # Excel's numbers for the days of 2000 to 2199
LONGEST_BARE_YEARS = 50
BLANKS = {"", "-", "--", "—", "–", "n/a", "na", "nan", "none", "null", "\\n"}


def _words(*names: str, **aliases: str) -> dict[str, Any]:
    spelled = {alias: name for name, some in aliases.items() for alias in (name, *some.split())}
    return {squeezed(word): name for word, name in ({n: n for n in names} | spelled).items()}


WORDS = {name: _words(*form["enum"]) for name, form in (TERMS | MARKET).items() if "enum" in form}
WORDS |= {
    "right": _words(call="c calls 콜", put="p puts 풋"),
    "exercise": _words(european="e eu euro", american="a am amer", bermudan="b berm"),
    "knock": _words(**{"in": "ki knockin", "out": "ko knockout"}),
    "underlying": _words(equity="stock index", fx="currency", future="futures"),
    "day_count": _words("ACT/360", "30/360", **{"ACT/365F": "act365 actual365"}),
    "side": _words(buy="b bought long l 매수", sell="s sold short 매도"),
    "model": _words(*MODELS, black_scholes="bs bsm", variance_gamma="vg"),
    "convention": _words("distribution", "pde"),
    "device": _words("auto", "cpu", "gpu"),
}
WORDS["type"] = _words(*INSTRUMENTS, "european", "american", "bermudan", autocallable="els note")
WORDS["type"] |= WORDS["right"] | {"binary": "digital"}
WORDS["touched"] = WORDS["knocked_in"] = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "falsch", "faux"), False),
}


def tidied(cell: Any) -> Any:
    """None if blank. Text loses what spreadsheets put round it."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    text = text.strip()
    if text.startswith(("'", '="')):
        text = text.strip("'=\" ")
    return None if text.lower() in BLANKS else text


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in re.split("[|;]", text)]


class Cells:
    def __init__(self, table: Table, columns: Sequence[Column], options: BookOptions) -> None:
        self.table, self.columns, self.options = table, columns, options
        self._in_percent: dict[Column, bool] = {}

    def read(self, cell: Any, column: Column, *, amount: bool = False) -> Any:
        """A tidied cell that is not blank. `amount` overrules the column's being a fraction."""
        field, is_text = column.field, isinstance(cell, str)
        if is_text and cell.startswith("#"):
            raise CellError("is a formula's error; mend it, or let Excel calculate, and save again")
        if field in WORDS:
            if (word := WORDS[field].get(squeezed(shown(cell)))) is None:
                names = ", ".join(map(str, dict.fromkeys(WORDS[field].values())))
                raise CellError(f"should be one of {names}")
            return word
        if is_text and cell.startswith(("{", "[")):
            try:
                return from_json(cell)
            except ValueError as error:
                raise CellError(f"is not valid JSON ({error}); or list values as 1|2|3") from None
        if field == "method":
            return re.sub(r"[\s-]+", "_", shown(cell).lower())
        entries = _entries(cell) if is_text and ("|" in cell or ";" in cell) else [cell]
        if field in SCHEDULES:
            return self._schedule(entries)
        if field == "dividends":
            return [self._dividend(shown(entry)) for entry in entries]
        if field in TIMES:
            return self._time(cell)
        values = [self._quantity(entry, column, amount or field in AMOUNTS) for entry in entries]
        return values if len(values) > 1 or field in LISTS else values[0]

    def _number(self, cell: Any) -> numbers.Number:
        if isinstance(cell, str):
            if cell.isascii() and cell.isdigit() and len(cell) < 20:
                return numbers.Number(float(cell), False)
            return numbers.number(cell, self._mark)
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            raise CellError("is not a number; the spreadsheet may have turned one into a date")
        return numbers.Number(float(cell), isinstance(cell, Percent))

    def _quantity(self, cell: Any, column: Column, amount: bool) -> float:
        value, percent = self._number(cell)
        if amount:
            if percent or column.in_percent:
                raise CellError("is a percentage, and should be an amount")
        elif column.in_percent and not percent:
            return float(f"{value / 100:.15g}")
        elif value and not percent and self._could_be_percent(value, column):
            raise CellError(
                f"could be {value:g}% or {100 * value:g}%; add a percent sign to it, "
                "or (%) to the column's name"
            )
        return value

    def _time(self, cell: Any) -> date | float:
        if isinstance(cell, date):
            return cell.date() if isinstance(cell, datetime) else cell
        if isinstance(cell, str) and not re.fullmatch(r"\d{1,7}(\.\d+)?", cell):
            if day := dates.day(cell, self._orders):
                return day
            if tenor := re.fullmatch(r"(.+?) ?(y|yrs?|years?|m|months?)", cell.lower()):
                return self._number(tenor[1]).value / (12 if tenor[2][0] == "m" else 1)
            if not numbers.readings(cell):
                raise CellError("should be a date such as 2027-06-18, years, or a tenor such as 6M")
        years = self._number(cell).value
        if int(years) in SERIALS:
            return self.table.epoch + timedelta(int(years))
        if years > LONGEST_BARE_YEARS:
            if years.is_integer() and (day := dates.day(f"{years:.0f}", self._orders)):
                return day
            raise CellError(f"would be years; write {years:g}Y if that is meant, or give a date")
        return years

    def _schedule(self, entries: list[Any]) -> Any:
        if len(entries) == 1:
            (cell,) = entries
            if squeezed(shown(cell)) == "continuous":
                return "continuous"
            if type(cell) in (int, float) or numbers.readings(shown(cell)):
                count = self._number(cell).value
                if count.is_integer() and count < SERIALS.start:
                    return int(count)
        return [self._time(entry) for entry in entries]

    def _dividend(self, text: str) -> dict[str, Any]:
        time, colon, amount = map(str.strip, text.rpartition(":"))
        if not colon:
            raise CellError("should be time:amount, such as 2027-03-15:1.5, with | between them")
        return {"time": self._time(time), "amount": self._number(amount).value}

    def _texts(self, columns: Sequence[Column]) -> Iterator[str]:
        for column in columns:
            cells = {row[column.place] for _, row in self.table.rows}
            for text in map(tidied, cells):
                if isinstance(text, str) and not text.startswith(("{", "[")):
                    yield text

    @cached_property
    def _mark(self) -> str | None:
        if self.options.decimal:
            return {"point": ".", "comma": ","}[self.options.decimal]
        columns = [c for c in self.columns if c.field != "id" and c.field not in WORDS]
        texts = list(self._texts(columns))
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

    def _could_be_percent(self, value: float, column: Column) -> bool:
        """In a column of 5, 3.5 and 0.25, the last is in percent too."""
        if column.field not in FRACTIONS:
            return False
        if column not in self._in_percent:
            large = small = 0
            for _, row in self.table.rows[:1000]:
                found = [*numbers.readings(shown(tidied(row[column.place]))).values()]
                if found and found[0].value and not found[0].percent:
                    too_large = min(abs(n.value) for n in found) > FRACTIONS[column.field]
                    large, small = large + too_large, small + (not too_large)
            self._in_percent[column] = large > small
        return self._in_percent[column] or abs(value) > FRACTIONS[column.field]
