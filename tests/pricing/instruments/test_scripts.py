"""Scripts under each method and model, live trades, cash flows and risk."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import pathprice
from pathprice.pricing.methods.monte_carlo import planning
from pathprice.pricing.requests.resolution import resolve
from tests import references
from tests.helpers import (
    BARRIER,
    BATES,
    HESTON,
    KOU,
    MERTON,
    SURFACE,
    SVJJ,
    agree,
    assert_covers,
    every,
    note_request,
    price,
    script_request,
)

PUT = ("expiry", "pay(max(100 - S, 0))")
KNOCK_OUT = (12, "if S <= 80: stop()"), PUT
EXERCISE = (4, ["if holder_chooses():", "    pay(100 - S)", "    stop()"])
DIVIDENDS = {"dividends": [{"time": 0.3, "amount": 2}, {"time": 0.75, "amount": 1.5}]}
LOCAL = {"type": "local_vol", **SURFACE}
NIG = {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.6}
GAMMA = {"type": "variance_gamma", "sigma": 0.2, "theta": -0.15, "nu": 0.2}
CGMY = {"type": "cgmy", "c": 0.5, "g": 8, "m": 15, "y": 0.9}
MODELS = [None, MERTON, KOU, NIG, CGMY, HESTON, BATES, SVJJ, LOCAL]


def named(model):
    return (model or {"type": "black_scholes"})["type"]


@pytest.mark.parametrize("market", [None, DIVIDENDS], ids=["yield", "cash"])
@pytest.mark.parametrize("model", every(2, MODELS), ids=named)
def test_a_barrier_as_a_script_is_rolled_back_and_simulated(model, market):
    options = {"model": model, "market": market, "time_limit": 300}
    rolled = pathprice.price(script_request(*KNOCK_OUT, tolerance=0.02, **options))
    is_an_equation = model in (HESTON, BATES, SVJJ, LOCAL)
    assert rolled.method.type == ("finite_difference" if is_an_equation else "path_integral")
    paths = pathprice.price(
        script_request(*KNOCK_OUT, method="monte_carlo", tolerance=0.02, **options)
    )
    by_steps = (
        {"type": "finite_difference", "steps": 200, "nodes": 128}
        if model in (HESTON, BATES)
        else None
    )
    built_in = price({**BARRIER, "monitoring": 12}, method=by_steps, tolerance=0.01, **options)
    assert rolled.error.tolerance_met
    agree(rolled, paths, built_in)


@pytest.mark.parametrize("model", [None, KOU, GAMMA, HESTON, BATES, LOCAL], ids=named)
def test_a_holders_choice_is_rolled_back_and_bounded(model):
    rolled = pathprice.price(script_request(EXERCISE, model=model, tolerance=1e-3, time_limit=300))
    method = {"type": "monte_carlo", "paths": 2**17}
    paths = pathprice.price(script_request(EXERCISE, model=model, method=method, time_limit=300))
    bermudan = {"type": "vanilla", "exercise": "bermudan", "exercise_times": 4}
    assert paths.error.estimate < 0.2
    agree(rolled, paths, price(bermudan, model=model, tolerance=1e-3, time_limit=300))


def test_both_sides_choose_in_one_event():
    game = [
        "if issuer_chooses():",
        "    pay(108)",
        "    stop()",
        "elif holder_chooses():",
        "    pay(92)",
        "    stop()",
        "pay(1)",
    ]
    request = script_request(([0.25, 0.5, 0.75], game), ("expiry", "pay(S)"), time_limit=300)
    results = [
        pathprice.price(request | {"method": m, "tolerance": 0.05})
        for m in ("auto", "finite_difference", "monte_carlo")
    ]
    assert all(result.error.tolerance_met for result in results)
    agree(*results)


def test_a_choice_that_does_not_stop_is_for_the_grid_alone():
    swing = (6, ["if rights and holder_chooses():", "    pay(100 - S)", "    rights -= 1"])
    request = script_request(swing, state={"rights": 6})
    every = sum(price({"type": "vanilla", "expiry": k / 6}).price for k in range(1, 7))
    assert_covers(pathprice.price(request | {"tolerance": 1e-8}), every, 1e-12)
    with pytest.raises(
        pathprice.RequestError, match="one of whose branches stops; use path_integral"
    ):
        pathprice.price(request | {"method": "monte_carlo"})


@pytest.mark.parametrize("method", ["path_integral", "finite_difference", "monte_carlo"])
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("pay(S ** 2 / 100)", 100 * math.exp(0.06 + 0.25**2 - 0.05)),
        ("pay(log(S / 100), at=3)", (0.03 - 0.25**2 / 2) * math.exp(-0.15)),
        ("pay(abs(S - 100))", references.european("put", 100) + references.european("call", 100)),
        (
            "pay(100 * ((S - 100) ** 2 < 1e-2))",
            100
            * (
                references.european("call", 99.9, "cash")
                - references.european("call", 100.1, "cash")
            ),
        ),
    ],
)
def test_payoffs_with_closed_forms(method, text, truth):
    result = pathprice.price(
        script_request(("expiry", text), method=method, tolerance=0.01, time_limit=300)
    )
    assert_covers(result, truth, 1e-12)


def test_latches_that_paths_leap_over_give_the_grids_price():
    watch = (252, ["if S < 75 or S > 140: out = 1", "if S <= 88: high = 0"])
    request = script_request(
        watch,
        (4, "pay(3 * high * (i == 1) + 1 - out)"),
        state={"out": 0, "high": 1},
        market=DIVIDENDS,
    )
    simulated = pathprice.price(
        request | {"method": "monte_carlo", "tolerance": 0.005, "time_limit": 300}
    )
    problem = resolve(pathprice.PriceRequest(**request))
    assert len(planning.plan_of(problem, 1).latches) == 2
    agree(simulated, pathprice.price(request))


def test_a_note_as_a_script_on_two_assets():
    request = note_request(assets=2, tolerance=0.02, time_limit=300)
    script = script_request(
        (24, "if min(S) <= 70: hit = 1"),
        (4, ["if min(S) >= 95 - 5 * i:", "    pay(103 + 3 * i)", "    stop()"]),
        ("expiry", "pay(min(S) if hit else 112)"),
        state={"hit": 0},
    )["instrument"]
    agree(
        pathprice.price(request), pathprice.price(request | {"instrument": script | {"expiry": 2}})
    )


def test_an_event_of_today_reads_the_spot_exactly():
    request = script_request(
        ([0, 1], ["if S >= 100 and i == 0: pay(5)", "if S > 100 and i == 0: stop()"]), PUT
    )
    for method in ("path_integral", "monte_carlo"):
        assert_covers(
            pathprice.price(request | {"method": method}), 5 + references.european("put", 100)
        )


PAST = ["2026-10-01", "2026-11-02", "2027-03-01", "2027-06-01"]
LIVE = {"valuation_date": "2026-12-21"}


def live(**fields):
    events = (PAST, ["total += S / n", "pay(i)", "if S > 150: stop()"]), ("expiry", "pay(total)")
    request = script_request(
        *events, market=LIVE, tolerance=1e-3, **{"state": {"total": 0}} | fields
    )
    request["instrument"]["expiry"] = PAST[-1]
    return pathprice.price(request | {"model": {"type": "black_scholes", "volatility": 0}})


def test_history_runs_the_past_events_and_drops_their_payments():
    history = [{"time": time, "spot": spot} for time, spot in zip(PAST, (90, 110), strict=False)]
    times = np.array([70, 162]) / 365
    mean = (200 + 100 * np.exp(0.03 * times).sum()) / 4
    truth = np.exp(-0.05 * times) @ [2, 3 + mean]
    assert live(history=history).price == pytest.approx(truth, rel=1e-13)
    assert live(state={"total": 50}).price == pytest.approx(truth, rel=1e-13)
    assert live(history=[history[0] | {"spot": 151}]).price == 0
    with pytest.raises(pathprice.RequestError, match="history: has no fixing for 2026-11-02"):
        live(history=history[:1])


@pytest.mark.parametrize("method", ["auto", "finite_difference", "monte_carlo"])
def test_cash_flows(method):
    events = ([0.5], ["if S >= 110:", "    pay(7, at=2)", "    stop()"]), ("expiry", "pay(3)")
    result = pathprice.price(
        script_request(*events, cash_flows=True, method=method, time_limit=300)
    )
    chance = ndtr((math.log(100 / 110) + (0.03 - 0.25**2 / 2) / 2) / (0.25 * math.sqrt(0.5)))
    assert [flow.time for flow in result.cash_flows] == [0.5, 1]
    for flow, paid in zip(result.cash_flows, (7 * chance, 3 * (1 - chance)), strict=True):
        assert abs(flow.payment.value - paid) <= 1.6 * flow.payment.error < 0.05
        assert abs(flow.stopped.value - chance) <= 1.6 * flow.stopped.error < 0.01


@pytest.mark.parametrize("method", ["path_integral", "finite_difference"])
def test_cash_flows_under_the_best_choices(method):
    choice = ([0.5], ["if holder_chooses():", "    pay(100)", "    stop()"])
    request = script_request(
        choice, ("expiry", "pay(S)"), cash_flows=True, method=method, time_limit=300
    )
    first, _ = pathprice.price(request).cash_flows
    chance = ndtr((0.01 - (0.03 - 0.25**2 / 2) / 2) / (0.25 * math.sqrt(0.5)))
    assert abs(first.stopped.value - chance) <= first.stopped.error < 0.01
    assert abs(first.payment.value - 100 * chance) <= first.payment.error < 1


def test_greeks_are_those_of_the_built_in_trade():
    names = ["delta", "gamma", "vega", "theta", "rho"]
    own = pathprice.price(script_request(*KNOCK_OUT, greeks=names))
    built_in = price({**BARRIER, "monitoring": 12}, greeks=names)
    for one, other in zip(own.greeks.values(), built_in.greeks.values(), strict=True):
        assert abs(one.value - other.value) <= one.error + other.error < 1e-3 * abs(other.value)


def test_time_that_passes_leaves_t_as_it_was():
    result = pathprice.price(script_request(("expiry", "pay(100 * t)"), greeks=["theta"]))
    theta = result.greeks["theta"]
    assert abs(theta.value - 0.05 * result.price) <= theta.error < 1e-3


def test_a_european_from_a_table_of_increments():
    for model in (GAMMA, NIG, CGMY):
        result = pathprice.price(
            script_request(
                (50, "pass"), PUT, model=model, method="monte_carlo", tolerance=0.03, time_limit=300
            )
        )
        assert_covers(result, price({"type": "vanilla"}, model=model).price, 1e-4)


def test_cash_flows_are_refused_for_a_built_in_trade():
    with pytest.raises(pathprice.RequestError, match="cash_flows: is for a script"):
        price({"type": "vanilla"}, cash_flows=True)
