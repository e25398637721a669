"""Implied volatilities give back the one that priced them."""

import math

import mpmath as mp
import numpy as np
import pytest

import pathprice
from tests.helpers import AMERICAN, request_for
from tests.random_requests import random_request


def inquiry(request, price=None, **fields):
    price = pathprice.price(request | {"tolerance": 1e-8}).price if price is None else price
    return {
        "instrument": request["instrument"],
        "market": request["market"],
        "price": price,
        **fields,
    }


@mp.workdps(60)
def exactly(request, volatility):
    option, market = request["instrument"], request["market"]
    sign, strike, time = 1 if option["right"] == "call" else -1, option["strike"], option["expiry"]
    rate, s = mp.mpf(market["rate"]), volatility * mp.sqrt(time)
    forward = market["spot"] * mp.exp((rate - market["dividend_yield"]) * time)
    if request["model"]["type"] == "bachelier":
        d = sign * (forward - strike) / s
        return mp.exp(-rate * time) * s * (d * mp.ncdf(d) + mp.npdf(d))
    d = mp.log(forward / strike) / s + s / 2
    paid = forward * mp.ncdf(sign * d) - strike * mp.ncdf(sign * (d - s))
    return sign * mp.exp(-rate * time) * paid


@pytest.mark.parametrize("kind", ["european", "bachelier"])
def test_europeans_to_machine_precision(kind):
    requests = [random_request(kind, seed) for seed in range(600)]
    requests = [
        request
        for request in requests
        if request["instrument"]["type"] == "vanilla"
        and isinstance(request["model"]["volatility"], float)
        and isinstance(request["market"]["rate"], float)
    ]
    asked = [inquiry(request, model=request["model"]["type"]) for request in requests]
    misses = []
    for request, result in zip(requests, pathprice.implied_volatilities(asked), strict=True):
        if isinstance(result, pathprice.Failure):
            assert result.detail[0].type in ("indeterminate", "arbitrage")
            continue
        quote, error = asked[requests.index(request)]["price"], result.error.estimate
        below, above = (exactly(request, mp.mpf(result.volatility) + e) for e in (-error, error))
        assert below <= quote <= above
        misses.append(abs(result.volatility / request["model"]["volatility"] - 1))
    assert len(misses) > 0.95 * len(requests)
    assert np.median(misses) < 8 * np.finfo(float).eps  # the rounding of the quotes themselves


def test_a_price_of_1e_minus_200_still_fixes_the_volatility():
    request = request_for({"type": "vanilla", "strike": 40}, model={"volatility": 0.031})
    assert 0 < inquiry(request)["price"] < 1e-200
    assert pathprice.implied_volatility(inquiry(request)).volatility == pytest.approx(
        0.031, rel=1e-12
    )


def test_a_chain_of_americans_and_one_with_a_dividend():
    requests = [request_for(AMERICAN | {"strike": strike}) for strike in (60, 100, 120)]
    dividends = {"dividend_yield": 0, "dividends": [{"time": 0.5, "amount": 4}]}
    requests.append(request_for(AMERICAN | {"right": "call"}, market=dividends))
    for result in pathprice.implied_volatilities([inquiry(request) for request in requests]):
        assert result.error.tolerance_met
        assert abs(result.volatility - 0.25) <= result.error.estimate + 1e-8


@pytest.mark.parametrize(
    ("instrument", "price", "kind", "words"),
    [
        ({"type": "vanilla"}, 96, "arbitrage", f"above 0 and below {100 * math.exp(-0.05):.12g}"),
        (AMERICAN | {"strike": 130}, 29, "arbitrage", "above 30 and below 130"),
        (AMERICAN | {"strike": 130}, 30, "indeterminate", "does not fix"),
        ({"type": "vanilla"}, 0, "indeterminate", "does not fix"),
    ],
)
def test_prices_that_have_no_one_volatility(instrument, price, kind, words):
    with pytest.raises(pathprice.RequestError) as caught:
        pathprice.implied_volatility(inquiry(request_for(instrument), price))
    (fault,) = caught.value.detail
    assert (fault.loc, fault.type) == (("price",), kind)
    assert words in fault.msg


def test_a_vanilla_reports_its_intrinsic_and_time_value():
    result = pathprice.price(request_for(AMERICAN | {"strike": 110}))
    assert (result.intrinsic_value, result.time_value) == (10, result.price - 10)
