"""Knock-in and knock-out options."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from pathprice.pricing.instruments.option import OnSpots, Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    ContinuousBarrier,
    Contract,
    DiscreteBarrier,
    European,
    Payment,
    Payoff,
)
from pathprice.pricing.schema.base import (
    LIST,
    NUMBER,
    Flag,
    Monitoring,
    NonNegative,
    Positive,
    one_of,
)
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_SCHEDULE

_Level = float | tuple[float, ...] | None
_EACH_TIME = Field(max_length=MAX_SCHEDULE)
_LEVELS = one_of("a number, or a list with one entry a monitoring time")


class Barred(OnSpots):
    """Holds the levels of a barrier or a touch, and when they are watched."""

    lower: (
        Annotated[
            Annotated[NonNegative, Tag(NUMBER)]
            | Annotated[tuple[NonNegative, ...], _EACH_TIME, Tag(LIST)],
            _LEVELS,
        ]
        | None
    ) = None
    upper: (
        Annotated[
            Annotated[Positive, Tag(NUMBER)]
            | Annotated[tuple[Positive, ...], _EACH_TIME, Tag(LIST)],
            _LEVELS,
        ]
        | None
    ) = None
    monitoring: Monitoring = "continuous"
    touched: Flag = False
    """The barrier was reached before today."""

    def barred(
        self,
        payoff: Payoff,
        plain: Contract,
        knock_in: bool,
        rebate: float,
        clock: Clock,
        spot: float,
    ) -> Contract:
        """Gives the contract. `plain` is the one that pays the `payoff` with no barrier."""
        continuous, expiry = isinstance(self.monitoring, str), plain.expiry
        times, lower, upper = self._watched(clock)
        now = times == 0
        reached_now = bool(np.any(now & ((spot <= lower) | (spot >= upper))))
        if self.touched or reached_now:
            return plain if knock_in else Payment(0.0 if self.touched else rebate, 0.0)
        if expiry == 0 or (now.all() and not continuous):
            return Payment(rebate, expiry) if knock_in else plain
        terms, kind = (payoff, expiry, knock_in, rebate), "barrier" if payoff.asset else "touch"
        if continuous:
            return ContinuousBarrier(
                *terms, float(lower[0]), float(upper[0]), f"{kind}: continuous"
            )
        return DiscreteBarrier(*terms, times[~now], lower[~now], upper[~now], f"{kind}: discrete")

    def edges(self, clock: Clock, spots: tuple[float, ...], asset: int) -> Sequence[float]:
        times, lower, upper = self._watched(clock)
        now = (times == 0) & (not self.touched)
        return [*lower[now], *np.nextafter(upper[now], 0)]

    def _watched(self, clock: Clock) -> tuple[Array, Array, Array]:
        """Gives the times that remain, and their levels.

        Continuous monitoring has the one time 0.
        """
        loc, times = ("instrument", "monitoring"), np.zeros(1)
        if not isinstance(self.monitoring, str):
            times = clock.schedule(self.monitoring, loc)
        behind = clock.behind(self.monitoring, loc)
        lower, upper = self._levels(behind + len(times))
        return times, lower[behind:], upper[behind:]

    def _levels(self, count: int) -> tuple[Array, Array]:
        for name, level in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(level, tuple) and self.monitoring == "continuous":
                raise refusal(
                    ("instrument", name), "a list of levels needs a discrete `monitoring` schedule"
                )
            if isinstance(level, tuple) and len(level) != count:
                raise refusal(
                    ("instrument", name),
                    f"has {len(level)} levels for {count} monitoring times; give one for each",
                )
        check_levels(self.lower, self.upper)
        lower = np.full(count, 0.0 if self.lower is None else self.lower, dtype=np.float64)
        upper = np.full(count, math.inf if self.upper is None else self.upper, dtype=np.float64)
        return lower, upper


class Barrier(Barred, Option):
    """A vanilla that reaching a level brings to life or ends."""

    type: Literal["barrier"] = "barrier"
    strike: NonNegative
    knock: Literal["in", "out"]
    rebate: NonNegative = 0.0
    """Paid when knocked out, or at expiry when never knocked in."""

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        payoff = Payoff.vanilla(self.right, self.strike)
        vanilla = European(payoff, expiry)
        return self.barred(payoff, vanilla, self.knock == "in", self.rebate, clock, spots[0])


def check_levels(lower: _Level, upper: _Level) -> None:
    loc = ("instrument", "lower")
    if lower is None and upper is None:
        raise refusal(loc, "give `lower`, `upper` or both", kind="missing")
    if lower is not None and upper is not None:
        for low, high in np.broadcast(lower, upper):
            if low >= high:
                raise refusal(loc, f"lower ({low:g}) must be below upper ({high:g})")
