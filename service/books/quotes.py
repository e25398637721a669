"""Reads a downloaded option chain as a request for a surface."""

from __future__ import annotations

import statistics
from collections import Counter
from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pathprice.pricing.market.clock import day_of
from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.limits import MAX_CHAIN_QUOTES
from pathprice.service.books.columns import IGNORE, SYMBOL, Column
from pathprice.service.books.fields import FIELDS, MARKET
from pathprice.service.books.files import read_table
from pathprice.service.books.rows import FieldError, resolve_units
from pathprice.service.books.sheet import Sheet, SheetRow
from pathprice.service.books.table import CellError, Table, file_fault, shown, tidied
from pathprice.service.books.vocabulary import (
    EUROPEAN_ROOTS,
    MORNING_ROOTS,
    QUOTES,
    Rank,
    squeezed,
)

OF_A_QUOTE = {
    *MARKET,
    "right",
    "strike",
    "expiry",
    "maturity",
    "exercise",
    "dividend",
    "type",
    SYMBOL,
}
WIDEST_SPOTS = 0.05  # rows whose spots differ by more are of different assets, or of different days
NEW_YORK = ZoneInfo("America/New_York")
OPEN, CLOSE = time(9, 30), time(16)


class Chain(Sheet):
    def __init__(self, data: bytes, options: BookOptions, file_name: str = "") -> None:
        table = read_table(data, options, MAX_CHAIN_QUOTES)
        self.places = _quote_columns(table, options)
        """Of the bid and the ask, or else of the price."""
        self.is_in_coin = {"indexprice", "underlyingprice", "markiv"} <= set(
            map(squeezed, table.header)
        )
        used = OF_A_QUOTE if self.places else {*OF_A_QUOTE, "volatility"}
        super().__init__(table, self._options(table, options), file_name, set(FIELDS) - used)
        if not (self.places or self.reading.first("volatility")):
            raise file_fault(
                "it has no bid and ask, price or implied volatility; name them with the `column` "
                'option, as in "Px Bid=bid"'
            )
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.rows: list[SheetRow] = []
        """One for each of the request's quotes."""
        self.request = self._request(self._read_rows())

    def described(self) -> list[dict[str, str]]:
        """Says what each column was read as. The many that a chain does not need are left out."""
        quoted = [
            {"title": self.table.header[place], "read_as": name, "by": "its name"}
            for name, place in self.places.items()
        ]
        return [*(entry for entry in self.reading.described() if "read_as" in entry), *quoted]

    def _options(self, table: Table, options: BookOptions) -> BookOptions:
        """Keeps the quotes' own columns from being read as anything else."""
        mapped = {title: own for title, own in options.mapped.items() if own not in QUOTES}
        own = {table.header[place]: IGNORE for place in self.places.values()}
        if self.is_in_coin:
            # Deribit's underlying is each expiry's own future, and its rate is always 0.
            meanings = {"indexprice": "spot", "underlyingprice": IGNORE, "interestrate": IGNORE}
            own |= {t: meanings[squeezed(t)] for t in table.header if squeezed(t) in meanings}
        pairs = tuple(f"{title}={meaning}" for title, meaning in (own | mapped).items())
        return options.model_copy(update={"column": pairs})

    def _read_rows(self) -> list[dict[str, Any]]:
        found = []
        for index, (number, cells) in enumerate(self.table.rows):
            row = SheetRow(number, cells, index)
            if shift := self.shift_of(row):
                self.problems.append(shift)
            elif self.is_a_trade[index]:
                values = self._values_of(row)
                self.problems += row.problems
                self.warnings += row.warnings
                if not row.problems:
                    self.rows.append(row)
                    found.append(values)
        if not found:
            raise file_fault(f"none of its rows can be read; the first says: {self.problems[0]}")
        return found

    def _values_of(self, row: SheetRow) -> dict[str, Any]:
        values, _, faults = self.values(row)
        for name, place in self.places.items():
            column = Column(place, self.table.header[place], name, Rank.OWN_NAME)
            try:
                if (cell := tidied(row.cells[place])) is not None:
                    values[name], is_percent = self.cells.number(cell)
                    if is_percent:
                        raise CellError("is a percentage, and should be an amount")
            except CellError as error:
                faults.append((column, str(error)))
        # A quote that lacks a volatility is dropped later, as empty.
        row.problems += [self.about(row, *fault) for fault in faults if "usable" not in fault[1]]
        values.setdefault("expiry", values.get("maturity"))
        try:
            resolve_units(values)
        except FieldError as error:
            row.problems.append(self.about(row, *error.args))
        for name in ("strike", "expiry", *(["right"] if self.places else [])):
            if values.get(name) is None and not row.problems:
                row.problems.append(
                    self.about(row, name, f"is missing; or give the option set {name}=...")
                )
        if values.get("type", "vanilla") != "vanilla":
            row.problems.append(self.about(row, "type", "is no vanilla option"))
        return values

    def _request(self, rows: list[dict[str, Any]]) -> dict[str, Any]:
        market = {"spot": _spot(rows)} | self._today(rows)
        for name in MARKET.keys() - {"spot", "valuation_date"}:
            given = [row.get(name) for row in rows]
            if any(value != given[0] for value in given):
                self.warnings.append(f"the {name} differs between the rows, so it was not used")
            elif given[0] is not None and not (self.is_in_coin and name == "underlying"):
                market[name] = given[0]
        if self.is_in_coin:
            market.setdefault("dividend_yield", 0.0)
            self.warnings.append(
                "the premiums were read as coins, each worth its row's index_price"
            )
        quotes = [self._quote(row, market) for row in rows]
        return {"market": market, "exercise": self._exercise(rows), "quotes": quotes}

    def _quote(self, row: dict[str, Any], market: dict[str, Any]) -> dict[str, Any]:
        unit = row.get("spot", market["spot"]) if self.is_in_coin else 1.0
        quote: dict[str, Any] = {name: row[name] for name in ("strike", "right") if name in row}
        quote |= {name: unit * row[name] for name in self.places if name in row}
        quote |= {"implied_vol": row["volatility"]} if "volatility" in row else {}
        return {"expiry": _expiry(row, market.get("valuation_date"))} | quote

    def _today(self, rows: list[dict[str, Any]]) -> dict[str, date]:
        """Quotes that were taken over some minutes are valued at the last of them."""
        if not (moments := {row["valuation_date"] for row in rows if "valuation_date" in row}):
            return {}
        if len({type(moment) for moment in moments}) > 1 or not isinstance(min(moments), date):
            raise file_fault("its valuation dates are of several kinds; set valuation_date=...")
        if (today := max(moments)) - min(moments) >= timedelta(days=1):
            message = f"it has quotes from {min(moments)} to {today}; keep those of one day"
            raise file_fault(message)
        if day_of(today).weekday() > 4 and not self.is_in_coin:
            self.warnings.append(
                f"the valuation date is a {today:%A}, so the quotes may be Friday's; if so, give "
                "the option set valuation_date=... with that day and its closing time"
            )
        return {"valuation_date": today}

    def _exercise(self, rows: list[dict[str, Any]]) -> str:
        kinds = Counter(row.get("exercise") or _listed_exercise(row.get("root")) for row in rows)
        if len(kinds) > 1:
            said = " and ".join(f"{count:,} {kind or 'other'}" for kind, count in kinds.items())
            raise file_fault(f"it has {said} options; keep one kind, or set exercise=...")
        if (kind := next(iter(kinds))) is None and not (self.is_in_coin or self.reading.layout):
            self.warnings.append(
                "the options were taken as European; if not, set exercise=american"
            )
        return str(kind or "european")


