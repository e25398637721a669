"""A working request for each instrument, as the OpenAPI docs show them."""

from typing import Any

_MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}
_MODEL = {"type": "black_scholes", "volatility": 0.2}
_CALL = {"right": "call", "strike": 100, "expiry": 1}

EXAMPLES: dict[str, dict[str, Any]] = {
    "vanilla: European call": {
        "instrument": {"type": "vanilla", **_CALL},
        "market": _MARKET,
        "model": _MODEL,
    },
    "vanilla: Bermudan put, with dates and curves": {
        "instrument": {
            "type": "vanilla",
            "right": "put",
            "strike": 100,
            "expiry": "2027-12-17",
            "exercise": "bermudan",
            "exercise_times": ["2027-03-19", "2027-06-18", "2027-09-17"],
        },
        "market": {
            "spot": 100,
            "valuation_date": "2026-12-21",
            "rate": {"times": [0.5, 1], "zero_rates": [0.04, 0.045]},
        },
        "model": {
            "type": "black_scholes",
            "volatility": {"times": [0.5, 1], "implied": [0.22, 0.2]},
        },
    },
    "vanilla: American put": {
        "instrument": {"type": "vanilla", **_CALL, "right": "put", "exercise": "american"},
        "market": _MARKET,
        "model": _MODEL,
    },
    "vanilla: American put under Heston": {
        "instrument": {"type": "vanilla", **_CALL, "right": "put", "exercise": "american"},
        "market": _MARKET,
        "model": {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.7},
    },
    "vanilla: call under variance gamma": {
        "instrument": {"type": "vanilla", **_CALL},
        "market": _MARKET,
        "model": {"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2},
    },
    "digital: FX, pays cash": {
        "instrument": {
            "type": "digital",
            "right": "call",
            "strike": 1.12,
            "expiry": 0.25,
            "cash": 1000,
        },
        "market": {"spot": 1.1, "rate": 0.04, "underlying": "fx", "foreign_rate": 0.025},
        "model": {"type": "black_scholes", "volatility": 0.08},
    },
    "barrier: down-and-out put, watched daily": {
        "instrument": {
            "type": "barrier",
            "right": "put",
            "strike": 100,
            "expiry": 0.5,
            "knock": "out",
            "lower": 50,
            "monitoring": 126,
        },
        "market": {"spot": 53, "rate": 0.1},
        "model": {"type": "black_scholes", "volatility": 0.25},
        "tolerance": 1e-6,
    },
    "asian: monthly arithmetic average": {
        "instrument": {"type": "asian", **_CALL, "fixings": 12},
        "market": _MARKET,
        "model": _MODEL,
        "tolerance": 1e-3,
    },
    "asian: under fractional Brownian motion": {
        "instrument": {"type": "asian", **_CALL, "average": "geometric", "fixings": "continuous"},
        "market": _MARKET,
        "model": {"type": "fractional", "volatility": 0.2, "hurst": 0.7},
    },
    "lookback: seasoned, watched weekly, under NIG": {
        "instrument": {"type": "lookback", **_CALL, "monitoring": 52, "running_max": 104},
        "market": _MARKET,
        "model": {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5},
    },
    "step: loses 10% a day below 90": {
        "instrument": {"type": "step", **_CALL, "lower": 90, "knockout_rate": 26.34},
        "market": _MARKET,
        "model": _MODEL,
    },
    "zero_bond: five years under CIR": {
        "instrument": {"type": "zero_bond", "maturity": 5, "face": 100},
        "model": {"type": "cir", "r0": 0.04, "kappa": 0.3, "theta": 0.05, "sigma": 0.1},
    },
    "bond_option: Bermudan put under Vasicek": {
        "instrument": {
            "type": "bond_option",
            "right": "put",
            "strike": 0.82,
            "expiry": 2,
            "maturity": 5,
            "exercise": "bermudan",
            "exercise_times": 8,
        },
        "model": {"type": "vasicek", "r0": 0.04, "kappa": 0.3, "theta": 0.05, "sigma": 0.015},
    },
    "basket: Bermudan call on the better of two": {
        "instrument": {
            "type": "basket",
            **_CALL,
            "expiry": 3,
            "combine": "max",
            "exercise": "bermudan",
            "exercise_times": 9,
        },
        "market": {"spot": [100, 100], "rate": 0.05, "dividend_yield": 0.1},
        "model": {**_MODEL, "correlation": 0},
    },
    "basket: five assets by simulation": {
        "instrument": {"type": "basket", **_CALL, "combine": "sum"},
        "market": {"spot": [90, 95, 100, 105, 110], "rate": 0.05},
        "model": {**_MODEL, "correlation": 0.5},
        "method": {"type": "monte_carlo", "seed": 7},
    },
}
