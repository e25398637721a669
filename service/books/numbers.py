"""Numbers as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from pathprice.service.books.table import CellError

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₩₹\\]|원|円|USD|EUR|GBP|JPY|KRW|CHF|HKD|CNY|AUD|CAD|SGD|INR)"
_DRESSED = re.compile(
    rf"(?P<a>[-+(]?) ?{_CURRENCY}? ?(?P<b>[-+(]?)(?P<digits>[.,]?\d[\d.,' ]*?)"
    rf"(?P<power>[eE][-+]?\d{{1,3}})? ?(?P<percent>%?){_CURRENCY}?(?P<end>[-)]?)",
    re.ASCII,
)
_WITH = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_NINES = str.maketrans("012345678", "9" * 9)
_SIGNS = str.maketrans("−–’", "--'")


class Number(NamedTuple):
    value: float
    percent: bool
    """It was written with the sign, and has been divided by 100."""


def readings(text: str) -> dict[str, Number]:
    """Gives the number that the text would be with each decimal mark that fits it."""
    if not (found := _DRESSED.fullmatch(text[:80].translate(_SIGNS))) or len(text) > 80:
        return {}
    sign = {"": "", "+": "", "-": "-", "()": "-"}.get(found["a"] + found["b"] + found["end"])
    digits, percent = found["digits"].strip(), bool(found["percent"])
    power = int((found["power"] or "e0")[1:]) - 2 * percent
    return {
        mark: Number(value, percent)
        for mark, form in _WITH.items()
        if sign is not None and form.fullmatch(digits)
        if math.isfinite(value := float(f"{sign}{_bare(digits, mark)}e{power}"))
    }


def _bare(digits: str, mark: str) -> str:
    return re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")


def marks_in(texts: Iterable[str]) -> set[str]:
    """Gives the decimal marks of the texts that can be read in one way only."""
    return {next(iter(found)) for found in map(readings, texts) if len(found) == 1}


def one_of_each_shape(texts: list[str]) -> list[str]:
    """Drops the texts that differ from another only in their digits, and so show the same mark.

    A leading zero is part of the shape: 0.250 has a decimal point, but 1.250 may not.
    """
    whole = "\n" + "\n".join(texts)
    shapes = whole.replace("\n0", "\nz").replace("\n-0", "\n-z").translate(_NINES).split("\n")[1:]
    return (
        list(dict(zip(shapes, texts, strict=True)).values()) if len(shapes) == len(texts) else texts
    )


def number(text: str, mark: str | None) -> Number:
    """Reads a number. `mark` is the file's decimal mark, if that is known."""
    if not (found := readings(text)):
        raise CellError("is not a number")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None:
        low, high = sorted(abs(reading.value) for reading in found.values())
        raise CellError(
            f"could be {low:g} or {high:g}; write it another way, or give the `decimal` option"
        )
    return found[mark]
