"""Invented option chains. `python -m tests.invented_chains` writes examples/chain.csv."""

import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import pathprice

TODAY = date(2026, 12, 21)
MARKET = {"valuation_date": TODAY, "spot": 6831.0, "rate": 0.036, "dividend_yield": 0.012}
BATES = {"type": "bates", "v0": 0.02, "kappa": 2.0, "theta": 0.04, "xi": 0.5, "rho": -0.7}
BATES |= {"jump_intensity": 0.3, "jump_mean": -0.12, "jump_std": 0.1}
TICK = 0.05


def index_chain(days, strikes, seed=1):
    """Gives calls and puts under Bates's model, with an exchange's ticks and uneven spreads."""
    options = [
        {"expiry": TODAY + timedelta(days=day), "strike": strike, "right": right}
        for day in days
        for strike in _strikes(day / 365, strikes)
        for right in ("call", "put")
    ]
    requests = [{"instrument": {"type": "vanilla"} | own} for own in options]
    results = pathprice.price_batch(requests, market=MARKET, model=BATES)
    prices = np.array([result.price for result in results])
    below, above = (0.1 + 0.006 * prices) * np.random.default_rng(seed).uniform(
        0.4, 1, (2, len(prices))
    )
    bids = np.maximum(TICK * np.floor((prices - below) / TICK), 0).round(2).tolist()
    asks = (TICK * np.ceil((prices + above) / TICK)).round(2).tolist()
    return [
        own | {"bid": bid, "ask": ask} for own, bid, ask in zip(options, bids, asks, strict=True)
    ]


def _strikes(years, count):
    logs = 0.18 * math.sqrt(years) * np.linspace(-3.5, 1.6, count)
    return np.unique(5 * np.round(MARKET["spot"] * np.exp(logs) / 5)).tolist()


def side_by_side(quotes):
    """Writes a chain as exchanges show it, with the calls to the left of the puts."""
    lines = [f"An invented index,Last: {MARKET['spot']:g},Date: {TODAY}"]
    lines.append("Expiry,Call Bid,Call Ask,Strike,Put Bid,Put Ask")
    lines += [
        "{expiry},{bid:.2f},{ask:.2f},{strike:g},".format(**call)
        + "{bid:.2f},{ask:.2f}".format(**put)
        for call, put in zip(quotes[::2], quotes[1::2], strict=True)
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    text = side_by_side(index_chain([25, 88, 178, 361, 543, 725], 19))
    (Path(__file__).parents[1] / "examples/chain.csv").write_text(text)
