"""Options on the largest or least price."""

from __future__ import annotations

from typing import Literal

import numpy as np

from pricing.clock import Clock
from pricing.contracts import Contract, Extreme, Payment, sign_of
from pricing.instruments.option import Option
from pricing.schema.base import Monitoring, NonNegative, Positive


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
        spot, times = spots[0], None
        side = sign_of(self.right) * (-1 if self.strike is None else 1)
        further = max if side > 0 else min
        running = (self.running_max if side > 0 else self.running_min) or spot
        if not isinstance(self.monitoring, str):
            times = clock.schedule(self.monitoring, expiry, ("instrument", "monitoring"))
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
