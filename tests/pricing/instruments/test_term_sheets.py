"""Each term sheet of the library, against a value that is found without the payoff language."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm

import pathprice
from pathprice.pricing.instruments.library.sheets import NAMES, sheet_named
from tests.helpers import assert_covers, request_for

RATE, CARRY, VOLATILITY = 0.05, 0.03, 0.25
PATHS = 400_000


def request_of(name, terms=None, **fields):
    example = sheet_named(name).example
    instrument = {"type": "term_sheet", "sheet": name, **example, **fields}
    return request_for({}) | {
        "instrument": instrument | {"terms": example["terms"] | (terms or {})}
    }


def paths(expiry, dates):
    """Gives the times, their discounts, and the performances; shape (dates, paths)."""
    times, step = expiry * np.arange(1, dates + 1) / dates, expiry / dates
    moves = np.random.default_rng(1).standard_normal((dates, PATHS), np.float32) * (
        VOLATILITY * math.sqrt(step)
    )
    return (
        times,
        np.exp(-RATE * times),
        np.exp((moves + (CARRY - VOLATILITY**2 / 2) * step).cumsum(axis=0)),
    )


def until_first(ends):
    """Marks the dates up to and with the first on which each path ends."""
    return np.vstack((np.ones(PATHS, bool), ~np.logical_or.accumulate(ends)[:-1]))


def black(sign, spot, strike, expiry):
    forward, deviation = spot * math.exp(CARRY * expiry), VOLATILITY * math.sqrt(expiry)
    d = math.log(forward / strike) / deviation + deviation / 2
    return (
        sign
        * math.exp(-RATE * expiry)
        * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))
    )


def mean_at(time, payoff):
    def integrand(z):
        return payoff(
            100 * math.exp((CARRY - VOLATILITY**2 / 2) * time + VOLATILITY * math.sqrt(time) * z)
        ) * norm.pdf(z)

    return math.exp(-RATE * time) * quad(integrand, -9, 9, epsabs=1e-10, limit=400)[0]


def step_down():
    terms = {
        "monthly_coupon": 0.002,
        "monthly_level": 0.8,
        "loss_floor": 0.5,
        "barrier_shift": 0.01,
    }
    _, discounts, w = paths(3, 36)
    seen, lowest = w[5::6], np.minimum.accumulate(w)[5::6]
    redeems = seen >= np.array([0.89, 0.89, 0.84, 0.84, 0.79, 0.69])[:, None]
    lizard = (np.arange(6) == 1)[:, None] & (lowest >= 0.75) & ~redeems
    paid = redeems * (1 + 0.035 * np.arange(1, 7))[:, None] + lizard * 1.1
    paid[-1] += ~redeems[-1] * np.where(lowest[-1] <= 0.54, np.maximum(seen[-1], 0.5), 1.21)
    alive = until_first(redeems | lizard)
    values = discounts[5::6] @ (alive * paid) + discounts @ (
        alive.repeat(6, axis=0) * 0.002 * (w >= 0.8)
    )
    return request_of(
        "step_down", terms, dates={"observations": 6, "knock_in": 36, "coupons": 36}
    ), 100 * values


def phoenix():
    _, discounts, w = paths(2, 24)
    seen, number = w[2::3], np.arange(1, 9)[:, None]
    earned = np.diff(np.maximum.accumulate((seen >= 0.75) * number), axis=0, prepend=0)
    paid = 0.02 * earned + (seen >= 1)
    paid[-1] += (seen[-1] < 1) * np.where(w.min(axis=0) <= 0.6, seen[-1], 1)
    request = request_of("phoenix", dates={"observations": 8, "knock_in": 24})
    return request, 100 * discounts[2::3] @ (until_first(seen >= 1) * paid)


def snowball():
    _, discounts, w = paths(1, 24)
    out = w[5::6] >= 1.03
    paid = out * 0.04 * np.arange(1, 5)[:, None]
    paid[-1] += ~out[-1] * np.where(w.min(axis=0) < 0.8, np.minimum(w[-1] - 1, 0), 0.16)
    request = request_of("snowball", dates={"observations": 4, "knock_in": 24})
    return request, 100 * discounts[5::6] @ (until_first(out) * paid)


def reverse_convertible():
    put = pathprice.price(
        request_for(
            {"type": "barrier", "knock": "in", "lower": 70, "monitoring": 52}, tolerance=1e-9
        )
    )
    coupons = 2 * np.exp(-RATE * np.arange(1, 5) / 4).sum()
    return request_of("reverse_convertible"), coupons + 100 * math.exp(-RATE) - put.price


def issuer_callable():
    def held(spot):
        d = (math.log(spot / 70) + CARRY - VOLATILITY**2 / 2) / VOLATILITY
        return math.exp(-RATE) * (100 + 9 * ndtr(d)) - black(-1, spot, 100, 1)

    terms, dates = {"coupon": 0.09, "knock_in": 1}, {"observations": [2], "calls": [1]}
    return request_of("issuer_callable", terms, dates=dates), mean_at(
        1, lambda spot: min(held(spot), 100)
    )


def range_accrual():
    times = np.arange(1, 53) / 52
    below = ndtr(
        (np.log([[0.85], [1.15]]) - (CARRY - VOLATILITY**2 / 2) * times)
        / (VOLATILITY * np.sqrt(times))
    )
    shares = (below[1] - below[0]).reshape(4, 13).mean(axis=1)
    return request_of("range_accrual"), 2 * shares @ np.exp(-RATE * times[12::13]) + 100 * math.exp(
        -RATE
    )


def accumulator():
    _, discounts, w = paths(1, 12)
    paid = (100 * w - 88) * np.where(w < 0.88, 2, 1) * ~np.logical_or.accumulate(w >= 1.08)
    return request_of("accumulator", dates={"fixings": 12}), discounts @ paid


def target_redemption():
    _, discounts, w = paths(1, 12)
    gained = np.minimum(np.maximum(100 * w - 92, 0).cumsum(axis=0), 30)
    losses = 2 * np.maximum(92 - 100 * w, 0) * (gained < 30)
    return request_of("target_redemption"), discounts @ (
        np.diff(gained, axis=0, prepend=0) - losses
    )


def cliquet():
    period = math.exp(RATE / 4) * (black(1, 1, 0.97, 0.25) - black(1, 1, 1.05, 0.25)) - 0.03
    return request_of("cliquet", {"global_floor": -1}), 100 * 8 * period * math.exp(-2 * RATE)


def forward_start():
    return request_of("forward_start"), 100 * math.exp((CARRY - RATE) / 2) * black(1, 1, 1.05, 1)


def variance_swap():
    variance = VOLATILITY**2 + (CARRY - VOLATILITY**2 / 2) ** 2 / 252
    return request_of("variance_swap", {"cap": 0}), 100 * (variance - 0.04) * math.exp(-RATE / 2)


def compound():
    return request_of("compound"), mean_at(0.5, lambda spot: max(black(1, spot, 100, 0.5) - 6, 0))


def chooser():
    """Rubinstein's (1991) formula: a call, and a put that expires on the decision date."""
    puts = math.exp((CARRY - RATE) * 0.75) * black(-1, 100, 100 * math.exp(-CARRY * 0.75), 0.25)
    return request_of("chooser"), black(1, 100, 100, 1) + puts


