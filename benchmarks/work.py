"""What is timed. Each function gives plain requests at a spot."""

import random

PLAIN = {"type": "monte_carlo", "sampler": "pseudo", "variance_reduction": False}
FIXINGS = 252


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


def default_asian(spot):
    """The same with the default settings: Sobol points and a control variate."""
    (plain,) = simulated_asian(spot)
    return [plain | {"method": {"type": "monte_carlo", "paths": 2**20}}]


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
    model = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}
    return [
        request(
            spot, {"right": "call", "strike": strike, "expiry": k / 5}, 0.05, model, tolerance=1e-7
        )
        for k in range(1, 11)
        for strike in (70 + 0.6 * i for i in range(100))
    ]
