"""Reads a file of any kind that is taken, as a table with one option a row."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books import arrow
from pathprice.service.books.chains import unfolded
from pathprice.service.books.delimited import read_csv
from pathprice.service.books.table import Table, file_fault, shown

FIRST_ADDED, LAST_ADDED = "price", "problem"


def read_table(data: bytes, options: BookOptions, most_rows: int) -> Table:
    table = _as_found(data, options, most_rows)
    table = unfolded(_squared(replace(table, shifted=_shifted_rows(table))))
    if len(table.rows) > most_rows:
        raise file_fault(f"it has over {most_rows} trades; split it", 413)
    return table


def _as_found(data: bytes, options: BookOptions, most_rows: int) -> Table:
    if data.startswith(b"PK\3\4"):
        from pathprice.service.books.workbook import read_xlsx  # openpyxl is slow to import

        return read_xlsx(data, options, most_rows)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file_fault("it is an old or a locked workbook; save it as XLSX with no password")
    if kind := arrow.kind_of(data):
        return arrow.read(data, kind, most_rows)
    return read_csv(data, options, most_rows)


def _shifted_rows(table: Table) -> set[int]:
    """Finds the rows in which a stray delimiter has moved the cells along."""
    if table.kind != "csv":
        return set()
    lengths = Counter(len(cells) for _, cells in table.rows)
    usual = max(len(table.header), *(length for length, _ in lengths.most_common(1)), 0)
    return {number for number, cells in table.rows if len(cells) > usual}


def _squared(table: Table) -> Table:
    """Gives all rows one length, and drops the results of an earlier run."""
    width = len(table.header)
    uneven = [] if table.arrays else [cells for _, cells in table.rows if len(cells) != width]
    for cells in uneven:
        used = (i + 1 for i in range(width, len(cells)) if shown(cells[i]).strip())
        width = max(used, default=width)
    header = table.header + [""] * (width - len(table.header))
    names = [name.removeprefix("pathprice_") for name in header]
    kept = list(range(width))
    if FIRST_ADDED in names and LAST_ADDED in names and "position_value" in names:
        start = max(i for i, name in enumerate(names) if name == FIRST_ADDED)
        del kept[start : names.index(LAST_ADDED) + 1]
    if not uneven and len(kept) == width:
        return table
    if table.arrays:
        return Table.of_arrays(
            [header[i] for i in kept], [table.arrays[i] for i in kept], table.kind
        )
    rows = [(n, [cells[i] if i < len(cells) else None for i in kept]) for n, cells in table.rows]
    return replace(table, header=[header[i] for i in kept], rows=rows)
