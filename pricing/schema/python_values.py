"""Turns the values of NumPy, pandas and `decimal` into the plain ones that JSON can hold.

Validation and the client both use it, so a request means the same in this process and on a service.
pandas is never imported: its objects are known by their attributes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

MATRICES = ("correlation", "implied_vols")
BY_ASSET = ("spot", "dividend_yield", "foreign_rate", "volatility", "weights", "initial_levels")
DEEPEST = 12  # no request nests deeper, and a list that holds itself must end
_PLAIN = frozenset((float, int, str, bool, type(None), date, datetime))


def plain(request: Any) -> Any:
    """Returns a copy of the request that holds only dicts, lists, numbers, text and dates.

    It raises ValueError if pandas objects name the same assets in different orders.
    """
    return _Converter().convert(request, "", 0)


def is_table(value: Any) -> bool:
    """Tells whether the value is a pandas DataFrame."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


class _Converter:
    def __init__(self) -> None:
        self.orders: dict[frozenset[str], tuple[str, list[str]]] = {}
        """For each set of assets' names, the first field that listed them, and its order."""

    def convert(self, value: Any, field: str, depth: int) -> Any:
        if type(value) in _PLAIN or depth > DEEPEST:
            return value
        if isinstance(value, Mapping):
            return {key: self.convert(entry, key, depth + 1) for key, entry in value.items()}
        if is_table(value):
            return self.convert(self._from_table(value, field), field, depth + 1)
        if hasattr(value, "iloc"):
            return self.convert(self._from_series(value, field), field, depth + 1)
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
            return [self.convert(entry, field, depth + 1) for entry in value]
        return _scalar(value)

    def _from_table(self, table: Any, field: str) -> Any:
        """A table is a matrix, a curve if it has a column `times`, or else one object a row."""
        if field == "correlation":
            self._check_order(field, list(table.index))
            self._check_order(f"{field}'s columns", list(table.columns))
        if field in MATRICES:
            return table.to_numpy()
        if "times" in table.columns:
            return {name: list(table[name]) for name in table.columns}
        rows = zip(table.to_dict("records"), table.notna().to_dict("records"), strict=True)
        return [{name: row[name] for name in row if filled[name]} for row, filled in rows]

    def _from_series(self, series: Any, field: str) -> Any:
        """A series is a list. Dividends are amounts by their dates, and a part is its fields."""
        if field == "dividends" and isinstance(next(iter(series.index), None), date):
            return [{"time": time, "amount": amount} for time, amount in series.items()]
        if field in ("instrument", "market", "model"):
            return series.dropna().to_dict()
        if field in BY_ASSET:
            self._check_order(field, list(series.index))
        return list(series)

    def _check_order(self, field: str, names: Sequence[Any]) -> None:
        if not all(isinstance(name, str) for name in names):
            return
        first, order = self.orders.setdefault(frozenset(names), (field, list(names)))
        if order != list(names):
            raise ValueError(
                f"{first} and {field} list the assets in different orders; reindex them alike"
            )


def _scalar(value: Any) -> Any:
    """Gives a plain number or an ISO time.

    What stands for neither becomes text, which its field then refuses.
    """
    if isinstance(value, np.ndarray):
        value = value[()]
    if isinstance(value, np.datetime64):
        whole_days = np.datetime_data(value.dtype)[0] in ("Y", "M", "W", "D")
        return str(value.astype("datetime64[D]" if whole_days else "datetime64[us]"))
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.timedelta64):
        return str(value)
    if isinstance(value, Decimal):
        return float("nan") if value.is_nan() else float(value)
    return value.item() if isinstance(value, np.generic) else value
