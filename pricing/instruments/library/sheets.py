"""Loads the library's files."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, Literal

from pydantic import Field

from pathprice.pricing.schema.base import Frozen

NAMES = tuple(
    sorted(
        f.name.removesuffix(".toml")
        for f in files(__package__).iterdir()
        if f.name.endswith(".toml")
    )
)


class TermForm(Frozen):
    means: str
    default: float | Literal["spot"] | None = None
    """None if the term is required."""
    each: str | None = None
    """The dates for which it is a list. One number stands for all of them."""
    among: tuple[float, ...] | None = None


class DatesForm(Frozen):
    means: str
    default: str | None = None
    """Other dates' name, or "expiry". None if they are required."""
    once: bool = False
    ends: bool = False
    """The last date must be the expiry."""


class Sheet(Frozen):
    title: str
    summary: str
    one_asset: bool = False
    terms: dict[str, TermForm]
    dates: dict[str, DatesForm]
    state: dict[str, float | str] = Field(default_factory=dict)
    """A first value may be a term's name."""
    events: list[dict[str, str]]
    """Each is `at` some dates' name, or "expiry"."""
    example: dict[str, Any]


@cache
def sheet_named(name: str) -> Sheet:
    text = files(__package__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
    return Sheet.model_validate(tomllib.loads(text))
