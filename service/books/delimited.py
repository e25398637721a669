"""Reads CSV, whatever its encoding and delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.errors import refusal
from pathprice.service.books.headers import NO_HEADER, header_of
from pathprice.service.books.table import MOST_TITLE_ROWS, Row, Table, file_fault, filled
from pathprice.service.collector import collector_paused

DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_csv(data: bytes, options: BookOptions, most_rows: int) -> Table:
    text = _decoded(data, options.encoding).replace("\ufeff", "").rstrip("\x1a\0")
    headers = [(header_of(_first_rows(text, mark), options), mark) for mark in DELIMITERS]
    header, delimiter = max(headers, key=lambda pair: pair[0].score if pair[0] else -math.inf)
    if not header:
        raise file_fault(NO_HEADER)
    with collector_paused():
        rows = filled(_rows(text, delimiter, header.row, len(header.names)), most_rows)
    return Table(header.names, rows, "csv", delimiter, title=header.above)


def _first_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Reads line by line, so that a stray quote in a title does not swallow the header."""
    lines = islice(io.StringIO(text[: 2**17], newline=None), MOST_TITLE_ROWS)
    for number, line in enumerate(lines, 1):
        with suppress(csv.Error):
            yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _rows(text: str, delimiter: str, number: int, width: int) -> Iterator[Row]:
    """Reads the rows after the line with this number, and numbers them as a spreadsheet would."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(islice(lines, number, None), delimiter=delimiter, skipinitialspace=True)
    is_quoted = '"' in text
    try:
        for cells in reader:
            number += 1
            if is_quoted and any(
                "\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells
            ):
                raise csv.Error
            yield number, cells
    except csv.Error:
        raise file_fault(f'a quote (") near row {number} is never closed; close it') from None


def _decoded(data: bytes, encoding: str | None) -> str:
    if encoding:
        try:
            return data.decode(encoding)
        except (LookupError, ValueError):
            message = "does not read this file; try utf-8, cp949 or cp1252, or leave it out"
            raise refusal(("query", "encoding"), message) from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise file_fault(f"it begins as {encoding}, and is damaged; save it again") from None
    with suppress(UnicodeDecodeError):
        if _looks_korean(text := data.decode("cp949")):
            return text
    return data.decode("cp1252", "replace")


def _looks_korean(text: str) -> bool:
    """Tells whether text that decodes as CP949 really is Korean.

    An accented letter with the next one can also read as CP949, but then as a rare sign.
    """
    codes = [sign.encode("cp949") for sign in re.findall(r"[^\0-\x7f]", text[: 2**20])]
    return sum(0xA1 <= lead <= 0xC8 and trail >= 0xA1 for lead, trail in codes) >= 0.7 * len(codes)
