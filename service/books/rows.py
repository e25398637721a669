"""Turns one row's values into a request and a position."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pathprice.service.books.cells import Days, OfSpot
from pathprice.service.books.fields import (
    INSTRUMENTS,
    LEVELS,
    MARKET,
    MODELS,
    NOTE,
    PARAMETERS,
    POSITION,
    REQUEST,
    TERMS,
)


class FieldError(Exception):
    """Its arguments are a field, and what is wrong with it."""


def units_of(values: dict[str, Any], required: Sequence[str]) -> float:
    """Gives the signed size of the position. A side may stand beside a sign that agrees with it."""
    quantity, multiplier = (values.get(name, 1.0) for name in ("quantity", "multiplier"))
    for name, size in (("quantity", quantity), ("multiplier", multiplier)):
        if not (isinstance(size, float) and abs(size) < 1e30):
            raise FieldError(name, "should be one number, under 1e30")
    for name in required:
        if name not in values and not (name == "side" and quantity < 0):
            raise FieldError(name, "is empty; fill it in")
    if values.get("side") == "buy" and quantity < 0:
        raise FieldError("quantity", "is negative, but the side is a purchase; mend one of them")
    signed = -abs(quantity) if values.get("side") == "sell" else quantity
    return float(signed * multiplier)


def share_price(values: dict[str, Any]) -> float:
    if not isinstance(spot := values.get("spot"), float):
        raise FieldError("spot", "is required for shares, as one number")
    return spot


def request_of(values: dict[str, Any], greeks: Sequence[str]) -> dict[str, Any]:
    kind = values.pop("type", "barrier" if "knock" in values else "vanilla")
    model = values.pop("model", "black_scholes")
    terms, parameters = INSTRUMENTS[kind], MODELS[model]
    values.pop("root", None)
    for name, synonym in (("maturity", "expiry"), ("sigma", "volatility")):
        if name in values and not (name in terms or name in parameters or synonym in values):
            values[synonym] = values.pop(name)
    resolve_units(values)
    _place_barrier(values, kind)
    if kind == "autocallable":
        _gather_note(values)
    elif kind != "basket":  # whose terms could be meant as performances
        values.pop("initial_levels", None)
    request: dict[str, Any] = {"instrument": {"type": kind}, "market": {}, "model": {"type": model}}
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
            raise FieldError(
                name,
                f"does not go with {owner}; mend the type or model, empty it, or ignore its "
                "column with the `column` option",
            )
    return request | {"greeks": greeks} if greeks else request


def resolve_units(values: dict[str, Any]) -> None:
    """Turns days into years, and percentages of the spot, or of the initial level, into amounts."""
    days_a_year = 360 if values.get("day_count") == "ACT/360" else 365

    def resolved(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [resolved(name, entry) for entry in value]
        if isinstance(value, dict) and "time" in value:
            return value | {"time": resolved(name, value["time"])}
        if isinstance(value, dict) and name == "dates":
            return {key: resolved(name, own) for key, own in value.items()}
        if not isinstance(value, OfSpot):
            return value / days_a_year if isinstance(value, Days) else value
        initial = values.get("initial_levels") if name != "initial_levels" else None
        if not isinstance(base := initial or values.get("spot"), float):
            raise FieldError(name, "is a percentage, which needs one spot; give an amount")
        return float(f"{value * base:.15g}")

    for name in sorted(values, key=lambda name: name != "initial_levels"):
        if name in LEVELS or name == "dates" or isinstance(values[name], Days | list):
            values[name] = resolved(name, values[name])


def _place_barrier(values: dict[str, Any], kind: str) -> None:
    """A plain `barrier` lies on the side that a kind such as down-and-out names."""
    side = values.pop("barrier_side", None)
    if kind == "autocallable" and "barrier" in values:
        raise FieldError("barrier", "is not clear for a note; name it barriers or knock_in")
    if (level := values.pop("barrier", None)) is not None:
        if not side:
            message = "is not clear; name it lower or upper, or give a kind such as down-and-out"
            raise FieldError("barrier", message)
        if values.setdefault(side, level) != level:
            raise FieldError("barrier", f"contradicts the {side} barrier; mend one of them")
    if side and side not in values:
        raise FieldError("knock", f"needs a {side} barrier; give one, or mend the kind")


def _gather_note(values: dict[str, Any]) -> None:
    """Builds a note's observations from a term sheet's columns.

    JSON in `observations` or `knock_in` stands as it is.
    """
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
