"""Reads and writes books in Parquet, and in Arrow's own format."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

from pathprice.pricing.schema.errors import RequestError
from pathprice.service.books.frames import columns_of, series_of
from pathprice.service.books.table import MOST_COLUMNS, Table, file_fault, shown

BYTES_A_ROW = 4096  # unpacked
_STARTS = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}


def kind_of(data: bytes) -> str | None:
    return next((kind for start, kind in _STARTS.items() if data.startswith(start)), None)


def read(data: bytes, kind: str, most_rows: int) -> Table:
    try:
        found = _parquet(data, most_rows) if kind == "parquet" else _arrow(data, most_rows)
        if found.num_columns > MOST_COLUMNS:
            raise file_fault(f"it has over {MOST_COLUMNS} columns; drop some", 413)
        columns = columns_of(found, most_rows)
    except RequestError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise file_fault(f"it begins as {kind.title()}, and is damaged; save it again") from error
    if not (columns and found.num_rows):
        raise file_fault("there are no trades in it; add one a row")
    return Table.of_arrays(list(columns), list(columns.values()), kind)


def written(
    kind: str, header: Sequence[str], own: Sequence[Any], added: Mapping[str, Any]
) -> bytes:
    """Writes the user's columns, and then those of `Figures`."""
    pyarrow = library()
    arrays = [
        *map(_array, own),
        *(series_of(*pair, "pyarrow").to_native() for pair in added.items()),
    ]
    names = [
        name if name and header.index(name) == at else f"{name}_{at + 1}"
        for at, name in enumerate(header)
    ]
    table, file = pyarrow.table(arrays, names), io.BytesIO()
    if kind == "parquet":
        pyarrow.parquet.write_table(table, file)
    else:
        with pyarrow.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table)
    return file.getvalue()


def library() -> Any:
    try:
        import pyarrow
        import pyarrow.ipc
        import pyarrow.parquet
    except ImportError:
        raise file_fault(
            "Parquet and Arrow need pyarrow; install pathprice[arrow], or use CSV"
        ) from None
    return pyarrow


def _parquet(data: bytes, most_rows: int) -> Any:
    file = library().parquet.ParquetFile(io.BytesIO(data))
    facts = file.metadata
    size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
    _check_size(facts.num_rows, size, most_rows)
    return file.read()


def _arrow(data: bytes, most_rows: int) -> Any:
    pyarrow, kept, rows, size = library(), [], 0, 0
    if data.startswith(b"ARROW1"):
        batches = reader = pyarrow.ipc.open_file(data)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pyarrow.ipc.open_stream(data)
    for batch in batches:
        rows, size = rows + batch.num_rows, size + batch.nbytes
        _check_size(rows, size, most_rows)
        kept.append(batch)
    return pyarrow.Table.from_batches(kept, reader.schema)


def _check_size(rows: int, size: int, most_rows: int) -> None:
    if rows > most_rows:
        raise file_fault(f"it has over {most_rows} trades; split it", 413)
    if size > BYTES_A_ROW * (most_rows + 4096):
        raise file_fault("it unpacks to too much; split it", 413)


def _array(cells: Any) -> Any:
    """A column of mixed kinds becomes text."""
    pyarrow = library()
    try:
        return pyarrow.array(cells, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError):
        return pyarrow.array([None if cell is None else shown(cell) for cell in cells])
