"""The gradient: its shape, its sums, and its entries against differences of tight prices."""

import copy
import json

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import pathprice
from pathprice.pricing.requests.numbers import numbers_of
from pathprice.pricing.risk.differences import Differences
from tests.helpers import (
    AMERICAN,
    BARRIER,
    BATES,
    HESTON,
    KOU,
    SURFACE,
    note_request,
    request_for,
    script_request,
    serving,
)
from tests.random_requests import BONDS, KINDS, NOTES, SCRIPTS, TOUCHES, random_request

RATES = {"times": [0.3, 0.7, 2], "zero_rates": [0.03, 0.045, 0.04]}
IMPLIED = {"times": [0.4, 0.8, 1.5], "implied": [0.22, 0.25, 0.24]}
QUANTO = {"rate": RATES, "fx_volatility": 0.1, "correlation": -0.3}
PAID = [{"time": 0.3, "amount": 2}, {"time": 0.75, "amount": 1.5}, {"time": 3, "amount": 1}]
LOCAL = {"type": "local_vol", **SURFACE}
CURVES = {"market": {"rate": RATES}, "model": {"volatility": IMPLIED}}
DATED = BARRIER | {"monitoring": 12, "rebate": 2}
BERMUDAN = {"type": "vanilla", "exercise": "bermudan", "exercise_times": 4}
PHOENIX = (
    (
        4,
        ["missed += 1", "if S > 90:", "    pay(2 * missed, at=t + 0.1)", "    missed = 0"],
    ),
    ("expiry", "pay(min(S, 100), at=t + 0.1)"),
)


def at(whole, path):
    for step in path:
        whole = whole[step]
    return whole


def entries(request):
    for path, values in numbers_of(pathprice.PriceRequest(**request)).items():
        yield from ((*path, *index) for index in np.ndindex(values.shape))


def difference(request, path, tolerance):
    """Gives a central difference of fourth order, and a bound on its error."""

    def price(move):
        moved = json.loads(json.dumps(request))
        at(moved, path[:-1])[path[-1]] += move
        if path[:2] == ("model", "correlation") and len(path) == 4:
            moved["model"]["correlation"][path[3]][path[2]] += move
        result = pathprice.price(moved | {"tolerance": tolerance, "greeks": None, "method": "auto"})
        return result.price, result.error.estimate

    step = (
        0.05
        if path[1] == "spot" or path[-1] == "amount"
        else 2e-3 * max(abs(at(request, path)), 0.25)
    )
    prices, errors = np.array([price(k * step) for k in (-2, -1, 1, 2)]).T
    weights = np.array([1, -8, 8, -1]) / (12 * step)
    lower_order = (prices[2] - prices[1]) / (2 * step)
    return weights @ prices, np.abs(weights) @ errors + abs(weights @ prices - lower_order) / 10


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.delattr(Differences, "find")


def assert_is_the_gradient(request, usable, tolerance=1e-9, some=slice(None)):
    result = pathprice.price(request | {"greeks": ["gradient"]})
    gradient, slack = result.greeks["gradient"], 1.6 if result.error.kind == "statistical" else 1
    paths = [
        p
        for p in entries(request)
        if p[:2] != ("model", "correlation") or p[2:3] != p[3:] or len(p) == 2
    ]
    for path in paths[some]:
        truth, uncertainty = difference(request, path, tolerance)
        value, error = at(gradient.value, path), at(gradient.error, path)
        assert abs(value - truth) <= slack * error + uncertainty, path
        largest = max(abs(at(gradient.value, own)) for own in paths if own[:2] == path[:2])
        assert max(error, uncertainty) <= usable * largest, path


SWEPT = {
    "a formula": request_for(
        {"type": "digital"}, market={"quanto": QUANTO}, model={"volatility": IMPLIED}
    ),
    "a smile": request_for({"type": "digital", "strike": 140}, market={"rate": RATES}, model=LOCAL),
    "a transform": request_for({"type": "vanilla"}, market={"rate": RATES}, model=BATES),
    "a barrier": request_for(DATED | {"right": "call", "knock": "in"}, **CURVES),
    "dividends": request_for(BERMUDAN | {"right": "call"}, market={"dividends": PAID}),
    "a call before dividends": request_for(
        AMERICAN | {"right": "call"}, market={"dividends": PAID, "dividend_yield": -0.01}
    ),
    "jumps": request_for(DATED, model=KOU),
    "an Asian": request_for({"type": "asian", "right": "call", "fixings": 6}, **CURVES),
    "a floating Asian": request_for({"type": "asian", "strike": None, "fixings": 6}, **CURVES),
    "a note": note_request(
        note={"initial_levels": [105], "payment_lag": 0.02},
        market={"rate": RATES, "dividends": PAID},
    ),
    "a script": script_request(
        *PHOENIX, state={"missed": 0}, market={"rate": RATES, "dividends": PAID}
    ),
    "a basket": request_for(
        {"type": "basket", "combine": "max"},
        assets=2,
        market={"dividend_yield": [0.01, RATES], "quanto": [None, QUANTO]},
        model={"volatility": [IMPLIED, 0.3], "correlation": [[1, 0.4], [0.4, 1]]},
        tolerance=1e-7,
    ),
}


