"""A table as JSON: a list for each column."""

from __future__ import annotations

from typing import Any

from pydantic import Field, SkipValidation

from pathprice.pricing.requests.books import BATCH_SECONDS
from pathprice.pricing.requests.request import GreekName, TimeLimit
from pathprice.pricing.schema.base import Frozen, Request
from pathprice.pricing.schema.result import VERSION, Timing


class VolatilityTableRequest(Request):
    table: dict[str, SkipValidation[list[Any]]]
    """Lists of one length, under a book's column names. A null is a blank cell."""
    set: dict[str, Any] = Field(default_factory=dict)
    """The values that are the same in every row, by their column's name."""
    time_limit: TimeLimit = BATCH_SECONDS
    """Seconds for the whole table."""


class TableRequest(VolatilityTableRequest):
    greeks: tuple[GreekName, ...] = ()


class TableResult(Frozen):
    table: dict[str, list[Any]]
    """A book's output columns. A bad row has its reason in `problem`, and null for each number."""
    timing: Timing
    version: str = VERSION
