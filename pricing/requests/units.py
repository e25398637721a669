"""Warns of volatilities and rates that look typed in percent. They are still priced as given."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from pathprice.pricing.market.inputs import Market

USUAL_VOLATILITY, USUAL_RATE = 3.0, 0.5  # the largest that are taken without a word
_VOLATILITIES = ("volatility", "sigma", "implied", "instantaneous", "implied_vols", "implied_vol")
_LARGEST = {
    **dict.fromkeys((*_VOLATILITIES, "fx_volatility", "jump_std"), USUAL_VOLATILITY),
    **dict.fromkeys(("rate", "dividend_yield", "foreign_rate", "zero_rates", "r0"), USUAL_RATE),
}
_SHORT_RATE = _LARGEST | {"theta": USUAL_RATE, "sigma": 1.0}
_VARIANCE = _LARGEST | dict.fromkeys(("v0", "theta"), USUAL_VOLATILITY)
_BY_MODEL = {
    "bachelier": {},  # its volatility is in price units
    **dict.fromkeys(("vasicek", "cir"), _SHORT_RATE),
    **dict.fromkeys(("heston", "bates", "svjj"), _VARIANCE),
}


def unit_warnings(market: Market, model: Any = None, quotes: Any = None) -> list[str]:
    """Gives one sentence for each field that holds a number too large to be a usual fraction."""
    largest = _BY_MODEL.get(getattr(model, "type", ""), _LARGEST)
    found = [
        *_too_large(market, "market", _LARGEST),
        *_too_large(model, "model", largest),
        *_too_large(quotes, "quotes", _LARGEST),
    ]
    return [
        f"{field} is {value:g}, which is {100 * value:g}%; "
        f"if {value:g}% was meant, give {value / 100:g}"
        for field, value in dict(found).items()
    ]


def _too_large(value: Any, field: str, largest: dict[str, float]) -> Iterator[tuple[str, float]]:
    if isinstance(value, float):
        if abs(value) > largest.get(field.rpartition(".")[2], float("inf")):
            yield field, value
    elif field.endswith("implied_vols"):  # a short expiry's wings may well be so high
        yield from _too_large(min(map(min, value)), field, largest)
    elif field.endswith("zero_rates"):  # and so may a first point that makes up for a stale spot
        yield from _too_large(value[-1], field, largest)
    elif isinstance(value, tuple):
        for entry in value:
            yield from _too_large(entry, field, largest)
    elif isinstance(value, BaseModel):
        for name, entry in vars(value).items():
            if entry and (name in largest or name in ("quanto", "surfaces")):
                yield from _too_large(entry, f"{field}.{name}", largest)
