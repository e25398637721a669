"""A file's cells, as its reader found them."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, TypeAlias

from pathprice.pricing.schema.errors import RequestError, refusal

MOST_COLUMNS = 256
MOST_TITLE_ROWS = 50
EXCEL_EPOCH = date(1899, 12, 30)
BLANKS = {"", "-", "--", "—", "–", "n/a", "na", "nan", "nat", "none", "null", "\\n"}

Row: TypeAlias = tuple[int, list[Any]]
"""Its number in the file, and its cells: text, or from a workbook also numbers, dates and flags."""


class Percent(float):
    """A workbook's number that is shown as a percentage."""


class CellError(ValueError):
    """Its message says what is wrong with a cell, and is to follow the cell's name and text."""


@dataclass(frozen=True, slots=True)
class Table:
    header: list[str]
    rows: list[Row]
    kind: str
    """csv or xlsx."""
    delimiter: str = ""
    epoch: date = EXCEL_EPOCH
    title: Sequence[Row] = ()
    """The rows above the header."""
    origins: Sequence[Sequence[int | None]] = ()
    """Of an unfolded chain: where its calls' cells stood in the file, and where its puts' did."""

    def column(self, place: int) -> list[Any]:
        """Gives the distinct values in a column, tidied, in their order and without blanks."""
        cells = dict.fromkeys((type(row[place]), row[place]) for _, row in self.rows)
        return [value for _, cell in cells if (value := tidied(cell)) is not None]

    def letters(self, place: int, index: int = 0) -> str:
        """Names the file's own column that holds this cell of the row with this index."""
        origin = self.origins[index % 2][place] if self.origins else place
        return "" if origin is None else letters(origin)


def file_fault(message: str, status: int = 422) -> RequestError:
    return refusal(("file",), message, kind="book", status=status)


def filled(rows: Iterable[Row], most: int) -> list[Row]:
    kept = []
    for number, cells in rows:
        if any(cell is not None and (type(cell) is not str or cell.strip()) for cell in cells):
            if len(cells) > MOST_COLUMNS and any(cells[MOST_COLUMNS:]):
                raise file_fault(f"row {number} has over {MOST_COLUMNS} columns; drop some", 413)
            kept.append((number, cells[:MOST_COLUMNS]))
            if len(kept) > most:
                raise file_fault(f"it has over {most} trades; split it", 413)
    return kept


def tidied(cell: Any) -> Any:
    """Gives None for a blank cell. Text loses what spreadsheets put round it."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    text = text.strip()
    if text.startswith(("'", '="')):
        text = text.strip("'=\" ")
    return None if text.lower() in BLANKS else text


def shown(cell: Any) -> str:
    """Gives a cell as a person would have typed it."""
    if isinstance(cell, Percent):
        return f"{100 * cell:.15g}%"
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def letters(column: int) -> str:
    """Gives a spreadsheet's name for the column with this index."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
