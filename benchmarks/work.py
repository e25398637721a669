"""What is timed. Each function gives plain requests at a spot."""

import json
import random
from datetime import date, timedelta
from pathlib import Path

PLAIN = {"type": "monte_carlo", "sampler": "pseudo", "variance_reduction": False}
FIXINGS = 252
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}


def request(spot, instrument, rate=0.05, model=None, dividend_yield=0.0, **fields):
    return {
        "instrument": {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1, **instrument},
        "market": {"spot": spot, "rate": rate, "dividend_yield": dividend_yield},
        "model": model or lognormal(0.2),
        **fields,
    }


def lognormal(volatility, **fields):
    return {"type": "black_scholes", "volatility": volatility, **fields}


def simulated_asian(spot, paths=2**20, precision="double"):
    terms = {"type": "asian", "right": "call", "expiry": FIXINGS / 360, "fixings": FIXINGS}
    return [request(spot, terms, method=PLAIN | {"paths": paths, "precision": precision})]


def default_asian(spot, paths=2**20):
    """The same with the default settings: Sobol points and a control variate."""
    (plain,) = simulated_asian(spot)
    return [plain | {"method": {"type": "monte_carlo", "paths": paths}}]


def capped_asian(spot, paths=2**20):
    """The plain Asian as a script, with each fixing capped."""
    events = [
        {"at": FIXINGS, "do": "total += min(S, 120)"},
        {"at": "expiry", "do": f"pay(max(total / {FIXINGS} - 100, 0))"},
    ]
    script = {"type": "script", "expiry": FIXINGS / 360, "state": {"total": 0}, "events": events}
    return [simulated_asian(spot, paths)[0] | {"instrument": script}]


def _simulated(spot, terms, paths, model=None):
    return [request(spot, terms, model=model, method={"type": "monte_carlo", "paths": paths})]


def simulated_barrier(spot):
    return _simulated(
        spot, {"type": "barrier", "knock": "out", "lower": 80, "monitoring": 52}, 2**19
    )


def simulated_lookback(spot):
    return _simulated(spot, {"type": "lookback", "monitoring": 52}, 2**19)


def heston_asian(spot):
    return _simulated(spot, {"type": "asian", "fixings": 52}, 2**17, HESTON)


def large_basket(spot):
    terms = {"type": "basket", "combine": "sum"}
    return _simulated([spot] * 10, terms, 2**21, lognormal(0.2, correlation=0.5))


def bermudan_basket(spot):
    terms = max_call(spot)[0]["instrument"]
    return _simulated([spot] * 5, terms, 2**16, lognormal(0.2, correlation=0.0))


def note(spot, precision="double"):
    """The three-index note of the examples, without Greeks."""
    whole = json.loads((Path(__file__).parents[1] / "examples/note.json").read_text())
    market = whole["market"] | {"spot": [s * spot / 100 for s in whole["market"]["spot"]]}
    method = {"type": "monte_carlo", "precision": precision}
    return [whole | {"market": market, "method": method, "greeks": None, "statistics": False}]


def scripted_note(spot):
    (built_in,) = note(spot)
    terms = built_in["instrument"]
    observations, end = terms["observations"], terms["observations"]["schedule"]["end"]
    redemption = [
        "worst = min(S / initial)",
        "if worst >= trigger[i] or (i == n - 1 and not knocked_in):",
        "    pay(notional * (1 + coupon[i]), at=t + lag[i])",
        "    stop()",
        "elif i == n - 1:",
        "    pay(notional * worst, at=t + lag[i])",
    ]
    script = {
        "type": "script",
        "expiry": end,
        "terms": {
            "notional": terms["notional"],
            "initial": terms["initial_levels"],
            "trigger": observations["barriers"],
            "coupon": observations["coupons"],
            "lag": [days / 365 for days in (4, 2, 2, 2, 2, 2)],
        },
        "state": {"knocked_in": 0},
        "events": [
            {"at": {"calendar": "korea"}, "do": "if min(S / initial) <= 0.5: knocked_in = 1"},
            {"at": observations["schedule"], "do": redemption},
        ],
    }
    return [built_in | {"instrument": script}]


def surface(spot):
    strikes = [spot * share for share in (0.5, 0.75, 1, 1.25, 1.6)]
    smiles = [[0.29, 0.24, 0.2, 0.18, 0.175], [0.27, 0.235, 0.205, 0.19, 0.18]]
    return {"times": [1, 3], "strikes": strikes, "implied_vols": smiles}


def local_note(spot):
    (lognormal_note,) = note(spot)
    market = {
        field: value for field, value in lognormal_note["market"].items() if field != "quanto"
    }
    surfaces = [surface(level) for level in lognormal_note["instrument"]["initial_levels"]]
    model = {"type": "local_vol", "surfaces": surfaces, "correlation": 0.5}
    method = {"type": "monte_carlo", "paths": 2**15}
    return [lognormal_note | {"market": market, "model": model, "method": method}]


