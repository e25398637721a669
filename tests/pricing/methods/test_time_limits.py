"""What comes back when time runs short. The clock counts looks at it, so load plays no part."""

import itertools
import time

import pytest

import pathprice
from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.methods.common import refinement
from pathprice.pricing.methods.monte_carlo.planning import plan_of
from pathprice.pricing.requests.resolution import resolve
from tests.helpers import AMERICAN, BARRIER, assert_covers, price, request_for, simulation_of

HESTON_WITH_DIVIDENDS = {
    "instrument": {"type": "vanilla", "right": "call", "strike": 95, "expiry": 1.24928},
    "market": {
        "spot": 100,
        "rate": 0.05,
        "dividends": [{"time": time, "amount": 1} for time in (0.24654, 0.75065, 1.24654)],
    },
    "model": {"type": "heston", "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.001, "rho": 0},
}
THREE_ASSET_AMERICAN = {
    "instrument": AMERICAN
    | {"type": "basket", "right": "put", "strike": 40, "expiry": 1 / 12, "combine": "max"},
    "market": {"spot": [40, 40, 40], "rate": 0.05},
    "model": {"type": "black_scholes", "volatility": [0.2, 0.3, 0.5], "correlation": 0},
}
FRACTIONAL_ASIAN = {
    "instrument": {"type": "asian", "right": "put", "strike": 100, "expiry": "2034-12-21"}
    | {"fixings": {"calendar": "korea"}},
    "market": {"spot": 100, "rate": 0.05, "valuation_date": "2026-12-21"},
    "model": {"type": "fractional", "volatility": 0.2, "hurst": 0.3},
}


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a millisecond."""
    ticks = itertools.count(time.perf_counter(), 1e-3)
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))


@pytest.mark.parametrize(
    ("request_", "levels", "truth", "widest"),
    [
        # With so little xi the model is Black-Scholes, which the path integral prices.
        (HESTON_WITH_DIVIDENDS, 2, 12.946, 0.5),
        (HESTON_WITH_DIVIDENDS, 3, 12.946, 0.02),
        # Bermudans on ever more dates rise to between 0.26 and 0.29.
        (THREE_ASSET_AMERICAN, 2, 0.275, 0.4),
    ],
)
def test_a_few_levels_give_a_usable_estimate(monkeypatch, request_, levels, truth, widest):
    run, count = refinement.run_level, itertools.count()

    def run_a_few(*arguments):
        if next(count) >= levels:
            raise OutOfTime
        return run(*arguments)

    monkeypatch.setattr(refinement, "run_level", run_a_few)
    result = pathprice.price(request_ | {"time_limit": 300})
    assert abs(result.price - truth) <= result.error.estimate <= widest


def test_many_uneven_fractional_dates_need_no_eigenvectors_and_go_in_small_blocks(monkeypatch):
    monkeypatch.setattr("numpy.linalg.eigh", None)
    problem = resolve(pathprice.PriceRequest(**FRACTIONAL_ASIAN))
    steps = plan_of(problem, 1).steps
    root = steps.shaping.tables[0].cumsum(axis=0)
    assert (root**2).sum(axis=1) == pytest.approx(steps.clock, rel=1e-9)
    assert simulation_of(problem).cost > 20 * len(root)
    result = pathprice.price(FRACTIONAL_ASIAN | {"time_limit": 1e-3})
    assert result.method.paths == 64


def test_an_endless_item_does_not_starve_a_batch(ticking):
    daily = BARRIER | {"monitoring": 2000}  # it looks at the clock on each date
    quick = [request_for(BARRIER | {"monitoring": 4, "strike": k}) for k in (95, 100, 105)]
    slow, *rest = pathprice.price_batch([request_for(daily), *quick], time_limit=0.4)
    assert [result.error.tolerance_met for result in (slow, *rest)] == [False, True, True, True]
    assert_covers(slow, price(BARRIER).price, 0.1)


def test_a_chain_that_runs_short_has_finished_some_volatilities(ticking):
    market = {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.1, "amount": 1}]}
    put = AMERICAN | {"right": "put", "expiry": 0.25, "strike": 100}
    put |= {"exercise": "bermudan", "exercise_times": 3}  # which cannot go side by side
    quotes = [{"instrument": put, "price": 4 + k / 10, "tolerance": 1e-2} for k in range(30)]
    results = pathprice.implied_volatilities(quotes, market=market, time_limit=1)
    assert results[0].error.tolerance_met
    assert results[-1].detail[0].type == "time_limit"


def test_greeks_too_coarse_to_use_are_warned_of():
    options = {"model": {"volatility": 1e-5}, "greeks": ["delta"], "tolerance": 1e-2}
    result = price(AMERICAN, time_limit=600, **options)
    assert result.greeks["delta"].error > 0.1
    assert "too coarse to rely on: delta" in result.warnings[-1]
