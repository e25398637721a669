"""Options on an average."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field

from pathprice.pricing.instruments.option import Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import Average, Contract, European, Payment, Payoff, sign_of
from pathprice.pricing.schema.base import Monitoring, NonNegative, Positive, Years
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_SCHEDULE


class Asian(Option):
    """An option on the equally weighted average of past and future fixings."""

    type: Literal["asian"] = "asian"
    strike: NonNegative | None = None
    """Without it the average is the strike: a call pays (S - A)⁺."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    fixings: Monitoring
    past_fixings: Annotated[tuple[Positive, ...], Field(max_length=MAX_SCHEDULE)] = ()
    elapsed: Years = 0.0
    """With continuous fixings: the years of averaging that lie behind."""
    running_average: Positive | None = None
    """The average over those years, of the same kind as `average`."""

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        self._check_history()
        geometric, sign = self.average == "geometric", sign_of(self.right)
        term = math.log if geometric else float
        if isinstance(self.fixings, str):
            times, behind, ahead = None, self.elapsed, expiry
            past = behind * term(self.running_average or 1.0)
            if passed := min(clock.elapsed, clock.signed(self.expiry, ("instrument", "expiry"))):
                behind, past = behind + passed, past + passed * term(spots[0])
            if behind == ahead == 0:
                behind, past = 1.0, term(spots[0])
        else:
            times = clock.schedule(self.fixings, ("instrument", "fixings"))
            self._check_past(clock.behind(self.fixings, ("instrument", "fixings")))
            fixed = [*self.past_fixings, *[spots[0]] * int((times == 0).sum())]
            times = times[times > 0]
            behind, ahead, past = len(fixed), len(times), math.fsum(map(term, fixed))
            if behind == ahead == 0:
                raise refusal(("instrument", "fixings"), "is empty; give fixings or past_fixings")
        total = behind + ahead
        if ahead > 0:
            return Average(sign, self.strike, expiry, geometric, times, ahead / total, past / total)
        average = math.exp(past / total) if geometric else past / total
        if self.strike is None:
            return European(Payoff.vanilla(self.right, average), expiry)
        return Payment(max(sign * (average - self.strike), 0.0), expiry)

    def _check_past(self, dates: int) -> None:
        if dates and dates != len(self.past_fixings):
            raise refusal(
                ("instrument", "past_fixings"),
                f"has {len(self.past_fixings)} prices, and {dates} of the fixings are before the "
                "valuation_date; give one for each of those (today's is the spot)",
                kind="missing" if dates > len(self.past_fixings) else "value_error",
            )

    def _check_history(self) -> None:
        if self.fixings != "continuous":
            if self.elapsed or self.running_average is not None:
                raise refusal(
                    ("instrument", "elapsed" if self.elapsed else "running_average"),
                    'goes with "continuous" fixings; with a schedule give past_fixings',
                )
        elif self.past_fixings:
            raise refusal(
                ("instrument", "past_fixings"),
                'go with a schedule; with "continuous" fixings give elapsed and running_average',
            )
        elif self.elapsed and self.running_average is None:
            raise refusal(
                ("instrument", "running_average"), "is needed with `elapsed`", kind="missing"
            )
        elif self.running_average is not None and "elapsed" not in self.model_fields_set:
            raise refusal(
                ("instrument", "elapsed"), "is needed with `running_average`", kind="missing"
            )
