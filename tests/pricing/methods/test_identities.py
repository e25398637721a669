"""Parities, symmetries and limits: prices that must agree, within their estimates."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import references
from tests.helpers import BARRIER, assert_covers, price

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
VANILLA = {"type": "vanilla"}
DISCOUNT, FORWARD = math.exp(-0.05), 100 * math.exp(0.03)


def same(result, other):
    assert_covers(result, other.price, 1.6 * other.error.estimate)


@quick
@given(
    st.floats(50, 99.9), st.floats(60, 150), st.integers(1, 30), st.sampled_from(["call", "put"])
)
def test_in_plus_out_is_the_vanilla(lower, strike, dates, right):
    terms = {**BARRIER, "lower": lower, "strike": strike, "monitoring": dates, "right": right}
    out = price(terms)
    knocked_in = price({**terms, "knock": "in"}, method="monte_carlo", tolerance=0.05)
    assert_covers(knocked_in, references.european(right, strike) - out.price, out.error.estimate)


@quick
@given(st.floats(70, 140), st.floats(-0.03, 0.1), st.floats(-0.03, 0.1), st.integers(2, 20))
def test_a_bermudan_call_is_a_put_with_the_roles_exchanged(strike, rate, dividend, dates):
    terms = {**VANILLA, "exercise": "bermudan", "exercise_times": dates}
    call = price(
        {**terms, "right": "call", "strike": strike},
        market={"rate": rate, "dividend_yield": dividend},
    )
    put = price(
        terms, market={"spot": strike, "rate": dividend, "dividend_yield": rate}, tolerance=1e-8
    )
    same(call, put)


@pytest.mark.parametrize("assets", [2, 3])
def test_a_geometric_bermudan_on_the_grid_is_one_on_a_line(assets):
    terms = {"type": "basket", "combine": "geometric", "exercise": "bermudan", "exercise_times": 4}
    curve = {"times": [0.5, 1], "instantaneous": [0.4, 0.2]}
    options = {"assets": assets, "model": {"volatility": [curve, 0.2, 0.3][:assets]}}
    on_grid = price(terms, method="grid", tolerance=1e-3, **options)
    assert on_grid.error.tolerance_met
    same(on_grid, price(terms, method="path_integral", tolerance=1e-8, **options))


@pytest.mark.parametrize("combine", ["max", "min"])
def test_three_assets_on_the_grid_agree_with_simulation(combine):
    terms = {"type": "basket", "combine": combine, "right": "call", "weights": [1, 1.1, 0.95]}
    options = {"assets": 3, "tolerance": 1e-3}
    same(price(terms, method="grid", **options), price(terms, method="monte_carlo", **options))


def test_a_max_call_without_dividends_is_never_exercised_early():
    terms, market = {"type": "basket", "combine": "max", "right": "call"}, {"dividend_yield": 0}
    early = {**terms, "exercise": "bermudan", "exercise_times": 6}
    same(*(price(t, assets=2, market=market, tolerance=1e-4) for t in (early, terms)))


@pytest.mark.parametrize(("method", "assets"), [("grid", 2), ("grid", 3), ("monte_carlo", 100)])
@pytest.mark.parametrize("combine", ["sum", "max"])
def test_perfectly_correlated_twins_are_one_asset(method, assets, combine):
    terms = {"type": "basket", "combine": combine}
    result = price(terms, assets=assets, model={"correlation": 1}, method=method)
    assert result.error.tolerance_met
    assert_covers(result, references.european("put", 100), 1e-12)


def test_a_basket_of_a_hundred_keeps_put_call_parity():
    call, put = (
        price(
            {"type": "basket", "combine": "sum", "right": right},
            assets=100,
            method={"type": "monte_carlo", "seed": seed},
        )
        for seed, right in enumerate(("call", "put"))
    )
    assert_covers(call, put.price + DISCOUNT * (FORWARD - 100), 1.6 * put.error.estimate)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_a_floating_strike_asian_is_a_fixed_one_with_time_reversed(average):
    terms = {"type": "asian", "average": average, "fixings": "continuous"}
    options = {"tolerance": 2e-3, "method": "monte_carlo"}
    floating = price({**terms, "right": "call", "strike": None}, **options)
    same(floating, price(terms, market={"rate": 0.02, "dividend_yield": 0.05}, **options))


@pytest.mark.parametrize("monitoring", ["continuous", 10])
def test_barriers_under_curves_agree_between_methods(monitoring):
    terms = {**BARRIER, "upper": 135, "rebate": 2, "monitoring": monitoring}
    options = {
        "market": {"rate": {"times": [0.3, 2], "zero_rates": [-0.01, 0.06]}},
        "model": {"volatility": {"times": [0.45, 1], "implied": [0.35, 0.25]}},
    }
    exact = price(terms, tolerance=1e-8, **options)
    assert (exact.method.type, exact.error.tolerance_met) == ("path_integral", True)
    same(price(terms, method="monte_carlo", tolerance=3e-3, **options), exact)


def test_curves_give_a_european_only_their_totals():
    result = price(
        VANILLA,
        market={"rate": {"times": [0.25, 0.5], "zero_rates": [0.02, 0.04]}},  # then 6% forward
        model={"volatility": {"times": [0.5, 0.7], "instantaneous": [0.05, 0.35]}},
    )
    assert_covers(result, references.european("put", 100), 1e-12)


def test_fx_and_futures_are_yields():
    equity = price(VANILLA)
    same(
        price(VANILLA, market={"underlying": "fx", "foreign_rate": 0.02, "dividend_yield": None}),
        equity,
    )
    same(
        price(VANILLA, market={"underlying": "future", "spot": FORWARD, "dividend_yield": None}),
        equity,
    )


@pytest.mark.parametrize(
    ("day_count", "years"), [("ACT/365F", 181 / 365), ("ACT/360", 181 / 360), ("30/360", 0.5)]
)
def test_dates(day_count, years):
    market = {"valuation_date": "2027-01-31", "day_count": day_count}
    same(
        price({**VANILLA, "expiry": "2027-07-31"}, market=market),
        price({**VANILLA, "expiry": years}),
    )


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
@pytest.mark.parametrize(
    ("instrument", "volatility", "limit"),
    [
        ({**VANILLA, "strike": 110, "expiry": 0}, 0.25, 10),
        ({**VANILLA, "strike": 110}, 0, DISCOUNT * (110 - FORWARD)),
        ({**VANILLA, "strike": 0, "right": "call"}, 0.25, DISCOUNT * FORWARD),
        ({**VANILLA, "strike": 150, "exercise": "bermudan", "exercise_times": [0, 0.5]}, 0, 50),
        ({"type": "digital", "right": "call", "cash": 7}, 0, 7 * DISCOUNT),
        ({**BARRIER, "lower": 100, "rebate": 3}, 0.25, 3),
        ({**BARRIER, "rebate": 3, "touched": True}, 0.25, 0),
        ({**BARRIER, "knock": "in", "touched": True}, 0.25, references.european("put", 100)),
        ({**BARRIER, "upper": 101, "rebate": 3}, 0, 3 * 1.01 ** (-0.05 / 0.03)),
        ({"type": "asian", "fixings": [], "past_fixings": [90, 96]}, 0.25, 7 * DISCOUNT),
    ],
)
def test_limiting_inputs(method, instrument, volatility, limit):
    result = price(instrument, model={"volatility": volatility}, method=method)
    assert result.error.tolerance_met
    assert_covers(result, limit, 1e-12)
