"""What Greeks cost beside their price, and a note's risk beside the last release's."""

import json
import statistics
import subprocess
import sys
import time

import numpy as np

import pathprice
from benchmarks import work
from benchmarks.release import RELEASE
from benchmarks.timing import SPOT, shown

FIVE = ["delta", "gamma", "vega", "theta", "rho"]
NOTE_RISK = ["delta", "vega", "rho", "correlation"]
POINTS = [k / 20 for k in range(1, 21)]
RISK_BY_RELEASE = """
import json, sys, pathprice
request = json.load(sys.stdin)
pathprice.price(request | {"greeks": None, "tolerance": 100})
print(pathprice.price(request).model_dump_json())
"""


def on_curves(request, expiry):
    times = [expiry * share for share in POINTS]
    rate = {"times": times, "zero_rates": [0.04 + 0.01 * share for share in POINTS]}
    volatility = {"times": times, "implied": [0.22 + 0.03 * share for share in POINTS]}
    market = request["market"] | {"rate": rate}
    return request | {"market": market, "model": work.lognormal(volatility), "tolerance": None}


def wide_surface(spot):
    """Ten expiries by twenty strikes."""
    times, logs = [0.3 * k for k in range(1, 11)], np.linspace(-0.8, 0.5, 20)
    smiles = [0.2 - 0.1 * logs / (1 + t) ** 0.5 + 0.04 * logs**2 / (1 + t) for t in times]
    strikes = (spot * np.exp(logs)).tolist()
    return {"times": times, "strikes": strikes, "implied_vols": np.array(smiles).tolist()}


def american_with_dividends(spot):
    request = work.request(spot, {"exercise": "american"})
    paid = [{"time": time, "amount": 1.0} for time in (0.2, 0.45, 0.7, 0.95)]
    return request | {"market": request["market"] | {"dividends": paid}}


def daily_note(spot):
    terms = work.note(SPOT)[0]["instrument"] | {"initial_levels": [100]}
    market = {"valuation_date": "2026-12-21", "spot": spot, "rate": 0.03, "dividend_yield": 0.015}
    return {
        "instrument": terms,
        "market": market,
        "model": work.lognormal(0.22),
        "statistics": False,
    }


def local_barrier(spot):
    terms = {"type": "barrier", "expiry": 3, "knock": "out", "lower": 70}
    return work.request(spot, terms, model={"type": "local_vol", **wide_surface(100)})


def local_note(spot):
    (request,) = work.local_note(spot)
    surfaces = [wide_surface(level) for level in request["instrument"]["initial_levels"]]
    method = {"type": "monte_carlo", "paths": 2**18}
    return request | {"model": request["model"] | {"surfaces": surfaces}, "method": method}


TRADES = {
    "Barrier, 126 dates, 20-point curves": lambda spot: on_curves(work.barrier(spot)[0], 0.5),
    "Asian, 36 fixings, 20-point curves": lambda spot: on_curves(work.asian(spot)[0], 1),
    "American put, four cash dividends": american_with_dividends,
    "American put under Heston": lambda spot: work.heston_american(spot)[0] | {"tolerance": None},
    "Daily note on one asset": daily_note,
    "Barrier under a 10 by 20 surface": local_barrier,
}
ON_GIVEN_PATHS = {
    "Basket of ten": lambda spot: work.large_basket(spot)[0],
    "Three-index note, 600 vegas": local_note,
}


def costs(trade, *wanted):
    """Gives the price's median seconds, and each other request's as a multiple of that."""
    rounds, began = [], time.perf_counter()
    while len(rounds) < 4 or (len(rounds) < 40 and time.perf_counter() - began < 3):
        rounds.append([])
        for k, greeks in enumerate((None, *wanted)):
            request, start = trade(SPOT + 0.001 * (3 * len(rounds) + k)), time.perf_counter()
            result = pathprice.price(request | {"greeks": greeks})
            rounds[-1].append(time.perf_counter() - start)
            if result.warnings and len(rounds) == 1:
                print(f"With {greeks}: {result.warnings}")
    price, *others = map(statistics.median, zip(*rounds[1:], strict=True))
    return price, *(own / price for own in others)


def note_risk():
    """Raises the time limit until every error is within the release's after 30 s."""
    request = work.note(SPOT)[0] | {"greeks": NOTE_RISK, "method": "auto"}
    ran = subprocess.run(
        [RELEASE, "-c", RISK_BY_RELEASE],
        input=json.dumps(request),
        capture_output=True,
        text=True,
        check=True,
        cwd=sys.prefix,
    )
    theirs = json.loads(ran.stdout)
    pairs = [(name, np.array(greek["error"])) for name, greek in theirs["greeks"].items()]
    for seconds in 0.5 * 1.15 ** np.arange(30):
        ours = pathprice.price(request | {"tolerance": 20, "time_limit": seconds})
        errors = {name: np.array(greek.error) for name, greek in (ours.greeks or {}).items()}
        if all(name in errors and (errors[name] <= own)[own > 0].all() for name, own in pairs):
            break
    return theirs["timing"]["total_ms"] / 1e3, ours.timing.total_ms / 1e3


def verdicts(words):
    print("\n| Greeks of | Price | With the gradient | With five Greeks |")
    for name, trade in (TRADES | ON_GIVEN_PATHS).items():
        if all(word in f"Greeks {name}" for word in words):
            price, gradient, *five = costs(trade, ["gradient"], *[FIVE] * (name in TRADES))
            shown_five = f"{five[0]:.1f}" if five else ""
            print(f"| {name} | {shown(price)} | {gradient:.1f} | {shown_five} |", flush=True)
            yield f"{name}: the gradient takes at most 4 prices", gradient <= 4
            if five:
                yield f"{name}: five Greeks take at most 6 prices", five[0] <= 6
    if all(word in "Greeks beside the release" for word in words):
        theirs, ours = note_risk()
        print(f"\nThe note's risk: {shown(ours)} for what the release has in {shown(theirs)}")
        yield "the note's risk is 20 times sooner than the release's", theirs >= 20 * ours
