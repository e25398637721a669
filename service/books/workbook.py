"""Reads XLSX."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from itertools import islice
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import column_index_from_string

from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.service.books.headers import NO_HEADER, OF_A_TRADE, header_of
from pathprice.service.books.table import (
    MOST_COLUMNS,
    MOST_TITLE_ROWS,
    Percent,
    Row,
    Table,
    file_fault,
    filled,
)

BYTES_A_ROW = 4096  # unpacked; ten times a usual row's
MOST_ROWS = 2**20  # Excel's own
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]+(\d+)"')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_xlsx(data: bytes, options: BookOptions, most_rows: int) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > BYTES_A_ROW * (
                most_rows + 4096
            ):
                raise file_fault("it unpacks to too much; split it, or save it as CSV", 413)
            with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
                return _table(book, archive, options, most_rows)
    except RequestError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise file_fault("it is not a readable workbook; save it as XLSX or CSV") from error


def _table(book: Any, archive: zipfile.ZipFile, options: BookOptions, most_rows: int) -> Table:
    name = options.sheet
    sheets = [
        s for s in book.worksheets if s.title == name or (not name and s.sheet_state == "visible")
    ]
    if name and not sheets:
        raise refusal(("query", "sheet"), f"should be one of {', '.join(book.sheetnames)}")
    headers = [header_of(islice(_rows(sheet), MOST_TITLE_ROWS), options) for sheet in sheets]
    found = [(sheet, header) for sheet, header in zip(sheets, headers, strict=True) if header]
    # A sheet of market data has a header too, but names hardly any of a trade's terms.
    found = [pair for pair in found if len(pair[1].fields & OF_A_TRADE) > 1] or found
    if not found:
        raise file_fault(NO_HEADER)
    if len(found) > 1:
        names = ", ".join(sheet.title for sheet, _ in found)
        raise file_fault(f"several sheets hold trades ({names}); name one with the `sheet` option")
    ((sheet, header),) = found
    rows = filled(islice(_rows(sheet), header.row, None), most_rows)
    _mend(dict(rows), archive.read(sheet._worksheet_path))
    epoch = date.fromordinal(book.epoch.toordinal())
    return Table(header.names, rows, "xlsx", epoch=epoch, title=header.above)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, cells in enumerate(islice(sheet.iter_rows(), MOST_ROWS), 1):
        yield number, [_value(cell) for cell in cells]


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) in (int, float) and "%" in (style := cell.number_format):
        # A sign in quotes is only shown, and does not scale the number.
        return f"{value}%" if re.search(r'"[^"]*%|\\%', style) else Percent(value)
    return value


def _mend(rows: dict[int, list[Any]], xml: bytes) -> None:
    """Fills in merged cells and uncalculated formulas.

    openpyxl reads both as empty, which would give them their column's default.
    """

    def put(number: int, name: bytes, value: Any) -> None:
        column = column_index_from_string(name.decode()) - 1
        if (cells := rows.get(number)) is not None and column < MOST_COLUMNS:
            cells += [None] * (column + 1 - len(cells))
            cells[column] = value

    for name, number in _UNCALCULATED.findall(xml):
        put(int(number), name, "#UNCALCULATED")
    for name, first, last in _MERGED.findall(xml):
        top = rows.get(int(first), [])[column_index_from_string(name.decode()) - 1 :]
        for number in range(int(first) + 1, min(int(last), MOST_ROWS) + 1) if top else ():
            put(number, name, top[0])