def _quote_columns(table: Table, options: BookOptions) -> dict[str, int]:
    """Finds the bid and the ask, or else the best kind of price."""
    titles, places = [squeezed(title) for title in table.header], dict[str, int]()
    told = {squeezed(title): meaning for title, meaning in options.mapped.items()}
    for name, usual in QUOTES.items():
        own = [title for title, meaning in told.items() if meaning == name]
        if missing := [title for title in own if title not in titles]:
            raise file_fault(f"it has no column {missing[0][:40]!r}; mend the `column` option")
        found = [
            title for title in (*own, *usual) if title in titles and told.get(title, name) == name
        ]
        if found and titles.count(found[0]) > 1:
            said = shown(table.header[titles.index(found[0])])[:40]
            raise file_fault(f'it has several columns named "{said}"; rename all but the {name}')
        places |= {name: titles.index(found[0])} if found else {}
    if {"bid", "ask"} <= places.keys() and "price" not in told.values():
        return {name: places[name] for name in ("bid", "ask")}
    return {"price": places["price"]} if "price" in places else {}


def _spot(rows: list[dict[str, Any]]) -> float:
    spots = [row["spot"] for row in rows if isinstance(row.get("spot"), float)]
    if not spots:
        raise file_fault("it does not give the spot; give the option set spot=...")
    if max(spots) > (1 + WIDEST_SPOTS) * min(spots):
        raise file_fault(
            f"its spots run from {min(spots):g} to {max(spots):g}; keep the rows of one asset, or "
            "give the option set spot=..."
        )
    return float(statistics.median(spots))


def _listed_exercise(root: str | None) -> str | None:
    return root and ("european" if root in EUROPEAN_ROOTS else "american")


def _expiry(row: dict[str, Any], today: date | None) -> Any:
    """An index's monthly options settle at the open, and weeklies of that date at the close."""
    expiry = row["expiry"]
    if "root" not in row or type(expiry) is not date:
        return expiry
    clock = OPEN if row["root"] in MORNING_ROOTS else CLOSE
    if isinstance(today, datetime):
        return datetime.combine(expiry, clock, today.tzinfo and NEW_YORK)
    # A bare valuation date stands for that day's close, so a morning is 6.5 hours before a date.
    early = datetime.combine(expiry, OPEN) - timedelta(hours=CLOSE.hour)
    return early if clock == OPEN else expiry
