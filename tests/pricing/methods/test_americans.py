import math

import numpy as np
import pytest

import pathprice
from pathprice.pricing.methods.analytic import american_refinement
from tests import references
from tests.helpers import AMERICAN, agree, assert_covers, price, request_for


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("analytic", 1e-7), ("finite_difference", 1e-4), ("pseudospectral", 1e-2), ("lattice", 1e-3)],
)
@pytest.mark.parametrize(
    ("right", "spot"), [("put", 70), ("put", 100), ("put", 130), ("call", 140)]
)
def test_against_quantlib(method, tolerance, right, spot):
    result = price(
        {**AMERICAN, "right": right}, market={"spot": spot}, method=method, tolerance=tolerance
    )
    assert result.error.tolerance_met
    assert_covers(result, references.american(right, 100, spot), 1e-7)


@pytest.mark.parametrize(
    ("right", "spot", "rate", "dividend", "method"),
    [
        ("put", 80, -0.005, -0.03, "finite_difference"),  # two boundaries
        ("put", 12, -0.005, -0.03, "finite_difference"),  # below them both
        ("call", 125, -0.03, -0.005, "finite_difference"),
        ("call", 100, -0.001, 0, "analytic"),
        ("put", 100, 0.01, 0.06, "analytic"),
    ],
)
def test_any_rates_against_the_limit_of_bermudans(right, spot, rate, dividend, method):
    options = {"market": {"spot": spot, "rate": rate, "dividend_yield": dividend}}
    result = price({**AMERICAN, "right": right}, tolerance=1e-5, **options)
    coarse, fine = (
        price(
            {"type": "vanilla", "right": right, "exercise": "bermudan", "exercise_times": n},
            tolerance=1e-6,
            **options,
        ).price
        for n in (200, 400)
    )
    assert (result.method.type, result.error.tolerance_met) == (method, True)
    assert_covers(result, 2 * fine - coarse, (fine - coarse) / 10 + 3e-6)


def test_a_call_without_dividends_is_a_european():
    call, market = {"type": "vanilla", "right": "call"}, {"dividend_yield": 0}
    assert price(call | AMERICAN, market=market).price == price(call, market=market).price


@pytest.mark.parametrize("volatility", [0, 1e-9])
def test_with_no_volatility_it_waits_for_the_best_moment(volatility):
    best = math.log(0.1 * 60 / (0.05 * 100)) / 0.05  # where interest on the strike equals the yield
    market = {"spot": 60, "rate": 0.05, "dividend_yield": 0.1}
    result = price({**AMERICAN, "expiry": 5}, market=market, model={"volatility": volatility})
    assert result.error.tolerance_met
    assert_covers(result, 100 * math.exp(-0.05 * best) - 60 * math.exp(-0.1 * best), 1e-12)


def test_the_boundary_converges_at_high_order():
    coarse, fine, truth = (
        price(AMERICAN, method={"type": "analytic", "nodes": n}).price for n in (8, 16, 64)
    )
    assert math.log2(abs(coarse - truth) / abs(fine - truth)) > 4


def test_a_batch_is_solved_together_and_agrees_with_single_prices(monkeypatch):
    random = np.random.default_rng(3)
    requests = [
        request_for(
            {**AMERICAN, "strike": random.uniform(80, 120)},
            model={"volatility": random.uniform(0.15, 0.5)},
        )
        for _ in range(100)
    ]
    singly = [pathprice.price(r) for r in requests]
    calls = []
    put_values = american_refinement.put_values
    monkeypatch.setattr(
        american_refinement, "put_values", lambda *a: calls.append(1) or put_values(*a)
    )
    for together, alone in zip(pathprice.price_batch(requests), singly, strict=True):
        assert together.price == pytest.approx(alone.price, abs=1e-9)
    assert len(calls) <= 8


@pytest.mark.parametrize("dividend", [0.052, 0.058, 0.0725])
def test_a_yield_just_above_the_rate_turns_the_boundary_sharply(dividend):
    market, model = {"dividend_yield": dividend}, {"volatility": 0.4}
    result = price(AMERICAN, market=market, model=model, tolerance=1e-5)
    assert result.method.nodes <= 23
    agree(result, price(AMERICAN, market=market, model=model, method="finite_difference"))
