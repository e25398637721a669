"""Loads vocabulary.toml, the names and words that books use."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from enum import IntEnum
from importlib.resources import files
from itertools import pairwise
from typing import Any, NamedTuple

from pathprice.service.books.fields import ALSO_FIGURES, FIELDS, INSTRUMENTS, MARKET, MODELS, TERMS

_DATA = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))
_TOKEN = re.compile(r"%|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+s?|[^\W\d_a-zA-Z]+")


class Rank(IntEnum):
    """How a field came to be known. Where several sources give it, the first of these counts."""

    OPTION = 0
    OWN_NAME = 1
    USUAL_NAME = 2
    DESK_NAME = 3
    VALUES = 4
    DEFAULT = 5
    LAST_RESORT = 6
    TITLE = 7


class Layout(NamedTuple):
    """The form in which an exchange or a vendor gives its option chains."""

    name: str
    signs: set[str]
    columns: dict[str, str]
    values: dict[str, str]


def squeezed(text: str) -> str:
    """Drops case, spaces and punctuation, but keeps the sign of -1."""
    text = unicodedata.normalize("NFKC", text).casefold().strip()
    return text if text in ("-1", "%") else re.sub(r"[\W_]", "", text)


def tokens(text: str) -> list[str]:
    """Splits a name or a phrase into lower-case words, also where its case changes."""
    return [word.lower() for word in _TOKEN.findall(unicodedata.normalize("NFKC", text[:200]))]


def mentions(text: str, words: set[str]) -> bool:
    """Tells whether the text has one of these words. Korean joins its words without spaces."""
    parts = tokens(text)
    if not words.isdisjoint([*parts, *map("".join, pairwise(parts))]):  # "P&L" is one word
        return True
    if len(parts) == 1 and any(parts[0].endswith(word) for word in words if len(word) > 4):
        return True  # as in "MARKPRICE"
    return not text.isascii() and any(word in text for word in words if not word.isascii())


def _set_of(words: str) -> set[str]:
    return {squeezed(word) for word in words.split()}


def _by_word(meanings: Mapping[str, str], plain: Iterable[str] = ()) -> dict[str, Any]:
    """Maps each word to its meaning. A meaning is also a word for itself."""
    words = {squeezed(meaning): meaning for meaning in (*plain, *meanings) if ":" not in meaning}
    return words | {word: meaning for meaning, some in meanings.items() for word in _set_of(some)}


def _names() -> dict[str, tuple[str, Rank]]:
    names: dict[str, tuple[str, Rank]] = {}
    for rank, table in (
        (Rank.LAST_RESORT, "last_resort_names"),
        (Rank.DESK_NAME, "desk_names"),
        (Rank.USUAL_NAME, "usual_names"),
    ):
        names |= {word: (field, rank) for word, field in _by_word(_DATA[table]).items()}
    for field in FIELDS:
        names[squeezed(field)] = field, Rank.LAST_RESORT if field in ALSO_FIGURES else Rank.OWN_NAME
    for model, parameters in MODELS.items():
        for field in parameters.keys() - {"type"}:
            for prefix in (model, "model"):
                names[squeezed(prefix + field)] = field, Rank.USUAL_NAME
    return names


def _words() -> dict[str, dict[str, Any]]:
    choices = {name: form["enum"] for name, form in (TERMS | MARKET).items() if "enum" in form}
    choices |= {"type": INSTRUMENTS, "model": MODELS, "side": ()}
    choices |= {"convention": ("distribution", "pde"), "device": ("auto", "cpu", "gpu")}
    words = {name: _by_word(_DATA["words"].get(name, {}), own) for name, own in choices.items()}
    return words | {"touched": FLAGS, "knocked_in": FLAGS}


FLAGS = {word: meaning == "yes" for word, meaning in _by_word(_DATA["flags"]).items()}
NAMES, WORDS, UNITS = _names(), _words(), _by_word(_DATA["units"])
EUROPEAN_ROOTS = set(_DATA["symbols"]["european_roots"].split())
MORNING_ROOTS = set(_DATA["symbols"]["morning_roots"].split())
QUOTES = {name: list(map(squeezed, own.split())) for name, own in _DATA["quotes"].items()}
TOTALS = _set_of(_DATA["rows"]["totals"])
REMARKS, TRADE_TERMS, FIGURES = (
    _set_of(_DATA["unread"][kind]) for kind in ("remarks", "terms", "figures")
)
LAYOUTS = [
    Layout(
        layout["name"],
        _set_of(layout["signs"]),
        {squeezed(title): meaning for title, meaning in layout["columns"].items()},
        layout.get("values", {}),
    )
    for layout in _DATA["layouts"]
]
