"""Cash dividends, against quadrature over the price on the dividend's date."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.helpers import AMERICAN, BARRIER, HESTON, agree, assert_covers, price

METHODS = ["path_integral", "finite_difference"]


def paying(time, amount):
    return {"dividend_yield": 0, "dividends": [{"time": time, "amount": amount}]}


def black(sign, spot, time):
    if spot <= 0 or time == 0:
        return max(sign * (max(spot, 0) - 100 * math.exp(-0.05 * time)), 0)
    s = 0.25 * math.sqrt(time)
    d = (math.log(spot / 100) + 0.05 * time) / s + s / 2
    return sign * (
        spot * norm.cdf(sign * d) - 100 * math.exp(-0.05 * time) * norm.cdf(sign * (d - s))
    )


def over_the_date(time, value, kinks):
    mean, s = math.log(100) + (0.05 - 0.25**2 / 2) * time, 0.25 * math.sqrt(time)
    points = [(math.log(kink) - mean) / s for kink in kinks]
    total, _ = quad(lambda z: value(math.exp(mean + s * z)) * norm.pdf(z), -9, 9, points=points)
    return math.exp(-0.05 * time) * total


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("time", "amount"), [(0.4, 5), (1, 5), (0.4, 120)])
@pytest.mark.parametrize("sign", [1, -1])
def test_europeans(method, time, amount, sign):
    truth = over_the_date(time, lambda s: black(sign, s - amount, 1 - time), [amount, 100 + amount])
    option = {"type": "vanilla", "right": "call" if sign > 0 else "put"}
    result = price(option, market=paying(time, amount), method=method, tolerance=1e-3)
    assert result.error.tolerance_met
    assert_covers(result, truth, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_an_american_call_is_exercised_just_before_the_drop(method):
    truth = over_the_date(0.7, lambda s: max(s - 100, black(1, s - 6, 0.3)), [104, 108])
    call = AMERICAN | {"right": "call"}
    assert_covers(price(call, market=paying(0.7, 6), method=method, tolerance=1e-3), truth, 1e-6)


@pytest.mark.parametrize(
    "instrument",
    [
        {"type": "vanilla", "exercise": "bermudan", "exercise_times": 4},
        BARRIER | {"monitoring": 4, "rebate": 2},
    ],
)
def test_methods_agree_with_a_dividend_on_one_of_the_dates(instrument):
    agree(*(price(instrument, market=paying(0.5, 4), method=m, tolerance=2e-3) for m in METHODS))


def test_parity_under_heston_and_for_a_continuous_barrier():
    options = {"market": paying(0.5, 3), "tolerance": 0.01}
    call, put = (
        price({"type": "vanilla", "right": r}, model=HESTON, **options) for r in ("call", "put")
    )
    forward = 100 - 3 * math.exp(-0.025) - 100 * math.exp(-0.05)
    assert_covers(call, put.price + forward, put.error.estimate)
    both = [price(BARRIER | {"knock": knock}, **options).price for knock in ("in", "out")]
    assert_covers(price({"type": "vanilla"}, **options), np.sum(both), 0.02)


def test_a_dividend_outside_the_life_changes_nothing():
    plain = price(AMERICAN, market={"dividend_yield": 0}).price
    assert [price(AMERICAN, market=paying(t, 5)).price for t in (-1, 0, 1.5)] == [plain] * 3
