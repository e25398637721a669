"""Implied volatilities of Europeans, to machine precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.calibration.inversion import deviations
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.schema.errors import Location, RequestError, refusal

SMALLEST = 1e-290  # of a time value


@dataclass(frozen=True, slots=True)
class TimeValue:
    """Holds a quote in the scaled terms that `inversion` takes."""

    distance: float
    value: float
    blur: float
    """The value's relative rounding."""
    expiry: float

    @classmethod
    def of(
        cls,
        price: float,
        payoff: Payoff,
        terms: tuple[float, float, float],
        loc: Location,
        *,
        normal: bool = False,
    ) -> TimeValue:
        """Scales a quoted price. `terms` are the forward, the discount factor and the expiry."""
        (forward, discount, expiry), strike = terms, payoff.strike
        least = discount * max(payoff.sign * (forward - strike), 0.0)
        most = math.inf if normal else discount * (forward if payoff.sign > 0 else strike)
        growth = 4 * EPSILON * (2 + abs(math.log(discount)))
        size = discount * (abs(forward) + abs(strike))
        rounding = growth * (size if least else abs(price))
        check_bounds(price, least, most if expiry else least, rounding, loc)
        unit = discount * (1.0 if normal else math.sqrt(forward) * math.sqrt(strike))
        if (price - least) / unit < SMALLEST:
            raise at_intrinsic_value(least, loc)
        distance = abs(forward - strike if normal else math.log(forward / strike))
        # The forward's own rounding moves the value by its delta.
        value, shift = (price - least) / unit, growth * (size / unit if normal else 1.0)
        depth = 1500.0 if normal else 3 - 2 * math.log(min(value, 0.5))  # above d²
        moved = min(shift / value, depth * shift / (distance or 1e-300))
        return cls(distance, value, rounding / (price - least) + moved, expiry)


def check_bounds(price: float, least: float, most: float, rounding: float, loc: Location) -> None:
    if price < least - rounding or price > max(most, least + rounding):
        above = f"below {most:.12g}" if math.isfinite(most) else "finite"
        message = f"is outside the no-arbitrage bounds; it must be above {least:.12g} and {above}"
        raise refusal(loc, message, kind="arbitrage")
    if price <= least + 2 * rounding:
        raise at_intrinsic_value(least, loc)
    if price >= most * (1 - 64 * EPSILON):
        message = (
            f"is at the upper no-arbitrage bound {most:.12g}, which no finite volatility reaches; "
            f"it must lie between {least:.12g} and that"
        )
        raise refusal(loc, message, kind="arbitrage")


def at_intrinsic_value(least: float, loc: Location) -> RequestError:
    message = (
        f"is at the intrinsic value {least:.12g}, which does not fix the volatility: any small "
        "enough one gives it; use a quote with time value, such as the other right at this strike"
    )
    return refusal(loc, message, kind="indeterminate")


def volatilities(quotes: Sequence[TimeValue], *, normal: bool = False) -> list[Estimate]:
    if not quotes:
        return []
    distance, value, blur, expiry = np.array(
        [(q.distance, q.value, q.blur, q.expiry) for q in quotes]
    ).T
    s, noise, slope = deviations(distance, value, normal=normal)
    found = np.array([s, noise + 2 * blur * slope]) / np.sqrt(expiry)
    return [Estimate(*pair) for pair in found.T.tolist()]
