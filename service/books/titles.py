"""Reads the market's figures from the rows above a header, and an expiry from a file's name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from pathprice.service.books import dates, numbers
from pathprice.service.books.fields import TIMES
from pathprice.service.books.headers import meaning_of
from pathprice.service.books.table import Table, shown, tidied
from pathprice.service.books.vocabulary import squeezed

FROM_A_TITLE = {"spot", "rate", "dividend_yield", "volatility", "valuation_date", "expiry"}
_IN_A_CHAIN = {"last": "spot", "date": "valuation_date", "underlyingindex": "spot"}
_AS_OF = re.compile(r"(?i)\bas (?:of|on|at):? (.+)")
_NSE_NAME = re.compile(r"option-chain-.*?(\d\d-[A-Za-z]{3}-\d{4})")


def title_values(table: Table, file_name: str) -> dict[str, Any]:
    """Gives cells by their labels. A field that the title gives in two ways is left out."""
    found: dict[str, dict[str, Any]] = {}
    for label, cell in _labelled(table):
        if table.origins:
            label = _IN_A_CHAIN.get(squeezed(label), label)  # noqa: PLW2901
        meaning = meaning_of(label)
        if meaning and meaning.field in FROM_A_TITLE and _fits(meaning.field, cell):
            found.setdefault(meaning.field, {})[shown(cell)] = label, cell
    values = dict(next(iter(cells.values())) for cells in found.values() if len(cells) == 1)
    if "expiry" not in found and (named := _NSE_NAME.search(file_name)):
        values["expiry"] = named[1]
    return values


def _labelled(table: Table) -> Iterator[tuple[str, Any]]:
    """A label stands before a colon, or in the cell before its value."""
    for _, row in table.title:
        cells = [cell for cell in map(tidied, row) if cell is not None]
        for cell, following in zip(cells, [*cells[1:], None], strict=False):
            if not isinstance(cell, str):
                continue
            label, _, value = map(str.strip, cell[:200].partition(":"))
            if as_of := _AS_OF.search(cell[:200]):
                yield "valuation_date", as_of[1]
            elif value or following is not None:
                yield label, value or following


def _fits(field: str, cell: Any) -> bool:
    return bool((dates if field in TIMES else numbers).readings(shown(cell)))
