"""One row's values as a request and a position."""

from __future__ import annotations

import math
from typing import Any

from pricing.schema.books import BookOptions
from service.books.columns import (
    INSTRUMENTS,
    MARKET,
    MODELS,
    NOTE,
    PARAMETERS,
    POSITION,
    REQUEST,
    TERMS,
)


class FieldError(Exception):
    """A field, and what is wrong with it."""


def units_of(values: dict[str, Any], has_quantity: bool, has_side: bool) -> float:
    for name, has_column in (("quantity", has_quantity), ("side", has_side)):
        if has_column and name not in values:
            raise FieldError(name, "is empty; fill it in")
    sizes = {name: values.get(name, 1.0) for name in ("quantity", "multiplier")}
    for name, size in sizes.items():
        if not (isinstance(size, float) and abs(size) < 1e30):
            raise FieldError(name, "should be one number, under 1e30")
    if "side" in values and sizes["quantity"] < 0:
        raise FieldError("quantity", "has a sign beside the `side` column; drop one of them")
    return math.prod(sizes.values(), start=-1.0 if values.get("side") == "sell" else 1.0)


def request_of(values: dict[str, Any], options: BookOptions) -> dict[str, Any]:
    kind, model = values.pop("type", "vanilla"), values.pop("model", "black_scholes")
    if kind not in INSTRUMENTS:  # "call", or "american"
        name = "right" if kind in ("call", "put") else "exercise"
        if values.setdefault(name, kind) != kind:
            raise FieldError("type", f"contradicts the {name} {values[name]}; mend one of them")
        kind = "vanilla"
    terms, parameters = INSTRUMENTS[kind], MODELS[model]
    for name, synonym in (("maturity", "expiry"), ("sigma", "volatility")):
        if name in values and not (name in terms or name in parameters or synonym in values):
            values[synonym] = values.pop(name)
    if kind == "autocallable":
        _gather_note(values)
    request: dict[str, Any] = {"instrument": {"type": kind}, "market": {}, "model": {"type": model}}
    if options.valuation_date:
        request["market"]["valuation_date"] = options.valuation_date
    for name, value in values.items():
        if name in terms:
            request["instrument"][name] = value
        elif name in MARKET:
            request["market"][name] = value
        elif name in parameters:
            request["model"][name] = value
        elif name in REQUEST:
            request[name] = value
        elif name not in POSITION and value != TERMS.get(name, {}).get("default"):
            owner = model if name in PARAMETERS else kind
            raise FieldError(name, f"does not go with {owner}; empty it, or mend the type or model")
    return request | {"greeks": options.greeks} if options.greeks else request


def _gather_note(values: dict[str, Any]) -> None:
    """From a term sheet's columns. JSON in `observations` or `knock_in` stands as it is."""
    barriers, coupons, watch = (values.pop(name, None) for name in NOTE)
    if isinstance(level := values.get("knock_in"), float):
        values["knock_in"] = {"level": level} | ({} if watch is None else {"monitoring": watch})
    elif watch is not None:
        raise FieldError("knock_in", "is required beside knock_in_monitoring: a level such as 60%")
    if barriers is None and coupons is None:
        return
    times = values.get("observations")
    if isinstance(times, dict):
        values["observations"] = {"schedule": times, "barriers": barriers, "coupons": coupons}
        return
    if isinstance(times, int) and isinstance(values.get("expiry"), float):
        expiry = values.pop("expiry")
        times = [expiry * k / times for k in range(1, times + 1)]
    if not isinstance(times, list):
        raise FieldError("observations", "should be a list, or a count beside an expiry in years")
    for name, entries in (("barriers", barriers), ("coupons", coupons)):
        if not isinstance(entries, list) or len(entries) != len(times):
            raise FieldError(name, f"needs {len(times)} entries with | between, one for each date")
    rows = zip(times, barriers, coupons, strict=True)
    values["observations"] = [{"time": t, "barrier": b, "coupon": c} for t, b, c in rows]
