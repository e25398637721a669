"""Options on the largest or least price."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from pathprice.pricing.instruments.option import Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import Contract, Extreme, Payment, sign_of
from pathprice.pricing.schema.base import Monitoring, NonNegative, Positive
from pathprice.pricing.schema.errors import refusal


class Lookback(Option):
    """A call on the largest price, or a put on the least."""

    type: Literal["lookback"] = "lookback"
    strike: NonNegative | None = None
    """Without it a call pays (S - min)⁺, and a put (max - S)⁺."""
    monitoring: Monitoring = "continuous"
    running_min: Positive | None = None
    """The least price so far; none means today's spot."""
    running_max: Positive | None = None
    """The largest price so far; none means today's spot."""

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        spot, times, side, loc = spots[0], None, self._side, ("instrument", "monitoring")
        further, running = max if side > 0 else min, getattr(self, self._running)
        if running is None and (behind := clock.behind(self.monitoring, loc)):
            message = f"is needed, as {behind} monitoring dates are past; give the extreme so far"
            raise refusal(("instrument", self._running), message, kind="missing")
        running = running or spot
        if not isinstance(self.monitoring, str):
            times = clock.schedule(self.monitoring, loc)
            if self.strike is None:  # to watch the expiry too is to floor the payoff at 0
                times = np.union1d(times, [expiry])
        if times is None or 0 in times:
            running = further(running, spot)
        if self.strike is None:
            level, cash, asset = running, side * running, -side
        else:
            level = further(running, self.strike)
            cash, asset = side * (level - self.strike), 0
        if not (expiry and level) or (times is not None and not times.any()):
            return Payment(cash + asset * spot, expiry)
        return Extreme(
            side, level, cash, asset, expiry, None if times is None else times[times > 0]
        )

    def pinned(self, spots: tuple[float, ...]) -> Self:
        return self.model_copy(update={self._running: getattr(self, self._running) or spots[0]})

    def edges(self, clock: Clock, spots: tuple[float, ...], asset: int) -> Sequence[float]:
        loc = ("instrument", "monitoring")
        if not isinstance(self.monitoring, str) and 0 not in clock.schedule(self.monitoring, loc):
            return ()
        levels = [getattr(self, self._running) or spots[0], *filter(None, [self.strike])]
        return [max(levels) if self._side > 0 else float(np.nextafter(min(levels), 0))]

    @property
    def _side(self) -> int:
        return sign_of(self.right) * (-1 if self.strike is None else 1)

    @property
    def _running(self) -> str:
        return "running_max" if self._side > 0 else "running_min"