@pytest.mark.parametrize("name", NAMES)
def test_a_sheet_has_its_independent_value(name):
    request, values = globals()[name]()
    result = pathprice.price(request | {"time_limit": 300})
    assert result.error.tolerance_met
    assert_covers(result, np.mean(values), 4 * np.std(values) / math.sqrt(PATHS) + 1e-7)


@pytest.mark.parametrize(
    ("name", "fields", "said"),
    [
        ("phoenix", {"sheet": "fenix"}, "instrument.sheet: is not in the library"),
        (
            "phoenix",
            {"terms": {"cupon": 1}},
            "terms.cupon: is not part of this term sheet; did you mean `coupon`?",
        ),
        ("phoenix", {"terms": {"knock_in": 60}}, "terms.knock_in: is a fraction"),
        ("phoenix", {"terms": {"trigger": [1, 1]}}, "terms.trigger: has 2 entries"),
        ("phoenix", {"dates": {}}, "dates.observations: is required"),
        (
            "snowball",
            {"dates": {"observations": [0.2, 0.4, 0.6, 0.8], "knock_in": 4}},
            "must end on the expiry",
        ),
        ("chooser", {"dates": {"decision": 1}}, "give it in a list"),
        ("compound", {"terms": {"sign": 0}}, "terms.sign: should be 1 for"),
    ],
)
def test_refusals(name, fields, said):
    with pytest.raises(pathprice.RequestError) as caught:
        pathprice.price(request_of(name, **fields))
    assert said in str(caught.value)


def test_a_live_sheet_needs_its_initial_levels_and_its_past():
    dates = {"observations": ["2026-09-21", "2027-03-22"]}
    request = request_of("phoenix", expiry="2027-03-22", dates=dates)
    request["market"]["valuation_date"] = "2026-12-21"
    with pytest.raises(pathprice.RequestError, match=r"terms\.initial: is required"):
        pathprice.price(request)
    request["instrument"]["terms"]["initial"] = 100
    with pytest.raises(pathprice.RequestError, match="history: is needed"):
        pathprice.price(request)
    by_history, by_state = (
        pathprice.price(request | {"instrument": request["instrument"] | past})
        for past in ({"history": [{"time": "2026-09-21", "spot": 70}]}, {"state": {"missed": 1}})
    )
    assert by_history.price == by_state.price


def test_a_greek_keeps_the_initial_level():
    request = request_of("reverse_convertible", {"knock_in": 10}) | {"greeks": ["delta"]}
    delta = pathprice.price(request).greeks["delta"]
    put = pathprice.price(request_for({"type": "vanilla"}, greeks=["delta"])).greeks["delta"]
    assert abs(delta.value + put.value) <= delta.error < 1e-4
