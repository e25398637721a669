"""Tells a book's trades from its headings, footnotes, totals and repeated headers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pathprice.service.books import numbers
from pathprice.service.books.columns import SYMBOL, Column, ColumnReading
from pathprice.service.books.phrases import phrase_terms, symbol_terms
from pathprice.service.books.table import shown, tidied
from pathprice.service.books.vocabulary import TOTALS, mentions, squeezed

_DEFINING = ("strike", "expiry", "maturity", "observations", "spot")
ADDED_UP = 6  # decimals to which a subtotal must match its rows


def are_trades(reading: ColumnReading) -> Iterator[bool]:
    """Gives a verdict for each row of the table."""
    columns = [column for column in reading.columns if column.place is not None]
    quantity, held, held_before = reading.first("quantity"), 0.0, {0.0}
    for _, row in reading.table.rows:
        found = numbers.readings(shown(quantity.cell(row))) if quantity else {}
        size = next((number.value for number in found.values()), None)
        adds_up = size is not None and round(held - size, ADDED_UP) in held_before
        unfolded = bool(reading.table.origins)
        if verdict := _is_a_trade(row, columns, adds_up=adds_up, unfolded=unfolded):
            held_before.add(round(held, ADDED_UP))
            held += size or 0.0
        yield verdict


def _is_a_trade(row: list[Any], columns: list[Column], *, adds_up: bool, unfolded: bool) -> bool:
    given = [(column, cell) for column in columns if (cell := column.cell(row)) is not None]
    if sum(cell == column.title for column, cell in given) > 2 - unfolded:
        return False
    texts = [shown(cell) for cell in map(tidied, row) if cell is not None]
    if unfolded:  # each row has been given a right, so only a strike shows an option
        struck = any(c.field == "strike" and numbers.readings(shown(cell)) for c, cell in given)
        return struck and not any(squeezed(text) in TOTALS for text in texts)
    if all(column.field == "id" for column, _ in given):
        return False
    if any(column.field == SYMBOL and symbol_terms(shown(cell)) for column, cell in given):
        return True
    if len(texts) > 1 and any(
        column.field in ("type", "right") and phrase_terms(shown(cell), column.field) is not None
        for column, cell in given
    ):
        return True
    if any(squeezed(text) in TOTALS for text in texts[:2]):
        return False
    if not any(sign.isdigit() for text in texts for sign in text):
        return False
    words = [text for text in texts if not numbers.readings(text)]
    if len(texts) == len(words) == 1:
        return False
    if any(column.field == "strike" for column, _ in given):
        return True
    if any(mentions(text, TOTALS) for text in words):
        return False
    defined = any(column.field in _DEFINING for column, _ in given)
    return defined or bool(words and not adds_up)
