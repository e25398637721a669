"""Judges a column by its values: whether it is what it is named, and whether it may matter."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Any, NamedTuple

from pathprice.service.books import dates, numbers
from pathprice.service.books.fields import ALSO_FIGURES, DESCRIPTORS, TIMES
from pathprice.service.books.headers import Meaning
from pathprice.service.books.phrases import SHARE, is_abbreviation, phrase_terms
from pathprice.service.books.vocabulary import FIGURES, TRADE_TERMS, WORDS, Rank, mentions, squeezed

TIME_UNITS = {"days", "weeks", "months", "years"}
_OF_A_BARRIER = {"barrier", "knock", "ko", "ki", "monitoring", "observation"}


class Unread(NamedTuple):
    place: int
    title: str
    matters: bool
    """It may change a trade, so the rows that fill it get a warning."""
    words_only: bool = False
    """Only its cells that hold a trade's words matter."""


def unit_fits(field: str, unit: str) -> bool:
    if unit in TIME_UNITS:
        return field in TIMES or unit == "years"
    return unit != "unknown" and not (unit and field in TIMES)


def holds(meaning: Meaning, texts: list[str]) -> bool:
    """Tells whether a column is what its name suggests. `underlying` is more often a ticker."""
    if meaning.field == "underlying":
        return any(get_close_matches(squeezed(t)[:20], WORDS["underlying"], 1, 0.8) for t in texts)
    if meaning.rank < Rank.DESK_NAME or meaning.field in ("id", *ALSO_FIGURES):
        return True
    if meaning.field in WORDS and meaning.field in DESCRIPTORS:
        return any(phrase_terms(text, meaning.field) is not None for text in texts)
    if not unit_fits(meaning.field, meaning.unit):
        return False
    return meaning.rank == Rank.DESK_NAME or any(sign.isdigit() for text in texts for sign in text)


def field_by_values(title: str, texts: list[str], named: str | None) -> str | None:
    """Finds the field whose words fill the column, if that is not the one that it is `named`."""
    if named == "id" or not texts:
        return None
    words = {squeezed(text) for text in texts}
    if named in DESCRIPTORS and not words.isdisjoint(WORDS[named]):
        return None
    for field in DESCRIPTORS:
        known = {word for word in words if word in WORDS[field] and not word.lstrip("-").isdigit()}
        spelled = not all(map(is_abbreviation, known))
        if field == "exercise" and mentions(title, _OF_A_BARRIER):
            continue  # an American barrier is one that is watched continuously
        if field == "type":
            spelled = spelled and any(phrase_terms(text) for text in texts)
        # Letters prove little, unless all fit, and they show two meanings or the name agrees.
        paired = len({WORDS[field][word] for word in known}) > 1 or named in DESCRIPTORS
        letters = known == words and paired and (field != "exercise" or "b" not in known)
        if (spelled and 2 * len(known) > len(words) - (field != "type")) or letters:
            return field
    phrases = [phrase_terms(text) for text in texts]
    watched = mentions(title, _OF_A_BARRIER) and any("exercise" in (p or ()) for p in phrases)
    if not named and all(phrases) and not watched:
        return next((field for field in DESCRIPTORS if field in (phrases[0] or ())), None)
    return None


def unread_column(place: int, title: str, texts: list[str]) -> Unread:
    if squeezed(title) in FIGURES and squeezed(title) not in ("description", "name"):
        return Unread(place, title, matters=False)
    if mentions(title, TRADE_TERMS):
        return Unread(place, title, matters=True)
    figures = not title or mentions(title, FIGURES)
    if not figures and any(numbers.readings(text) or dates.readings(text) for text in texts):
        return Unread(place, title, matters=True)
    return Unread(place, title, any(map(hinted_terms, texts)), words_only=True)


def hinted_terms(text: str) -> dict[str, Any]:
    """Gives what a cell of an unread column may say of its trade, such as "S" or "Short put"."""
    if (word := squeezed(text)) in ("s", "ko", "ki"):
        return phrase_terms(word, "side" if word == "s" else "knock") or {}
    phrases = [phrase_terms(text), *map(phrase_terms, text[:200].split())]
    terms = {name: value for found in phrases if found for name, value in found.items()}
    return {name: value for name, value in terms.items() if name not in (SHARE, "barrier_side")}
