"""The contract of an autocallable note."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array


class Leg(NamedTuple):
    """Holds what each observation's redemption pays.

    Without one, the last date pays `cash` + `slope`·W.
    """

    redemptions: Array
    cash: float
    slope: float

    def less(self, other: Leg) -> Leg:
        redemptions = self.redemptions - other.redemptions
        return Leg(redemptions, self.cash - other.cash, self.slope - other.slope)


@dataclass(frozen=True, slots=True)
class Note:
    """An autocallable on W, the least of the prices over their `initial` levels."""

    expiry: float
    times: Array
    barriers: Array
    paid: Array
    """When each observation's amount is paid."""
    initial: Array
    watches: Array
    """The times at which W at or below `level` knocks it in, before any redemption then."""
    level: float
    knocked_in: bool
    knocked: Leg
    intact: Leg
    product: ClassVar[str] = "autocallable"

    def outcome(self, worst: Callable[[Array], Array]) -> tuple[float, float]:
        """Gives the amount and the time of payment, if W at any times is known."""
        levels = worst(self.times)
        redeemed = levels >= self.barriers
        last = int(np.argmax(redeemed)) if redeemed.any() else -1
        watches = self.watches[self.watches <= self.times[last]]
        knocked_in = self.knocked_in or (worst(watches) <= self.level).any()
        leg = self.knocked if knocked_in else self.intact
        amount = leg.redemptions[last] if redeemed[last] else leg.cash + leg.slope * levels[-1]
        return float(amount), float(self.paid[last])

    def ends_today(self, worst: float) -> bool:
        return not self.expiry or bool((worst >= self.barriers[self.times == 0]).any())

    def ahead(self, worst: float) -> Note:
        """Gives the note as it is after today's dates.

        Unless it has `watches`, its two legs are then alike.
        """
        later, watches = self.times > 0, self.watches[self.watches > 0]
        knocked_in = self.knocked_in or (0 in self.watches and worst <= self.level)
        knocked, intact = (
            leg._replace(redemptions=leg.redemptions[later]) for leg in (self.knocked, self.intact)
        )
        return replace(
            self,
            times=self.times[later],
            barriers=self.barriers[later],
            paid=self.paid[later],
            watches=watches[:0] if knocked_in else watches,
            knocked=knocked if knocked_in or len(watches) else intact,
            intact=knocked if knocked_in else intact,
        )
