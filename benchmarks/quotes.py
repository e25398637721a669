"""From quotes: a surface beside SVI, and Americans and a calibration beside QuantLib."""

import math
import random
from collections import defaultdict

import numpy as np
from scipy.optimize import least_squares

import pathprice
from benchmarks import quantlib, work
from benchmarks.timing import in_turns, shown
from tests import invented_chains


def svi_slices(fitted):
    """Fits a raw SVI slice to each expiry. It is given the forwards and volatilities for free."""
    forwards, smiles = {own.expiry: own.forward for own in fitted.forwards}, defaultdict(list)
    for quote in fitted.quotes:
        log = math.log(quote.strike / forwards[quote.expiry])
        if not quote.dropped and (log >= 0) == (quote.right == "call"):
            smiles[quote.expiry].append((log, quote.implied_vol, quote.ask_vol - quote.bid_vol))

    def misses(x, logs, vols, spreads, years):
        a, b, rho, m, sigma = x
        total = a + b * (rho * (logs - m) + np.hypot(logs - m, sigma))
        return (np.sqrt(np.maximum(total, 1e-12) / years) - vols) / spreads

    def fit():
        found = []
        for expiry, smile in smiles.items():
            years, (logs, vols, spreads) = (
                (expiry - invented_chains.TODAY).days / 365,
                np.array(smile).T,
            )
            start = [vols.min() ** 2 * years / 2, 0.1 * math.sqrt(years), -0.5, 0.0, 0.1]
            bounds = [-1, 0, -0.999, -2, 1e-4], [1, 5, 0.999, 2, 5]
            found += [
                *least_squares(misses, start, bounds=bounds, args=(logs, vols, spreads, years)).fun
            ]
        return np.array(found)

    return fit


def surface():
    days = np.unique(np.geomspace(7, 1800, 41).round()).astype(int).tolist()
    request = {"market": {"spot": 6831, "valuation_date": invented_chains.TODAY}}
    request["quotes"] = invented_chains.index_chain(days, 100)
    (ours, fitted), (theirs, misses) = in_turns(
        lambda: pathprice.surface(request), svi_slices(pathprice.surface(request))
    )
    said = f"{len(request['quotes']):,} quotes; {fitted.share_inside:.1%} inside"
    said += f", and for SVI about {np.mean(abs(misses) <= 0.5):.0%}"
    return ours, theirs, said, fitted.share_inside >= 0.98


def listed_americans():
    """Gives 200 Americans of up to a year, on a stock that pays each quarter."""
    draw = random.Random(1)
    dividends = [{"time": day / 360, "amount": 0.9} for day in (35, 125, 215, 305)]
    market = {"spot": 100.0, "rate": 0.045, "dividends": dividends}
    options = [
        {
            "type": "vanilla",
            "exercise": "american",
            "right": right,
            "strike": strike,
            "expiry": days / 360,
        }
        for days in (30, 90, 180, 270, 360)
        for right in ("call", "put")
        for strike in (100 * math.exp(0.3 * math.sqrt(days / 360) * k / 10) for k in range(-10, 10))
    ]
    return [
        {
            "instrument": own,
            "market": market,
            "model": work.lognormal(draw.uniform(0.25, 0.35)),
            "tolerance": 1e-3,
        }
        for own in options
    ]


def american_prices():
    requests = listed_americans()
    (ours, results), (theirs, prices) = in_turns(
        lambda: pathprice.price_batch(requests), lambda: quantlib.dividend_americans(requests), 2
    )
    gap = max(abs(result.price - price) for result, price in zip(results, prices, strict=True))
    return (
        ours,
        theirs,
        f"largest gap {gap:.1e}",
        gap < 1e-2 and all(r.error.tolerance_met for r in results),
    )


def american_volatilities():
    priced = listed_americans()
    requests = [
        {
            "instrument": own["instrument"],
            "market": own["market"],
            "price": result.price,
            "tolerance": 1e-4,
        }
        for own, result in zip(
            priced, pathprice.price_batch([r | {"tolerance": 1e-4} for r in priced]), strict=True
        )
    ]
    (ours, results), (theirs, rivals) = in_turns(
        lambda: pathprice.implied_volatilities(requests),
        lambda: quantlib.dividend_volatilities(requests),
        3,
    )
    truths = np.array([own["model"]["volatility"] for own in priced])
    off, their_off = (
        np.abs(own - truths).max() for own in ([r.volatility for r in results], rivals)
    )
    return ours, theirs, f"off by up to {off:.1e}; QuantLib {their_off:.1e}", off < 1e-4


def heston_fit():
    market, draw = {"spot": 100.0, "rate": 0.03}, random.Random(2)
    quotes = [
        {"strike": 100 * math.exp(0.05 * (k - 5) * math.sqrt(days / 360)), "expiry": days / 360}
        for days in (30, 60, 90, 120, 180, 270, 360, 540, 720, 1080)
        for k in range(10)
    ]
    options = [{"instrument": {"type": "vanilla", "right": "call"} | own} for own in quotes]
    prices = pathprice.price_batch(options, market=market, model=work.HESTON)
    asked = [own | {"price": result.price} for own, result in zip(options, prices, strict=True)]
    for quote, found in zip(
        quotes, pathprice.implied_volatilities(asked, market=market), strict=True
    ):
        quote["implied_vol"] = found.volatility + draw.gauss(0, 0.001)
    request = {"market": market, "model": "heston", "quotes": quotes}
    (ours, fitted), (theirs, miss) = in_turns(
        lambda: pathprice.calibrate(request), lambda: quantlib.heston_fit(request), 7
    )
    said = f"RMS miss {fitted.rms_vol_miss:.6f}; QuantLib {miss:.6f}"
    return ours, theirs, said, fitted.rms_vol_miss <= 1.001 * miss


ROWS = (
    ("An index chain's surface", "SVI slices", surface, 1),
    ("200 Americans with dividends", "QuantLib, 400 × 400", american_prices, 10),
    ("Their implied volatilities", "QuantLib", american_volatilities, 10),
    ("Heston fitted to 100 quotes", "QuantLib", heston_fit, 3),
)


def verdicts(words, rows=ROWS, subject="Quotes"):
    print("\n| Work | Time | Baseline | Its time | Ratio | Target | Check |")
    for name, baseline, race, target in rows:
        if all(word in f"{subject} {name}" for word in words):
            ours, theirs, said, is_right = race()
            times = f"{shown(ours)} | {baseline} | {shown(theirs)}"
            print(f"| {name} | {times} | {theirs / ours:.2f} | {target:.3g} | {said} |")
            yield f"{name}: {target:.3g} times as fast", is_right and theirs >= target * ours
