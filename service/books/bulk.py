"""Finds the rows of a book that can be priced as arrays, without a request for each.

Rows that differ only in their plain numbers form a group. One row of each group is read in full.
If that gives a usual option on a flat market, the others take its terms and their own numbers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.methods.table import ONE_FACTOR_TOLERANCE
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.pipeline.flat import Flat, Style
from pathprice.pricing.pipeline.plain import as_plain
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.limits import MAX_AMOUNT
from pathprice.service.books import cautions
from pathprice.service.books.book import Book, BookRow
from pathprice.service.books.cells import (
    DAYS_IN,
    NO_VOLATILITY,
    PER_UNIT,
    PER_YEAR,
    SERIALS,
    STAND_INS,
    is_quoted,
)
from pathprice.service.books.coding import FIRST_OTHER, PERCENT, Coded, Codes
from pathprice.service.books.columns import SYMBOL, Column
from pathprice.service.books.evidence import hinted_terms
from pathprice.service.books.fields import LEVELS
from pathprice.service.books.table import shown, tidied

LEAST_IN_A_GROUP = 4  # fewer would not repay the reading of their first row
MOST_COUNTED = 2**22  # possible groups, for which counting is quicker than sorting
_POSITIVE = ("spot", "strike", "expiry", "volatility", "tolerance", "lower", "upper", "barrier")
_VARYING = (*_POSITIVE, "rate", "dividend_yield", "quantity")
_ALSO_GIVEN_BY = {
    "strike": (SYMBOL, "initial_levels"),
    "expiry": (SYMBOL, "maturity"),
    "volatility": ("sigma",),
    "dividend_yield": ("dividend",),
    "lower": ("barrier", "initial_levels"),
    "upper": ("barrier", "initial_levels"),
    "barrier": ("lower", "upper", "initial_levels"),
}


class Bulk(NamedTuple):
    """Holds a column for each term. One with a single entry serves all the table's rows."""

    is_in: Mask
    flat: Flat
    styles: Codes
    units: Array
    groups: Codes
    firsts: dict[int, BookRow]
    """The row that was read in full, for each group that is in."""

    def warnings(self, book: Book) -> Iterator[tuple[int, str]]:
        """Gives each row that has warnings, with them."""
        warned = [group for group, first in self.firsts.items() if first.warnings]
        is_warned = self.is_in & np.isin(self.groups, warned) if warned else False
        for index in np.flatnonzero(is_warned).tolist():
            (number, cells), first = book.table.rows[index], self.firsts[self.groups[index]]
            doubts = book.doubts(BookRow(number, cells, index), first.doubted)
            yield index, "; ".join([*doubts, *first.remarks])


