"""A portfolio gives what its trades would alone, and a true error for the whole."""

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr
from scipy.stats import binom

import pathprice
from pathprice import local
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.pipeline.portfolio import total_of
from pathprice.pricing.requests.validation import validate
from pathprice.service.scheduling.call import Call
from tests.helpers import BARRIER, HESTON, assert_covers, request_for

CURVE = {"times": [0.5, 2.0], "zero_rates": [0.03, 0.04]}
MATRIX = [[1, 0.3, 0.6], [0.3, 1, 0.1], [0.6, 0.1, 1]]
MARKET = {
    "names": ["a", "b", "c"],
    "spot": [100.0, 90.0, 110.0],
    "rate": CURVE,
    "dividend_yield": [0.01, 0.0, 0.03],
}
MODEL = {"type": "black_scholes", "volatility": [0.2, 0.3, 0.25], "correlation": MATRIX}
PUT = {"type": "vanilla", "right": "put", "strike": 100.0, "expiry": 1.0}
BEST = PUT | {"type": "basket", "combine": "max", "right": "call"}


def whole(*trades, **fields):
    return {"market": MARKET, "model": MODEL, "trades": list(trades)} | fields


def note(first, level=0.6):
    dates = [{"time": first + k / 2, "barrier": 0.95, "coupon": 0.04 * (k + 1)} for k in range(2)]
    return {
        "type": "autocallable",
        "notional": 100,
        "observations": dates,
        "knock_in": {"level": level, "monitoring": 12},
    }


def alone(instrument, assets, **fields):
    def cut(values):
        return [values[k] for k in assets]

    market = {
        "spot": cut(MARKET["spot"]),
        "rate": CURVE,
        "dividend_yield": cut(MARKET["dividend_yield"]),
    }
    model = MODEL | {
        "volatility": cut(MODEL["volatility"]),
        "correlation": list(map(cut, cut(MATRIX))),
    }
    return pathprice.price({"instrument": instrument, "market": market, "model": model} | fields)


def test_simulated_trades_with_their_own_dates_and_assets_agree_with_their_requests():
    terms = [(note(0.5), [2, 0, 1]), (note(0.31, 0.7), [0, 1, 2]), (note(0.17), [1, 2, 0])]
    told = []
    found = pathprice.portfolio(
        whole(*({"instrument": i, "assets": a, "tolerance": 0.05} for i, a in terms)),
        progress=lambda *pair: told.append(pair),
    )
    for result, (instrument, assets) in zip(found.trades, terms, strict=True):
        truth = alone(instrument, assets, tolerance=0.03, statistics=False)
        assert (result.method.type, result.error.tolerance_met) == ("monte_carlo", True)
        assert_covers(result, truth.price, truth.error.estimate)
    assert told[-1] == (found.value, found.error.estimate)


def test_a_hedge_narrows_the_wholes_error_and_it_still_holds():
    asian = {"type": "asian", "right": "call", "expiry": 1.0, "fixings": 6}
    long, short = ({"instrument": note(0.5, level), "tolerance": 0.04} for level in (0.6, 0.601))
    found = pathprice.portfolio(whole(long, short | {"quantity": -1}))
    assert found.error.estimate < 0.5 * sum(own.error.estimate for own in found.trades)
    finer = pathprice.portfolio(
        whole(long | {"tolerance": 0.02}, short | {"quantity": -1, "tolerance": 0.02})
    )
    assert abs(found.value - finer.value) <= found.error.estimate + finer.error.estimate
    both = [
        {"instrument": asian | {"strike": 100.0}, "quantity": q, "tolerance": 0.05} for q in (2, -2)
    ]
    flat = pathprice.portfolio(
        {"market": {"spot": 100, "rate": 0}, "model": HESTON, "trades": both}
    )
    assert (flat.value, flat.error.estimate) == (0, 0)


def test_greeks_are_netted_over_all_the_assets():
    names = ["delta", "vega", "rho", "cross_gamma", "correlation", "gradient"]
    trades = [
        {"instrument": PUT, "assets": ["b"], "quantity": -3, "id": "put"},
        {"instrument": BEST, "assets": ["c", 0], "quantity": 2},
    ]
    found = pathprice.portfolio(whole(*trades, greeks=names, trade_greeks=True))
    put, best = (own.greeks for own in found.trades)
    value = {name: greek.value for name, greek in found.greeks.items()}
    assert value["delta"] == [
        2 * best["delta"].value[1],
        -3 * put["delta"].value,
        2 * best["delta"].value[0],
    ]
    assert value["cross_gamma"][1] == [0, -3 * put["gamma"].value, 0]
    market, model = value["gradient"]["market"], value["gradient"]["model"]
    assert market["spot"] == pytest.approx(value["delta"], abs=1e-3)
    assert model["volatility"] == pytest.approx(value["vega"], abs=0.1)
    assert np.array(model["correlation"]) == pytest.approx(np.array(value["correlation"]), abs=0.1)
    assert sum(market["rate"]["zero_rates"]) == pytest.approx(value["rho"], abs=0.1)
    assert found.trades[0].id == "put"
    up, down = (
        pathprice.portfolio(whole(*trades, market=MARKET | {"dividend_yield": [0.01, q, 0.03]}))
        for q in (1e-4, -1e-4)
    )
    assert market["dividend_yield"][1] == pytest.approx((up.value - down.value) / 2e-4, rel=1e-5)


