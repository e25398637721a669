"""A chain's quotes as arrays, with the reason why any is not used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.requests.surfaces import ChainQuote
from pathprice.pricing.schema.base import Time
from pathprice.pricing.schema.errors import RequestError, refusal

LEAST_YEARS = 1e-6  # half a minute


class Fault(IntEnum):
    NONE = 0
    EXPIRED = 1
    EMPTY = 2
    CROSSED = 3
    NO_ASK = 4
    NO_BID = 5
    UNDER_INTRINSIC = 6
    OVER_THE_BOUND = 7
    EXERCISED = 8
    ALONE = 9
    STALE = 10


REASONS = {
    Fault.EXPIRED: "expired: no time is left",
    Fault.EMPTY: "empty: it has no price above 0",
    Fault.CROSSED: "crossed: its bid is above its ask",
    Fault.NO_ASK: "one-sided: it has no ask",
    Fault.NO_BID: "one-sided: it has no bid, so its ask serves only as a ceiling",
    Fault.UNDER_INTRINSIC: "stale: it is offered at or under its intrinsic value",
    Fault.OVER_THE_BOUND: "stale: it is bid at or over what any volatility gives",
    Fault.EXERCISED: "deep in the money: early exercise hides its volatility",
    Fault.ALONE: "alone: no quote at its expiry fixes a volatility",
    Fault.STALE: "stale: it lies far from any smile without arbitrage through its neighbours",
}


class Quotes:
    """A `price` stands as a bid and an ask that are equal. What is absent is NaN."""

    def __init__(self, quotes: Sequence[ChainQuote], clock: Clock) -> None:
        firsts = {quote.expiry: i for i, quote in reversed([*enumerate(quotes)])}
        years = {own: clock.signed(own, ("quotes", i, "expiry")) for own, i in firsts.items()}
        self.expiries: dict[float, Time] = {round(own, 11): given for given, own in years.items()}
        """As they were given, by their years."""
        meant = {given: years[self.expiries[round(own, 11)]] for given, own in years.items()}
        self.expiries = {years[given]: given for given in self.expiries.values()}
        rows = [
            (meant[q.expiry], q.strike, _SIGNS[q.right], q.bid, q.ask, q.price, q.implied_vol)
            for q in quotes
        ]
        self.years, self.strikes, self.signs, bids, asks, prices, volatilities = np.array(
            rows, float
        ).T
        self.has_a_spread = ~(np.isnan(bids) & np.isnan(asks))
        # Where nobody quotes, a download often has zeros beside a last price or a volatility.
        self.has_a_spread &= (bids > 0) | (asks > 0) | ~((prices > 0) | (volatilities > 0))
        self.bids: Array = np.where(self.has_a_spread, np.nan_to_num(bids), prices)
        self.asks: Array = np.asarray(np.where(self.has_a_spread, asks, prices), float)
        is_priced = self.has_a_spread | (prices > 0)
        self.volatilities = np.where(~is_priced & (volatilities > 0), volatilities, np.nan)
        for i in np.flatnonzero(is_priced & (self.signs == 0))[:1].tolist():
            raise refusal(("quotes", i, "right"), "is needed with a price", kind="missing")
        self.faults: NDArray[np.intp] = np.select(
            [
                self.years < LEAST_YEARS,
                self.volatilities > 0,
                ~((self.asks > 0) | (self.bids > 0)),
                ~(self.asks > 0),
                self.bids > self.asks,
                self.bids <= 0,
            ],
            np.array(
                [Fault.EXPIRED, Fault.NONE, Fault.EMPTY, Fault.NO_ASK, Fault.CROSSED, Fault.NO_BID]
            ),
        )

    @property
    def are_priced(self) -> Mask:
        """Tells which have a sound price, or a sound bid and ask."""
        return np.asarray((self.faults == Fault.NONE) & np.isnan(self.volatilities))


_SIGNS = {"call": 1.0, "put": -1.0, None: 0.0}


def counted(faults: np.ndarray) -> str:
    counts = Counter(
        REASONS[Fault(fault)].partition(":")[0] for fault in faults[faults > 0].tolist()
    )
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def nothing_usable(faults: np.ndarray) -> RequestError:
    message = (
        f"none of the {len(faults):,} fixes a volatility ({counted(faults) or 'no time value'})"
    )
    return refusal(("quotes",), f"{message}; check the valuation_date, the spot and the units")
