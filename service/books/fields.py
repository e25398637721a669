"""The fields that a book's columns can give. Most are the request's own."""

from __future__ import annotations

from typing import Any

from pathprice.pricing.requests.request import PriceRequest

_SCHEMA = PriceRequest.model_json_schema()


def _kinds(part: str) -> dict[str, dict[str, Any]]:
    mapping = _SCHEMA["properties"][part]["discriminator"]["mapping"]
    return {k: _SCHEMA["$defs"][ref.rpartition("/")[2]]["properties"] for k, ref in mapping.items()}


INSTRUMENTS, MODELS = _kinds("instrument"), _kinds("model")
MARKET = _SCHEMA["$defs"]["Market"]["properties"]
PARAMETERS = {name for fields in MODELS.values() for name in fields} - {"type"}
TERMS = {name: form for fields in INSTRUMENTS.values() for name, form in fields.items()}
REQUEST = ("method", "tolerance", "time_limit", "device")
NOTE = ("barriers", "coupons", "knock_in_monitoring")
POSITION = ("id", "quantity", "side", "multiplier")
LOOSE = ("barrier", "dividend")
"""These become one of the request's fields, by what else the row or the cell says."""
FIELDS = (*TERMS, *MARKET, *sorted(PARAMETERS), *REQUEST, *NOTE, *POSITION, *LOOSE, "model")

DESCRIPTORS = ("right", "side", "exercise", "knock", "type")
"""Their words can stand together in one cell, as in "short American put"."""
ALSO_FIGURES = ("delta", "theta", "rho", "alpha", "beta")
"""On a row whose model has no such parameter, these are the user's own figures."""
OF_THEIR_TYPE = {"terms", "state", "events", "history", "sheet", "dates", "paid", "pays_if"}
"""Desks have columns of these names too, so they count only if the book has a type with them."""
NAMED_VALUES = {"terms", "state", "dates"}
TIMES = {"expiry", "maturity", "valuation_date"}
SCHEDULES = {
    "dates",
    "monitoring",
    "fixings",
    "exercise_times",
    "observations",
    "knock_in_monitoring",
}
LISTS = {"past_fixings", "weights", "barriers", "coupons", "times", "strikes"}
LEVELS = {"strike", "lower", "upper", "barrier", "initial_levels"}
"""These are amounts, or percentages of the spot."""
AMOUNTS = {"spot", "rebate", "cash", "notional", "face", "quantity", "multiplier"}
AMOUNTS |= {"past_fixings", "running_min", "running_max", "running_average"}
FRACTIONS = {"volatility": 2, "sigma": 2, "r0": 0.3, "barriers": 2, "knock_in": 2}
FRACTIONS |= {"rate": 0.3, "dividend_yield": 0.3, "foreign_rate": 0.3}
FRACTIONS |= {"coupons": 1, "maturity_coupon": 1}
"""The largest size that needs no percent sign. Past it, 20 could be 20% or 2000%."""
