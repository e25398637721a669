"""Takes the columns out of a dict, or a pandas, Polars or Arrow table, and builds one like it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sized
from datetime import date
from typing import Any

import numpy as np
from pydantic_core import to_json

from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_ASSETS
from pathprice.pricing.schema.python_values import plain
from pathprice.service.books.figures import Words, as_array

_SIMPLE = {str, float, int, bool, type(None), date}


def columns_of(table: Any, most_rows: int) -> dict[str, Any]:
    """Gives each column as a NumPy array, or as a list of plain values with None for a blank."""
    if not isinstance(table, Mapping):
        frame = _frame(table)
        _check_length(len(frame), most_rows)
        return {str(series.name): _of_a_series(series) for series in frame.iter_columns()}
    lengths = {}
    for name, column in table.items():
        if isinstance(column, str | bytes | Mapping) or not (
            isinstance(column, Sized) and np.iterable(column)
        ):
            message = "should be an array; give a value for all rows as a keyword"
            raise refusal(("table", str(name)), message)
        lengths[name] = len(column)
    if len(set(lengths.values())) > 1:
        said = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise refusal(("table",), f"its columns should have one length, but {said}")
    _check_length(max(lengths.values(), default=0), most_rows)
    return {str(name): _of_an_array(column) for name, column in table.items()}


def like(table: Any, columns: Mapping[str, Any]) -> Any:
    """Gives the `columns` of `Figures` as a table of the same kind, with the same index."""
    if isinstance(table, Mapping):
        return {name: as_array(name, column) for name, column in columns.items()}
    import narwhals as nw

    frame = _frame(table)
    if frame.implementation.is_pandas_like():
        return type(table)(
            {name: as_array(name, own) for name, own in columns.items()}, table.index
        )
    series = {name: series_of(name, own, frame.implementation) for name, own in columns.items()}
    return nw.from_dict(series, backend=frame.implementation).to_native()


def series_of(name: str, column: Any, backend: Any) -> Any:
    """Gives a column of `Figures` as a series of Narwhals, in which a missing number is null."""
    import narwhals as nw

    if isinstance(column, list):
        return nw.new_series(name, column, nw.List(nw.Float64), backend=backend)
    if not isinstance(column, Words):
        return nw.new_series(name, column, nw.Float64, backend=backend).fill_nan(None)
    if name == "tolerance_met":
        return nw.new_series(name, as_array(name, column), nw.Boolean, backend=backend)
    words = nw.new_series(name, column.distinct, nw.String, backend=backend)
    return words[column.places.astype(np.int64)]


def constants_of(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Gives each keyword as the one cell that serves all the rows."""
    for name, value in keywords.items():
        if getattr(value, "shape", ())[:1] > (MAX_ASSETS,):
            message = "is one value for all rows; put an array of them in the table"
            raise refusal(("set", name), message)
    return {name: cell_of(value) for name, value in keywords.items()}


def cell_of(value: Any) -> Any:
    """Gives a plain value. A list or an object becomes JSON, as in a file's cell."""
    if type(value) in _SIMPLE:
        is_no_number = type(value) is float and not math.isfinite(value)
        return (None if math.isnan(value) else str(value)) if is_no_number else value
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    found = plain(value)
    if isinstance(found, list | dict):
        return to_json(found, fallback=str).decode()
    return (
        cell_of(found)
        if type(found) in _SIMPLE
        else found
        if isinstance(found, date)
        else str(found)
    )


def _frame(table: Any) -> Any:
    import narwhals as nw  # a dict needs none of it

    try:
        return nw.from_native(table, eager_only=True)
    except (TypeError, ValueError) as error:
        message = f"should be a dict of arrays, or a pandas, Polars or Arrow table ({error})"
        raise refusal(("table",), message) from None


def _check_length(count: int, most: int) -> None:
    if count > most:
        message = f"has {count:,} rows, and the limit is {most:,}; split it"
        raise refusal(("table",), message, kind="too_long", status=413)


def _of_a_series(series: Any) -> Any:
    kind = series.dtype
    if kind.is_float() or kind.is_integer():
        return np.asarray(series.to_numpy(), float)
    if type(kind).__name__ in ("Date", "Datetime") and not getattr(kind, "time_zone", None):
        return _of_an_array(series.to_numpy())
    return _of_a_list(series.to_list())


def _of_an_array(column: Any) -> Any:
    if isinstance(column, np.ma.MaskedArray):
        return _of_a_list(column.tolist())
    if not isinstance(column, np.ndarray):
        if isinstance(column, list | tuple | range):
            return _of_a_list(list(column))
        import narwhals as nw

        series = nw.from_native(column, series_only=True, pass_through=True)
        return _of_a_series(series) if isinstance(series, nw.Series) else _of_a_list(list(column))
    if column.ndim == 1 and column.dtype.kind == "M":
        days = column.astype("datetime64[D]")
        is_timed = ((days != column) & ~np.isnat(column)).any()
        return column.astype("datetime64[us]") if is_timed else days
    if column.ndim == 1 and column.dtype.kind in "fiubU":
        return column
    return _of_a_list(column.tolist() if column.dtype.kind == "O" else list(column))


def _of_a_list(cells: list[Any]) -> Any:
    kinds = set(map(type, cells))
    if kinds <= {str, type(None)}:
        return cells
    return np.array(cells, float) if kinds <= {float, type(None)} else list(map(cell_of, cells))