def test_each_asset_keeps_its_own_dividends_and_surface():
    paid = [{"time": 0.5, "amount": 2.0, "asset": 0}, {"time": 0.4, "amount": 3.0, "asset": 2}]
    surfaces = [
        {"times": [1.0], "strikes": [80.0, 120.0], "implied_vols": [[v, v]]}
        for v in MODEL["volatility"]
    ]
    smiling = {"type": "local_vol", "surfaces": surfaces, "correlation": 0.3}
    trade = {"instrument": PUT, "assets": ["c"], "tolerance": 1e-3}
    market = {"spot": 110.0, "rate": CURVE, "dividend_yield": 0.03}
    request = {
        "instrument": PUT,
        "model": {"type": "black_scholes", "volatility": 0.25},
        "greeks": ["gradient"],
    }
    for model, dividends in ((smiling, []), (MODEL, paid)):
        found = pathprice.portfolio(
            whole(trade, model=model, market=MARKET | {"dividends": dividends}, greeks=["gradient"])
        )
        own = [{"time": 0.4, "amount": 3.0}] * bool(dividends)
        truth = pathprice.price(request | {"market": market | {"dividends": own}})
        assert_covers(found.trades[0], truth.price, truth.error.estimate)
        gradient, expected = found.greeks["gradient"].value, truth.greeks["gradient"].value
        if dividends:
            amounts = [own["amount"] for own in gradient["market"]["dividends"]]
            assert amounts == pytest.approx(
                [0, expected["market"]["dividends"][0]["amount"]], abs=1e-3
            )
        else:
            vegas = [np.sum(own["implied_vols"]) for own in gradient["model"]["surfaces"]]
            assert vegas == pytest.approx([0, 0, expected["model"]["volatility"]], abs=0.05)


@pytest.mark.parametrize(
    ("trade", "said"),
    [
        ({"assets": ["aa"]}, "did you mean 'a'"),
        ({"assets": [3]}, "from 0 to 2"),
        ({"assets": [0, "a"]}, "twice"),
        ({"assets": [0], "quantty": 1}, "quantity"),
        ({}, "spot"),
    ],
)
def test_a_refused_trade_stands_in_its_place_and_the_whole_has_no_value(trade, said):
    found = pathprice.portfolio(
        whole({"instrument": PUT} | trade, {"instrument": PUT, "assets": [0]})
    )
    assert said in str(found.trades[0])
    assert (found.value, found.trades[1].price > 0) == (None, True)
    assert "trades.0" in found.warnings[0]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"market": MARKET | {"names": ["a", "a", "b"]}}, "market.names"),
        ({"model": MODEL | {"volatility": [0.2, 0.3]}}, "model.volatility"),
        ({"model": HESTON}, "model.type"),
    ],
)
def test_a_fault_of_the_market_refuses_the_whole(change, field):
    with pytest.raises(pathprice.RequestError, match=field):
        pathprice.portfolio(whole({"instrument": PUT, "assets": [0]}, **change))


@pytest.mark.parametrize("seeds", [60, pytest.param(1000, marks=pytest.mark.long)])
def test_the_error_of_a_hedged_total_holds_at_its_confidence(seeds):
    """The truth is the path integral's."""
    legs = [request_for(BARRIER | {"monitoring": 8, "strike": strike}) for strike in (100, 102)]
    truth, gaps = (
        sum(q * pathprice.price(leg).price for q, leg in zip((3, -3), legs, strict=True)),
        [],
    )
    for seed in range(seeds):
        method = {"type": "monte_carlo", "paths": 2048, "seed": seed}
        router = local.pricer().router(Call(), NEVER)
        outcomes = [solve([Job.of(validate(leg | {"method": method}))], router)[0] for leg in legs]
        total = total_of(outcomes, (3, -3))
        assert total.error < 3 * sum(own.error for own in outcomes)
        gaps.append(abs(total.value - truth) / total.error)
    assert np.sum(np.array(gaps) > 1) <= binom.ppf(0.999, seeds, 0.01)


def test_a_hedge_narrows_the_errors_of_simulated_greeks_and_they_still_hold():
    """Each leg pays 1 if any of four assets ends above its level."""
    market = {"spot": [100.0, 90.0, 110.0, 95.0], "rate": 0.03}
    model = {"type": "black_scholes", "volatility": [0.2, 0.3, 0.25, 0.2], "correlation": 0.4}
    legs = {120.0: 5, 120.2: -5}
    scripts = [{"events": [{"at": "expiry", "do": f"pay(max(S) > {level})"}]} for level in legs]
    trades = [
        {"instrument": {"type": "script", "expiry": 1} | own, "quantity": q, "tolerance": 0.01}
        for own, q in zip(scripts, legs.values(), strict=True)
    ]
    request = {"market": market, "model": model, "trades": trades}
    found = pathprice.portfolio(request | {"greeks": ["delta", "gradient"], "trade_greeks": True})
    delta, gradient = found.greeks["delta"], found.greeks["gradient"]
    added = sum(5 * np.array(own.greeks["delta"].error) for own in found.trades)
    assert (delta.error < 0.6 * added).all()
    assert gradient.error["market"]["spot"] == pytest.approx(delta.error)
    truth = sum(q * any_above_deltas(market, model, level) for level, q in legs.items())
    assert (np.abs(delta.value - truth) <= delta.error).all()


def any_above_deltas(market, model, level):
    """Integrates over the assets' common factor, and takes differences."""
    volatilities, rho = np.array(model["volatility"]), model["correlation"]
    z, weights = hermegauss(40)

    def value(spots):
        means = np.log(spots / level) + market["rate"] - volatilities**2 / 2
        below = ndtr((-means / volatilities - np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho))
        return np.exp(-market["rate"]) * (1 - below.prod(axis=1) @ weights / weights.sum())

    spots, moves = np.array(market["spot"]), np.eye(4) / 100
    return np.array([(value(spots + move) - value(spots - move)) / 0.02 for move in moves])
