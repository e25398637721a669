"""Holds what was found for a table's rows: arrays for most of them, and a dict for each other."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.service.books.coding import Codes

WORDS = ("tolerance_met", "method", "warnings", "problem")


class Words(NamedTuple):
    """A column of few distinct values, with each row's place among them."""

    distinct: list[Any]
    places: Codes


@dataclass
class Figures:
    names: Sequence[str]
    is_done: Mask
    """The rows that the arrays hold. All of them met their tolerance."""
    numbers: dict[str, Array] = field(default_factory=dict)
    words: dict[str, Words] = field(default_factory=dict)
    rows: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By a row's index, the figures that take the place of those in the arrays."""

    def __len__(self) -> int:
        return len(self.is_done)

    @cached_property
    def _indices(self) -> list[int]:
        return sorted(self.rows)

    def count(self, name: str) -> int:
        """Counts the rows that have this figure."""
        others = sum(name in row for index, row in self.rows.items() if not self.is_done[index])
        return others + int(np.count_nonzero(self.is_done)) * (name in self.numbers)

    def in_order(self) -> Iterable[dict[str, Any]]:
        """Gives those of `rows`. Every problem, warning and missed tolerance is among them."""
        return (self.rows[index] for index in self._indices)

    def listed(self, name: str, start: int = 0, stop: int | None = None) -> list[Any]:
        """Gives part of a column as Python values, with None where a row lacks the figure."""
        stop = len(self) if stop is None else min(stop, len(self))
        values: list[Any] = [None] * (stop - start)
        if name in self.numbers:
            values = self.numbers[name][start:stop].tolist()
        elif name in self.words:
            distinct, places = self.words[name]
            values = _objects(distinct)[np.broadcast_to(places, len(self))[start:stop]].tolist()
        indices = self._indices
        for index in indices[bisect_left(indices, start) : bisect_left(indices, stop)]:
            if name in (row := self.rows[index]) or not self.is_done[index]:
                values[index - start] = row.get(name)
        return values

    def lines(self, stop: int | None = None) -> list[dict[str, Any]]:
        """Gives a dict for each row, without the figures that it lacks."""
        rows = zip(*(self.listed(name, 0, stop) for name in self.names), strict=True)
        pairs = (zip(self.names, row, strict=True) for row in rows)
        return [{name: value for name, value in own if value is not None} for own in pairs]

    def column(self, name: str) -> Array | Words | list[Any]:
        """Gives numbers with NaN for the missing, or words, or a list for each row.

        The lists are for a Greek that some row has for each of several assets.
        """
        own = {
            i: row.get(name) for i, row in self.rows.items() if name in row or not self.is_done[i]
        }
        if name in WORDS:
            distinct, places = self.words.get(name, Words([None], np.zeros(1, np.uint8)))
            if own:
                index = {
                    word: at for at, word in enumerate(dict.fromkeys([*distinct, *own.values()]))
                }
                places = np.array([index[word] for word in distinct])[
                    np.broadcast_to(places, len(self))
                ]
                places[list(own)], distinct = [index[word] for word in own.values()], list(index)
            return Words(distinct, np.broadcast_to(places, len(self)))
        if any(isinstance(value, list) for value in own.values()):
            return column_of(name, self.listed(name))
        numbers = self.numbers[name] if name in self.numbers else np.empty(len(self))
        numbers[list(own)] = np.array(list(own.values()), float)
        return numbers


def column_of(name: str, values: list[Any]) -> Array | Words | list[Any]:
    """Turns what `Figures.listed` gave into what `Figures.column` gives."""
    if name in WORDS:
        index = {word: place for place, word in enumerate(dict.fromkeys(values))}
        return Words(list(index), np.fromiter(map(index.__getitem__, values), np.intp))
    if list in set(map(type, values)):
        return [x if x is None or isinstance(x, list) else [x] for x in values]
    return np.array(values, float)


def as_array(name: str, column: Array | Words | list[Any]) -> NDArray[Any]:
    """A row without a number has not met its tolerance, so `tolerance_met` can be plain flags."""
    if isinstance(column, Words):
        is_flags = name == "tolerance_met"
        distinct = np.array(column.distinct, bool) if is_flags else _objects(column.distinct)
        if column.places.strides == (0,):
            whole = np.empty(len(column.places), distinct.dtype)  # objects start as None
            if len(whole) and (word := distinct[column.places[0]]) is not None:
                whole.fill(word)
            return whole
        return distinct.take(column.places)
    return _objects(column) if isinstance(column, list) else column


def _objects(values: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, object, len(values))
