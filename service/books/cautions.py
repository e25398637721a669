"""Warnings for rows that can be priced, but may not mean what they were read as."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pathprice.service.books import numbers
from pathprice.service.books.cells import Cells
from pathprice.service.books.columns import Column
from pathprice.service.books.evidence import Unread, hinted_terms
from pathprice.service.books.table import shown, tidied
from pathprice.service.books.vocabulary import EUROPEAN_ROOTS, FLAGS, squeezed

LONGEST_USUAL_YEARS = 10  # a whole number past this is more often days
LOWEST_USUAL_STRIKE = 0.05  # of the spot
LOWEST_USUAL_VOLATILITY = 0.01
NOT_READ = "is not read, and may change the trade"
MAP_IT = "map it, or ignore it, with the `column` option"


def of_unread(unread: Sequence[Unread], row: list[Any], values: dict[str, Any]) -> list[int]:
    """Gives the places of the unread cells that may matter."""
    places = []
    for column in unread:
        if not column.matters or (cell := tidied(row[column.place])) is None:
            continue
        text = shown(cell)
        if column.words_only:
            matters = _says_otherwise(text, values)
        else:
            is_zero = any(not number.value for number in numbers.readings(text).values())
            matters = not is_zero and FLAGS.get(squeezed(text), True)
        if matters:
            places.append(column.place)
    return places


def of_terms(values: dict[str, Any], heading: str) -> Iterator[str]:
    """`heading` is the text of the last row above that was no trade."""
    if heading and _says_otherwise(heading, values):
        yield f'the heading "{heading[:40]}" may change the trade, but is not read; use a column'
    yield from _of_a_listed_option(values)


def of_numbers(values: dict[str, Any], sources: dict[str, Column], cells: Cells) -> Iterator[str]:
    """bulk.py keeps the rows that would get one of these out of its arrays."""
    expiry, strike, spot = (values.get(name) for name in ("expiry", "strike", "spot"))
    if type(expiry) is float and not sources["expiry"].unit:
        longest = cells.largest(sources["expiry"]).size
        if longest > LONGEST_USUAL_YEARS and longest.is_integer() and expiry.is_integer():
            yield f"the expiry {expiry:g} was read as years; put (days) or (years) after its title"
    is_small = type(strike) is type(spot) is float and 0 < strike < LOWEST_USUAL_STRIKE * spot
    if is_small and "root" not in values and not (cells.table.origins or cells.table.is_typed):
        yield f"the strike {strike:g} was read as an amount; a share of the spot needs a % sign"
    volatility = values.get("volatility")
    if (
        type(volatility) is float
        and 0 < volatility < LOWEST_USUAL_VOLATILITY
        and sources["volatility"].unit == "percent"
    ):
        yield f"the volatility was read as {100 * volatility:g}%, as its column is in percent"


def _of_a_listed_option(values: dict[str, Any]) -> Iterator[str]:
    if "root" not in values:
        return
    may_end_early = (
        values["right"] == "put" or values.get("dividend_yield") or "dividends" in values
    )
    if may_end_early and "exercise" not in values and values["root"] not in EUROPEAN_ROOTS:
        yield "priced as a European, though most listed options are American; set its `exercise`"
    if "quantity" in values and "multiplier" not in values:
        yield "position_value counts one share a contract; set the `multiplier`, which is often 100"


def _says_otherwise(text: str, values: dict[str, Any]) -> bool:
    """Tells whether the text names a side, a right or a kind that the row does not have."""
    quantity = values.get("quantity")
    sold = isinstance(quantity, float) and quantity < 0
    read = {"side": "sell" if sold else "buy", "exercise": "european", "type": "vanilla"} | values
    return any(read.get(name) != value for name, value in hinted_terms(text).items())