def barrier(spot, dates=126):
    terms = {"type": "barrier", "expiry": 0.5, "knock": "out", "lower": 50, "monitoring": dates}
    return [request(0.53 * spot, terms, 0.1, lognormal(0.25), tolerance=1e-7)]


def asian(spot):
    return [request(spot, {"type": "asian", "right": "call", "fixings": 36}, tolerance=1e-5)]


def max_call(spot):
    """Broadie and Glasserman's."""
    terms = {"type": "basket", "combine": "max", "right": "call", "expiry": 3}
    terms |= {"exercise": "bermudan", "exercise_times": 9}
    return [
        request([spot, spot], terms, 0.05, lognormal(0.2, correlation=0.0), 0.1, tolerance=1e-3)
    ]


def heston_american(spot):
    """Clarke and Parrott's, at ten times the scale."""
    model = {"type": "heston", "v0": 0.0625, "kappa": 5, "theta": 0.16, "xi": 0.9, "rho": 0.1}
    return [request(spot, {"exercise": "american", "expiry": 0.25}, 0.1, model, tolerance=1e-3)]


def heston_barrier(spot):
    """A year of daily dates, under the American's model and to its tolerance."""
    terms = {"type": "barrier", "right": "call", "knock": "out", "lower": 85, "monitoring": 252}
    return [request(spot, terms, 0.1, heston_american(spot)[0]["model"], tolerance=1e-3)]


def bermudan(spot):
    return [request(spot, {"exercise": "bermudan", "exercise_times": 12}, tolerance=1e-5)]


def _book(spot, count, terms, **fields):
    draw = random.Random(1)
    return [
        request(
            spot * draw.uniform(0.8, 1.2),
            terms(draw) | {"strike": draw.uniform(80, 120), "expiry": draw.randint(30, 720) / 360},
            draw.uniform(0.01, 0.08),
            lognormal(draw.uniform(0.1, 0.5)),
            draw.uniform(0, 0.04),
            **fields,
        )
        for _ in range(count)
    ]


def americans(spot):
    return _book(spot, 1000, lambda draw: {"exercise": "american"}, tolerance=1e-4)


def europeans(spot):
    return _book(spot, 10_000, lambda draw: {"right": draw.choice(("call", "put"))})


def heston_chain(spot):
    return [
        request(
            spot, {"right": "call", "strike": strike, "expiry": k / 5}, 0.05, HESTON, tolerance=1e-7
        )
        for k in range(1, 11)
        for strike in (70 + 0.6 * i for i in range(100))
    ]


SIX_SPOTS = [556.4, 6831, 5722, 39500, 25800, 9700]
SIX_YIELDS = [0.016, 0.012, 0.029, 0.017, 0.033, 0.035]
SIX_VOLATILITIES = [0.24, 0.19, 0.2, 0.22, 0.26, 0.16]


def book_of_notes(count=60):
    """Step-down notes on three of six indices, issued on different days of the last half year."""
    draw, trades = random.Random(1), []
    for _ in range(count):
        assets, years = draw.sample(range(6), 3), draw.choice((1, 2, 3))
        start = date(2026, 12, 18) - timedelta(days=7 * draw.randrange(24))
        schedule = {"calendar": "korea", "every": "6M", "start": start.isoformat()}
        schedule["end"] = start.replace(year=start.year + years).isoformat()
        first, coupon = draw.choice((0.85, 0.9, 0.95)), draw.uniform(0.025, 0.045)
        observations = {
            "schedule": schedule,
            "barriers": [first - 0.05 * (k // 2) for k in range(2 * years)],
            "coupons": [coupon * (k + 1) for k in range(2 * years)],
        }
        note = {
            "type": "autocallable",
            "notional": 10_000,
            "initial_levels": [SIX_SPOTS[a] * draw.uniform(0.95, 1.05) for a in assets],
            "observations": observations,
            "knock_in": {
                "level": draw.choice((0.5, 0.55, 0.6)),
                "monitoring": {"calendar": "korea"},
            },
        }
        trades.append({"instrument": note, "assets": assets, "tolerance": 3})
    return {**_on_assets(range(6)), "trades": trades}


def _on_assets(assets):
    spots, yields, volatilities = (
        [own[a] for a in assets] for own in (SIX_SPOTS, SIX_YIELDS, SIX_VOLATILITIES)
    )
    market = {"valuation_date": "2026-12-21", "spot": spots, "rate": 0.03, "dividend_yield": yields}
    return {"market": market, "model": lognormal(volatilities, correlation=0.55)}


def notes_one_by_one(count=60):
    return [
        _on_assets(trade.pop("assets")) | trade | {"statistics": False}
        for trade in book_of_notes(count)["trades"]
    ]