@pytest.mark.usefixtures("no_differences")
@pytest.mark.parametrize("name", SWEPT)
def test_one_sweep_gives_every_entry(name):
    assert_is_the_gradient(SWEPT[name], 1e-3)


@pytest.mark.usefixtures("no_differences")
@pytest.mark.parametrize(
    "request_",
    [
        request_for(AMERICAN),
        request_for(AMERICAN | {"right": "call"}, market={"dividend_yield": 0.07}),
        request_for(
            DATED | {"right": "call", "monitoring": 4}, market={"rate": RATES, "dividends": PAID}
        ),
        request_for({"type": "vanilla", "right": "call"}, model=HESTON, tolerance=1e-3),
        request_for({"type": "vanilla", "right": "call", "strike": 92}, model=LOCAL),
    ],
    ids=["put", "call", "barrier", "Heston", "local volatility"],
)
def test_the_adjoint_of_finite_differences(request_):
    assert_is_the_gradient(request_ | {"method": "finite_difference"}, 0.01)


@pytest.mark.usefixtures("no_differences")
@pytest.mark.parametrize("name", ["a formula", "an Asian", "a script", "a basket"])
def test_the_adjoint_of_a_simulation(name):
    request = copy.deepcopy(SWEPT[name]) | {"method": {"type": "monte_carlo", "paths": 2**18}}
    if name == "a script":  # a dividend on an observation date is left to differences
        request["market"]["dividends"] = PAID[:1]
    assert_is_the_gradient(request, 0.1)


def test_what_has_no_adjoint_is_differenced():
    assert_is_the_gradient(
        request_for({"type": "lookback", "monitoring": 4, "running_min": 95}), 1e-3
    )
    model = {"type": "cir", "r0": 0.03, "kappa": 0.5, "theta": 0.04, "sigma": 0.1}
    assert_is_the_gradient(
        {"instrument": {"type": "zero_bond", "maturity": 4}, "model": model}, 1e-3, 1e-12
    )


def test_a_parameter_on_its_bound_has_its_one_sided_derivative():
    still, some = (
        {
            "type": "merton",
            "volatility": 0.2,
            "jump_intensity": size,
            "jump_mean": -0.1,
            "jump_std": 0.1,
        }
        for size in (0, 1e-5)
    )
    none, few = (
        pathprice.price(
            request_for({"type": "vanilla"}, model=model, tolerance=1e-12, greeks=["gradient"])
        )
        for model in (still, some)
    )
    found = none.greeks["gradient"].value["model"]
    assert found["jump_intensity"] == pytest.approx((few.price - none.price) / 1e-5, rel=1e-4)
    assert found["jump_mean"] == pytest.approx(0, abs=1e-9)


def test_it_has_the_shape_of_what_was_sent():
    dated = {"times": ["2027-06-18", 2], "zero_rates": [0.03, 0.04]}
    market = {"valuation_date": "2026-12-21", "rate": dated, "quanto": [None, QUANTO]}
    model = {"correlation": [[1, 0.4], [0.4, 1]]}
    request = request_for(
        {"type": "basket", "combine": "sum"}, assets=2, market=market, model=model
    )
    with serving() as post:
        greeks = post(request | {"greeks": ["gradient", "vega", "delta"]})["greeks"]
    for part in greeks["gradient"].values():
        assert part["market"].keys() == request["market"].keys()
        assert part["market"]["rate"]["times"] == dated["times"]
        assert (part["market"]["valuation_date"], part["market"]["quanto"][0]) == (
            "2026-12-21",
            None,
        )
        assert part["model"]["type"] == "black_scholes"
    found = greeks["gradient"]["value"]
    assert found["market"]["spot"] == greeks["delta"]["value"]
    assert found["model"]["volatility"] == pytest.approx(sum(greeks["vega"]["value"]), rel=1e-12)
    (diagonal, pair), (twin, _) = found["model"]["correlation"]
    assert (diagonal, twin) == (0, pair)


@pytest.mark.parametrize("seed", range(8))
def test_buckets_add_up_to_vega_and_rho_by_differences(seed, monkeypatch):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0.05, 1.4, 5)).tolist()
    rate = {"times": times, "zero_rates": random.uniform(0.02, 0.05, 5).tolist()}
    curve = {
        "volatility": {"times": times, "instantaneous": random.uniform(0.15, 0.35, 5).tolist()}
    }
    terms, model = [
        (DATED, curve),
        ({"type": "asian", "fixings": 5}, curve),
        (AMERICAN, curve),
        (BARRIER, LOCAL),
    ][seed % 4]
    request = request_for(
        terms | {"strike": random.uniform(95, 110)},
        market={"rate": rate},
        model=model,
        tolerance=1e-3,
    )
    gradient = pathprice.price(request | {"greeks": ["gradient"]}).greeks["gradient"]
    monkeypatch.setattr("pathprice.pricing.risk.greeks.sweeps_for", lambda *_: None)
    wholes = pathprice.price(request | {"greeks": ["vega", "rho"], "greek_tolerance": 5e-3}).greeks
    vegas = (
        ("model", "implied_vols") if model is LOCAL else ("model", "volatility", "instantaneous")
    )
    for name, path in (("vega", vegas), ("rho", ("market", "rate", "zero_rates"))):
        total, error = (np.sum(at(part, path)) for part in (gradient.value, gradient.error))
        assert abs(total - wholes[name].value) <= error + wholes[name].error
        assert error < 0.1 * abs(total)


