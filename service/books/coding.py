"""Holds a column as arrays: its plain numbers, and a code for each other cell."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array

BARE, PERCENT, FIRST_OTHER = 0, 1, 2
MOST_PEELED = 8  # words that are sought one by one; sorting finds more of them sooner
_PLAIN = {mark: rf"-?\d{{1,20}}+(?:\{mark}\d{{1,40}}+)?(?:[eE][-+]?\d\d?)?" for mark in ".,"}
_ONE = {mark: re.compile(rf"({plain})(%?)", re.ASCII) for mark, plain in _PLAIN.items()}
_ALL = re.compile(rf"(?:{_PLAIN['.']}\n)*+", re.ASCII)

Codes: TypeAlias = NDArray[np.integer[Any]]


class Coded(NamedTuple):
    """Either array has one entry for each row, or just one if all rows share it."""

    numbers: Array
    """NaN where the cell is no plain number. One with a percent sign is divided by 100."""
    codes: Codes
    """BARE or PERCENT for a plain number, and else FIRST_OTHER plus its place in `others`."""
    others: list[Any]

    def told_apart(self) -> Codes:
        """Gives codes that also tell one plain number from another."""
        if self.codes.min() >= FIRST_OTHER:
            return self.codes
        places = np.unique(self.numbers, return_inverse=True)[1]
        numbered = FIRST_OTHER * (places + len(self.others) + 1) + self.codes
        return np.where(self.codes < FIRST_OTHER, numbered, self.codes)


_NO_NUMBERS, _ALL_BARE = np.array([np.nan]), np.zeros(1, np.uint8)


def coded(cells: Sequence[Any] | NDArray[Any], mark: str) -> Coded:
    """Codes cells of any kind. `mark` is the decimal mark of those that are text."""
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind in "fiu":
            return _of_numbers(cells.astype(float, copy=False))
        if cells.dtype.kind != "O":
            distinct, places = _distinct(cells)
            return _of_distinct(distinct.tolist(), places, mark)
        cells = cells.tolist()
    kinds = set(map(type, cells))
    if kinds <= {float, int}:
        return _of_numbers(np.array(cells, float))
    if kinds == {str} and mark == "." and len(set(cells[:64])) > MOST_PEELED:
        text = "\n".join(cells) + "\n"
        if _ALL.fullmatch(text) and text.count("\n") == len(cells):
            return _of_numbers(np.array(cells, float))
    # True equals 1, and a workbook's 20% equals 0.2, so only text can stand for itself.
    is_text = kinds <= {str, type(None)}
    keys = cells if is_text else list(zip(map(type, cells), cells, strict=True))
    index = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    places = np.fromiter(map(index.__getitem__, keys), np.int32, len(keys))
    return _of_distinct([key if is_text else key[1] for key in index], places, mark)


def _of_numbers(numbers: Array) -> Coded:
    if (is_finite := np.isfinite(numbers)).all():
        return Coded(numbers, _ALL_BARE, [])
    codes = np.where(is_finite, BARE, FIRST_OTHER + np.isinf(numbers))
    return Coded(np.where(is_finite, numbers, np.nan), codes, [None, "inf"][: codes.max() - 1])


def _distinct(cells: NDArray[Any]) -> tuple[NDArray[Any], Codes]:
    """Gives the distinct cells, and each cell's place among them."""
    places, is_left = np.zeros(len(cells), np.uint8), np.ones(len(cells), bool)
    firsts: list[int] = []
    # Words compare sooner as whole numbers, and NaT then equals itself.
    unit = f"u{math.gcd(cells.itemsize, 8)}"
    parts = np.ascontiguousarray(cells).view(unit).reshape(len(cells), -1).T
    while is_left.any() and len(firsts) < MOST_PEELED:
        firsts.append(first := int(is_left.argmax()))
        is_left &= reduce(np.logical_or, (part != part[first] for part in parts))
        places += is_left
    return np.unique(cells, return_inverse=True) if is_left.any() else (cells[firsts], places)


def _of_distinct(cells: list[Any], places: Codes, mark: str) -> Coded:
    numbers, codes = np.full(len(cells), np.nan), np.zeros(len(cells), np.int32)
    others: list[Any] = []
    for place, cell in enumerate(cells):
        if type(cell) is str and (found := _ONE[mark].fullmatch(cell)):
            digits = found[1].replace(",", ".")
            is_percent = bool(found[2])
            if not (is_percent and "e" in digits.lower()):
                numbers[place], codes[place] = float(digits + "e-2" * is_percent), is_percent
                continue
        elif isinstance(cell, int | float) and type(cell) is not bool and abs(cell) < 1e300:
            numbers[place], codes[place] = cell, type(cell) not in (int, float)
            continue
        codes[place] = FIRST_OTHER + len(others)
        others.append(cell)
    if len(others) == len(cells):
        return Coded(_NO_NUMBERS, np.add(places, FIRST_OTHER, dtype=places.dtype), others)
    return Coded(numbers[places], codes[places], others)
