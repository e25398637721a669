"""Reads cells that give several fields at once: phrases, and listed options' symbols."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import lru_cache
from typing import Any

from pathprice.service.books.fields import DESCRIPTORS
from pathprice.service.books.vocabulary import WORDS, squeezed, tokens

SHARE = "share"
LONGEST_PHRASE = 4  # words, as in "equity and index options"
DERIBIT_EXPIRY = time(8, tzinfo=UTC)

_ROOT = r"(?:O:|[-.])?(?P<root>[A-Z][A-Z0-9./]{0,5}?)"
_STRIKE, _RIGHT = r"(?P<strike>\d{1,7}(?:\.\d+)?)", r"(?P<right>C|P|CALL|PUT)"
# Each form with the format of its date. The first is the OCC's, whose strike is in thousandths.
_SYMBOLS = [
    (re.compile(form), day_format)
    for form, day_format in (
        (rf"{_ROOT} *(?P<day>\d{{6}}){_RIGHT}(?P<thousandths>\d{{8}})", "%y%m%d"),
        (rf"{_ROOT} *(?P<day>\d{{6}}){_RIGHT}{_STRIKE}", "%y%m%d"),
        (rf"{_ROOT} (?P<day>\d\d/\d\d/\d{{4}}) {_STRIKE} {_RIGHT}", "%m/%d/%Y"),
        (rf"{_ROOT} (?P<day>\d\d[A-Z]{{3}}\d\d) {_STRIKE} {_RIGHT}", "%d%b%y"),
        (
            rf"{_ROOT}(?: [A-Z]{{2}})? (?P<day>\d\d?/\d\d?/\d\d) {_RIGHT}{_STRIKE}"
            r"(?: EQUITY| INDEX)?",
            "%m/%d/%y",
        ),
        (rf"(?P<coin>[A-Z_]{{3,12}})-(?P<day>\d\d?[A-Z]{{3}}\d\d)-{_STRIKE}-{_RIGHT}", "%d%b%y"),
    )
]


def is_abbreviation(word: str) -> bool:
    """Such a word means something only in a column that is known to hold it."""
    return word.isascii() and (len(word) < 3 or word in ("eur", "btc", "note", "sale", "out"))


@lru_cache(maxsize=4096)
def phrase_terms(text: str, field: str = "") -> dict[str, Any] | None:
    """Reads "S" in a column of `field`, or a phrase such as "Down-and-out put" in any column.

    It returns None unless every word is understood, and no two contradict each other.
    """
    if field and (meaning := WORDS[field].get(squeezed(text))):
        return _terms(field, meaning)
    words, found = tokens(text), dict[str, Any]()
    if not words:
        return None
    while words:
        if not (match := _longest_match(words, field)):
            return None
        terms, length = match
        if any(found.setdefault(name, value) != value for name, value in terms.items()):
            return None
        del words[:length]
    return found


def _longest_match(words: list[str], own_field: str) -> tuple[dict[str, Any], int] | None:
    for length in range(min(len(words), LONGEST_PHRASE), 0, -1):
        word = "".join(words[:length])
        for field in DESCRIPTORS:
            of_a_barrier = field == "knock" and own_field in ("knock", "type")
            if word in WORDS[field] and (of_a_barrier or not is_abbreviation(word)):
                return _terms(field, WORDS[field][word]), length
    return None


def _terms(field: str, meaning: str) -> dict[str, Any]:
    if field == "knock":
        side, _, knock = meaning.rpartition(":")
        return {name: value for name, value in (("barrier_side", side), (field, knock)) if value}
    if field != "type":
        return {field: meaning}
    special: dict[str, dict[str, Any]] = {
        "option": {},
        "future_option": {"underlying": "future"},
        SHARE: {SHARE: True},
    }
    return special.get(meaning, {field: meaning})


def symbol_terms(text: str) -> dict[str, Any] | None:
    """Reads the right, the strike and the expiry. `root` is that of an option listed in the US."""
    text = text[:60].upper()
    for form, day_format in _SYMBOLS:
        if not (found := form.fullmatch(text)):
            continue
        parts = found.groupdict()
        with suppress(ValueError):
            day = datetime.strptime(parts["day"], day_format).date()
            strike = float(parts.get("strike") or int(parts["thousandths"]) / 1000)
            terms = {"right": "call" if parts["right"][0] == "C" else "put", "strike": strike}
            if "coin" in parts:
                return terms | {"expiry": datetime.combine(day, DERIBIT_EXPIRY)}
            return terms | {"expiry": day, "root": parts["root"]}
    return None
