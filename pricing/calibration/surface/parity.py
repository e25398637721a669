"""Discounts and forwards from put-call parity: call - put = discount·(forward - strike).

Each expiry's line is fitted with weights from the spreads, and gives way to stale quotes. The
expiries' estimates are then smoothed, each by how well its own quotes fix it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.calibration.surface.quotes import Quotes
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import RateCurve, rate_curve
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_RATE

LEAST_WIDTH = 2e-5  # of the strike, for a pair of prices that have no spreads
SHARED_NOISE = 0.1  # of the narrowest pair's width; more pairs do not average that away
# A year's deviations in the random walks that the smoothing expects. The spot may be stale too.
RATE_WALK, YIELD_WALK, STALE_SPOT = 0.01, 0.01, 0.01
LOOSE_RATE, QUICKEST_YIELD = 0.01, 8.0


class Pairs:
    """Holds the strikes that have both a call and a put, by expiry."""

    def __init__(self, quotes: Quotes, premiums: Array, blur: Array | None) -> None:
        (rows,) = np.nonzero(quotes.are_priced)
        widths = (quotes.asks - quotes.bids)[rows] / 2
        rows = rows[np.lexsort((widths * -quotes.signs[rows], *(
            column[rows] for column in (quotes.signs, quotes.strikes, quotes.years)
        )))]  # fmt: skip
        puts, calls = rows[:-1], rows[1:]
        is_pair = (quotes.signs[puts] < quotes.signs[calls]) & (
            quotes.years[puts] == quotes.years[calls]
        )
        is_pair &= quotes.strikes[puts] == quotes.strikes[calls]
        puts, calls = puts[is_pair], calls[is_pair]
        middles, widths = (
            (quotes.asks + quotes.bids) / 2 - premiums,
            (quotes.asks - quotes.bids) / 2,
        )
        widths = widths if blur is None else np.hypot(widths, blur)
        self.strikes, self.values = quotes.strikes[calls], middles[calls] - middles[puts]
        self.times, self.slices = np.unique(quotes.years[calls], return_inverse=True)
        self.widths = np.maximum(np.hypot(widths[calls], widths[puts]), LEAST_WIDTH * self.strikes)

    def sums(self, terms: Array) -> Array:
        return np.asarray(np.bincount(self.slices, terms, len(self.times)), float)

    def weights(self, misses: Array) -> Array:
        return np.asarray(1 / (self.widths**2 + misses**2))

    def mean(self, values: Array, scales: Array | float = 1.0) -> tuple[Array, Array]:
        """Gives each expiry's robust mean of values/scales, and that mean's variance."""
        order = np.lexsort((values / scales, self.slices))
        counts = np.bincount(self.slices)
        means = (values / scales)[order][np.cumsum(counts) - (counts + 1) // 2]
        for _ in range(6):
            weights = self.weights(values - scales * means[self.slices]) * scales**2
            means = self.sums(weights * values / scales) / self.sums(weights)
        sharpest = np.zeros(len(self.times))
        np.maximum.at(sharpest, self.slices, weights)
        return means, 0.25 / self.sums(weights) + SHARED_NOISE**2 / sharpest

    def discounts(self) -> tuple[Array, Array]:
        """Gives minus the slope of each expiry's line, and its variance."""
        discounts = np.ones(len(self.times))
        for _ in range(8):
            values = self.values + discounts[self.slices] * self.strikes
            misses = values - self.mean(values)[0][self.slices]
            weights = self.weights(misses)
            gaps = (
                self.strikes - (self.sums(weights * self.strikes) / self.sums(weights))[self.slices]
            )
            firmness = self.sums(weights * gaps**2) + 1e-6
            discounts = discounts - self.sums(weights * gaps * misses) / firmness
        return discounts, 1 / firmness


class Implied(NamedTuple):
    market: Market
    warnings: list[str]


