"""Autocallables: against digitals and barriers that add up to them, and method against method."""

import json
import math
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import pathprice
from tests.helpers import SURFACE, agree, assert_covers, note_request, price

ONE_DATE = [{"time": 1, "barrier": 0.9, "coupon": 0.08}]


def priced(**options):
    return pathprice.price(note_request(**options))


@pytest.mark.parametrize("method", ["path_integral", "monte_carlo"])
def test_one_date_is_two_digitals(method):
    note = priced(note={"observations": ONE_DATE, "knock_in": None}, method=method)
    cash = price({"type": "digital", "right": "call", "strike": 90, "cash": 108}).price
    shares = price({"type": "digital", "strike": 90, "pays": "asset"}).price
    assert_covers(note, cash + shares)


def test_a_note_that_never_redeems_is_a_bond_less_a_knock_in():
    never = [{"time": 1, "barrier": 10, "coupon": 0}]
    note = priced(note={"observations": never, "knock_in": {"level": 0.8, "monitoring": 50}})
    barrier = {"type": "barrier", "knock": "in", "lower": 80, "monitoring": 50}
    call, put = (price(barrier | {"right": r}, tolerance=1e-9).price for r in ("call", "put"))
    assert_covers(note, 100 * math.exp(-0.05) + call - put, 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"assets": 1, "market": {"dividends": [{"time": 0.5, "amount": 6}]}},
        {"assets": 2},
        {"assets": 2, "note": {"knock_in": {"level": 0.7, "monitoring": 100}}},
        {"assets": 2, "note": {"knocked_in": True, "initial_levels": [130, 120]}},
        {"assets": 3, "note": {"knock_in": {"level": 0.7, "monitoring": 4}, "payment_lag": 0.1}},
    ],
)
def test_the_grid_and_paths_agree_on_price_and_statistics(options):
    grid, paths = (
        priced(**options, method=method, tolerance=0.03, statistics=True)
        for method in ("grid", "monte_carlo")
    )
    agree(grid, paths)
    assert grid.error.tolerance_met
    for name in ("knock_in", "loss", "expected_life"):
        one, other = getattr(grid.statistics, name), getattr(paths.statistics, name)
        assert abs(one.value - other.value) <= one.error + 1.6 * other.error < 0.03


def test_the_statistics_are_normal_probabilities():
    found = priced(assets=2, statistics=True).statistics
    d = (math.log(1 / 0.95) + (0.03 - 0.25**2 / 2) / 2) / (0.25 * math.sqrt(0.5))
    both = multivariate_normal.cdf([d, d], cov=[[1, 0.3], [0.3, 1]])
    assert found.redemption[0].value == pytest.approx(both, abs=found.redemption[0].error + 1e-5)
    chances = np.array([figure.value for figure in found.redemption])
    life = chances @ found.times + (1 - chances.sum()) * 2
    assert found.expected_life.value == pytest.approx(life, abs=5e-3)
    assert found.loss.value < found.knock_in.value < 1 - chances[0]


def test_a_barrier_above_par_leaves_outcomes_that_are_no_loss():
    high = [{"time": 1, "barrier": 1.2, "coupon": 0.08}]
    loss = priced(note={"observations": high, "knock_in": None}, statistics=True).statistics.loss
    assert loss.value == pytest.approx(norm.cdf(0.125 - 0.03 / 0.25), abs=loss.error)


def test_a_lag_discounts_and_a_quanto_shifts_the_drift():
    plain = priced(tolerance=1e-8).price
    assert_covers(priced(note={"payment_lag": 0.02}), plain * math.exp(-0.001), 1e-8)
    quanto = {"rate": 0.01, "fx_volatility": 0.1, "correlation": -0.4}
    shifted = priced(market={"dividend_yield": 0.02 + 0.04 - 0.01}, tolerance=1e-8).price
    assert_covers(priced(market={"quanto": quanto}), shifted, 1e-8)


def test_flat_surfaces_are_black_scholes():
    flat = SURFACE | {"implied_vols": np.full(np.shape(SURFACE["implied_vols"]), 0.25).tolist()}
    model = {"type": "local_vol", "surfaces": [flat, flat], "correlation": 0.3}
    agree(priced(assets=2, model=model, tolerance=0.2), priced(assets=2))


def test_a_live_note_is_priced_on_what_remains():
    days = ["2026-06-22", "2027-06-21", "2027-12-21"]
    terms = {"barrier": 0.9, "coupon": 0.05}
    live = {"observations": [{"time": day, **terms} for day in days], "knock_in": None}
    market = {"valuation_date": "2026-12-21"}
    with pytest.raises(pathprice.RequestError, match=r"initial_levels.*past"):
        priced(note=live, market=market)
    years = [(date.fromisoformat(day) - date(2026, 12, 21)).days / 365 for day in days[1:]]
    rest = live | {"observations": [{"time": time, **terms} for time in years]}
    seasoned = priced(note=live | {"initial_levels": 100}, market=market)
    assert seasoned.price == priced(note=rest).price


def test_a_note_at_its_barrier_today_is_redeemed():
    today = [{"time": 0, "barrier": 1, "coupon": 0.03}, *ONE_DATE]
    result = priced(note={"observations": today}, statistics=True, greeks=["vega"])
    assert result.price == pytest.approx(103)
    assert [figure.value for figure in result.statistics.redemption] == [1, 0]
    assert result.greeks["vega"].value == 0


@pytest.mark.long
def test_the_example_has_every_greek_for_every_index():
    request = json.loads((Path(__file__).parents[3] / "examples/note.json").read_text())
    result = pathprice.price(request | {"tolerance": 50})
    assert result.error.tolerance_met
    assert list(result.greeks) == request["greeks"]
    assert all(np.greater(result.greeks["delta"].value, result.greeks["delta"].error))
    assert len(result.statistics.redemption) == 6
