import math

import pytest

import pathprice
from tests.helpers import HESTON, KOU, agree, request_for


def touch(options=None, **terms):
    instrument = {"type": "touch", "expiry": 1, "lower": 85, **terms}
    return pathprice.price(request_for({}, **options or {}) | {"instrument": instrument})


def test_haugs_one_touch_paid_at_the_touch():
    """The value is from Haug, The Complete Guide to Option Pricing Formulas."""
    market = {"spot": 105, "rate": 0.1, "dividend_yield": 0}
    result = touch(
        {"market": market, "model": {"volatility": 0.2}},
        expiry=0.5,
        lower=100,
        cash=15,
        paid="at_touch",
    )
    assert (result.method.type, round(result.price, 4)) == ("analytic", 9.7264)


@pytest.mark.parametrize("monitoring", ["continuous", 6])
@pytest.mark.parametrize("how", [{}, {"paid": "at_touch"}, {"pays_if": "untouched", "upper": 130}])
def test_all_methods_agree(monitoring, how):
    methods = ["auto", "path_integral", "finite_difference", "lattice", "monte_carlo"]
    methods += ["pseudospectral"] * (monitoring == "continuous")
    options = ({"method": method, "tolerance": 2e-3, "time_limit": 300} for method in methods)
    agree(*(touch(own, monitoring=monitoring, **how) for own in options))


@pytest.mark.parametrize("model", [HESTON, KOU], ids=["heston", "kou"])
def test_a_touch_and_a_no_touch_add_up_to_a_bond(model):
    options = {
        "model": model,
        "tolerance": 1e-3,
        "market": {"dividends": [{"time": 0.5, "amount": 2}]},
    }
    one = touch(options)
    none = touch(options | {"method": "monte_carlo", "tolerance": 5e-3}, pays_if="untouched")
    assert (
        abs(one.price + none.price - math.exp(-0.05))
        <= one.error.estimate + 1.6 * none.error.estimate
    )


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ({"touched": True}, math.exp(-0.05)),
        ({"touched": True, "paid": "at_touch"}, 0),
        ({"touched": True, "pays_if": "untouched"}, 0),
        ({"lower": 100, "paid": "at_touch"}, 1),
        ({"expiry": 0, "pays_if": "untouched"}, 1),
    ],
)
def test_one_that_is_settled(terms, value):
    assert touch(**terms).price == pytest.approx(value, abs=1e-15)


def test_a_no_touch_cannot_pay_at_the_touch():
    with pytest.raises(pathprice.RequestError, match=r"instrument\.paid"):
        touch(pays_if="untouched", paid="at_touch")


def test_a_daily_touch_outside_the_feller_condition():
    """The grid converges slowly here, so its estimate is held to a simulation."""
    model = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}
    touch = {"type": "touch", "expiry": 0.25, "upper": 106, "monitoring": 63}
    request = {"instrument": touch, "market": {"spot": 100, "rate": 0.04}, "model": model}
    rolled = pathprice.price(request | {"method": "finite_difference", "tolerance": 0.01})
    paths = pathprice.price(request | {"method": {"type": "monte_carlo", "paths": 2**19}})
    assert abs(rolled.price - paths.price) <= rolled.error.estimate + paths.error.estimate