def completed(market: Market, quotes: Quotes, premiums: Array, blur: Array | None) -> Implied:
    """Fills in the spot, the rate and the yield, where the market leaves them out.

    Americans have a `blur`: how far each one's premium for early exercise may be off.
    """
    name = "foreign_rate" if market.underlying == "fx" else "dividend_yield"
    held, is_future = getattr(market, name), market.underlying == "future"
    if market.spot is not None and market.rate is not None and (is_future or held is not None):
        return Implied(market, [])
    pairs, clock, warnings = (
        Pairs(quotes, premiums, blur),
        Clock(market.valuation_date, market.day_count),
        [],
    )
    if not len(times := pairs.times):
        return _without_pairs(market, name)
    update: dict[str, Any] = {}

    def curve(totals: Array, field: str) -> RateCurve:
        if np.abs(totals / times).max() > MAX_RATE:
            message = (
                "as put-call parity implies it is absurd; check the spot and the dates, or give it"
            )
            raise refusal(("market", field), message)
        given = tuple(quotes.expiries[time] for time in times.tolist())
        return RateCurve(times=given, zero_rates=tuple((totals / times).tolist()))

    yields = None
    if held is not None and not isinstance(held, tuple):
        yields = rate_curve(held, clock, ("market", name)).totals(times)
    if market.rate is not None:
        rates = market.rates(clock).totals(times)
    else:
        if market.spot is not None and yields is not None:
            shares = market.spots[0] * np.exp(-yields)
            discounts, variances = pairs.mean(shares[pairs.slices] - pairs.values, pairs.strikes)
        else:
            discounts, variances = pairs.discounts()
        discounts = np.maximum(discounts, 1e-3)
        zero_rates, spread = _smoothed_rates(
            times, -np.log(discounts) / times, variances / (discounts * times) ** 2
        )
        rates = zero_rates * times
        update["rate"] = curve(rates, "rate")
        if spread > LOOSE_RATE:
            warnings.append(f"the quotes fix the rate only to about {spread:.1%}; give market.rate")
    shares, variances = pairs.mean(pairs.values + np.exp(-rates)[pairs.slices] * pairs.strikes)
    if shares.min() <= 0:
        raise refusal(("quotes",), "put-call parity gives a forward under 0; check their units")
    if market.spot is None:
        growth = rates[0] if is_future else 0.0 if yields is None else yields[0]
        update["spot"] = float(shares[0] * np.exp(growth))
        warnings.append(f"the spot was implied from the first expiry, as {update['spot']:.6g}")
    if held is None and not is_future:
        totals = np.log((update.get("spot") or market.spots[0]) / shares)
        totals = _smoothed_totals(times, totals, variances / shares**2)
        update[name] = curve(totals, name)
        if (stale := _stale_part(times, totals)) and market.spot is not None:
            if blur is not None:
                update[name] = _falling_at_once(update[name], stale, float(times[0]))
            warnings.append(
                f"the quotes imply a spot of {market.spots[0] * np.exp(-stale):.6g}, and the first "
                f"{name} makes up for that; give that spot, or leave it out"
            )
    return Implied(market.model_copy(update=update), warnings)


def _without_pairs(market: Market, name: str) -> Implied:
    needed = ("spot", "rate", *[name] * (market.underlying == "fx"))
    for field in (field for field in needed if getattr(market, field) is None):
        message = "is required, as no strike has both a call and a put to imply it from"
        raise refusal(("market", field), message, kind="missing")
    return Implied(market, [f"no strike has both a call and a put, so {name} was taken as 0"])


def _stale_part(times: Array, totals: Array) -> float:
    """Gives the part of the first yield·time that no usual yield explains, if that is large."""
    usual = np.median(np.diff(totals) / np.diff(times)) if len(times) > 1 else 0.0
    stale = float(totals[0] - np.clip(usual, -0.1, 0.1) * times[0])
    return stale if abs(stale) > 1e-3 + 0.1 * times[0] else 0.0


def _falling_at_once(yields: RateCurve, stale: float, first: float) -> RateCurve:
    """Moves the stale part into the first hours, lest it make Americans look worth exercising."""
    time = max(abs(stale) / QUICKEST_YIELD, first / 50)
    if time > first / 2:
        return yields
    return RateCurve(times=(time, *yields.times), zero_rates=(stale / time, *yields.zero_rates))


def _walk(steps: Array) -> Array:
    """Gives the precision of a random walk whose steps have these variances."""
    changes = np.diff(np.eye(len(steps) + 1), axis=0)
    return np.asarray(changes.T @ (changes / steps[:, None]))


def _smoothed_rates(times: Array, rates: Array, variances: Array) -> tuple[Array, float]:
    """Gives the zero rates, and the deviation of the last one."""
    precision = np.diag(1 / variances + 0.1**-2 / len(times)) + _walk(RATE_WALK**2 * np.diff(times))
    covariance = np.linalg.inv(precision)
    return covariance @ (rates / variances), float(np.sqrt(covariance[-1, -1]))


def _smoothed_totals(times: Array, totals: Array, variances: Array) -> Array:
    """Smooths yield·time about a straight line, whose slope is fitted too."""
    gaps = np.diff(times, prepend=0.0)
    steps = YIELD_WALK**2 * gaps + STALE_SPOT**2 * (gaps == times)
    changes = np.column_stack((np.diff(np.eye(len(times)), axis=0, prepend=0.0), -gaps))
    precision = changes.T @ (changes / steps[:, None]) + np.diag(np.append(1 / variances, 1.0))
    return np.linalg.solve(precision, np.append(totals / variances, 0.0))[:-1]
