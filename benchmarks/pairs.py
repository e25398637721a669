"""python -m benchmarks.pairs [WORD...]: each product under each model, against the clock."""

import sys
import time

import pathprice
from benchmarks import work
from benchmarks.verdicts import conclude

TOLERANCE, SECONDS = 0.05, 5
JUMPS = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.15}
KOU = {"jump_intensity": 1, "up_probability": 0.4, "up_rate": 12, "down_rate": 8}
MODELS = {
    "black_scholes": work.lognormal(0.2),
    "local_vol": {"type": "local_vol", **work.surface(100)},
    "heston": work.HESTON,
    "bates": work.HESTON | JUMPS | {"type": "bates"},
    "kou": {"type": "kou", "volatility": 0.18, **KOU},
}
SEVERAL = {
    "black_scholes": work.lognormal([0.24, 0.19, 0.2], correlation=0.5),
    "local_vol": {"type": "local_vol", "surfaces": [work.surface(100)] * 3, "correlation": 0.5},
}
PUT, CALL = ({"right": right, "strike": 100, "expiry": 1} for right in ("put", "call"))
BARRIER = {"type": "barrier", "knock": "out", "lower": 85}
TOUCH = {"type": "touch", "expiry": 1, "upper": 115, "cash": 100}
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "observations": [
        {"time": k / 2, "barrier": 0.95 - 0.03 * k, "coupon": 0.035 * k} for k in range(1, 7)
    ],
    "knock_in": {"level": 0.6, "monitoring": 756},
}
SHEET = {"type": "term_sheet", "expiry": 2}
PHOENIX = SHEET | {
    "sheet": "phoenix",
    "terms": {"coupon": 0.02, "coupon_level": 0.75, "trigger": 1, "knock_in": 0.6},
    "dates": {"observations": 8, "knock_in": 504},
}
CAPPED = work.capped_asian(100)[0]["instrument"]
PRODUCTS = {
    "American": PUT | {"type": "vanilla", "exercise": "american"},
    "Bermudan": PUT | {"type": "vanilla", "exercise": "bermudan", "exercise_times": 12},
    "daily barrier": CALL | BARRIER | {"monitoring": 252},
    "continuous barrier": CALL | BARRIER,
    "touch": TOUCH,
    "daily touch": TOUCH | {"monitoring": 252},
    "Asian": CALL | {"type": "asian", "fixings": 52},
    "lookback": PUT | {"type": "lookback", "monitoring": 52},
    "continuous lookback": PUT | {"type": "lookback"},
    "note": NOTE,
    "phoenix": PHOENIX,
    "capped Asian": CAPPED,
}
ON_SEVERAL = {
    "basket": CALL | {"type": "basket", "combine": "sum"},
    "worst-of put": PUT | {"type": "basket", "combine": "min"},
    "note": NOTE,
    "phoenix": PHOENIX,
}
QUANTO = [None, *[{"rate": 0.036, "fx_volatility": 0.09, "correlation": -0.3}] * 2]


def cases():
    """Yields each name and request."""
    for assets, products, models in ((1, PRODUCTS, MODELS), (3, ON_SEVERAL, SEVERAL)):
        market = {"spot": [100] * 3, "quanto": QUANTO} if assets > 1 else {"spot": 100}
        paid = [{"time": t, "amount": 1.5, "asset": a} for t in (0.2, 0.6) for a in range(assets)]
        for product, instrument in products.items():
            for name, model in models.items():
                for dividends in ([], paid):
                    request = {"instrument": instrument, "model": model, "statistics": False}
                    request["market"] = market | {"rate": 0.04, "dividends": dividends}
                    title = f"{product} on {assets}, {name}{', dividends' * bool(dividends)}"
                    yield title, request | {"tolerance": TOLERANCE, "time_limit": SECONDS}


if __name__ == "__main__":
    met = []
    for title, request in cases():
        if all(word in title for word in sys.argv[1:]):
            start = time.perf_counter()
            result = pathprice.price(request)
            met.append(result.error.tolerance_met)
            print(
                f"| {title} | {time.perf_counter() - start:.2f} s | {result.price:.4f} "
                f"| {result.error.estimate:.1e} | {result.method.type} |",
                flush=True,
            )
    conclude([(f"all {len(met)} pairs meet {TOLERANCE} in {SECONDS} s", all(met))])
