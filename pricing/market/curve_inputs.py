"""Rate and volatility curves as users give them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field, Tag

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.schema.base import NUMBER, OBJECT, Frozen, NonNegative, Time, one_of
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_CURVE_POINTS, MAX_RATE

POINTS = Field(min_length=1, max_length=MAX_CURVE_POINTS)
_Rate: TypeAlias = Annotated[float, Field(strict=True, ge=-MAX_RATE, le=MAX_RATE)]


class RateCurve(Frozen):
    """rate·time is linear between the points and from time 0; the last forward rate goes on."""

    times: Annotated[tuple[Time, ...], POINTS]
    zero_rates: Annotated[tuple[_Rate, ...], POINTS]


class VolatilityCurve(Frozen):
    """A term structure of volatility: give `implied` or `instantaneous`."""

    times: Annotated[tuple[Time, ...], POINTS]
    implied: Annotated[tuple[NonNegative, ...], POINTS] | None = None
    """implied²·time is linear between the points and from time 0."""
    instantaneous: Annotated[tuple[NonNegative, ...], POINTS] | None = None
    """Each value holds up to its time; the last goes on."""


FlatRate: TypeAlias = Annotated[_Rate, Tag(NUMBER)]
CurvedRate: TypeAlias = Annotated[RateCurve, Tag(OBJECT)]
Rate: TypeAlias = Annotated[FlatRate | CurvedRate, one_of("a number or a curve")]
FlatVolatility: TypeAlias = Annotated[NonNegative, Tag(NUMBER)]
CurvedVolatility: TypeAlias = Annotated[VolatilityCurve, Tag(OBJECT)]
Volatility: TypeAlias = Annotated[FlatVolatility | CurvedVolatility, one_of("a number or a curve")]


def rate_curve(rate: float | RateCurve, clock: Clock, loc: Location) -> Curve:
    """Gives the instantaneous forward rate."""
    if not isinstance(rate, RateCurve):
        return Curve((rate,))
    times = point_times(rate.times, rate.zero_rates, clock, loc, "zero_rates")
    return _through(times, rate.zero_rates).after(clock.elapsed)


def volatility_curve(volatility: float | VolatilityCurve, clock: Clock, loc: Location) -> Curve:
    """Gives the instantaneous volatility."""
    if not isinstance(volatility, VolatilityCurve):
        return Curve((volatility,))
    implied, instantaneous = volatility.implied, volatility.instantaneous
    if instantaneous and not implied:
        times = point_times(volatility.times, instantaneous, clock, loc, "instantaneous")
        return Curve(instantaneous, tuple(times[:-1])).after(clock.elapsed)
    if instantaneous or not implied:
        raise refusal(loc, "give exactly one of `implied` and `instantaneous`")
    times = point_times(volatility.times, implied, clock, loc, "implied")
    totals = np.square(implied) * times
    falls = np.flatnonzero(np.diff(totals) < -8 * EPSILON * totals[1:])
    if len(falls):
        i = int(falls[0]) + 1
        least = math.sqrt(totals[i - 1] / times[i])
        raise refusal(
            (*loc, "implied", i),
            f"implied²·time falls here, a calendar arbitrage; it needs {least:.6g} or more",
        )
    variance = _through(times, [value * value for value in implied]).after(clock.elapsed)
    return Curve(tuple(math.sqrt(max(rate, 0.0)) for rate in variance.rates), variance.breaks)


def per_asset(value: Any, assets: int, loc: Location) -> list[tuple[Any, Location]]:
    """Gives each asset's entry with its location, from a list of them or from one value for all."""
    if not isinstance(value, tuple):
        return [(value, loc)] * assets
    if len(value) != assets:
        raise refusal(
            loc, f"has {len(value)} entries but market.spot has {assets}; give one for each asset"
        )
    return [(entry, (*loc, i)) for i, entry in enumerate(value)]


def _through(times: list[float], averages: Sequence[float]) -> Curve:
    if len(set(averages)) == 1:  # exactly flat, so that closed forms still apply
        return Curve((averages[0],))
    return Curve.through(times, [a * t for a, t in zip(averages, times, strict=True)])


def point_times(
    times: Sequence[float | date], values: Sequence[Any], clock: Clock, loc: Location, name: str
) -> list[float]:
    if len(values) != len(times):
        raise refusal(
            (*loc, name), f"has {len(values)} entries for {len(times)} times; give one for each"
        )
    years = clock.ascending(times, (*loc, "times"))
    for i, gap in enumerate(np.diff(years, prepend=0.0)):
        if gap < 1e-12:
            raise refusal(
                (*loc, "times", i),
                "a curve's times must be after now and apart from each other; drop this point",
            )
    return years
