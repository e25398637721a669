"""Tells a book's trades from its headings, footnotes, totals and repeated headers."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from pathprice.pricing.numerics.arrays import Mask
from pathprice.service.books import numbers
from pathprice.service.books.coding import FIRST_OTHER
from pathprice.service.books.columns import SYMBOL, Column, ColumnReading
from pathprice.service.books.phrases import phrase_terms, symbol_terms
from pathprice.service.books.table import Table, shown, tidied
from pathprice.service.books.vocabulary import TOTALS, mentions, squeezed

_DEFINING = ("strike", "expiry", "maturity", "observations", "spot")
ADDED_UP = 6  # decimals to which a subtotal must match its rows


def are_trades(reading: ColumnReading) -> Mask:
    """Gives a verdict for each row of the table."""
    table, columns = reading.table, [c for c in reading.columns if c.place is not None]
    verdicts = np.full(len(table.rows), table.is_typed)
    if table.rows and not (table.is_typed or table.origins):
        verdicts |= _are_plainly_trades(table, columns)
    if verdicts.all():
        return verdicts
    quantity, held, held_before = reading.first("quantity"), 0.0, {0.0}
    readings = cache(numbers.readings)
    for index, (_, row) in enumerate(table.rows):
        found = readings(shown(quantity.cell(row))) if quantity else {}
        size = next((number.value for number in found.values()), None)
        adds_up = size is not None and round(held - size, ADDED_UP) in held_before
        if verdicts[index] or _is_a_trade(
            row, columns, adds_up=adds_up, unfolded=bool(table.origins)
        ):
            verdicts[index] = True
            held_before.add(round(held, ADDED_UP))
            held += size or 0.0
    return verdicts


def _are_plainly_trades(table: Table, columns: list[Column]) -> Mask:
    """Finds the rows that name a right or a type, beside a strike that is a plain number."""
    is_named = is_struck = np.zeros(1, bool)
    for column in columns:
        assert column.place is not None
        if column.field == "strike":
            is_struck = is_struck | (table.coded(column.place).codes < FIRST_OTHER)
        elif column.field in ("type", "right"):
            _, codes, others = table.coded(column.place)
            texts = ["", "", *(shown(tidied(cell)) for cell in others)]
            names = [bool(text) and phrase_terms(text, column.field) is not None for text in texts]
            is_named = is_named | np.array(names)[codes]
    return is_named & is_struck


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