def test_a_flat_curve_still_has_its_buckets():
    def buckets(tilt):
        rate = {"times": [0.25, 0.5, 1], "zero_rates": [0.05, 0.05 + tilt, 0.05 - tilt]}
        request = request_for(AMERICAN, market={"rate": rate}, method="finite_difference")
        gradient = pathprice.price(request | {"greeks": ["gradient"]}).greeks["gradient"]
        return gradient.value["market"]["rate"]["zero_rates"]

    assert buckets(0) == pytest.approx(buckets(1e-6), abs=0.03)


def test_an_american_with_dividends_against_quantlib():
    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()

    def theirs(spot=100.0, volatility=0.25, amount=2.0):
        curves = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.02, 0.05)
        )
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)
        process = ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(spot), *curves, ql.BlackVolTermStructureHandle(surface)
        )
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 360)
        )
        paid = ql.DividendVector([today + 180], [amount])
        put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 800, 800))
        return put.NPV()

    request = request_for(AMERICAN, market={"dividends": [{"time": 0.5, "amount": 2}]})
    found = pathprice.price(request | {"greeks": ["gradient"]}).greeks["gradient"].value
    assert found["market"]["spot"] == pytest.approx(theirs(100.5) - theirs(99.5), rel=2e-3)
    vega = (theirs(volatility=0.255) - theirs(volatility=0.245)) / 0.01
    assert found["model"]["volatility"] == pytest.approx(vega, rel=2e-3)
    by_amount = (theirs(amount=2.1) - theirs(amount=1.9)) / 0.2
    assert found["market"]["dividends"][0]["amount"] == pytest.approx(by_amount, rel=2e-3)


def test_greek_tolerance_is_met_or_warned_of():
    request = request_for(BARRIER, method="finite_difference", greeks=["vega"], tolerance=1e-2)
    for share in (1e-2, 1e-4):
        result = pathprice.price(request | {"greek_tolerance": share})
        assert share / 100 < result.greeks["vega"].error / abs(result.greeks["vega"].value) <= share
        assert not result.warnings
    missed = pathprice.price(request | {"greek_tolerance": 1e-13, "time_limit": 1})
    assert any("miss their aim: vega" in warning for warning in missed.warnings)


def test_a_printed_result_has_a_desks_units():
    result = pathprice.price(
        request_for({"type": "vanilla"}, greeks=["vega", "rho", "theta", "gradient"])
    )
    vega, rho, theta = (result.greeks[name].value for name in ("vega", "rho", "theta"))
    for text in (
        f"({vega / 100:.10g} a point)",
        f"({rho / 1e4:.10g} a basis point)",
        f"({theta / 365:.10g} a day)",
    ):
        assert text in str(result)
    assert f"gradient     model.volatility: {vega:.10g}" in str(result)


def test_a_book_has_no_column_for_it():
    book = "right,strike,expiry,spot,rate,volatility\nput,1,1,1,0,0.2"
    with serving() as post:
        assert post.client.post("/v1/book?greeks=delta", content=book).status_code == 200
        assert post.client.post("/v1/book?greeks=gradient", content=book).status_code == 422


@pytest.mark.parametrize(
    "request_",
    [
        request_for({"type": "asian", "fixings": [0, 0.5, 1]}),
        request_for({"type": "asian", "fixings": [0], "strike": None}),
        request_for(
            {"type": "lookback", "strike": 103, "monitoring": [0, 1], "running_min": 105},
            method="monte_carlo",
            tolerance=0.05,
        ),
        script_request(
            ([0], "first = S"), ("expiry", "pay(max(S - first, 0))"), state={"first": 0}
        ),
    ],
    ids=["Asian", "floating Asian", "lookback", "script"],
)
def test_delta_counts_a_fixing_of_today(request_):
    delta = pathprice.price(request_ | {"greeks": ["delta"]}).greeks["delta"]
    truth, uncertainty = difference(request_, ("market", "spot"), 1e-6)
    assert abs(delta.value - truth) <= 1.6 * delta.error + uncertainty < 0.05 * abs(truth)


@pytest.mark.parametrize("kind", [*KINDS, *BONDS, *NOTES[:1], *TOUCHES, *SCRIPTS[:3]])
def test_every_instrument_has_it_or_says_why_not(kind):
    request = random_request(kind, 1, ordinary=True) | {"greeks": ["gradient"], "time_limit": 0.3}
    result = pathprice.price(request)
    assert "gradient" in result.greeks or any("left out" in text for text in result.warnings)
