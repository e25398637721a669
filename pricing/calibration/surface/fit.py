"""A chain's market and local volatility, and how each quote fares under them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.calibration.surface import parity
from pathprice.pricing.calibration.surface.premiums import Economy, premiums
from pathprice.pricing.calibration.surface.quotes import (
    REASONS,
    Fault,
    Quotes,
    counted,
    nothing_usable,
)
from pathprice.pricing.calibration.surface.smiles import Smoother, Volatilities
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.lots import ENDLESS
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.market.dividends import Dividends
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.methods.analytic.vanillas import Vanillas, inversion_lot, price_lot
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.models.one_asset import check_spots
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.tridiagonal import Sweeper
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.surfaces import ChainQuote, Forward
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_LOG_GROWTH, MAX_VOLATILITY

USUAL_WIDTH = 5e-4  # of a volatility that comes without a spread
LEAST_WIDTH = 5e-5
PRICE_GRAIN = 2e-6  # of the spot: how far a price without a spread is taken to be rounded
NODES, LAST_NODES, MOST_PASSES = 120, 240, 6
POOR_FIT, POOR_MISS = 0.8, 0.01


class Fitted(NamedTuple):
    market: Market
    model: LocalVol
    quotes: list[dict[str, Any]]
    forwards: list[Forward]
    share_inside: float | None
    rms_vol_miss: float
    warnings: list[str]


class ChainFit:
    """Fits forwards and smiles to the quotes less their premiums, and those premiums in turn."""

    def __init__(
        self,
        market: Market,
        given: Sequence[ChainQuote],
        backend: Backend,
        deadline: Deadline,
        *,
        is_american: bool = False,
        width: float = USUAL_WIDTH,
    ) -> None:
        _check(market)
        self.given, self.backend, self.deadline, self.width = given, backend, deadline, width
        self.clock, self.is_american = Clock(market.valuation_date, market.day_count), is_american
        self.quotes = quotes = Quotes(given, self.clock)
        if not (quotes.faults == Fault.NONE).any():
            raise nothing_usable(quotes.faults)
        self.is_live = quotes.faults != Fault.EXPIRED
        self.years = np.where(self.is_live, quotes.years, quotes.years.max())
        self.premiums = np.zeros(len(given))
        self.smoother: Smoother | None = None
        has_premiums = is_american or bool(market.dividends)
        for count in range(MOST_PASSES if has_premiums else 1):
            self._fit(market, is_first=not count and has_premiums)
            if has_premiums and self._update_premiums(NODES) and count:
                break
        if has_premiums:
            self._update_premiums(LAST_NODES)

    def _fit(self, market: Market, *, is_first: bool) -> None:
        quotes, blur = self.quotes, self._blur(market) if self.is_american else None
        self.market, self.warnings = parity.completed(market, quotes, self.premiums, blur)
        check_spots(self.market.spots, "local_vol")
        spot, self.rate = self.market.spots[0], self.market.rates(self.clock)
        (carry,), last = self.market.carries(self.rate, self.clock), float(self.years.max())
        if max(self.rate.largest_total(last), carry.largest_total(last)) > MAX_LOG_GROWTH / 10:
            raise refusal(("market", "rate"), "is too large; rates are fractions, so 5% is 0.05")
        self.dividends = Dividends.of(self.market, self.clock, np.unique(self.years))
        self.vanillas = self._vanillas(spot, carry)
        if is_first and self.dividends:
            self.premiums = self._dividends_by_parity(self.dividends)
            self.market = parity.completed(market, quotes, self.premiums, blur).market
            (carry,) = self.market.carries(self.rate, self.clock)
            self.vanillas = self._vanillas(spot, carry)
        self.quoted = self._volatilities(is_first=is_first)
        if not (self.quoted.low > 0).any():
            raise nothing_usable(self.faults)
        self.smoother = self.smoother or Smoother(self.quoted, spot, self.deadline)
        self.smoother.spot = spot
        self.asset, is_stale = self.smoother.fitted(self.quoted, carry)
        is_alone = ~np.isin(self.years, self.smoother.times)
        self.faults[is_stale & (self.faults == Fault.NONE)] = Fault.STALE
        self.faults[is_alone & (self.faults == Fault.NONE)] = Fault.ALONE

    def _blur(self, market: Market) -> Array:
        """Gives how far each premium may be off. One that is exercised now says nothing."""
        quotes = self.quotes
        if not self.smoother:
            spot = market.spots[0] if market.spot else np.median(quotes.strikes)
            return np.asarray(
                0.1 * self.years * np.maximum(quotes.signs * (spot - quotes.strikes), 0.0)
            )
        gains = quotes.signs * (self.asset.spot - quotes.strikes)
        is_exercised = self._prices()[0] < gains + 1e-4 * self.asset.spot
        return np.asarray(np.abs(self.premiums) * np.where(is_exercised, 10.0, 0.02))

    def _prices(self) -> tuple[Array, Array]:
        """Gives the model's price and its implied volatility for each quote."""
        vanillas = self.vanillas
        volatilities = self.model_vols(vanillas.strike, self.years)
        gains = np.maximum(vanillas.sign * (vanillas.spot - vanillas.strike), 0.0)
        prices = self._black(volatilities)[0] + self.premiums
        return np.maximum(prices, gains * self.is_american), volatilities

    def _vanillas(self, spot: float, carry: Curve) -> Vanillas:
        """A quote without a right stands for the option that is out of the money."""
        quotes, years = self.quotes, self.years
        carries, strikes = carry.totals(years), np.clip(quotes.strikes, 1e-9 * spot, 1e9 * spot)
        self.is_out = quotes.signs * (strikes - spot * np.exp(carries)) >= 0
        signs = np.where(
            quotes.signs, quotes.signs, np.where(strikes < spot * np.exp(carries), -1, 1)
        )
        rates = self.rate.totals(years) / years
        return Vanillas(signs, np.full(len(years), spot), strikes, years, rates, carries / years)

    def _dividends_by_parity(self, dividends: Dividends) -> Array:
        """Guesses the premiums. The dividends cost a call half their value near the money."""
        worth = np.append(
            0.0, np.cumsum(dividends.amounts[:, 0] * np.exp(-self.rate.totals(dividends.times)))
        )
        paid = worth[np.searchsorted(dividends.times, self.years, "right")]
        signs, spot, strikes, years = self.vanillas[:4]
        moneyness = np.log(spot / strikes) / (0.3 * np.sqrt(years))
        return np.asarray(-signs * paid * (1 + np.tanh(signs * moneyness)) / 2)

    def _inverted(self, prices: Array) -> Array:
        found = inversion_lot(self.vanillas, np.nan_to_num(prices)).results(
            self.backend, self.deadline
        )
        return np.where((found[1] < ENDLESS) & (found[0] < MAX_VOLATILITY / 2), found[0], np.nan)

    def _black(self, volatilities: Array, *greeks: str) -> Array:
        lot = price_lot(self.vanillas, volatilities, np.zeros(1), greeks)
        return lot.results(self.backend, self.deadline)

    def _volatilities(self, *, is_first: bool) -> Volatilities:
        """Gives each quote's range of volatility, and finds those that have none."""
        quotes, (signs, spot, strikes, years, rates, carries) = self.quotes, self.vanillas
        bids, asks = quotes.bids - self.premiums, quotes.asks - self.premiums
        low, middle, high = (self._inverted(own) for own in (bids, (bids + asks) / 2, asks))
        self.own_vols = (
            low.copy(),
            np.where(np.isnan(quotes.volatilities), middle, quotes.volatilities),
            high.copy(),
        )
        middle, self.faults = self.own_vols[1].copy(), quotes.faults.copy()
        least = np.exp(-rates * years) * np.maximum(
            signs * (spot * np.exp(carries * years) - strikes), 0.0
        )
        vegas = self._black(np.nan_to_num(middle, nan=1.0), "vega")[2]
        is_locked = ~(asks > bids)
        widths = np.maximum(self.width, PRICE_GRAIN * spot / (vegas + 1e-300) * (asks > 0))
        widths = np.minimum(np.where(is_locked, widths, LEAST_WIDTH), middle / 2)
        low = np.where(is_locked | (low > middle - widths), middle - widths, low)
        is_dear = np.isnan(high) & (asks - least > 1e-9 * spot)
        high = np.where(
            is_locked | (high < middle + widths),
            middle + widths,
            np.where(is_dear, 2 * middle, high),
        )
        is_sound, is_hidden = self.faults == Fault.NONE, ~self.is_out & self.is_american
        if not is_first:
            is_hidden &= np.abs(self.premiums) > (bids + asks) / 2 - least
        self.faults[is_sound & np.isnan(high)] = Fault.UNDER_INTRINSIC
        self.faults[is_sound & np.isnan(high) & is_dear] = Fault.OVER_THE_BOUND
        self.faults[is_sound & is_hidden & quotes.are_priced] = Fault.EXERCISED
        is_used = (self.faults == Fault.NONE) | ((self.faults == Fault.NO_BID) & self.is_out)
        low = np.where(self.faults == Fault.NONE, low, np.nan)
        return Volatilities(years, strikes, low, middle, np.where(is_used, high, np.nan))

    def _update_premiums(self, nodes: int) -> bool:
        """Tells whether they have settled, beside the quotes' spreads."""
        if not isinstance(self.backend, Sweeper):
            raise TypeError("a surface is fitted on the CPU")
        economy, before = (
            Economy(self.asset, self.rate, self.dividends, self.is_american),
            self.premiums,
        )
        self.premiums = np.zeros(len(before))
        for expiry in np.unique(self.years).tolist():
            own = (self.years == expiry) & self.is_live
            options = self.vanillas.sign[own], self.vanillas.strike[own]
            self.premiums[own] = premiums(
                economy, expiry, options, nodes, self.backend, self.deadline
            )
        widths = np.maximum(self.quotes.asks - self.quotes.bids, 1e-4 * self.asset.spot)
        return bool(np.mean(np.abs(self.premiums - before) > 0.1 * widths) < 0.01)

    def model_vols(self, strikes: Array, years: Array) -> Array:
        return _implied_vols(self.asset, strikes, years)

    def price_misses(self) -> list[float]:
        """Gives each model price less its quote's middle, or 0 for a quote that has none."""
        prices, quotes = self._prices()[0], self.quotes
        by_volatility = self._black(np.nan_to_num(quotes.volatilities, nan=1.0))[0]
        middles = np.where(quotes.volatilities > 0, by_volatility, (quotes.bids + quotes.asks) / 2)
        misses: list[float] = np.nan_to_num(prices - middles).tolist()
        return misses

    def result(self) -> Fitted:
        quotes, vanillas, is_used = self.quotes, self.vanillas, self.faults == Fault.NONE
        (prices, model_vols), grain = self._prices(), 1e-12 * vanillas.spot
        inside = (prices >= quotes.bids - grain) & (prices <= quotes.asks + grain)
        has_a_range = quotes.has_a_spread & self.is_live & (quotes.asks > 0)
        misses = model_vols - self.own_vols[1]
        counts = is_used & np.isfinite(misses)
        counts &= self.is_out if (counts & self.is_out).any() else True
        rms = math.sqrt(np.mean(np.square(misses[counts]))) if counts.any() else 0.0
        share = (
            float(inside[is_used & has_a_range].mean()) if (is_used & has_a_range).any() else None
        )
        columns = {
            "expiry": [quote.expiry for quote in self.given],
            "strike": quotes.strikes.tolist(),
            "right": np.where(vanillas.sign > 0, "call", "put").tolist(),
            "model_price": _listed(prices, self.is_live),
            "bid_vol": _listed(self.own_vols[0], has_a_range),
            "implied_vol": _listed(self.own_vols[1], self.is_live),
            "ask_vol": _listed(self.own_vols[2], has_a_range),
            "model_vol": _listed(model_vols, self.is_live),
            "inside": np.where(has_a_range, inside, np.array(None)).tolist(),
            "dropped": [REASONS.get(fault) for fault in self.faults.tolist()],
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        warnings = [*self.warnings, *self._cautions(share, rms)]
        return Fitted(self.market, self._model(), rows, self._forwards(), share, rms, warnings)

    def _cautions(self, share: float | None, rms: float) -> list[str]:
        said = []
        if (self.faults > 0).any():
            some = f"{np.count_nonzero(self.faults):,} of {len(self.faults):,}"
            said.append(f"{some} quotes were dropped: {counted(self.faults)}")
        if rms > POOR_MISS if share is None else share < POOR_FIT:
            said.append(
                "the fit is poor, as the quotes hold arbitrage; check the exercise style, the "
                "dividends, and that the quotes are of one moment"
            )
        return said

    def _model(self) -> LocalVol:
        assert self.smoother
        return LocalVol(
            times=tuple(self.quotes.expiries[time] for time in self.smoother.times.tolist()),
            strikes=tuple(np.exp(self.smoother.knots).tolist()),
            implied_vols=self.smoother.implied_vols.tolist(),
        )

    def _forwards(self) -> list[Forward]:
        times, carry = np.unique(self.quotes.years[self.is_live]), self.asset.carry
        shares = np.full(len(times), self.asset.spot)
        if paid := self.dividends:
            spent = np.cumsum(paid.amounts[:, 0] * np.exp(-carry.totals(paid.times)))
            shares -= np.append(0.0, spent)[np.searchsorted(paid.times, times, "right")]
        rows = np.array(
            [times, shares * np.exp(carry.totals(times)), np.exp(-self.rate.totals(times))]
        )
        return [
            Forward(expiry=self.quotes.expiries[time], forward=forward, discount=discount)
            for time, forward, discount in rows.T.tolist()
        ]


def _check(market: Market) -> None:
    if market.quanto:
        raise refusal(("market", "quanto"), "cannot be used with quotes; add it after the fit")
    for name in ("spot", "dividend_yield", "foreign_rate"):
        if isinstance(getattr(market, name), tuple):
            raise refusal(("market", name), "quotes are on one asset; give one value, not a list")
    if market.spot is not None:
        check_spots(market.spots, "local_vol")


def _implied_vols(asset: Local, strikes: Array, years: Array) -> Array:
    totals = np.empty(len(strikes))
    for expiry in np.unique(years).tolist():
        totals[years == expiry] = asset.implied_variances(strikes[years == expiry], expiry)[0]
    return np.asarray(np.sqrt(np.maximum(totals, 1e-300) / years))


def _listed(values: Array, is_known: Mask) -> list[float | None]:
    found: list[float | None] = np.where(
        is_known & np.isfinite(values), values, np.array(None)
    ).tolist()
    return found
