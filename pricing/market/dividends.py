"""Cash dividends. On its date the price drops by the amount, and not below 0."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.market.clock import Clock, snapped
from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.errors import refusal

RUIN = 1e-40  # the share of a price that stands for nothing left


@dataclass(frozen=True, slots=True)
class Dividends:
    times: Array
    """Distinct and ascending, after now and up to the expiry."""
    amounts: Array
    """Shape (times, assets)."""

    @classmethod
    def of(cls, market: Market, clock: Clock, dates: Array) -> Dividends | None:
        """Gives the dividends up to the expiry, if any. `dates` are the contract's own."""
        assets, rows = len(market.spots), []
        for i, dividend in enumerate(market.dividends):
            loc = ("market", "dividends", i)
            asset = 0 if dividend.asset is None and assets == 1 else dividend.asset
            if asset is None or asset >= assets:
                message = f"must say which asset pays it, from 0 to {assets - 1}"
                raise refusal((*loc, "asset"), message)
            time = clock.signed(clock.in_contract(dividend.time), (*loc, "time"))
            if dividend.amount and time > max(clock.elapsed, 0.0):
                rows.append((time - clock.elapsed, asset, dividend.amount))
        times, payers, amounts = np.reshape(rows, (-1, 3)).T
        times = snapped(times, dates)
        due = times <= dates[-1]
        if not due.any():
            return None
        distinct, index = np.unique(times[due], return_inverse=True)
        table = np.zeros((len(distinct), assets))
        np.add.at(table, (index, payers[due].astype(int)), amounts[due])
        return cls(distinct, table)

    def until(self, time: float) -> Dividends | None:
        if self.times[0] > time:
            return None
        return Dividends(self.times[self.times <= time], self.amounts[self.times <= time])

    def on(self, times: Array) -> Array:
        """Gives the amounts due at each of these times; shape (times, assets)."""
        index = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        return np.asarray(self.amounts[index] * (self.times[index] == times)[:, None])

    def as_carry(self, asset: int, spot: float, carry: Curve, expiry: float) -> Curve:
        """Gives the carry of a price with no volatility, each dividend being an instant's fall."""
        spent = np.cumsum(self.amounts[:, asset] * np.exp(-carry.totals(self.times))) / spot
        left = np.append(0.0, np.log(np.maximum(1 - spent, RUIN)))
        instants = self.times - 4 * math.ulp(expiry)
        ends = np.union1d(
            np.append(instants[instants > 0], self.times), piece_ends([carry], expiry)
        )
        totals = carry.totals(ends) + left[np.searchsorted(self.times, ends, side="right")]
        return Curve.through([*ends.tolist(), 2 * expiry], [*totals.tolist(), totals[-1]])