def bulk_of(book: Book) -> Bulk | None:
    if book.market or book.table.origins or not (mark := book.cells.mark):
        return None
    given = Counter(column.field for column in book.reading.columns)
    varying = {
        column: book.table.coded(column.place, mark)
        for column in book.reading.columns
        if column.place is not None and column.field in _VARYING and given[column.field] == 1
        if not any(given[other] for other in _ALSO_GIVEN_BY.get(column.field, ()))
    }
    varying = {c: own for c, own in varying.items() if not _holds_dates(c, own)}
    groups, first_rows, sizes = _groups(list(_signs(book, varying, mark)), len(book.table.rows))
    firsts, terms = {}, {}
    in_order, ends = cache(lambda: np.argsort(groups, kind="stable")), np.cumsum(sizes)

    def others_of(group: int) -> Iterator[int]:
        """One bad number in its first row must not send a whole group the slow way."""
        rows = in_order()[ends[group] - sizes[group] : ends[group]]
        yield from rows[1 :: len(rows) // len(rows).bit_length()].tolist()

    for group in np.flatnonzero(sizes >= LEAST_IN_A_GROUP).tolist():
        for row in chain([int(first_rows[group])], others_of(group)):
            if found := _terms_of(first := book.row(row)):
                firsts[group], terms[group], first_rows[group] = first, found, row
                break
    if not terms:
        return None
    usual = next(iter(terms.values()))
    by_group = {
        name: np.array([terms.get(group, usual)[name] for group in range(len(sizes))])
        for name in usual
    }
    # A column of plain numbers gives every row its own, so no group's is needed.
    whole = {c.field for c, own in varying.items() if own.codes.max() < FIRST_OTHER}
    values = {
        name: own[:1] if name in whole or (own == own[0]).all() else own.take(groups)
        for name, own in by_group.items()
    }
    is_taken = np.isin(np.arange(len(sizes)), list(terms))
    is_in = np.ones(len(groups), bool)
    for column in sorted(varying, key=lambda column: column.field != "spot"):
        names, numbers = _numbers(column, varying[column], values)
        is_plain = varying[column].codes < FIRST_OTHER
        is_in &= ~is_plain | _is_ordinary(column, numbers)
        for own in names:
            has_it = is_plain if len(names) == 1 else is_plain & _is_a_level(values[own])
            values[own] = numbers if has_it.all() else np.where(has_it, numbers, values[own])
            # The first row was read in both ways, so any rule that is not known here shows.
            read = np.broadcast_to(values[own], groups.shape)[first_rows]
            is_taken &= np.isclose(read, by_group[own], rtol=1e-14, atol=0.0)
    if not is_taken.all():
        is_in &= is_taken[groups]
    if not book.table.is_typed:
        is_in &= values["strike"] >= cautions.LOWEST_USUAL_STRIKE * values["spot"]
    units = np.abs(values["quantity"]) * values["per_quantity"]
    return Bulk(is_in, _flat(values), values["style"], units, groups, firsts)


def _holds_dates(column: Column, coded: Coded) -> bool:
    """A spreadsheet's day, 20270618 and a Unix time are all numbers."""
    return column.field == "expiry" and bool((coded.numbers >= SERIALS.start).any())


def _signs(book: Book, varying: dict[Column, Coded], mark: str) -> Iterator[Any]:
    """Gives columns of whole numbers, in all of which the rows of a group agree."""
    table = book.table
    for column in book.reading.columns:
        if column in varying:
            numbers, codes, _ = varying[column]
            yield codes
            if column.field == "quantity":
                yield np.add(numbers > 0, numbers >= 0, dtype=np.uint8)
            elif column.field == "expiry" and not table.is_typed:
                yield numbers == np.floor(numbers)  # a whole number may get a warning
        elif column.place is not None and column.field != "id":
            yield table.coded(column.place, mark).told_apart()
    for unread in book.reading.unread:
        if unread.matters and unread.words_only:
            _, codes, others = table.coded(unread.place, mark)
            hints = [repr(hinted_terms(shown(tidied(cell)))) for cell in (None, None, *others)]
            yield np.unique(hints, return_inverse=True)[1][codes]
        elif unread.matters:
            numbers, codes, _ = table.coded(unread.place, mark)
            yield from (codes, numbers == 0)
    if not table.is_typed:
        yield from (book.is_a_trade, book.headings + 1)
    if table.shifted:
        yield np.array([number in table.shifted for number, _ in table.rows])


def _groups(signs: list[Any], count: int) -> tuple[Codes, Codes, Codes]:
    """Gives each row's group, and each group's first row and size."""
    keys, kinds = np.zeros(count, np.intp), 1
    for sign in signs:
        if (most := int(sign.max())) > sign.min():
            if kinds * (most + 1) > MOST_COUNTED:
                keys = np.unique(keys, return_inverse=True)[1]
                kinds = int(keys.max()) + 1
            keys *= most + 1
            keys += sign
            kinds *= most + 1
    if kinds > MOST_COUNTED:
        _, firsts, groups, sizes = np.unique(keys, True, True, True)
        return groups, firsts, sizes
    sizes = np.bincount(keys)
    found, firsts = np.unique(keys[: 2**12], return_index=True)
    if len(found) < np.count_nonzero(sizes):
        found, firsts = np.unique(keys, return_index=True)
    numbers = np.maximum(np.cumsum(sizes > 0) - 1, 0).astype(np.min_scalar_type(len(found)))
    return numbers[keys], firsts, sizes[found]


def _terms_of(first: BookRow) -> dict[str, Any] | None:
    """Gives a row's terms, if its like can go as arrays."""
    if not first.request or len(first.warnings) > len(first.doubted) + len(first.remarks):
        return None
    with suppress(RequestError):
        request = validate({name: own for name, own in first.request.items() if name != "greeks"})
        found = as_plain(request)
        if found and not found[0].law and request.device == "auto":
            (kind, flat), option = found, request.instrument
            is_american = isinstance(option, Vanilla) and option.exercise == "american"
            terms = {
                name: own for name, own in flat._asdict().items() if name not in ("time", "carry")
            }
            return terms | {
                "expiry": flat.time,
                "dividend_yield": request.market.dividend_yield or 0.0,
                "tolerance": request.tolerance or 0.0,
                "style": int(Style.AMERICAN if is_american else kind.style),
                "quantity": abs(first.units / first.per_quantity) if first.per_quantity else 0.0,
                "per_quantity": first.per_quantity,
            }
    return None


def _numbers(column: Column, coded: Coded, values: dict[str, Any]) -> tuple[tuple[str, ...], Array]:
    """Gives the terms that a column may feed, and its plain numbers in the request's units."""
    name, numbers, is_percent = column.field, coded.numbers, coded.codes == PERCENT
    if name == "expiry" and column.unit in DAYS_IN:
        numbers = numbers * DAYS_IN[column.unit] / 365
    elif name == "expiry" and PER_YEAR.get(column.unit, 1) > 1:
        numbers = numbers / PER_YEAR[column.unit]
    elif column.unit in PER_UNIT:
        numbers = np.where(is_percent, numbers, numbers / PER_UNIT[column.unit])
        is_percent = np.ones(1, bool)
    if name in LEVELS and is_percent.any():
        numbers = np.where(is_percent, numbers * values["spot"], numbers)
    names = ("lower", "upper") if name == "barrier" else (name,)
    return names, np.abs(numbers) if name == "quantity" else numbers


def _is_a_level(levels: Array) -> Mask:
    return (levels > 0) & (levels < np.inf)


def _is_ordinary(column: Column, numbers: Array) -> Mask:
    """Finds the numbers that would get no refusal and no warning of their own."""
    least = 0.0 if column.field in _POSITIVE else -MAX_AMOUNT
    if column.field == "volatility" and column.unit == "percent":
        least = cautions.LOWEST_USUAL_VOLATILITY
    is_ordinary = np.ones(1, bool)
    if not (numbers.min() > least and numbers.max() < MAX_AMOUNT):
        is_ordinary = (numbers > least) & (numbers < MAX_AMOUNT)
    if column.field == "volatility" and is_quoted(column):
        for mark in STAND_INS:
            is_ordinary = is_ordinary & (np.abs(numbers - mark) >= 6e-7)
        is_ordinary = is_ordinary & (numbers >= NO_VOLATILITY)
    return is_ordinary


def _flat(values: dict[str, Any]) -> Flat:
    given, spot = values["tolerance"], values["spot"]
    own = {
        "time": values["expiry"],
        "carry": values["rate"] - values["dividend_yield"],
        "tolerance": np.where(given > 0, given, ONE_FACTOR_TOLERANCE * spot),
    }
    return Flat(**{name: np.asarray((values | own)[name], float) for name in Flat._fields})
