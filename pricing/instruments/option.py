"""What the options have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import Contract
from pathprice.pricing.schema.base import Frozen, Right, Schedule, Time
from pathprice.pricing.schema.errors import Location, refusal


class OnSpots(Frozen):
    several_assets: ClassVar[bool] = False

    @abstractmethod
    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        """Gives the expiry as the user wrote it, and the field that holds it."""

    @abstractmethod
    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        """Gives the simplest contract that pays what this instrument still can."""

    def scale(self, spots: tuple[float, ...]) -> float:
        """Gives the amount of which the default tolerance is a fraction."""
        return max(map(abs, spots))

    def pinned(self, spots: tuple[float, ...]) -> Self:
        """Fills in what defaults to today's spots, so that it stays when a Greek moves them."""
        return self

    def edges(self, clock: Clock, spots: tuple[float, ...], asset: int) -> Sequence[float]:
        """Gives Spots just above which the price is another function of this asset's spot."""
        return ()


class Option(OnSpots):
    right: Right
    expiry: Time

    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        return self.expiry, ("instrument", "expiry")


class Exercisable(Frozen):
    exercise: Literal["european", "bermudan", "american"] = "european"
    exercise_times: Schedule | None = None
    """For a Bermudan, which can also always be exercised at expiry."""

    def early_exercise(self, clock: Clock, expiry: float) -> Array | None:
        """Gives a Bermudan's times, ending with the expiry; None if that is the only one."""
        loc = ("instrument", "exercise_times")
        if self.exercise != "bermudan" and self.exercise_times is not None:
            raise refusal(loc, 'needs "exercise": "bermudan"; add that or drop it')
        if self.exercise != "bermudan":
            return None
        if self.exercise_times is None:
            raise refusal(loc, "a Bermudan needs it: a count or a list of times", kind="missing")
        times = np.union1d(clock.schedule(self.exercise_times, loc, lapses=True), [expiry])
        return times if len(times) > 1 else None
