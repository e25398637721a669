"""Working requests for each instrument and each route, as the OpenAPI docs show them."""

from typing import Any

_MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}
_MODEL = {"type": "black_scholes", "volatility": 0.2}
_CALL = {"right": "call", "strike": 100, "expiry": 1}
_STRIKES = [70, 85, 100, 115, 130]
_SMILES = {0.5: [0.29, 0.245, 0.205, 0.18, 0.172], 1: [0.27, 0.237, 0.208, 0.187, 0.176]}

EXAMPLES: dict[str, dict[str, Any]] = {
    "vanilla: European call": {
        "instrument": {"type": "vanilla", **_CALL},
        "market": _MARKET,
        "model": _MODEL,
        "greeks": ["delta", "gamma", "vega", "theta", "rho"],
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
    "vanilla: American call with a cash dividend": {
        "instrument": {"type": "vanilla", **_CALL, "exercise": "american"},
        "market": {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.6, "amount": 4}]},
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
    "touch: double no-touch": {
        "instrument": {
            "type": "touch",
            "expiry": 0.5,
            "lower": 85,
            "upper": 115,
            "pays_if": "untouched",
        },
        "market": _MARKET,
        "model": _MODEL,
    },
    "script: Parisian put": {
        "instrument": {
            "type": "script",
            "expiry": 1,
            "terms": {"level": 85, "strike": 100},
            "state": {"weeks": 0},
            "events": [
                {
                    "at": 52,
                    "do": ["weeks = weeks + 1 if S < level else 0", "if weeks == 4: stop()"],
                },
                {"at": "expiry", "do": "pay(max(strike - S, 0))"},
            ],
        },
        "market": _MARKET,
        "model": _MODEL,
    },
    "term_sheet: phoenix, with cash flows": {
        "instrument": {
            "type": "term_sheet",
            "sheet": "phoenix",
            "expiry": 2,
            "terms": {"coupon": 0.02, "coupon_level": 0.75, "knock_in": 0.6},
            "dates": {"observations": 8, "knock_in": 24},
        },
        "market": _MARKET,
        "model": _MODEL,
        "cash_flows": True,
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
    "barrier: up-and-out call under local volatility": {
        "instrument": {"type": "barrier", **_CALL, "knock": "out", "upper": 130},
        "market": _MARKET,
        "model": {
            "type": "local_vol",
            "times": [*_SMILES],
            "strikes": _STRIKES,
            "implied_vols": [*_SMILES.values()],
        },
        "tolerance": 1e-3,
    },
    "autocallable: worst of two, knocks in monthly": {
        "instrument": {
            "type": "autocallable",
            "notional": 100,
            "observations": [
                {"time": k / 2, "barrier": barrier, "coupon": round(0.04 * k, 2)}
                for k, barrier in enumerate((0.95, 0.9, 0.85, 0.8), 1)
            ],
            "knock_in": {"level": 0.6, "monitoring": 24},
        },
        "market": {"spot": [100, 250], "rate": 0.03, "dividend_yield": 0.02},
        "model": {"type": "black_scholes", "volatility": [0.22, 0.28], "correlation": 0.6},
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

_SHARED = {"market": _MARKET, "model": _MODEL}
_VANILLA = {"type": "vanilla", **_CALL}
_QUOTES = [
    {"strike": strike, "expiry": expiry, "implied_vol": volatility}
    for expiry, smile in _SMILES.items()
    for strike, volatility in zip(_STRIKES, smile, strict=True)
]

BATCHES = {
    "a chain on one market": {
        **_SHARED,
        "requests": [{"id": f"K={k}", "instrument": _VANILLA | {"strike": k}} for k in _STRIKES],
    }
}
SCENARIOS = {
    "a hedged barrier": {
        **_SHARED,
        "trades": [
            {
                "instrument": {
                    "type": "barrier",
                    **_CALL,
                    "knock": "out",
                    "lower": 85,
                    "monitoring": 52,
                },
                "quantity": -100,
            },
            {"instrument": _VANILLA, "quantity": 90},
        ],
        "ladders": {"spot": [-0.1, -0.05, 0, 0.05, 0.1], "volatility": [0, 0.05]},
    }
}
VOLATILITIES = {
    "European call": {"instrument": _VANILLA, "market": _MARKET, "price": 9.5},
    "American put": {
        "instrument": _VANILLA | {"right": "put", "exercise": "american"},
        "market": _MARKET,
        "price": 7,
    },
}
CHAINS = {
    "three strikes": {
        "market": _MARKET,
        "requests": [
            {"instrument": _VANILLA | {"strike": strike}, "price": price}
            for strike, price in ((90, 15.6), (100, 9.4), (110, 4.9))
        ],
    }
}
CALIBRATIONS = {"Heston": {"market": _MARKET, "model": "heston", "quotes": _QUOTES}}
DENSITIES = {
    "greatest entropy": {
        "market": _MARKET,
        "expiry": 1,
        "quotes": [
            {"strike": k, "implied_vol": v} for k, v in zip(_STRIKES, _SMILES[1], strict=True)
        ],
    }
}

_COLUMNS = {"right": ["put", "call", "call"], "strike": [90, 100, 110]}
_FOR_ALL = {"expiry": 1, "spot": 100, "rate": 0.05}
TABLES = {
    "three strikes": {"table": _COLUMNS, "set": _FOR_ALL | {"volatility": 0.2}, "greeks": ["delta"]}
}
VOLATILITY_TABLES = {
    "three strikes": {"table": _COLUMNS | {"price": [2.6, 10.4, 5.8]}, "set": _FOR_ALL}
}
PORTFOLIOS = {
    "a basket and its hedge": {
        "market": {"names": ["north", "south"], "spot": [100, 95], "rate": 0.05},
        "model": {"type": "black_scholes", "volatility": [0.2, 0.3], "correlation": 0.5},
        "trades": [
            {
                "instrument": {
                    "type": "basket",
                    "combine": "max",
                    "right": "call",
                    "strike": 100,
                    "expiry": 1,
                },
                "quantity": -10,
            },
            {"instrument": _VANILLA, "assets": ["north"], "quantity": 4},
        ],
        "greeks": ["delta"],
    }
}
SURFACES = {
    "bids and asks": {
        "market": {"spot": 100},
        "quotes": [
            {
                "expiry": 0.5,
                "strike": strike,
                "right": right,
                "bid": price - 0.05,
                "ask": price + 0.05,
            }
            for strike, prices in ((90, (13.46, 1.68)), (100, (6.62, 4.64)), (110, (2.34, 10.16)))
            for right, price in zip(("call", "put"), prices, strict=True)
        ],
    },
    "FX by delta": {
        "market": {"spot": 1.17, "underlying": "fx", "rate": 0.04, "foreign_rate": 0.02},
        "fx_quotes": {
            "delta": "spot",
            "premium_adjusted": False,
            "atm": "delta_neutral",
            "butterfly": "broker",
            "smiles": [
                {
                    "expiry": expiry,
                    "atm": atm,
                    "wings": [{"delta": 0.25, "risk_reversal": -0.006, "butterfly": 0.002}],
                }
                for expiry, atm in ((0.25, 0.075), (1, 0.08))
            ],
        },
    },
}
