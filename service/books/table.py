"""A file's cells, as its reader found them."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.service.books.coding import Coded, coded

TYPED = "typed"
FEW_ROWS = 200  # whose numbers show what a column of them holds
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
    rows: Sequence[Row]
    kind: str
    """csv, xlsx, parquet or arrow; or TYPED for a table that a program gave."""
    delimiter: str = ""
    epoch: date = EXCEL_EPOCH
    title: Sequence[Row] = ()
    """The rows above the header."""
    origins: Sequence[Sequence[int | None]] = ()
    """Of an unfolded chain: where its calls' cells stood in the file, and where its puts' did."""
    shifted: Collection[int] = ()
    """The numbers of the rows in which a stray delimiter has moved the cells along."""
    arrays: Sequence[Any] = ()
    """The columns, as lists or NumPy arrays, if the table came by column."""
    _columns: list[list[Any]] = field(default_factory=list, init=False)
    _coded: dict[tuple[int, str], Coded] = field(default_factory=dict, init=False)

    @classmethod
    def of_arrays(cls, header: list[str], arrays: Sequence[Any], kind: str) -> Table:
        return cls(header, _Rows(arrays, 0 if kind == TYPED else 1), kind, arrays=arrays)

    @property
    def is_typed(self) -> bool:
        """Tells whether a program gave it. Each row is then a trade, and no unit is in doubt."""
        return self.kind == TYPED

    def cells(self, place: int, start: int = 0, stop: int | None = None) -> list[Any]:
        if self.arrays:
            return _listed(self.arrays[place][start:stop])
        if not self._columns:
            self._columns.extend([] for _ in self.header)
            for first in range(0, len(self.rows), FEW_ROWS):  # which a core's cache holds
                block = zip(
                    *(cells for _, cells in self.rows[first : first + FEW_ROWS]), strict=True
                )
                for column, more in zip(self._columns, block, strict=True):
                    column.extend(more)
        return self._columns[place][start:stop]

    def column(self, place: int, most: int | None = None) -> list[Any]:
        """Gives the first `most` distinct values in a column, tidied and without blanks."""
        if self.arrays:
            distinct: Iterable[Any] = [*self.cells(place, 0, FEW_ROWS), *self.coded(place).others]
            distinct = [cell for _, cell in dict.fromkeys((type(cell), cell) for cell in distinct)]
        elif self.kind == "csv":
            distinct = dict.fromkeys(self.cells(place, 0, most and 4 * most))
            if most and len(distinct) < 2 * most:
                distinct = dict.fromkeys(self.cells(place))
        else:
            distinct = [cell for _, cell in dict.fromkeys((type(c), c) for c in self.cells(place))]
        return list(islice((value for value in map(tidied, distinct) if value is not None), most))

    def coded(self, place: int, mark: str = ".") -> Coded:
        if (place, mark) not in self._coded:
            cells = self.arrays[place] if self.arrays else self.cells(place)
            self._coded[place, mark] = coded(cells, mark)
        return self._coded[place, mark]

    def letters(self, place: int, index: int = 0) -> str:
        """Names the file's own column that holds this cell of the row with this index."""
        origin = self.origins[index % 2][place] if self.origins else place
        return "" if origin is None else letters(origin)


class _Rows(Sequence[Row]):
    """Makes the rows of a table that came by column, as they are asked for."""

    def __init__(self, arrays: Sequence[Any], first_number: int) -> None:
        self.arrays, self.first_number = arrays, first_number

    def __len__(self) -> int:
        return len(self.arrays[0])

    def __getitem__(self, index: Any) -> Any:
        cells = [_listed(array[index : index + 1])[0] for array in self.arrays]
        return self.first_number + index, cells


def _listed(cells: Any) -> list[Any]:
    """Gives plain Python values. NaN is a blank, and an infinity is no number."""
    if not isinstance(cells, np.ndarray):
        return list(cells)
    if cells.dtype.kind == "f" and not np.isfinite(cells).all():
        return [None if x != x else str(x) if math.isinf(x) else x for x in cells.tolist()]
    return list(cells.tolist())


def file_fault(message: str, status: int = 422) -> RequestError:
    return refusal(("file",), message, kind="book", status=status)


def filled(rows: Iterable[Row], most: int) -> list[Row]:
    kept = []
    for number, cells in rows:
        if (cells and type(cells[0]) is str and cells[0].strip()) or any(map(_is_filled, cells)):
            if len(cells) > MOST_COLUMNS:
                if any(cells[MOST_COLUMNS:]):
                    message = f"row {number} has over {MOST_COLUMNS} columns; drop some"
                    raise file_fault(message, 413)
                del cells[MOST_COLUMNS:]
            kept.append((number, cells))
            if len(kept) > most:
                raise file_fault(f"it has over {most} trades; split it", 413)
    return kept


def _is_filled(cell: Any) -> bool:
    return cell is not None and (type(cell) is not str or bool(cell.strip()))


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
