"""A priced book as a file: the user's columns, and then ours."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from pydantic_core import to_json

from pathprice.service.books import arrow, numbers
from pathprice.service.books.book import Book
from pathprice.service.books.coding import BARE
from pathprice.service.books.figures import WORDS, Figures
from pathprice.service.books.files import FIRST_ADDED, LAST_ADDED
from pathprice.service.books.table import shown

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "arrow": "application/vnd.apache.arrow.file",
}
ROWS_AT_ONCE = 4096
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_MAY_HOLD_ONE = re.compile(r"\n(?:\s|[=+@＝＋－＠]|-(?!\d+(?:\.\d+)?\n))")


class Report:
    def __init__(self, book: Book, figures: Figures) -> None:
        self.book, self.figures = book, figures
        self.priced, self.failed = figures.count(FIRST_ADDED), figures.count(LAST_ADDED)

    @property
    def header(self) -> list[str]:
        own = self.book.table.header
        taken = {name.lower() for name in own}
        return [
            *own,
            *(f"pathprice_{name}" if name in taken else name for name in self.figures.names),
        ]

    def file(self, kind: str) -> bytes:
        if kind == "csv":
            return self._csv()
        if kind == "xlsx":
            from pathprice.service.books.workbook_writer import written  # slow to import

            return written(self.book, self.header, self._rows())
        table, figures = self.book.table, self.figures
        own = table.arrays or [self._typed(place) for place in range(len(table.header))]
        return arrow.written(
            kind, self.header, own, {name: figures.column(name) for name in figures.names}
        )

    def _typed(self, place: int) -> Any:
        """Gives a column that was read as plain numbers as those, and any other as its cells."""
        table, mark = self.book.table, self.book.cells.mark
        if mark and any(c.place == place and c.field != "id" for c in self.book.reading.columns):
            found = table.coded(place, mark)
            if (found.codes == BARE).all():
                return found.numbers
        return table.cells(place)

    def _blocks(self) -> Iterator[tuple[list[list[Any]], dict[str, list[Any]]]]:
        """Gives the user's columns and ours, some rows at a time."""
        table, figures = self.book.table, self.figures
        for start in range(0, len(figures), ROWS_AT_ONCE):
            span = start, start + ROWS_AT_ONCE
            own = [table.cells(place, *span) for place in range(len(table.header))]
            yield own, {name: figures.listed(name, *span) for name in figures.names}

    def _rows(self) -> Iterator[list[Any]]:
        for own, added in self._blocks():
            ours = ([_flat(value, ".") for value in column] for column in added.values())
            yield from map(list, zip(*own, *ours, strict=True))

    def _csv(self) -> bytes:
        """Writes CSV.

        Unless it is all ASCII it gets a byte-order mark, by which Excel knows UTF-8.
        """
        delimiter, mark = ",", "."
        if self.book.options.separators == "input":
            delimiter, mark = self.book.table.delimiter or ",", self.book.cells.mark or "."
        parts = [_lines([_quoted([_inert(name)], delimiter) for name in self.header], delimiter)]
        for own, added in self._blocks():
            columns = [_quoted(_texts(cells), delimiter) for cells in own]
            for are_words, names in groupby(added, WORDS.__contains__):
                ours = [added[name] for name in names]
                if are_words:
                    columns += [_quoted(_texts(cells), delimiter) for cells in ours]
                else:
                    columns += _numerals(ours, mark, delimiter)
            parts.append(_lines(columns, delimiter))
        return b"".join([b"" if all(map(bytes.isascii, parts)) else codecs.BOM_UTF8, *parts])


def _lines(columns: list[list[str]], delimiter: str) -> bytes:
    text = "\r\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\r\n"
    return text.encode(errors="replace")


def _quoted(cells: list[str], delimiter: str) -> list[str]:
    """Quotes the cells that need it. The csv module is slow, so it sees only such columns."""

    def quoted(cell: str) -> str:
        csv.writer(text := io.StringIO(), delimiter=delimiter).writerow([cell])
        return text.getvalue().removesuffix("\r\n")

    whole = "".join(cells)
    if any(sign in whole for sign in (delimiter, '"', "\n", "\r")):
        return [cell and quoted(cell) for cell in cells]
    return cells


def _texts(cells: list[Any]) -> list[str]:
    kinds = set(map(type, cells))
    if kinds == {str} and not _MAY_HOLD_ONE.search("\n".join(["", *filter(None, cells), ""])):
        return cells
    if len(kinds) == 1 and len(distinct := set(cells)) == 1:
        return [_inert(distinct.pop())] * len(cells)
    return list(map(_inert, cells))


def _numerals(columns: list[list[Any]], mark: str, delimiter: str) -> list[list[str]]:
    """Writes each number with the fewest digits that give it back.

    Where no cell needs quotes, it gives all the columns as one, with their delimiters.
    """
    text = to_json(list(zip(*columns, strict=True)), inf_nan_mode="constants").decode()
    if mark == delimiter or text.count("[") > 1 + len(columns[0]):  # a Greek of several assets
        return [_quoted([_inert(_flat(x, mark)) for x in own], delimiter) for own in columns]
    text = text[2:-2].replace("null", "").replace(",", delimiter).replace(".", mark)
    return [text.split(f"]{delimiter}[")]


def _flat(value: Any, mark: str) -> Any:
    if isinstance(value, list):
        return "|".join(str(_flat(entry, mark)) for entry in value)
    return str(value).replace(".", mark) if mark != "." and isinstance(value, float) else value


def _inert(value: Any) -> str:
    """Puts an apostrophe before text that a spreadsheet would run. A signed number needs none."""
    text = shown(value)
    if not isinstance(value, str) or not _FORMULA.match(text):
        return text
    harmless = all(numbers.readings(entry.strip(" ")) for entry in text.split("|"))
    return text if harmless else f"'{text}"
