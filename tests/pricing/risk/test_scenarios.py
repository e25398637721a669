"""Each scenario is the price of a request that is written out by hand."""

import pytest

import pathprice
from pathprice.pricing.methods.convolution.dated import DatedClaim
from tests.helpers import AMERICAN, BARRIER, HESTON, note_request, price, request_for

LADDERS = {"spot": [-0.25, -0.1, 0, 0.15], "volatility": [0, 0.05], "rate": [-0.01], "time": [0.25]}
DATED = BARRIER | {"monitoring": 4, "rebate": 1}
# A quarter later, the first date is today.
AGED = DATED | {"expiry": 0.75, "monitoring": [0, 0.25, 0.5, 0.75]}


@pytest.mark.parametrize(
    ("instrument", "aged", "method"),
    [
        (DATED, AGED, "auto"),
        (DATED, AGED, "monte_carlo"),
        (BARRIER, BARRIER | {"expiry": 0.75}, "finite_difference"),
        (AMERICAN, AMERICAN | {"expiry": 0.75}, "auto"),
        (AMERICAN, AMERICAN | {"expiry": 0.75}, "finite_difference"),
    ],
)
def test_ladders(instrument, aged, method):
    trade = request_for(instrument, method=method, tolerance=0.02 if method != "auto" else 1e-5)
    result = pathprice.scenarios({"trades": [trade | {"quantity": -3}], "ladders": LADDERS})
    assert result.trades[0].tolerance_met
    for row in result.scenarios:
        market = {"spot": 100 * (1 + row.spot), "rate": 0.04}
        truth = price(aged, market=market, model={"volatility": 0.25 + row.volatility})
        assert abs(row.value + 3 * truth.price) <= 1.6 * row.error + 3 * truth.error.estimate


def test_a_note_keeps_its_initial_levels_when_the_spots_move():
    ladders = {"spot": [-0.2, 0, 0.1]}
    (trade,) = pathprice.scenarios({"trades": [note_request(assets=2)], "ladders": ladders}).trades
    moved = note_request(assets=2, note={"initial_levels": 100}, market={"spot": [80, 80]})
    truth = pathprice.price(moved)
    assert abs(trade.prices[0] - truth.price) <= trade.errors[0] + truth.error.estimate


def test_a_spot_ladder_takes_one_grid_a_level(monkeypatch):
    roll_back, grids = DatedClaim._roll_back, []
    monkeypatch.setattr(
        DatedClaim, "_roll_back", lambda *given: grids.append(given[1]) or roll_back(*given)
    )
    ladders = {"spot": [k / 100 for k in range(-10, 11)]}
    pathprice.scenarios({"trades": [request_for(BARRIER | {"monitoring": 20})], "ladders": ladders})
    assert 3 <= len(grids) == len(set(grids)) <= 5


def test_a_failed_trade_names_its_scenario_and_leaves_no_total():
    shared = {"market": {"spot": 100, "rate": 0}, "model": HESTON}
    plain = {"instrument": request_for({"type": "vanilla"})["instrument"]}
    low = plain | {"id": "low", "model": {"type": "black_scholes", "volatility": 0.05}}
    result = pathprice.scenarios(
        shared | {"trades": [plain, low], "ladders": {"volatility": [-0.1]}}
    )
    assert result.trades[0].prices[0] > 0
    assert result.trades[1].id == "low"
    assert "volatility -0.1" in result.trades[1].detail[0].msg
    assert result.scenarios[0].value is None
