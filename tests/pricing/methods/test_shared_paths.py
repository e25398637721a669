"""Trades on shared paths, and notes whose jumps are integrated exactly."""

import numpy as np
import pytest

import pathprice
from pathprice.pricing.methods.monte_carlo import merged_run
from pathprice.pricing.methods.monte_carlo.merged_run import MergedRun
from tests.helpers import BARRIER, HESTON, KOU, agree, note_request, request_for, script_request

SIMULATED = {"type": "monte_carlo", "paths": 2**13}
LADDER = {"spot": [-0.1, 0, 0.1]}


def random_daily_note(seed):
    """It has one asset, so that the path integral knows its price. Some are near their level."""
    draw = np.random.default_rng(seed)
    years, dates = draw.choice([0.5, 1, 2, 3]), int(draw.choice([1, 2, 4, 6, 12]))
    first, coupon = draw.uniform(0.8, 1.05), draw.uniform(0, 0.1) * years
    observations = [
        {
            "time": years * k / dates,
            "barrier": first - 0.15 * k / dates,
            "coupon": coupon * k / dates,
        }
        for k in range(1, dates + 1)
    ]
    level = draw.uniform(0.4, 0.75)
    note = {"observations": observations, "initial_levels": 100}
    note["knock_in"] = {"level": level, "monitoring": int(250 * years)}
    spot = 100 * (level + draw.uniform(0.005, 0.1) if seed % 4 == 0 else draw.uniform(0.8, 1.1))
    volatility = draw.uniform(0.12, 0.45)
    if seed % 3 == 0:
        volatility = {"times": [years / 3, years], "instantaneous": draw.uniform(0.1, 0.45, 2)}
    return note_request(note=note, market={"spot": spot}, model={"volatility": volatility})


@pytest.mark.parametrize("count", [12, pytest.param(1000, marks=pytest.mark.long)])
def test_a_smoothed_note_covers_the_path_integrals_price(count):
    excesses = []
    for seed in range(count):
        request = random_daily_note(seed)
        truth = pathprice.price(request | {"method": "path_integral", "tolerance": 1e-4})
        method = {"type": "monte_carlo", "seed": seed}
        found = pathprice.price(request | {"method": method, "tolerance": 0.03 * (1 + seed % 5)})
        assert found.error.tolerance_met
        excesses.append(abs(found.price - truth.price) / found.error.estimate)
    print(f"{np.sum(np.array(excesses) > 1)} missed; median width {1 / np.median(excesses):.1f}")
    assert np.mean(np.array(excesses) > 1) <= 0.01
    assert np.median(excesses) > 1 / 30


def test_smoothing_narrows_a_notes_error_and_keeps_its_price():
    curves = [{"times": [1, 2], "instantaneous": own} for own in ([0.3, 0.2], [0.2, 0.25])]
    note = {"knock_in": {"level": 0.6, "monitoring": 500}}
    request = note_request(assets=2, note=note, model={"volatility": curves})
    smooth, plain = (
        pathprice.price(
            request | {"method": SIMULATED | {"paths": 2**16, "variance_reduction": on}}
        )
        for on in (True, False)
    )
    agree(smooth, plain)
    assert smooth.error.standard_error < plain.error.standard_error / 1.5
    assert pathprice.price(request | {"method": smooth.method}).price == smooth.price


@pytest.mark.parametrize(
    "trade",
    [
        request_for({"type": "asian", "fixings": 12}, model=HESTON),
        request_for({"type": "lookback", "monitoring": 12, "running_min": 95}, model=KOU),
        script_request((4, "if S > 105:\n    pay(S)\n    stop()"), ("expiry", "pay(1)")),
    ],
    ids=["asian", "lookback", "script"],
)
def test_a_ladder_takes_one_set_of_paths_and_gives_each_spots_own_price(trade, monkeypatch):
    trade, runs, extend = trade | {"method": SIMULATED | {"steps": 24}}, [], MergedRun.extend
    monkeypatch.setattr(MergedRun, "extend", lambda *given: runs.append(1) or extend(*given))
    (ladder,) = pathprice.scenarios({"trades": [trade], "ladders": LADDER}).trades
    assert len(runs) == 1
    for move, price in zip(LADDER["spot"], ladder.prices, strict=True):
        alone = pathprice.price(trade | {"market": trade["market"] | {"spot": 100 * (1 + move)}})
        assert price == pytest.approx(alone.price, rel=1e-11)


@pytest.mark.parametrize("most_leaping", [0, 24], ids=["running extremes", "leaps"])
@pytest.mark.parametrize("knock", ["in", "out"])
def test_daily_levels_on_shared_paths(knock, most_leaping, monkeypatch):
    monkeypatch.setattr(merged_run, "MOST_LEAPING", most_leaping)
    barrier = BARRIER | {"knock": knock, "upper": 135, "monitoring": 250}
    trade = request_for(barrier, model=HESTON, tolerance=0.1)
    simulated, solved = (
        pathprice.scenarios({"trades": [trade | {"method": method}], "ladders": LADDER}).trades[0]
        for method in ("monte_carlo", "finite_difference")
    )
    assert simulated.tolerance_met
    apart = np.abs(np.subtract(simulated.prices, solved.prices))
    assert (apart <= 1.6 * np.array(simulated.errors) + solved.errors).all()
